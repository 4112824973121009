"""A response in time and the figures read from it, whichever simulation made it."""

import math
from dataclasses import dataclass

import numpy as np

from tuner.models.arrays import Array
from tuner.models.caching import cached_property
from tuner.simulation import kernels

ROUNDING = 1e-8
"""An error below this share of the signal's size is zero."""
_EVERYWHERE = np.array([0.0, np.inf])
_TIME_WINDOWS = np.array([0.0, *2.5 ** np.arange(1, 14), np.inf])
_AFTER_DEADLINE = np.array([1, 1.1, 1.25, 1.45, 1.7, 2, 2.4, 3, 4, 6, 10, 30, np.inf])


@dataclass(frozen=True, eq=False)
class Trace:
    """The tracked outputs (points x outputs) from time 0 until they rest at `final`.

    `smooth` marks the points at which a peak may lie between neighbours. With `at_samples_only`
    the outputs exist only at the samples, as for a discrete plant. A trace that could not be
    followed to rest is not `complete`, and has no figures.
    """

    times: Array
    outputs: Array
    final: Array
    smooth: kernels.Mask
    control_times: Array
    control: Array
    dt: float
    at_samples_only: bool = False
    complete: bool = True

    def on_sample(self, time: float) -> float:
        """The first instant from `time` on at which the output can be seen."""
        if self.at_samples_only and math.isfinite(time):
            return math.ceil(time / self.dt - ROUNDING) * self.dt
        return time

    def extremes(self, signal: Array, edges: Array = _EVERYWHERE) -> Array:
        return kernels.extremes(self.times, np.ascontiguousarray(signal), self.smooth, edges)

    def window_extremes(self, signal: Array) -> Array:
        """The greatest signal and -signal in windows that widen with time, so that rival peaks count apart."""
        return self.extremes(signal, _TIME_WINDOWS * self.dt)

    def entry_time(self, error: Array, band: float) -> float:
        """When `error` enters the band for good."""
        return self.on_sample(kernels.last_outside(self.times, np.ascontiguousarray(error), self.smooth, band))

    def excess_after(self, error: Array, band: float, deadline: float) -> Array:
        """How far `error` leaves the band after the deadline. Unlike the entry time, this never jumps.

        The unit is five bands, which makes it about as steep as the logarithm of the deadline.
        """
        return (self.extremes(error, deadline * _AFTER_DEADLINE).ravel() - band) / (5 * band)

    def absolute_integral(self, error: Array) -> float:
        return float(kernels.absolute_area(self.times, np.ascontiguousarray(error)) + abs(error[0]) * self._held)

    def peak_final_and_area(self, weights: Array) -> tuple[float, float, float]:
        """The peak of abs(y), its final value, and the integral of abs(y - final). Each is summed with `weights`."""
        if not self.complete:
            return math.nan, math.nan, math.nan
        return kernels.weighted_sizes(self.times, self.outputs, self.final, weights, self._held)

    @property
    def _held(self) -> float:
        """The time that trapezoids leave out of the first value, if each value lasts a whole sample."""
        return self.dt / 2 if self.at_samples_only else 0.0

    def control_peaks(self) -> Array:
        size = np.abs(self.control).max(axis=1)
        corners = np.zeros(len(size), dtype=bool)
        return kernels.extremes(self.control_times, size, corners, _TIME_WINDOWS * self.dt)[0]


@dataclass(frozen=True, eq=False)
class Step:
    """The response to a step of `size` in the reference of one `output`; `trace` is per unit of step."""

    trace: Trace
    output: int
    size: float
    band: float
    """The settling band, as a share of the final value."""

    @cached_property
    def final(self) -> float:
        return float(self.trace.final[self.output])

    @cached_property
    def is_defined(self) -> bool:
        return self.trace.complete and abs(self.final) > ROUNDING

    @cached_property
    def error(self) -> Array:
        """The output's distance from its final value, as a share of that value."""
        return self.trace.outputs[:, self.output] / self.final - 1

    @cached_property
    def _extremes(self) -> Array:
        return self.trace.window_extremes(self.error)

    def overshoots_pct(self) -> Array:
        return _percent(self._extremes[0])

    def undershoots_pct(self) -> Array:
        return _percent(self._extremes[1], 1.0)

    def settling_time(self) -> float:
        return self.trace.entry_time(self.error, self.band)

    def rise_time(self) -> float:
        return self.arrival_time() - self._first_reaching(0.1)

    def arrival_time(self) -> float:
        """When the output first reaches 90 % of its final value."""
        return self._first_reaching(0.9)

    def peak_time(self) -> float:
        """Infinite if the output only approaches its final value."""
        trace, error = self.trace, self.error
        if error.max() > ROUNDING:
            return float(kernels.turning_point(trace.times, error, trace.smooth, int(np.argmax(error)))[0])
        i = int(np.argmax(error >= -ROUNDING))
        arrives_at_once = error[i] >= -ROUNDING and (i == 0 or error[i - 1] < -1e4 * ROUNDING)
        return float(trace.times[i]) if arrives_at_once else math.inf

    def final_error_pct(self) -> float:
        return 100 * abs(1 - self.final) if abs(1 - self.final) > ROUNDING else 0.0

    def absolute_error_integral(self) -> float:
        return math.inf if self.final_error_pct() else self.trace.absolute_integral(self.error)

    def control_peaks(self) -> Array:
        return self.trace.control_peaks() * abs(self.size)

    def cross_coupling_pct(self) -> float:
        others = (signal for i, signal in enumerate(self.trace.outputs.T) if i != self.output)
        return max((float(_percent(self.trace.extremes(signal).ravel()).max()) for signal in others), default=0.0)

    def _first_reaching(self, share: float) -> float:
        times, error = self.trace.times, self.error
        i = int((error >= share - 1).argmax())
        if i == 0:
            return 0.0 if error[0] >= share - 1 else math.nan
        (before, after), (low, high) = times[i - 1 : i + 1].tolist(), error[i - 1 : i + 1].tolist()
        return self.trace.on_sample(before + (after - before) * (share - 1 - low) / (high - low))


def _percent(values: Array, origin: float = 0.0) -> Array:
    """Return the distances from `origin` in percent, with zero for those that are only rounding."""
    return kernels.snapped(values, origin, ROUNDING, 100.0)
