"""How far a design holds: the sizes of step, up and down, over which the requirements on the step were found to."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from tuner.analysis.case import COMES_TO_REST, IDEAL, Case, Check, Findings, Implementation
from tuner.analysis.nonlinear import for_long_runs
from tuner.analysis.problem import Problem
from tuner.analysis.requirement import Requirement
from tuner.analysis.verdict import Verdict
from tuner.models.controller import Controller

_RUNG = 4.0
"""The factor between the sizes that are tried first."""
_RUNGS_DOWN, _RUNGS_UP, _RUNGS_IN_A_RANGE = 2, 3, 6
"""From a sixteenth of the job's step to 64 times it; or on to the end of a sensor's range, of at most 16 bits."""
_CLOSE_ENOUGH = 1.1
"""An end is narrowed to this factor, about what a size of two digits can tell."""
_USABLE = 0.95
"""A step to the very end of a range leaves the sensor no room to show an overshoot, and the actuator none to act."""


@dataclass(frozen=True)
class StepRange:
    """What was found on the nominal plant, in the loop named `loop`. Sizes are without their sign.

    `up` and `down` are the least and the greatest size that held, with all that were tried between them, or None if
    none did. `lost_up` and `lost_down` are the least sizes found after which the loop does not come to rest, though
    the actuator could hold the new level.
    """

    loop: str
    up: Sequence[float] | None
    down: Sequence[float] | None
    lost_up: float | None
    lost_down: float | None
    notes: Sequence[str]


class _OnACoarserGrid(Implementation):
    """The ideal controller, for the many steps on equations that are tried here."""

    def findings(self, case: Case, controller: Controller, requirements: Sequence[Requirement]) -> Findings:
        return case.test.findings(case, for_long_runs(case.plant.loop(controller)), requirements)


def step_range(problem: Problem, verdict: Verdict) -> StepRange | None:
    """Try other sizes of step on the truest model. Return None if size cannot matter, or the job's own step is lost."""
    plant, hardware = problem.variants[0], verdict.hardware
    if problem.limits is None and plant.ode is None and hardware is None:
        return None
    if not verdict.is_stable or any(check.requirement == COMES_TO_REST for check in verdict.failures):
        return None
    implementation = IDEAL if plant.ode is None else _OnACoarserGrid()
    implementation = implementation if hardware is None else hardware.implementation.for_many_steps()
    up, down = (_Direction(problem, verdict, implementation, sign) for sign in (1.0, -1.0))
    return StepRange(up.case(1.0).label, up.span, down.span, up.lost, down.lost, [*up.notes(), *down.notes()])


class _Direction:
    """The steps of one sign. Sizes are without it."""

    def __init__(self, problem: Problem, verdict: Verdict, implementation: Implementation, sign: float) -> None:
        self.problem, self.verdict, self.implementation, self.sign = problem, verdict, implementation, sign
        self.plant, self.sensor = problem.variants[0], implementation.largest_step(sign)
        self.own = [abs(size) for size in problem.step_sizes if size * sign > 0]
        self.start = max(self.own, default=abs(problem.step_size))
        self._failures: dict[float, list[Check]] = {size: [] for size in self.own if verdict.is_met}

    def case(self, size: float) -> Case:
        test = replace(self.plant.step_test(self.sign * size), is_one_of_several=False)
        return Case(self.plant, test, self.implementation)

    def failures(self, size: float) -> list[Check]:
        if size not in self._failures:
            checks = self.case(size).findings(self.verdict.controller, self.problem.requirements).checks
            self._failures[size] = [check for check in checks if not check.met]
        return self._failures[size]

    def holds(self, size: float) -> bool:
        return not self.failures(size)

    def comes_to_rest(self, size: float) -> bool:
        return all(check.requirement != COMES_TO_REST for check in self.failures(size))

    def is_in_reach(self, size: float) -> bool:
        """Return whether the sensor can show the new level and the actuator can hold it, with a little to spare."""
        test, loop = self.plant.step_test(self.sign * size / _USABLE), self.plant.loop(self.verdict.controller)
        return size <= _USABLE * self.sensor and test.can_be_held(self.plant, loop)

    @cached_property
    def sizes(self) -> list[float]:
        """Those to try first, rising, up to the largest in reach. A plant that is slow to simulate has only one."""
        most = _RUNGS_IN_A_RANGE if math.isfinite(self.sensor) else _RUNGS_UP
        powers = (0,) if self.plant.is_slow else range(-_RUNGS_DOWN, most + 1)
        rungs = [_rounded(self.start * _RUNG**power) if power else self.start for power in powers]
        own = [self.start] if self.own else []
        if not self.is_in_reach(rungs[0]):
            return own
        largest = _last_to_pass(self.is_in_reach, rungs)[0]
        return sorted({*(size for size in rungs if size < largest), largest, *own})

    @cached_property
    def span(self) -> list[float] | None:
        """The sizes that hold around the job's own, or else around the largest below it that does."""
        smaller = [size for size in self.sizes if size <= self.start]
        if len(smaller) > 1 and not self.holds(smaller[-1]):  # what holds may lie between two rungs
            smaller = sorted({*smaller, *(_rounded(share * smaller[-1]) for share in (0.7, 0.5))})
        if (first := next(filter(self.holds, reversed(smaller)), None)) is None:
            return None
        sizes = sorted({*smaller, *self.sizes})
        i = sizes.index(first)
        return [_last_to_pass(self.holds, sizes[i::-1])[0], _last_to_pass(self.holds, sizes[i:])[0]]

    @cached_property
    def lost(self) -> float | None:
        """The least size found that loses the loop. Counts can keep a small step from rest too, but that is no loss."""
        kept = next(filter(self.comes_to_rest, (size for size in self.sizes[::-1] if size <= self.start)), None)
        if kept is None:
            return self.start if self.start in self.sizes else None
        kept = max(kept, *(self.span or [kept]))
        return _last_to_pass(self.comes_to_rest, [kept, *(size for size in self.sizes if size > kept)])[1]

    def notes(self) -> list[str]:
        """Warn of a loop that is lost within the sensor's range, or of a miss on the job's step turned round."""
        step = self.sign * self.start
        if self.lost is not None and (math.isfinite(self.sensor) or self.lost <= self.start):
            within = (
                f", within the sensor's range of {self.sign * self.sensor:.3g}" if math.isfinite(self.sensor) else ""
            )
            return [f"the loop is lost after a step of {self.sign * self.lost:g}{within}; keep steps smaller, or ramp"]
        if self.own or self.start not in self.sizes or not self.verdict.is_met or self.holds(self.start):
            return []
        missed = self.failures(self.start)[:2]
        figures = ", ".join(f"{each.requirement} is {each.value:.4g} for {each.limit:g}" for each in missed)
        sizes = ", ".join(f"{size:g}" for size in sorted([*self.problem.step_sizes, step]))
        return [f"after a step of {step:g}, {figures}; write step_size: [{sizes}] to require it too"]


def _last_to_pass(passes: Callable[[float], bool], sizes: Sequence[float]) -> tuple[float, float | None]:
    """Go along the sizes, the first of which passes. Return the last that does, and the next to fail if any."""
    good, bad = sizes[0], None
    for size in sizes[1:]:
        if not passes(size):
            bad = size
            break
        good = size
    while bad is not None and max(good / bad, bad / good) > _CLOSE_ENOUGH:
        middle = _rounded(math.sqrt(good * bad))
        if not min(good, bad) < middle < max(good, bad):
            break
        good, bad = (middle, bad) if passes(middle) else (good, middle)
    return good, bad


def _rounded(size: float) -> float:
    return float(f"{size:.2g}")
