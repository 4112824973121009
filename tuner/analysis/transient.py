"""Following a closed loop in time until it rests: between samples at first, then in growing strides."""

import math
from dataclasses import dataclass

import numpy as np

from tuner.analysis import kernels
from tuner.analysis.bench import Bench
from tuner.analysis.feedback import Feedback
from tuner.analysis.trace import Trace
from tuner.models.arrays import Array

_LIFETIMES = 20
_MAX_POINTS = 4_000_000
_MAX_POINTS_PER_OCTAVE = 65_536


@dataclass(frozen=True)
class Plan:
    """`steps` samples are simulated in full, then `per_octave` points for each doubling of time."""

    steps: int
    per_octave: int
    resolves_every_mode: bool = True


def plan_for(bench: Bench, feedback: Feedback) -> Plan:
    """An exact plan keeps each pole resolved for as long as it lives."""
    density = bench.resolution.density
    # Striding multiplies dense matrices, which pays only late when the delay is long.
    steps = density * max(192, min(40 * bench.sampled.whole, feedback.dense_order**2 // 4))
    if not bench.resolution.exact:
        return Plan(steps, 32 * density)
    sizes = np.abs(feedback.poles)
    s = np.log(feedback.poles[(sizes > 0.01) & (sizes < 1 - 1e-12)])  # a constant source has its pole at 1
    lifetimes = _LIFETIMES / -s.real
    fast = np.abs(s) > 0.02
    needed = lifetimes[fast].max(initial=0.0)
    aliased = np.abs(bench.sampled.plant.poles_in_s().imag).max(initial=0.0) * bench.sampled.dt > np.pi
    wanted = lifetimes.max(initial=0.0) if aliased else needed
    steps = int(min(max(steps, wanted), _MAX_POINTS // len(bench.fine_rows)))
    cycles = (np.abs(s) * lifetimes)[lifetimes > steps].max(initial=0.0)
    per_octave = max(1024, math.ceil(20 * cycles))
    resolved = needed <= steps and per_octave <= _MAX_POINTS_PER_OCTAVE
    return Plan(steps, min(per_octave, _MAX_POINTS_PER_OCTAVE), resolved)


def follow(
    bench: Bench,
    feedback: Feedback,
    plan: Plan,
    rest: Array,
    *,
    load: Array | float = 0.0,
    bounds: Array | None = None,
    start: Array | None = None,
) -> Trace:
    """The response from `start` (zero if not given) to the state `rest`, with u kept within `bounds`.

    The distance from rest is what is simulated, so the final value is exact however slow the tail.
    """
    sampled = bench.sampled
    n, m = sampled.G_new.shape
    final_input = rest[n : n + m]
    state = -rest if start is None else start - rest
    past = np.empty((sampled.whole + 1, m))
    past[:] = -final_input
    run = _Run(bench, feedback, state, past, np.zeros(len(rest)), [], [])
    if bounds is None:
        run.advance(plan.steps, np.array([[-np.inf] * m, [np.inf] * m]))
        run.coast(plan)
    else:
        run.advance_limited(plan, bounds - final_input[None])
    return run.trace(plan, rest, final_input - load)


@dataclass
class _Run:
    bench: Bench
    feedback: Feedback
    state: Array
    past: Array
    largest: Array
    trails: list[Array]
    controls: list[Array]
    steps: int = 0
    at_rest: bool = False
    tail: tuple[Array, Array] | None = None

    def advance(self, steps: int, bounds: Array) -> None:
        trail, control, self.at_rest = kernels.simulate(
            self.bench.sampled.state_rows,
            self.feedback.law,
            np.array(self.feedback.controller.anti_windup, order="C"),
            bounds,
            self.state,
            self.past,
            self.largest,
            steps,
            self.bench.resolution.tolerance,
        )
        self.trails.append(trail)
        self.controls.append(control)
        self.steps += len(trail)

    def coast(self, plan: Plan) -> None:
        if self.at_rest:
            return
        feedback, sampled = self.feedback, self.bench.sampled
        n, m = sampled.G_new.shape
        width, expand = n + 2 * m, feedback.state_from_dense
        outputs = self.bench.fine_rows[: sampled.plant.tracked] @ expand[:width]
        rows = np.concatenate([outputs, feedback.law[-m:] @ expand])
        dense = np.concatenate([self.state[:n], self.past.ravel(), self.state[width:]])
        inputs = np.full(self.past.shape, self.largest[n + m : width]).ravel()
        largest = np.concatenate([self.largest[:n], inputs, self.largest[width:]])
        samples, values, self.at_rest = kernels.coast(
            feedback.change, rows, dense, largest, self.steps, plan.per_octave, self.bench.resolution.tolerance
        )
        self.tail = samples, values

    def advance_limited(self, plan: Plan, bounds: Array) -> None:
        """Simulate every sample for as long as the linear tail would touch a limit."""
        budget = _MAX_POINTS // len(self.bench.fine_rows) // (1 if self.bench.resolution.exact else 32)
        while not self.at_rest and self.steps < budget and np.isfinite(self.state).all():
            self.advance(max(plan.steps, self.steps), bounds)
            self.coast(plan)
            if self.tail is not None:
                control = self.tail[1][:, -bounds.shape[1] :]
                if not (self.at_rest and (control >= bounds[0]).all() and (control <= bounds[1]).all()):
                    self.tail, self.at_rest = None, False

    def trace(self, plan: Plan, rest: Array, final_control: Array) -> Trace:
        bench, sampled = self.bench, self.bench.sampled
        tracked, dt = sampled.plant.tracked, sampled.dt
        ticks = np.arange(self.steps) * dt
        trail = self.trails[0] if len(self.trails) == 1 else np.concatenate(self.trails)
        times = [(ticks[:, None] + (bench.offsets + sampled.part)).ravel()]
        outputs = [(trail @ bench.fine_rows.T).reshape(-1, tracked)]
        smooth = [np.full((self.steps, len(bench.smooth)), bench.smooth).ravel()]
        control_times, controls = [ticks], list(self.controls)
        final = bench.fine_rows[:tracked] @ rest[: trail.shape[1]]
        complete = self.at_rest and (plan.resolves_every_mode or _has_faded(outputs[0]))
        if self.tail is not None:
            samples, values = self.tail
            times.append(samples * dt + sampled.part)
            outputs.append(values[:, :tracked])
            smooth.append(np.full(len(samples), sampled.plant.dt is None))
            control_times.append(samples * dt)
            controls.append(values[:, tracked:])
        if sampled.part:
            # Until the input first changes, the output is as it was at the first sample.
            times.insert(0, np.array([0.0, sampled.part * (1 - 1e-7)]))
            outputs.insert(0, np.full((2, tracked), sampled.output_rows[:tracked] @ trail[0]))
            smooth.insert(0, np.zeros(2, dtype=bool))
        return Trace(
            np.concatenate(times),
            np.concatenate(outputs) + final,
            final,
            np.concatenate(smooth),
            np.concatenate(control_times),
            np.concatenate(controls) + final_control,
            dt,
            at_samples_only=sampled.plant.dt is not None,
            complete=complete,
        )


def _has_faded(distance: Array) -> bool:
    """Whether ringing that outlives the simulation is too small to change a figure."""
    size = np.abs(distance)
    return bool(size[-len(size) // 4 :].max() <= 1e-6 * size.max())
