"""The record of one structure's search: every trial and every solve, with its value and its constraints."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from tuner.analysis.metrics import METRICS
from tuner.analysis.problem import Problem
from tuner.analysis.verdict import Verdict
from tuner.families.base import Structure
from tuner.models.arrays import Array
from tuner.models.controller import Controller
from tuner.results.history import DIGITS, PASSED_OVER, History
from tuner.tuning.candidate import Candidate, Space
from tuner.tuning.default import default_goal
from tuner.tuning.goals import WANTED_SLACK, Best, Goal, miss_size
from tuner.tuning.optimum import smooth_stand_in

_UNDEFINED = 50.0
"""A level beyond this stands for a figure that is infinite or undefined."""


@dataclass(frozen=True, eq=False)
class Trial:
    """One point that was measured. If its loop is not stable, it has no `slacks` and its figures are infinite.

    `level` is that of the study's goal, and `slacks` are on the job's own limits. `miss` is how far it is from the
    limits that the search steers by, and `score` is how promising it is as a start; lower is better.
    """

    coordinates: Array
    made_by: str
    controller: Controller | None
    level: float = math.inf
    slacks: Sequence[float] = ()
    miss: float = math.inf
    score: float = math.inf

    @property
    def rank(self) -> tuple[float, float]:
        return self.miss, self.level


class Study:
    """Keeps figures and no loops, so that thousands of trials take little memory."""

    def __init__(self, problem: Problem, structure: Structure) -> None:
        self.problem, self.structure = problem, structure
        self.trials: list[Trial] = []
        self.goal: Goal | None = None if problem.objective is None else Best((), problem.objective, 0.0)

    def add(self, space: Space, coordinates: Array, candidate: Candidate | None, made_by: str) -> Trial:
        """Measure the candidate at these coordinates, if there is a stable one, and record it."""
        return self.add_all(space, [(coordinates, candidate)], made_by)[0]

    def add_all(self, space: Space, tried: Sequence[tuple[Array, Candidate | None]], made_by: str) -> list[Trial]:
        """Do what `add` does for several, which takes less time than one by one."""
        stable = [candidate for _, candidate in tried if candidate is not None and candidate.is_stable]
        measured = dict(zip(stable, self._measured(space, stable, made_by), strict=True))
        trials = [
            Trial(at, made_by, None) if each is None else measured.get(each) or Trial(at, made_by, each.controller)
            for at, each in tried
        ]
        self.trials += trials
        return trials

    def _measured(self, space: Space, stable: Sequence[Candidate], made_by: str) -> Iterator[Trial]:
        if not stable:
            return
        self.goal = self.goal or default_goal(self.problem, stable[0].loops[0])
        steered, batch = space.active.requirements, [each.loops for each in stable]
        columns = [[each.value(loops) for loops in batch] for each in steered]
        for candidate, level, *values in zip(stable, self.goal.levels(batch), *columns, strict=True):
            slacks = [each.slack(value) for each, value in zip(steered, values, strict=True)]
            lacking = sum(WANTED_SLACK - min(slack, WANTED_SLACK) for slack in slacks)
            own = [each.slack(value) for each, value in zip(self.problem.requirements, values, strict=False)]
            miss, score = miss_size(slacks), 2 * lacking + self._promise(candidate, level)
            space.active.budget.watch.note(miss, self._objective(level))
            yield Trial(candidate.coordinates, made_by, candidate.controller, level, own, miss, score)

    def _promise(self, candidate: Candidate, level: float) -> float:
        """Return the objective's level, or its smooth stand-in's; with none, how much faster than asked a trial is.

        Under fast sampling a trial a hundred times too fast meets the job too, but is too far to come back from.
        """
        objective, speed = self.problem.objective, self.problem.speed_rad_s
        if objective is not None:
            stand_in = smooth_stand_in(objective)
            return level if stand_in is objective else Best((), stand_in, 0.0).level(candidate.loops)
        radians = 1.0 if speed is None else speed * METRICS["rise_time_s"].measure(candidate.loops[0])
        return -math.log(radians) if 0 < radians < 1 else 0.0

    def _objective(self, level: float) -> tuple[float, str, float] | None:
        goal = self.goal
        return (level, goal.objective.metric.name, goal.shown(level)) if isinstance(goal, Best) else None

    def trial_of(self, controller: Controller) -> Trial:
        """Return the latest trial of this very controller."""
        return next(each for each in reversed(self.trials) if each.controller is controller)

    def judge(self, trial: Trial, verdict: Verdict) -> Trial:
        """Replace a trial's figures by those of its verdict, which has seen every case."""
        judged = Trial(trial.coordinates, trial.made_by, trial.controller)
        if verdict.is_stable:
            slacks = [each.slack(verdict.worst(each)) for each in self.problem.requirements]
            level = self.goal.level(verdict.loops) if isinstance(self.goal, Best) else trial.level
            judged = replace(trial, level=level, slacks=slacks, miss=miss_size(slacks))
        self.trials[self.trials.index(trial)] = judged
        return judged

    def history(self, controller: Controller, verdict: Verdict) -> History:
        """Return the trials as plain data, with the one of this controller as the returned one."""
        returned, goal, objective = self.judge(self.trial_of(controller), verdict), self.goal, self.problem.objective
        assert goal is not None
        trials, same = self.trials, 10.0 ** (2 - DIGITS) * max(abs(returned.level), 1.0)
        constraints = {
            requirement.name: [-each.slacks[i] if each.slacks else math.nan for each in trials]
            for i, requirement in enumerate(self.problem.requirements)
        }

        def is_passed_over(trial: Trial) -> bool:
            is_rival = trial is not returned and trial.level <= returned.level + same
            return min(trial.slacks, default=-1.0) >= 0 and (is_rival or not verdict.is_met)

        return History(
            goal.name if objective is None else objective.metric.name,
            objective is not None and objective.maximize,
            trials.index(returned),
            [each.made_by for each in trials],
            [goal.shown(each.level) if abs(each.level) < _UNDEFINED else math.nan for each in trials],
            self._parameters(controller),
            constraints | {PASSED_OVER: [float(is_passed_over(each)) for each in trials]},
        )

    def _parameters(self, returned: Controller) -> dict[str, list[float]]:
        """Return a column for each parameter that moved, with the name and the unit that the controller gives it."""
        structure, trials = self.structure, self.trials
        keys = {key for key in returned.parameters if key in structure.gains}
        reported = dict(_numbers(returned.parameters))
        shown, columns = [], {}
        for i, parameter in enumerate(structure.parameters):
            if own := [name for name in reported if f".{name}".endswith(f".{parameter.name}")]:
                shown.append(own[0])
            elif not keys:
                columns[parameter.name] = [float(each.coordinates[i]) for each in trials]
        shown += [name for name in reported if name.partition("[")[0] in keys]
        roots = {name.partition("[")[0].partition(".")[0] for name in shown}
        rows = [
            dict(_numbers({key: value for key, value in each.controller.parameters.items() if key in roots}))
            if each.controller is not None
            else {}
            for each in trials
        ]
        columns = {name: [row.get(name, math.nan) for row in rows] for name in shown} | columns
        return {name: column for name, column in columns.items() if len(set(filter(math.isfinite, column))) > 1}


def _numbers(value: Any, name: str = "") -> Iterator[tuple[str, float]]:
    """Yield each number among a controller's parameters with its name, such as kp, K[0][2] or loops.speed.ki."""
    if isinstance(value, float):
        yield name, value
    elif isinstance(value, Mapping):
        for key, each in value.items():
            yield from _numbers(each, f"{name}.{key}" if name else key)
    elif isinstance(value, list | tuple):
        for i, each in enumerate(value):
            yield from _numbers(each, f"{name}[{i}]")
