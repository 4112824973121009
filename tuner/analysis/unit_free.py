"""Figures of a loop that do not depend on the units of its signals, so that defaults can be stated in them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from tuner.analysis.broken_loop import cascaded_loops
from tuner.analysis.loop import Batch, Loop
from tuner.models.arrays import Array, ComplexArray
from tuner.models.caching import cached_property
from tuner.models.controller import Measures
from tuner.simulation import kernels
from tuner.simulation.grid import AnalysisGrid

_AROUND = np.array([0.5, 1.0, 2.0])
"""A gain is the median at these multiples of a frequency, so that a resonance or a notch there does not set it."""
_HORIZON = 100.0
"""In radians at the plant's own speed. An error at rest counts for this long, so it outweighs any transient."""
_WINDOWS_MERGED = 2
"""The solver gets a constraint for each combination of parts, so neighbouring windows of frequency count as one."""


def loop_peaks(loop: Loop) -> tuple[Array, Array]:
    """Return the peaks of abs(S) and of abs(1 - S) in each window of frequency, on the worst of the plant's inputs.

    Each input is opened with the others closed. A singular value would mix their units. Each loop of a cascade counts
    too, since a fast inner loop hides from the input how nearly the one outside it oscillates.
    """
    sensitivities, complementaries = [], []
    for response in (loop.frequency_response, *(each.frequency_response for each in cascaded_loops(loop))):
        if response.controller.controls == 1:
            gains = response.sensitivity, response.complementary
        else:
            own = np.diagonal(response.S, axis1=1, axis2=2)
            gains = np.abs(own).max(axis=1), np.abs(1 - own).max(axis=1)
        sensitivities.append(response.peaks(gains[0]))
        complementaries.append(response.peaks(gains[1]))
    return reduce(np.maximum, sensitivities), reduce(np.maximum, complementaries)


@dataclass(frozen=True, eq=False)
class PlantScale:
    """Measures loops against a plant's own gain at the frequency `rad_s`.

    A gain from an output to an input is multiplied by the plant's gain from that input to that output, which cancels
    both units. With several inputs it is then divided by the same figure of the plant's inverse, a row of the relative
    gain array, since no controller can do with less.
    """

    grid: AnalysisGrid
    rad_s: float
    measures: Measures

    @classmethod
    def of(cls, grid: AnalysisGrid, rad_s: float, measures: Measures) -> "PlantScale":
        """Return the scale, made once, so that what a loop has measured against it is found again."""
        scale: PlantScale = grid.memo.setdefault((cls, rad_s, measures), cls(grid, rad_s, measures))
        return scale

    @cached_property
    def _plant(self) -> tuple[ComplexArray, ComplexArray]:
        """The responses of the tracked outputs and of the sensors, at the frequencies around `rad_s`."""
        sampled = self.grid.sampled
        plant = self.grid.response_at(np.minimum(_AROUND * self.rad_s * sampled.dt, 3.0), self.measures)
        return plant.tracked(sampled.plant.tracked), plant.sensors

    @cached_property
    def _weights(self) -> tuple[Array, Array, Array]:
        """Weights of gains: references x inputs, inputs x sensors, and inputs x outputs."""
        tracked, sensors = self._plant
        sizes = np.abs(tracked).max(axis=1, keepdims=True) + 1e-300  # or spare inputs would be shared out by units
        inverse = np.median(np.abs(np.linalg.pinv(tracked / sizes) / sizes.transpose(0, 2, 1)), axis=0)
        to_tracked, to_sensors = (np.median(np.abs(each), axis=0).T for each in (tracked, sensors))
        least = np.maximum(np.linalg.norm(inverse * to_tracked, axis=1, keepdims=True), 1.0)
        return np.ascontiguousarray((to_tracked / least).T), to_sensors / least, np.ascontiguousarray(inverse / least)

    def noise(self, loop: Loop) -> Array:
        """Return the peak gain from the sensors to a control in each window of frequency."""
        response = loop.frequency_response
        if self._weights[1].size == 1:
            return response.peaks(response.noise) * float(self._weights[1][0, 0])
        gains = np.abs(response.S @ response.K) * self._weights[1]
        return response.peaks(np.linalg.norm(gains, axis=2).max(axis=1))

    def control(self, loop: Loop) -> list[tuple[float, float]]:
        """Return the peak of the control in each unit step: at its first sample, and later."""
        return [kernels.first_and_later(step.trace.control, self._weights[0][step.output]) for step in loop.steps]

    def loads(self, loop: Loop) -> list[tuple[float, float, float]]:
        """Return, for a unit load at each input, the error's peak, its final size, and its area about that, in s."""
        return [trace.peak_final_and_area(self._weights[2][i]) for i, trace in enumerate(loop.loads)]


@dataclass(frozen=True, eq=False)
class Figures:
    """The figures of several controllers against one scale. Each has a row for a controller, on its worst plant."""

    scale: PlantScale
    batch: Batch

    @cached_property
    def peaks(self) -> Array:
        """Of abs(S) in each window of frequency, and then of abs(1 - S)."""
        peaks = self._of_feedback(loop_peaks).max(axis=1)
        return np.concatenate([_merged(peaks[:, 0]), peaks[:, 1].max(axis=1, keepdims=True)], axis=1)

    @cached_property
    def noise(self) -> Array:
        """The peak gain from the sensors to a control, in each window of frequency."""
        return _merged(self._of_feedback(self.scale.noise).max(axis=1))

    @cached_property
    def control(self) -> Array:
        """The peak of the control in a unit step: at its first sample, and later."""
        return np.array([[self.scale.control(loop) for loop in loops] for loops in self.batch]).max(axis=(1, 2))

    @cached_property
    def overshoot_pct(self) -> Array:
        steps = ([step for loop in loops for step in loop.steps if step.is_defined] for loops in self.batch)
        return np.array([[max([step.overshoots_pct().max() for step in own], default=0.0)] for own in steps])

    @cached_property
    def _loads(self) -> Array:
        """Peak, final size and area, each as controllers x plants x inputs."""
        return self._of_feedback(self.scale.loads).transpose(3, 0, 1, 2)

    @property
    def load_iae(self) -> Array:
        """After a load step at each input. A steady-state error counts for a limited time, so it stays finite."""
        return (self._loads[2] * self.scale.rad_s + _HORIZON * self._loads[1]).max(axis=1)

    @cached_property
    def fade(self) -> Array:
        """How long the slowest load takes to fade, in radians at the scale's frequency."""
        return (self._loads[2] / (self._loads[0] + 1e-300)).max(axis=(1, 2))[:, None] * self.scale.rad_s

    def _of_feedback(self, read: Callable[[Loop], Any]) -> Array:
        """Read a figure of the feedback alone, once for all loops that share their feedback: controllers x plants."""
        shared = [[loop.twin or loop for loop in loops] for loops in self.batch]
        for loops in shared:
            for loop in loops:
                if read not in loop.memo:
                    loop.memo[read] = read(loop)
        return np.array([[loop.memo[read] for loop in loops] for loops in shared])


def _merged(windows: Array) -> Array:
    return np.maximum.reduceat(windows, np.arange(0, windows.shape[1], _WINDOWS_MERGED), axis=1)
