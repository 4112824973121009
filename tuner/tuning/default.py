"""What a job with no objective is tuned for.

If it asks for no speed: the least load error that peaks of 1.4 and a bound on the noise gain allow.
If it asks for speed: the least effort that gives it, with the same peaks and with loads fading at a like pace.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from tuner.analysis.loop import Batch, Loop
from tuner.analysis.metrics import METRICS
from tuner.analysis.problem import Problem
from tuner.analysis.requirement import Requirement
from tuner.analysis.unit_free import Figures, PlantScale
from tuner.jobs.requirements import DEFAULTS
from tuner.models.arrays import Array
from tuner.tuning.goals import Goal

USUAL_OVERSHOOT = Requirement("overshoot_pct", METRICS["overshoot_pct"], DEFAULTS["overshoot_pct"])
"""What a step keeps to unasked."""
_PEAK, _TOLERABLE_PEAK = 1.4, 2.0
"""Of abs(S) and abs(1 - S): the robustness of Åström and Hägglund's AMIGO rule, and the end of their usual range."""
_NOISE = 20.0
"""Times the inverse of the plant's gain: a PID with a loop gain of 2 and the usual filter, N = 10."""
_NOISE_POWER = 0.05
"""Below its bound, twice the noise gain must still gain 3 % in load error, or no derivative would be filtered."""
_FADE_POWER = 0.3
"""With no speed to match, loads that fade twice as fast are worth a quarter more effort."""
_FADE = 4.5
"""The area of a load's error over its peak, in radians at the speed asked: the settling time, less its slack."""


@dataclass(frozen=True)
class SoftLimit:
    """A limit that gives way if the plant or the job leave no choice.

    `ratios` are the parts of a figure over the limit, in a row for each controller. Exceeding it by 1 % must gain
    `price` % of the aim. Exceeding it by the factor `tolerable` makes a design clearly worse.
    """

    ratios: Array
    price: float
    tolerable: float

    @property
    def costs(self) -> Array:
        """The cost of each part, and zero, so that the largest is what the limit costs."""
        return np.concatenate([self.price * _log(self.ratios), np.zeros((len(self.ratios), 1))], axis=1)


@dataclass(frozen=True, eq=False)
class Default(Goal):
    """The least `aim` within soft limits, while the requirements keep `slack`. Figures are those of `scale`."""

    slack: float
    problem: Problem
    scale: PlantScale
    name: ClassVar = "balance"
    ideal: ClassVar = 0.0
    """About the least aim of any controller."""

    @abstractmethod
    def aim(self, figures: Figures) -> Array:
        """Return the parts of the figure to lower. It is about 1 where the plant itself is all that is in the way."""

    @abstractmethod
    def feedback_limits(self, figures: Figures) -> list[SoftLimit]:
        """Return the soft limits on the peaks, and on the noise or the load."""

    def soft_limits(self, figures: Figures) -> list[SoftLimit]:
        """Return the limits that the job does not state."""
        if self.problem.limit(USUAL_OVERSHOOT.name) is not None:
            return self.feedback_limits(figures)
        highest = (100 + figures.overshoot_pct) / (100 + USUAL_OVERSHOOT.limit)
        return [*self.feedback_limits(figures), SoftLimit(highest, price=6.0, tolerable=1.15)]

    def figures(self, loops: Sequence[Loop]) -> Figures:
        return Figures(self.scale, [loops])

    def beyond_limits(self, loops: Sequence[Loop]) -> float:
        """Return how far the loops exceed the soft limits together, where 1 is just tolerable."""
        limits = self.soft_limits(self.figures(loops))
        return sum(math.log(each.ratios.max(initial=1.0), each.tolerable) for each in limits)

    def level(self, loops: Sequence[Loop]) -> float:
        return float(self._costs([loops]).max())

    def levels(self, batch: Batch) -> list[float]:
        return self._costs(batch).max(axis=1).tolist()

    def least_gain(self, level: float) -> float:
        return 0.005  # nobody asked for this aim, and half a percent of it is not noticed

    def excess(self, batch: Batch, level: float) -> list[Array]:
        return [self._costs(batch) - level, *self.kept(batch, self.slack)]

    def _costs(self, batch: Batch) -> Array:
        """Return the sum of the aim and the limits' costs for each combination of their parts; each sum is smooth."""
        key = type(self), self.scale
        if new := [loops for loops in batch if key not in loops[0].memo]:
            figures = Figures(self.scale, new)
            costs = _log(self.aim(figures))
            for limit in self.soft_limits(figures):
                costs = (costs[:, :, None] + limit.costs[:, None]).reshape(len(new), -1)
            for loops, row in zip(new, np.fmin(costs, -2 * self.lowest), strict=True):
                loops[0].memo[key] = row
        return np.array([loops[0].memo[key] for loops in batch])


@dataclass(frozen=True, eq=False)
class LeastLoad(Default):
    """The least error after a load. The job's own limits on the peaks and the noise gain replace the default ones."""

    def aim(self, figures: Figures) -> Array:
        return figures.load_iae * figures.noise.max(axis=1, keepdims=True) ** _NOISE_POWER

    def feedback_limits(self, figures: Figures) -> list[SoftLimit]:
        # Near 1.4 the load error falls with up to the 8th power of the peak, and with the square of the noise gain.
        limits = [SoftLimit(figures.peaks / _allowed_peak(self.problem), price=10.0, tolerable=_TOLERABLE_PEAK / _PEAK)]
        if self.problem.limit("noise_sensitivity") is None:
            limits.append(SoftLimit(figures.noise / _NOISE, price=3.0, tolerable=2.0))
        return limits


@dataclass(frozen=True, eq=False)
class LeastEffort(Default):
    """The least gain from the sensors to the control, or from the reference if that is larger."""

    ideal: ClassVar = 0.75

    def aim(self, figures: Figures) -> Array:
        # No peak falls below what holding the step takes. The mean over frequency goes on falling as the loop slows.
        mean = figures.noise.mean(axis=1, keepdims=True)
        effort: Array = (np.concatenate([figures.noise, figures.control], axis=1) + mean) / 2
        return effort if self.problem.speed_rad_s else effort * figures.fade**_FADE_POWER

    def feedback_limits(self, figures: Figures) -> list[SoftLimit]:
        limits = [SoftLimit(figures.peaks / _PEAK, price=6.0, tolerable=_TOLERABLE_PEAK / _PEAK)]
        if self.problem.speed_rad_s:  # effort grows with about the square of the speed
            limits.append(SoftLimit(figures.fade / _FADE, price=2.0, tolerable=3.0))
        return limits


@dataclass(frozen=True, eq=False)
class TightInnerLoops(LeastEffort):
    """A gentle step and a small load error together, for as much noise gain as the job allows.

    Further sensors let a controller reject a load inside the loop, at no cost but noise.
    """

    ideal: ClassVar = 0.0

    def aim(self, figures: Figures) -> Array:
        return figures.control * figures.load_iae.max(axis=1, keepdims=True)


def default_goal(
    problem: Problem, nominal: Loop, requirements: Sequence[Requirement] = (), slack: float = 0.0
) -> Default:
    """Return the goal for controllers of the same form as the one in this loop.

    The gentlest controller that leaves an error at rest is none at all. So unless the job limits that error, such a
    controller is tuned for the least error, whether or not the job asks for speed.
    """
    grid, measures = problem.variants[0].grid, nominal.controller.measures
    is_offset_free = problem.limit("steady_state_error_pct") is not None or not any(
        step.is_defined and step.final_error_pct() for step in nominal.steps
    )
    if is_offset_free and any(each.metric.asks_for_speed for each in problem.requirements):
        scale = PlantScale.of(grid, problem.speed_rad_s or _own_speed(problem), measures)
        has_further_sensors = nominal.used_measurements.sum() > nominal.controller.references
        may_tighten = problem.limit("noise_sensitivity") is not None and has_further_sensors
        return (TightInnerLoops if may_tighten else LeastEffort)(requirements, slack, problem, scale)
    return LeastLoad(requirements, slack, problem, PlantScale.of(grid, _own_speed(problem), measures))


def _own_speed(problem: Problem) -> float:
    """Return the plant's own speed in rad/s: half its slowest corner, or twice its fastest unstable pole.

    It is no more than the delay and the sampling allow, which alone set it for a pure integrator.
    """
    sampled, dt = problem.nominal, problem.dt
    corners = np.abs(sampled.poles - 1)
    slowest = corners[corners > 1e-7].min(initial=math.inf) / dt
    unstable = corners[np.abs(sampled.poles) > 1 + 1e-7].max(initial=0.0) / dt
    return float(max(min(slowest / 2, 1 / (sampled.model.delays[0] + 10 * dt)), 2 * unstable))


def _allowed_peak(problem: Problem) -> float:
    """Return the usual peak, or the job's own if that is higher. The limits that stand in for none are not its own."""
    own = (each for each in problem.requirements if each.scenario is None and each.metric.origin is None)
    if {each.name: each.limit for each in own} == DEFAULTS:
        return _PEAK
    return max(_PEAK, problem.limit("sensitivity_peak") or 0.0, problem.limit("complementary_peak") or 0.0)


def _log(ratios: Array) -> Array:
    return np.log(ratios + 1e-300)
