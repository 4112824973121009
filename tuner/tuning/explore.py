"""The global stage of a search: trials over a structure's parameters, to find where the local solver should start."""

import math
from collections.abc import Iterable, Sequence
from itertools import chain, islice

import numpy as np
from scipy.optimize import minimize

from tuner.models.arrays import Array
from tuner.results.history import CMA_ES, EVEN, SOLVER
from tuner.tuning.candidate import Candidate, Space
from tuner.tuning.samplers import AdaptiveSampler, even_trials
from tuner.tuning.study import Study, Trial

_DISTINCT = 0.5
"""Two starts nearer than this in every coordinate lead to the same optimum."""
_TRIALS_AT_ONCE = 8
"""Enough to share the overhead of measuring, and few enough for Ctrl-C to find a best one soon."""
_NEIGHBOURING_BASINS, _ALL_BASINS = 3.0, 6.0
"""How far CMA-ES and TPE look from the best design. A change of 1 in a parameter is large but not wild."""


class Explorer:
    """Makes the trials on one active set, and records them in `study`."""

    def __init__(self, space: Space, study: Study, seed: int) -> None:
        self.space, self.study, self.seeds = space, study, np.random.default_rng(seed)
        self.sequence = chain(space.structure.starts, even_trials(space, seed))
        self.first = len(study.trials)
        """The number of its first trial. Earlier ones were scored on other cases."""

    def spread(self, count: int) -> list[Candidate]:
        """Return the stable candidates among the next trials of the fixed sequence, best first."""
        tried: list[tuple[Trial, Candidate | None]] = []
        while len(tried) < count and self.space.active.budget.remains:
            tried += self._try(islice(self.sequence, min(_TRIALS_AT_ONCE, count - len(tried))), EVEN)
        if stable := _best_first(tried):
            return stable
        found = _stabilise(self.space, [candidate for _, candidate in tried if candidate is not None])
        for candidate in found:
            self.study.add(self.space, candidate.coordinates, candidate, SOLVER)
        return found

    def sample(self, kind: str, centre: Array, count: int) -> list[Candidate]:
        """Return the stable candidates among further trials by the sampler of this kind, best first."""
        if kind == EVEN:
            return self.spread(count)
        known, reach = self.study.trials[self.first :], _ALL_BASINS
        if kind == CMA_ES:  # it learns only from its own trials
            known, reach = [], _NEIGHBOURING_BASINS
        sampler = AdaptiveSampler(kind, self.space, centre, reach, known, int(self.seeds.integers(2**32)))
        tried: list[tuple[Trial, Candidate | None]] = []
        while len(tried) < count and self.space.active.budget.remains:
            for trial, candidate in self._try([sampler.ask()], kind):
                tried.append((trial, candidate))
                sampler.tell(trial.score)
        return _best_first(tried)

    def _try(self, points: Iterable[Array], made_by: str) -> list[tuple[Trial, Candidate | None]]:
        """Measure and record each point, for as long as the budget lasts."""
        space = self.space
        tried = [(each, space.allowed(each)) for each in map(space.clip, points) if space.active.budget.remains]
        trials = self.study.add_all(space, tried, made_by)
        return [(trial, candidate) for trial, (_, candidate) in zip(trials, tried, strict=True)]


def _best_first(tried: Iterable[tuple[Trial, Candidate | None]]) -> list[Candidate]:
    ranked = sorted(tried, key=lambda each: each[0].score)
    return [candidate for _, candidate in ranked if candidate is not None and candidate.is_stable]


def distinct(candidates: Sequence[Candidate], count: int, visited: Sequence[Array] = ()) -> list[Candidate]:
    """Return the first `count` that are not near one another, nor near the `visited` coordinates."""
    chosen: list[Candidate] = []
    for candidate in candidates:
        others = chain(visited, (each.coordinates for each in chosen))
        if len(chosen) < count and all(np.abs(candidate.coordinates - each).max() > _DISTINCT for each in others):
            chosen.append(candidate)
    return chosen


def farthest(candidates: Sequence[Candidate], visited: Sequence[Array]) -> list[Candidate]:
    """Return the trial farthest from all `visited` points, among the better half; none if all are near one."""

    def distance(candidate: Candidate) -> float:
        return min(float(np.linalg.norm(candidate.coordinates - each)) for each in visited)

    better_half = candidates[: math.ceil(len(candidates) / 2)]
    return distinct(sorted(better_half, key=distance, reverse=True), 1, visited)


def _stabilise(space: Space, unstable: Sequence[Candidate]) -> list[Candidate]:
    """Draw the poles into the unit circle from the least unstable trials."""

    def growth(candidate: Candidate | None) -> float:
        if candidate is None:
            return 1e3
        radius = min(max(loop.spectral_radius for loop in candidate.loops), 1e100)
        return math.asinh(1e6 * (radius - 1)) + 100 * float(np.maximum(candidate.violations, 0).sum())

    def within(coordinates: Array) -> Array:
        """Clip to just inside the ranges, since a gain of zero is stable but has no step to steer by."""
        low, high = np.array([(each.low, each.high) for each in space.structure.parameters]).T
        return space.clip(np.clip(coordinates, low + 1e-3 * (high - low), high - 1e-3 * (high - low)))

    if not unstable or not space.active.budget.remains:
        return []
    # Each step here solves an eigenproblem of the whole loop, delay included.
    share = min(1.0, (60 / unstable[0].loops[0].feedback.dense_order) ** 2)
    for start in distinct(sorted(unstable[: max(2, int(share * len(unstable)))], key=growth), space.effort(3)):
        simplex = start.coordinates + np.vstack(
            [np.zeros(len(start.coordinates)), 0.7 * np.eye(len(start.coordinates))]
        )
        result = minimize(
            lambda coordinates: growth(space.candidate(within(coordinates))),
            start.coordinates,
            method="Nelder-Mead",
            options={"initial_simplex": simplex, "maxfev": max(10, share * space.effort(300))},
        )
        coordinates = within(result.x)
        if (found := space.stable(coordinates)) is not None and np.all(found.violations <= 0):
            return [found]
    return []
