"""Each requirement as a convex condition on signals of the closed loop.

The signals are affine in a Youla parameter, so there the conditions are exact. A figure with no such
signal behind it, such as a margin or a pole's damping, is its own signal.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import NDArray

from tuner.analysis.disturbance import Disturbance
from tuner.analysis.frequency import FrequencyResponse
from tuner.analysis.loop import Loop
from tuner.analysis.metrics import FrequencyBand, Needs
from tuner.analysis.requirement import Requirement
from tuner.models.arrays import Array
from tuner.simulation.grid import PlantResponse, angles_near
from tuner.simulation.trace import Step, Trace

Signal = NDArray[Any]
Kind = Literal["below", "modulus", "area", "figure"]
Reader = Callable[[Loop], tuple[Array, Array]]
"""A loop's signal in time: the instants, and the values scaled to the limit."""

_POINTS = 120
"""About how many of each signal go into a programme, whose cost grows with them."""
_STEP_SIGNALS = ("overshoot_pct", "undershoot_pct", "settling_time_s", "reference_iae", "control_peak")
_CURVES = {"sensitivity_peak": "sensitivity", "complementary_peak": "complementary", "noise_sensitivity": "noise"}
_BANDS_PER_UNIT = 5
"""As in the search's own envelope, which makes a band's excess about as steep as a relative deadline."""


@dataclass(frozen=True, eq=False)
class Probe:
    """By `kind`, the signal must be at most 0 (below, figure), at most 1 in modulus, or of area at most 1."""

    kind: Kind
    read: Callable[[Loop], Signal]

    def excess(self, signal: Signal) -> float:
        if self.kind == "area":
            return float(np.abs(signal).sum() - 1)
        return float((np.abs(signal) - 1 if self.kind == "modulus" else signal).max(initial=-1.0))


@dataclass(frozen=True, eq=False)
class Centre:
    """A stable loop, which chooses the instants and frequencies at which loops near it are read."""

    loop: Loop

    def probes(self, requirement: Requirement) -> list[Probe]:
        """Return a probe for each thing that the requirement must hold on, around this loop's plant."""
        subjects = requirement.subjects([self.loop])
        if subjects and requirement.metric.needs is Needs.STEP and requirement.metric.name in _STEP_SIGNALS:
            return [self._step(requirement, i) for i in range(len(subjects))]
        signals = self._loop_signals(requirement) if any(each is self.loop for each in subjects) else []
        if len(signals) == len(subjects):
            return signals
        figure = Probe("figure", lambda loop: np.fmin(requirement.excess([[loop]], 0.0)[0], 10).clip(-3))
        return [*signals, figure]

    def _loop_signals(self, requirement: Requirement) -> list[Probe]:
        metric, limit = requirement.metric, requirement.limit
        if metric.name in _CURVES and limit > 0:
            return [self._peak(_CURVES[metric.name], limit, 0.0, math.inf)]
        if isinstance(band := metric.origin, FrequencyBand):
            return [self._peak(band.curve, 10 ** (limit / 20), band.from_hz, band.to_hz)]
        if isinstance(metric.origin, Disturbance):
            return [self._disturbance(metric.origin, metric.name.rpartition(".")[2], limit)]
        if metric.name in ("load_iae", "load_peak") and limit > 0:
            read = _output(lambda loop: loop.loads[0], limit)
            return [self._area(read) if metric.name == "load_iae" else self._within(read)]
        return []

    @cached_property
    def _plant(self) -> PlantResponse:
        angles = np.union1d(self.loop.grid.angles, angles_near(self.loop.feedback.poles, 6))
        return self.loop.grid.response_at(angles, "output")

    def _peak(self, curve: str, limit: float, from_hz: float, to_hz: float) -> Probe:
        def values(loop: Loop, plant: PlantResponse) -> Signal:
            response = FrequencyResponse(plant, loop.controller)
            S = response.S[:, 0, 0]
            if curve == "noise":
                return S[:, None] * response.K[:, 0] / limit
            return (S if curve == "sensitivity" else 1 - S)[:, None] / limit

        angles = self._plant.angles
        ends = np.clip(math.tau * self.loop.controller.dt * np.array([from_hz, to_hz]), angles[0], np.pi)
        gains = np.linalg.norm(values(self.loop, self._plant), axis=1)
        inside = (angles > ends[0]) & (angles < ends[1])
        chosen = np.union1d(angles[inside][_peaks_and_spread(gains[inside], _POINTS * inside.mean() + 10)], ends)
        plant = self.loop.grid.response_at(chosen, "output")
        if curve == "noise" and self.loop.controller.measurements > 1:
            return Probe("figure", lambda loop: np.linalg.norm(values(loop, plant), axis=1) - 1)
        return Probe("modulus", lambda loop: values(loop, plant)[:, 0])

    def _step(self, requirement: Requirement, subject: int) -> Probe:
        name, limit = requirement.metric.name, requirement.limit

        def step(loop: Loop) -> Step:
            return cast(Step, requirement.subjects([loop])[subject])

        def error(scale: float, shift: float = 0.0) -> Reader:
            return lambda loop: (
                step(loop).trace.times,
                _if_complete(step(loop).trace, step(loop).error * scale + shift),
            )

        if name == "settling_time_s":
            return self._within(error(1 / (step(self.loop).band * requirement.band_share)), limit, 1 / _BANDS_PER_UNIT)
        if name == "reference_iae":
            return self._area(error(1 / max(limit, 1e-30)))
        if name == "control_peak":
            return self._within(_control(lambda loop: step(loop).trace, limit / abs(step(self.loop).size)))
        unit = limit + requirement.metric.floor / 10
        read = (
            error(100 / unit, -limit / unit) if name == "overshoot_pct" else error(-100 / unit, -(100 + limit) / unit)
        )
        times = self._instants(read, 0.0)
        return Probe("below", lambda loop: np.interp(times, *read(loop)))

    def _disturbance(self, disturbance: Disturbance, key: str, limit: float) -> Probe:
        if key == "control_peak":
            return self._within(_control(disturbance.trace, limit))
        if key == "peak":
            return self._within(_output(disturbance.trace, limit))
        return self._within(
            lambda loop: _output(disturbance.trace, disturbance.band_on(loop))(loop), limit, 1 / _BANDS_PER_UNIT
        )

    def _instants(self, read: Reader, start: float) -> Array:
        times, values = read(self.loop)
        later = times > start
        times, values = times[later], values[later]
        spread = np.unique(np.searchsorted(times, self._spread(times, values, start)).clip(max=len(times) - 1))
        return np.append(start, times[np.union1d(spread, _turns(values))] if len(times) else [])

    def _spread(self, times: Array, values: Array, start: float) -> Array:
        """Spread instants evenly while the signal is alive, then ever further apart."""
        if not len(times):
            return times
        distance = np.abs(values - values[-1])
        alive = max(times[np.flatnonzero(distance >= 0.02 * distance.max()).max(initial=0)], 1.5 * start, times[0])
        tail = np.geomspace(alive, max(times[-1], alive), _POINTS // 3)
        return np.concatenate([np.linspace(start, alive, _POINTS * 2 // 3), tail])

    def _within(self, read: Reader, start: float = 0.0, unit: float = 1.0) -> Probe:
        sampled = self.loop.grid.sampled
        if not sampled.is_continuous:
            start = math.floor(start / sampled.dt + 1e-9) * sampled.dt
        times = self._instants(read, start)

        def both_sides(loop: Loop) -> Signal:
            values = np.interp(times, *read(loop))
            return unit * (np.concatenate([values, -values]) - 1)

        return Probe("below", both_sides)

    def _area(self, read: Reader) -> Probe:
        """Probe the integrals between instants that include every change of sign, so their sum is the true area."""
        times, values = read(self.loop)
        crossings = np.flatnonzero((values[1:] * values[:-1] < 0) & (np.abs(values[1:]) > 1e-6 * np.abs(values).max()))
        edges = np.unique([0.0, *self._spread(times, values, 0.0)[::2], *times[crossings[:_POINTS]], np.inf])

        def pieces(loop: Loop) -> Signal:
            times, values = read(loop)
            running = np.append(0.0, np.cumsum(np.diff(times) * (values[1:] + values[:-1]) / 2))
            return np.diff(np.interp(edges, times, running))

        return Probe("area", pieces)


def _if_complete(trace: Trace, values: Array) -> Array:
    return values if trace.complete else np.full(len(values), math.nan)


def _output(trace_of: Callable[[Loop], Trace], limit: float) -> Reader:
    def read(loop: Loop) -> tuple[Array, Array]:
        trace = trace_of(loop)
        return trace.times, _if_complete(trace, trace.outputs[:, 0] / limit)

    return read


def _control(trace_of: Callable[[Loop], Trace], limit: float) -> Reader:
    def read(loop: Loop) -> tuple[Array, Array]:
        trace = trace_of(loop)
        return trace.control_times, _if_complete(trace, trace.control[:, 0] / max(limit, 1e-30))

    return read


def _turns(values: Array) -> NDArray[np.intp]:
    """Return the places of the largest swings about the final value."""
    slope = np.diff(values)
    turns = 1 + np.flatnonzero(slope[1:] * slope[:-1] < 0)
    return turns[np.argsort(-np.abs(values[turns] - values[-1:]), kind="stable")[: _POINTS // 4]]


def _peaks_and_spread(gains: Array, count: float) -> NDArray[np.intp]:
    """Return the places of the peaks, and of about `count` points in all that are not negligible."""
    slope = np.diff(gains)
    peaks = 1 + np.flatnonzero((slope[:-1] > 0) & (slope[1:] <= 0))
    return np.union1d(peaks[np.argsort(-gains[peaks])[:_POINTS]], np.arange(0, len(gains), 1 + int(len(gains) / count)))
