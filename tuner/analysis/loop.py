"""One controller on one plant. Each view of the loop is computed when first asked for."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from tuner.analysis.frequency import FrequencyResponse, exact_frequency_response
from tuner.models.arrays import Array, ComplexArray
from tuner.models.caching import cached_property
from tuner.models.controller import Controller
from tuner.simulation.feedback import Feedback
from tuner.simulation.grid import AnalysisGrid
from tuner.simulation.kernels import Mask
from tuner.simulation.linear import Plan, is_within, plan_for, simulate
from tuner.simulation.trace import Step, Trace

if TYPE_CHECKING:
    from tuner.analysis.case import Case

_ON_THE_CIRCLE = 1e-11
"""A pole this near the unit circle cannot be told from one on it."""
DEADBEAT_RADIUS = 0.05
"""A pole within this dies in a sample, so its damping and frequency mean nothing."""
_FEW_REPEATS = 6
"""Rounding scatters a pole at z = 0 beyond DEADBEAT_RADIUS only if it is repeated more often than this."""
_SMALL_EIGENPROBLEM = 30
"""Up to this order, the poles cost no more than the winding of a close grid."""
_MOST_POLES_TO_WIND = 16
"""Each pole turns the characteristic polynomial further between two frequencies, until whole turns go unseen."""


@dataclass(frozen=True, eq=False)
class Loop:
    """A closed loop. All views but `is_stable`, `feedback` and the poles need a stable loop."""

    grid: AnalysisGrid
    controller: Controller
    cases: Sequence["Case"] = ()
    """Those on this plant that requirements are read on."""
    twin: "Loop | None" = None
    """A loop with the same feedback, from which all that does not depend on the reference may be read."""

    @cached_property
    def memo(self) -> dict[Hashable, Any]:
        """For what other modules compute from this loop and need more than once."""
        return {}

    @cached_property
    def feedback(self) -> Feedback:
        return Feedback(self.grid.sampled, self.controller)

    @property
    def spectral_radius(self) -> float:
        return float(np.abs(self.feedback.poles).max())

    @cached_property
    def is_stable(self) -> bool:
        if self.twin is not None:
            return self.twin.is_stable
        resolution = self.grid.resolution
        if not np.isfinite(self.feedback.law).all():
            return False
        order, stored = self.feedback.dense_order, self.controller.controls * (self.grid.sampled.integer_delay + 1)
        # The frequencies allow for a delay and its predictor.
        is_crowded = order - self.grid.sampled.damped_order - 2 * stored > _MOST_POLES_TO_WIND
        if resolution.exact or is_crowded or (resolution.density > 1 and order <= _SMALL_EIGENPROBLEM):
            return self.spectral_radius < 1 - _ON_THE_CIRCLE
        return self.frequency_response.has_no_unstable_poles()

    @cached_property
    def poles_in_s(self) -> ComplexArray:
        """ln(z)/dt of the poles that a region applies to: those near z = 0 are inside any."""
        poles = self.feedback.poles
        if (exempt := np.sum(np.abs(poles) <= DEADBEAT_RADIUS)) > _FEW_REPEATS:
            # Whether many poles at z = 0 stay that near must not hang on how one program rounds.
            shaken = self.feedback.shaken_poles
            poles = np.concatenate([poles, shaken[np.argsort(np.abs(shaken))[:exempt]]])
        return np.asarray(np.log(poles[np.abs(poles) > DEADBEAT_RADIUS]) / self.controller.dt, dtype=complex)

    @cached_property
    def frequency_response(self) -> FrequencyResponse:
        if self.grid.resolution.exact:
            return exact_frequency_response(self.grid, self.controller, self.feedback.poles)
        return FrequencyResponse(self.grid.response(self.controller.measures), self.controller)

    def frequency_response_with(self, *frequencies_hz: float) -> FrequencyResponse:
        """Return the frequency response. An exact one has these frequencies, the ends of a band, among its points."""
        if not self.grid.resolution.exact:
            return self.frequency_response
        angles = self.frequency_response.angles
        ends = np.clip(2 * np.pi * self.controller.dt * np.array(frequencies_hz), angles[0], np.pi)
        return FrequencyResponse(
            self.grid.response_at(np.union1d(angles, ends), self.controller.measures), self.controller
        )

    @cached_property
    def plan(self) -> Plan:
        return plan_for(self.grid, self.feedback)

    @cached_property
    def steps(self) -> list[Step]:
        """The linear response to a step in each reference."""
        conditions = self.grid.conditions
        band, rests = conditions.settling_band_pct / 100, self.feedback.equilibria[: self.controller.references]
        return [
            Step(simulate(self.grid, self.feedback, self.plan, rest), i, conditions.step_size, band)
            for i, rest in enumerate(rests)
        ]

    def limited_steps(self, size: float) -> list[Step]:
        """Return the same steps at this size, with the limits of the actuator and of each loop, and the anti-windup."""
        if (key := ("limited", size)) not in self.memo:
            self.memo[key] = [self._limited(step, size) for step in self.steps]
        steps: list[Step] = self.memo[key]
        return steps

    def can_hold(self, output: int, size: float) -> bool:
        """Return whether the control that the loop rests at after a step is within every limit on the way to it."""
        bounds, holding = self._bounds(size), self._holding(output)
        rounding = 1e-12 * np.abs(self.steps[output].trace.control).max(axis=0)
        low, high = self._inner_bounds(output, size)
        is_held = (holding >= bounds[0] - rounding).all() and (holding <= bounds[1] + rounding).all()
        return bool(is_held and (low <= 0).all() and (high >= 0).all())

    def _inner_bounds(self, output: int, size: float) -> Array:
        """Return the limits of the loops that have any, per unit of step and from their outputs at rest after it."""
        law, point = self.controller, self.grid.conditions.point
        if law.diagram is None or not law.inner_clamps:
            return np.zeros((2, 0))
        levels = (
            (np.zeros(law.measurements), np.zeros(law.controls)) if point is None else (point.outputs, point.inputs)
        )
        parts = self.feedback.inner_law * np.append(self.feedback.equilibria[output], np.eye(law.references)[output])
        ends = np.sort(law.diagram.bounds(*levels) / size, axis=0) - parts.sum(axis=1)
        return np.where(np.abs(ends) <= 1e-12 * np.abs(parts).sum(axis=1), 0.0, ends)

    def _bounds(self, size: float) -> Array:
        """Return the actuator's limits per unit of step."""
        if (limits := self.grid.conditions.limits) is None:
            return self.grid.no_bounds
        low, high, change = limits.per_sample(self.grid.sampled.dt) / size
        return np.array([np.minimum(low, high), np.maximum(low, high), np.abs(change)])

    def _holding(self, output: int) -> Array:
        n, m = self.grid.sampled.G_new.shape
        return self.feedback.equilibria[output][n : n + m]

    def _limited(self, step: Step, size: float) -> Step:
        step, bounds, control = (
            step if size == step.size else replace(step, size=size),
            self._bounds(size),
            step.trace.control,
        )
        changes = np.diff(control, axis=0, prepend=0.0) if np.isfinite(bounds[2]).any() else np.zeros(1)
        if is_within(control, changes, bounds) and not self.controller.inner_clamps:
            return step
        if not self.can_hold(step.output, size):
            return replace(step, trace=replace(step.trace, complete=False))
        holding, equilibrium = self._holding(step.output), self.feedback.equilibria[step.output]
        bounds = np.array([np.minimum(bounds[0], holding), np.maximum(bounds[1], holding), bounds[2]])
        inner = self._inner_bounds(step.output, size)
        trace = simulate(self.grid, self.feedback, self.plan, equilibrium, bounds=bounds, inner_bounds=inner)
        return replace(step, trace=trace)

    @property
    def used_measurements(self) -> Mask:
        """For each measurement, whether the controller uses it."""
        law = self.controller
        return np.asarray(np.vstack([law.B, law.D])[:, law.references :].any(axis=0))

    @property
    def rejects_loads(self) -> bool:
        """Whether a constant load at the input leaves no error, which takes an integrator in the controller."""
        count = self.controller.references
        after_loads = self.feedback.equilibria[count:]
        return bool(np.abs(self.feedback.tracked_at(after_loads)).max() <= 1e-12 * np.abs(after_loads).max())

    @cached_property
    def loads(self) -> list[Trace]:
        """The linear response to a unit step at each plant input."""
        rests = self.feedback.equilibria[self.controller.references :]
        return [
            simulate(self.grid, self.feedback, self.plan, rest, load=load)
            for rest, load in zip(rests, np.eye(len(rests)), strict=True)
        ]


Batch = Sequence[Sequence[Loop]]
"""For each of several controllers, its loops on the same plants. Measuring them together shares the overhead."""
