"""Turning the coordinates of a structure into measured loops."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tuner.analysis.active_set import ActiveSet
from tuner.analysis.loop import Loop
from tuner.analysis.problem import Problem
from tuner.errors import DesignError
from tuner.families.base import Structure
from tuner.models.arrays import Array
from tuner.models.controller import Controller


@dataclass(frozen=True, eq=False)
class Candidate:
    """A controller on every plant of the active set."""

    coordinates: Array
    loops: Sequence[Loop]
    violations: Array
    """Of the structure's own constraints, which hold at or below zero."""

    @property
    def controller(self) -> Controller:
        return self.loops[0].controller

    @property
    def is_stable(self) -> bool:
        return all(loop.is_stable for loop in self.loops)


@dataclass
class Progress:
    """What the search has done so far, over all structures."""

    evaluations: int = 0
    points: list[tuple[int, str, float]] = field(default_factory=list)
    """(evaluations so far, name of a goal, its value) each time a goal's value improved."""
    last_failure: DesignError | None = None

    def note(self, name: str, value: float) -> None:
        self.points.append((self.evaluations, name, value))


@dataclass(frozen=True, eq=False)
class Space:
    """The controllers of one structure, with the coordinates in `held` kept at the given values."""

    problem: Problem
    active: ActiveSet
    structure: Structure
    progress: Progress
    held: dict[int, float] = field(default_factory=dict)

    @property
    def moving(self) -> list[int]:
        return [i for i in range(len(self.structure.parameters)) if i not in self.held]

    def clip(self, coordinates: Array) -> Array:
        ranges = self.structure.parameters
        return np.array(
            [self.held.get(i, min(max(x, ranges[i].low), ranges[i].high)) for i, x in enumerate(coordinates)]
        )

    def effort(self, count: int) -> int:
        return max(1, round(count * self.structure.effort))

    def candidate(self, coordinates: Array, like: Sequence[Loop] = ()) -> Candidate | None:
        """Return None if there is no controller at these coordinates. `like` is as in `ActiveSet.loops`."""
        self.progress.evaluations += 1
        try:
            controller = self.structure.build(coordinates)
        except DesignError as error:
            self.progress.last_failure = error
            return None
        violations = np.zeros(0) if self.structure.constraints is None else self.structure.constraints(coordinates)
        return Candidate(coordinates, self.active.loops(controller, like), violations)

    def beside(self, candidate: Candidate, index: int, step: float) -> Candidate | None:
        """Return the candidate with one coordinate moved by a step too small to lose its stability."""
        coordinates = candidate.coordinates.copy()
        coordinates[index] += step
        return self.candidate(coordinates, () if self.structure.parameters[index].default is None else candidate.loops)

    def allowed(self, coordinates: Array) -> Candidate | None:
        """Return the candidate if it keeps the structure's own constraints."""
        candidate = self.candidate(coordinates)
        return candidate if candidate is not None and (candidate.violations <= 0).all() else None

    def stable(self, coordinates: Array) -> Candidate | None:
        candidate = self.candidate(coordinates)
        return candidate if candidate is not None and candidate.is_stable else None
