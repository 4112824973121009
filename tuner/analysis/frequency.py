"""The closed loop over frequency: sensitivities, margins and bandwidth."""

import math
from dataclasses import dataclass

import numpy as np

from tuner.models.arrays import Array, ComplexArray, discrete_poles
from tuner.models.caching import cached_property
from tuner.models.controller import Controller
from tuner.simulation import frequency_kernels, kernels
from tuner.simulation.grid import WINDOWS, AnalysisGrid, PlantResponse, angles_near, frequency_response

_THREE_DB = 10 ** (-3 / 20)


def _product(left: ComplexArray, right: ComplexArray) -> ComplexArray:
    return left * right if left.shape[2] == 1 else left @ right


def _gain(matrices: ComplexArray) -> Array:
    """Return the largest singular value at each frequency."""
    gram = matrices @ matrices.conj().transpose(0, 2, 1)
    return np.sqrt(np.abs(np.linalg.eigvalsh(gram)[:, -1]))


def _crossovers(angles: Array, S: ComplexArray) -> tuple[float, float]:
    """Return the first and last angle at which abs(L) falls below 1: zero if it never is 1, pi if it never falls."""
    gain = np.log(np.maximum(np.abs(1 - S), 1e-150) / np.maximum(np.abs(S), 1e-150))
    i = np.flatnonzero((gain[:-1] >= 0) & (gain[1:] < 0))
    falls = angles[i] * (angles[i + 1] / angles[i]) ** (gain[i] / (gain[i] - gain[i + 1]))
    falls = np.append(falls, np.pi) if gain[-1] >= 0 else falls
    return (float(falls[0]), float(falls[-1])) if falls.size else (0.0, 0.0)


@dataclass(frozen=True, eq=False)
class FrequencyResponse:
    """The loop broken at the plant input, at the frequencies of `plant`."""

    plant: PlantResponse
    controller: Controller

    @property
    def angles(self) -> Array:
        return self.plant.angles

    @cached_property
    def _dynamics(self) -> tuple[ComplexArray, ComplexArray]:
        """The controller's response without D, and the phase of its characteristic polynomial."""
        law = self.controller
        return frequency_response(law.A, law.B, law.C, self.plant.z_minus_one)

    @cached_property
    def _law(self) -> ComplexArray:
        return self._dynamics[0] + self.controller.D

    @cached_property
    def _single_input(self) -> tuple[ComplexArray, Array] | None:
        """S and the three gains below from one compiled pass; None if the plant has several inputs."""
        D, sensors = self.controller.D, self.plant.sensors
        if len(D) > 1:
            return None
        assert sensors.shape[1:] == (self.controller.measurements, 1)  # a kernel does not check its indices
        return frequency_kernels.single_input_loop(self._dynamics[0], D, sensors)

    @cached_property
    def K(self) -> ComplexArray:
        """From measurements to -u."""
        return -self._law[:, :, self.controller.references :]

    @cached_property
    def L(self) -> ComplexArray:
        return _product(self.K, self.plant.sensors)

    @cached_property
    def S(self) -> ComplexArray:
        if single := self._single_input:
            return single[0]
        return np.linalg.inv(np.eye(self.controller.controls) + self.L).astype(complex, copy=False)

    @cached_property
    def sensitivity(self) -> Array:
        return single[1][0] if (single := self._single_input) else _gain(self.S)

    @cached_property
    def complementary(self) -> Array:
        return single[1][1] if (single := self._single_input) else _gain(self.S @ self.L)

    @cached_property
    def noise(self) -> Array:
        return single[1][2] if (single := self._single_input) else _gain(self.S @ self.K)

    @cached_property
    def tracking(self) -> Array:
        """From each reference to its own output: frequencies x references."""
        count = self.controller.references
        closed = _product(self.plant.tracked(count), _product(self.S, self._law[:, :, :count]))
        return np.abs(np.diagonal(closed, axis1=1, axis2=2))

    @cached_property
    def margins(self) -> Array:
        """One row of `frequency_kernels.margins` for each input, with the other loops closed."""
        inputs = range(self.controller.controls)
        return np.array([frequency_kernels.margins(self.angles, np.ascontiguousarray(self.S[:, i, i])) for i in inputs])

    @cached_property
    def crossovers(self) -> Array:
        """For each input, with the other loops closed: the first and the last rad/s at which the gain falls below 1."""
        own = np.diagonal(self.S, axis1=1, axis2=2).T
        return np.array([_crossovers(self.angles, S) for S in own]) / self.controller.dt

    def bandwidths(self) -> Array:
        """Return the bandwidth of each reference in rad/s; the Nyquist frequency if it never falls 3 dB."""
        found = []
        for gain in self.tracking.T:
            level = _THREE_DB * gain[0]
            i = int(np.argmax(gain < level))
            found.append(np.interp(level, gain[[i, i - 1]], self.angles[[i, i - 1]]) if i else np.pi * (level > 0))
        return np.array(found) / self.controller.dt

    def peaks(self, gain: Array, from_hz: float = 0.0, to_hz: float = math.inf) -> Array:
        """Return the greatest `gain` in each of a fixed number of windows, so that rival peaks count apart."""
        angles, per_hz = self.angles, 2 * np.pi * self.controller.dt
        if from_hz > 0 or to_hz < math.inf:
            low, high = from_hz * per_hz, min(to_hz * per_hz, np.pi)
            edges = np.linspace(low, high, WINDOWS + 1)
        else:
            edges = self.plant.windows
        return kernels.extremes(angles, gain, self.plant.smooth, edges)[0]

    def has_no_unstable_poles(self) -> bool:
        """Count the roots of the characteristic polynomial outside the unit circle, by its winding."""
        m = self.controller.controls
        gap = self.S.ravel().conj() if m == 1 else np.linalg.det(np.eye(m) + self.L)  # only its phase counts
        curve = gap * self._dynamics[1] * self.plant.determinant
        return curve[0].real > 0 and frequency_kernels.encirclements(curve) == self.plant.order + self.controller.order


def exact_frequency_response(grid: AnalysisGrid, controller: Controller, poles: ComplexArray) -> FrequencyResponse:
    """Return the response at frequencies that follow the closed-loop `poles` and close in on peaks and crossings."""
    slowest = min(np.abs(poles - 1).min(initial=1.0) * 1e-4, grid.angles[0] / 2)
    near = angles_near(np.concatenate([poles, discrete_poles(controller.A)]), 4)
    angles = np.unique(np.concatenate([np.geomspace(max(slowest, 1e-15), grid.angles[0], 200), grid.angles, near]))
    plant = grid.response_at(angles, controller.measures)
    for _ in range(3):
        angles, i = plant.angles, _intervals_to_refine(FrequencyResponse(plant, controller))
        inside = angles[i, None] + (angles[i + 1] - angles[i])[:, None] * np.arange(1, 8) / 8
        if inside.size:
            plant = plant.merged_with(grid.response_at(inside.ravel(), controller.measures))
    return FrequencyResponse(plant, controller)


def _intervals_to_refine(response: FrequencyResponse) -> np.ndarray:
    """Return the intervals that hold a crossing, or lie beside a peak or a near miss of a crossing."""
    own, tracking = np.diagonal(response.S, axis1=1, axis2=2).T, response.tracking.T
    levels = np.array([*(own.real - 0.5), *own.imag, *(tracking - _THREE_DB * tracking[:, :1])])
    refine = (levels[:, :-1] * levels[:, 1:] < 0).any(axis=0)
    gains = np.array([response.sensitivity, response.complementary, response.noise])
    for curves, nearness in ((gains, 1e-7), (-np.abs(levels), 0.1)):
        slope = np.diff(curves)
        before, after = slope[:, :-1], slope[:, 1:]
        turns = ((before > 0) & (after <= 0) & (before - after > nearness * np.abs(curves[:, 1:-1]))).any(axis=0)
        refine[:-1] |= turns
        refine[1:] |= turns
    return np.flatnonzero(refine)
