"""The fast simulator: a linear loop with a clamp, followed to rest between samples, then in growing strides."""

import math
from typing import NamedTuple

import numpy as np

from tuner.models.arrays import Array
from tuner.simulation import linear_kernels
from tuner.simulation.feedback import Feedback
from tuner.simulation.grid import AnalysisGrid
from tuner.simulation.trace import Trace

_LIFETIMES = 20
"""After this many time constants a mode has fallen to 2e-9."""
_MAX_POINTS = 4_000_000
_MAX_POINTS_PER_OCTAVE = 65_536
"""These two keep a trace within about a hundred megabytes."""
_MOST_STRIDDEN_STATES = 400
"""Above this, squaring the closed loop's matrix costs more than a trial of the search is worth."""
_NO_INNER_BOUNDS = np.zeros((2, 0))
_NO_ROWS = np.zeros((0, 0))
_NO_TAIL = np.zeros(0), _NO_ROWS


class Plan(NamedTuple):
    """`steps` samples are simulated in full, then `per_octave` points for each doubling of time, if any."""

    steps: int
    per_octave: int
    resolves_every_mode: bool = True


def plan_for(grid: AnalysisGrid, feedback: Feedback) -> Plan:
    """Choose how far to simulate in full. An exact plan keeps each pole resolved for as long as it lives."""
    density = grid.resolution.density
    # Striding multiplies dense matrices, which pays only late when the delay is long.
    steps = density * max(192, feedback.dense_order**2 // 4)
    if not grid.resolution.exact:
        return Plan(
            min(steps, _MAX_POINTS // max(8, len(grid.sampled.F) // 8)),
            32 * density if feedback.dense_order < _MOST_STRIDDEN_STATES else 0,
        )
    sizes = np.abs(feedback.poles)
    s = np.log(feedback.poles[(sizes > 0.01) & (sizes < 1 - 1e-12)])  # a constant source has its pole at 1
    lifetimes = _LIFETIMES / -s.real
    fast = np.abs(s) > 0.02
    needed = lifetimes[fast].max(initial=0.0)
    aliased = np.abs(grid.sampled.poles_in_s().imag).max(initial=0.0) * grid.sampled.dt > np.pi
    preferred = lifetimes.max(initial=0.0) if aliased else needed
    plant = grid.sampled.plant
    steps = min(steps, 2 * _most_steps(grid) // (plant.tracked + plant.inputs))  # a loop keeps a trace for each of them
    steps = math.ceil(min(max(steps, preferred), _most_steps(grid)))
    cycles = (np.abs(s) * lifetimes)[lifetimes > steps].max(initial=0.0)
    per_octave = max(1024, math.ceil(20 * cycles))
    resolved = needed <= steps and per_octave <= _MAX_POINTS_PER_OCTAVE
    return Plan(steps, min(per_octave, _MAX_POINTS_PER_OCTAVE), resolved)


def _most_steps(grid: AnalysisGrid) -> int:
    """Return how many samples fit in a trace. While it is made, each sample also holds every stored input."""
    return _MAX_POINTS // max(len(grid.fine_rows), (len(grid.sampled.F) - grid.sampled.own_order) // 8)


def simulate(
    grid: AnalysisGrid,
    feedback: Feedback,
    plan: Plan,
    equilibrium: Array,
    *,
    load: Array | None = None,
    bounds: Array | None = None,
    inner_bounds: Array = _NO_INNER_BOUNDS,
    start: Array | None = None,
) -> Trace:
    """Return the response from `start` (zero if not given) to the state `equilibrium`, with u within `bounds`.

    The distance from rest is what is simulated, so the final value is exact however slow the tail.
    `inner_bounds` are the limits of the loops that have any, as distances from their outputs at rest.
    With bounds, every sample is simulated for as long as the linear tail would touch one.
    """
    sampled, tolerance = grid.sampled, grid.resolution.tolerance
    n, m = sampled.G_new.shape
    plant, tracked = sampled.state_rows, sampled.plant.tracked
    equilibrium = np.ascontiguousarray(equilibrium)
    state, largest = -equilibrium if start is None else start - equilibrium, np.zeros(len(equilibrium))
    past = np.empty((sampled.integer_delay + 1, m))
    past[:] = -equilibrium[n : n + m]
    clamp = grid.no_bounds if bounds is None else bounds - np.outer([1, 1, 0], equilibrium[n : n + m])
    inner, anti_windup, watched = _NO_ROWS, feedback.controller.anti_windup, grid.fine_rows[:tracked]
    if count := inner_bounds.shape[1]:
        inner = np.ascontiguousarray(feedback.inner_law[:, : len(state)])
        anti_windup = np.ascontiguousarray(feedback.controller.clamped_law[:, -count - m :])
        watched = np.vstack([np.pad(watched, ((0, 0), (0, feedback.controller.order))), inner])
    trails, controls, steps = [], [], 0
    while True:
        trail, control, at_rest = linear_kernels.simulate(
            plant,
            *grid.sparse_state_rows,
            feedback.law,
            inner,
            anti_windup,
            clamp,
            inner_bounds,
            state,
            past,
            largest,
            max(plan.steps, steps),
            tolerance,
        )
        trails.append(trail)
        controls.append(control)
        steps += len(trail)
        samples, tail = _NO_TAIL
        if at_rest or not plan.per_octave:
            break
        samples, tail, at_rest = linear_kernels.propagate_tail(
            plant, feedback.law, watched, state, past, largest, steps, plan.per_octave, tolerance
        )
        if count:
            outputs = tail[:, tracked : tracked + count]
            at_rest = at_rest and bool(np.all((outputs >= inner_bounds[0]) & (outputs <= inner_bounds[1])))
            tail = np.hstack([tail[:, :tracked], tail[:, tracked + count :]])
        if bounds is None or (at_rest and _is_tail_within(samples, tail[:, tracked:], control[-1], clamp)):
            break
        if steps >= _most_steps(grid) // (1 if grid.resolution.exact else 32) or not np.isfinite(state).all():
            (samples, tail), at_rest = _NO_TAIL, False
            break
    if len(trails) > 1:
        trail, control = np.concatenate(trails), np.concatenate(controls)
    if not plan.resolves_every_mode:
        at_rest = at_rest and _has_faded(trail @ grid.fine_rows.T)
    signals = linear_kernels.assemble(
        trail,
        control,
        samples,
        tail,
        equilibrium,
        np.zeros(m) if load is None else load,
        grid.fine_rows,
        sampled.signal_rows,
        grid.offsets,
        grid.smooth,
        sampled.dt,
        sampled.fractional_delay,
    )
    return Trace(*signals, sampled.dt, at_samples_only=not sampled.is_continuous, complete=at_rest)


def is_within(control: Array, changes: Array, bounds: Array) -> bool:
    """Return whether controls, and their changes in a sample, keep within the rows of `bounds`."""
    return bool((control >= bounds[0]).all() and (control <= bounds[1]).all() and (np.abs(changes) <= bounds[2]).all())


def _is_tail_within(samples: Array, control: Array, before: Array, bounds: Array) -> bool:
    strides = np.diff(samples, prepend=samples[0] - 1)[:, None]
    return is_within(control, np.diff(control, axis=0, prepend=before[None]) / strides, bounds)


def _has_faded(distance: Array) -> bool:
    """Return whether ringing that outlives the simulation is too small to change a figure."""
    size = np.abs(distance)
    return bool(size[-len(size) // 4 :].max() <= 1e-6 * size.max())
