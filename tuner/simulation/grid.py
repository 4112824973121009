"""A sampled plant made ready for measurement: all that does not depend on the controller."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgehrd, dorghr

from tuner.models.arrays import Array, ComplexArray, balancing_scale
from tuner.models.controller import Limits, Measures
from tuner.models.plant import OperatingPoint
from tuner.models.sampled_diagram import SampledDiagram
from tuner.models.sampling import SampledPlant
from tuner.simulation import frequency_kernels, kernels
from tuner.simulation.delay_lines import delay_lines
from tuner.simulation.sparse import SparseRows, sparse_rows

WINDOWS = 14
"""The frequency axis is cut into this many, so that the search sees rival peaks as constraints of their own."""
_FEW_STATES = 20
"""Up to this order a plain resolvent is quicker than looking for delay lines."""
_BESIDE = np.array([1 / 8, 1 / 2])
"""Shares of an interval. A peak hidden within an eighth of one is under-read by less than 2e-6 of the curvature."""

_FEW_CHANGES = 8
"""Of input in a sample. With more, the changes themselves lie so close that no points are added beside them."""
_AN_INSTANT = 1e-7
"""Of a sample: how long before it jumps an output is read."""


@dataclass(frozen=True)
class Conditions:
    """How the step test is made and read. `limits` are relative to the operating `point`."""

    settling_band_pct: float = 2.0
    step_size: float = 1.0
    limits: Limits | None = None
    point: OperatingPoint | None = None


@dataclass(frozen=True)
class Resolution:
    """How closely a loop is looked at. Only an `exact` look adapts to the loop's own poles."""

    density: int
    tolerance: float
    exact: bool = False


QUICK = Resolution(density=1, tolerance=1e-4)
CLOSE = Resolution(density=4, tolerance=1e-10)
EXACT = Resolution(density=16, tolerance=1e-11, exact=True)


def frequency_response(A: Array, B: Array, C: Array, z_minus_one: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """Return C (zI - A)^-1 B at each z, and a number with the phase of det(zI - A)."""
    if len(A) > _FEW_STATES and (lines := delay_lines(A, B)).are_worth_folding:
        return lines.response(C, z_minus_one)
    a_minus_i = A.copy()
    a_minus_i.flat[:: len(A) + 1] -= 1
    if len(A) > 2:
        scale = balancing_scale(a_minus_i)
        # On a small matrix, scipy's hessenberg spends most time in checks. No entry below that form is read.
        a_minus_i, reflectors, _ = dgehrd(a_minus_i * scale / scale[:, None])
        basis = dorghr(a_minus_i, reflectors)[0]
        B, C = basis.T @ (B / scale[:, None]), C * scale @ basis
    if len(C) <= B.shape[1]:
        return frequency_kernels.resolvent(np.ascontiguousarray(a_minus_i), B.copy(), C.copy(), z_minus_one)
    # The cost grows with the rows of C. The dual system has fewer, and is Hessenberg with its states in reverse.
    dual = a_minus_i[::-1, ::-1].T.copy(), C.T[::-1].copy(), B[::-1].T.copy()
    response, determinant = frequency_kernels.resolvent(*dual, z_minus_one)
    return np.ascontiguousarray(response.transpose(0, 2, 1)), determinant


def plant_response(sampled: SampledPlant, rows: Array, s: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """Return the response of `rows` to the new inputs at each z = exp(s), and the `determinant` of `PlantResponse`."""
    n, m = sampled.G_new.shape
    if not isinstance(sampled, SampledDiagram):
        both, determinant = frequency_response(sampled.F, sampled.state_rows[:, n:], rows[:, :n], np.expm1(s))
        both += rows[:, n:]
        return both[:, :, :m] * np.exp(-s)[:, None, None] + both[:, :, m:], determinant
    n, (sources, lags), z_minus_one = sampled.own_order, sampled.stored_inputs, np.expm1(s)
    sources, lags = np.concatenate([sources, *[np.arange(m)] * 2]), np.append(lags, np.repeat([1, 0], m))

    def of_inputs(own_rows: Array) -> Iterator[tuple[int, ComplexArray]]:
        """Yield each input that these rows read, with their response to it. A stored input is a phase."""
        used = np.flatnonzero(own_rows[:, n:].any(axis=0))
        for source in np.unique(sources[used]):
            columns = used[sources[used] == source]
            yield source, sum(np.exp(-lags[j] * s)[:, None] * own_rows[:, n + j] for j in columns)

    response = np.zeros((len(s), len(rows), m), dtype=complex)
    for source, direct in of_inputs(rows):
        response[:, :, source] = direct
    for states in sampled.blocks:
        seen, A = np.flatnonzero(rows[:, states].any(axis=1)), sampled.F[np.ix_(states, states)]
        resolvent = frequency_response(A, np.eye(len(A)), rows[np.ix_(seen, states)], z_minus_one)[0]
        for source, drive in of_inputs(sampled.state_rows[states]):
            response[:, seen, source] += (resolvent * drive[:, None]).sum(axis=2)
    return response, np.exp(1j * np.angle(z_minus_one[:, None] - (sampled.lightly_damped_poles - 1)).sum(axis=1))


def angles_near(poles: ComplexArray, points: int) -> Array:
    """Return angles that resolve the peak of each lightly damped pole, however narrow."""
    s = np.log(poles[(poles.imag > 0) & (np.abs(poles) > 0.5)])
    clusters = [np.zeros(0)]
    for pole in s[np.abs(s.real) < 0.1 * s.imag]:
        width = max(abs(pole.real), 1e-10 * pole.imag)
        extent = math.asinh(0.3 * pole.imag / width)
        clusters.append(pole.imag + width * np.sinh(np.linspace(-extent, extent, 2 * math.ceil(points * extent))))
    angles = np.concatenate(clusters)
    return angles[angles < np.pi]


@dataclass(frozen=True, eq=False)
class PlantResponse:
    """The plant at the frequencies `angles`, in radians per sample.

    `determinant` has the phase of a characteristic polynomial of degree `order`, which holds every pole that is not
    stable. `judged` are the tracked signals, if they are not the first outputs.
    """

    angles: Array
    z_minus_one: ComplexArray
    outputs: ComplexArray
    states: ComplexArray | None
    determinant: ComplexArray
    order: int
    judged: ComplexArray | None = None

    @cached_property
    def sensors(self) -> ComplexArray:
        """What the controller measures."""
        return np.array(self.outputs if self.states is None else self.states, dtype=complex, order="C")

    def tracked(self, count: int) -> ComplexArray:
        return self.outputs[:, :count] if self.judged is None else self.judged

    def merged_with(self, other: "PlantResponse") -> "PlantResponse":
        """Return the response at the frequencies of both, in order."""
        kept = np.unique(np.concatenate([self.angles, other.angles]), return_index=True)[1]
        curves = {each.name: getattr(self, each.name) for each in fields(self)}
        merged: dict[str, Any] = {
            name: np.concatenate([curve, getattr(other, name)])[kept]
            for name, curve in curves.items()
            if isinstance(curve, np.ndarray)
        }
        return replace(self, **merged)

    @cached_property
    def windows(self) -> Array:
        """Edges that share the frequencies equally among WINDOWS."""
        return self.angles[np.arange(WINDOWS + 1) * (len(self.angles) - 1) // WINDOWS]

    @cached_property
    def smooth(self) -> kernels.Mask:
        return np.ones(len(self.angles), dtype=bool)


@dataclass(frozen=True, eq=False)
class AnalysisGrid:
    """The instants and frequencies at which loops around one plant are read, and the plant's response there.

    `slowest_rad_s` is the lowest frequency at which the job's requirements suggest anything happens.
    """

    sampled: SampledPlant
    conditions: Conditions = Conditions()
    resolution: Resolution = EXACT
    slowest_rad_s: float = math.inf

    @cached_property
    def offsets(self) -> Array:
        """The instants within a sample at which the output is read, from the change of input on."""
        sampled, changes = self.sampled, self._changes
        if not sampled.is_continuous:
            return np.zeros(1)
        count, fastest = self._points_in_a_sample, np.abs(sampled.poles_in_s()).max(initial=0.0) * sampled.dt
        pieces = [(start, end, math.ceil((end - start) * count)) for start, end in pairwise([*changes, 1.0])]
        offsets = np.concatenate([start + (end - start) * np.arange(n) / n for start, end, n in pieces])
        near: list[float] = [-_AN_INSTANT] if sampled.jumps else []
        if self.resolution.exact and len(changes) <= _FEW_CHANGES:  # no peak can be interpolated across a change
            near += [*_BESIDE / count, *-_BESIDE / count]
        if self.resolution.exact and fastest > count / 8:  # a transient that ends within one interval
            near += [*np.geomspace(0.02 / fastest, min(8 / count, 0.99), 48 if len(changes) <= _FEW_CHANGES else 6)]
        return sampled.dt * np.union1d(offsets, (changes[:, None] + near) % 1)

    @cached_property
    def _points_in_a_sample(self) -> int:
        s = self.sampled.poles_in_s() * self.sampled.dt
        ringing = np.abs(s.imag[np.abs(s.imag) > 0.3 * np.abs(s.real)]).max(initial=0.0)
        fewest = 2 if np.abs(s).max(initial=0.0) < 1 else 4
        return min(self.resolution.density * max(fewest, math.ceil(2 * ringing)), 4096)

    @cached_property
    def _changes(self) -> Array:
        """The changes of input that are among the offsets. A search reads only the first if there are many."""
        changes = self.sampled.changes
        return changes if self.resolution.exact or len(changes) <= 2 * self._points_in_a_sample else changes[:1]

    @cached_property
    def smooth(self) -> kernels.Mask:
        """For each offset, whether a parabola through it and its neighbours follows the output."""
        sampled = self.sampled
        smooth = np.full(len(self.offsets), sampled.is_continuous and len(self._changes) == len(sampled.changes))
        at_changes = np.searchsorted(self.offsets, sampled.dt * self._changes)
        if sampled.jumps:
            smooth[at_changes - 1] = False
        if sampled.jumps or sampled.has_corners or self.resolution.exact:  # if not the slope, the curvature jumps
            smooth[at_changes] = False
        return smooth

    @cached_property
    def no_bounds(self) -> Array:
        return np.outer([-np.inf, np.inf, np.inf], np.ones(self.sampled.plant.inputs))

    @cached_property
    def fine_rows(self) -> Array:
        """The tracked outputs at each offset, as rows over [x; old; new]."""
        return self.rows_of_outputs(self.sampled.plant.tracked)

    @cached_property
    def sparse_state_rows(self) -> SparseRows:
        return sparse_rows(self.sampled.state_rows)

    def rows_of_outputs(self, count: int) -> Array:
        """Return the first `count` signals at each offset, as rows over [x; old; new]."""
        if (key := ("rows", count)) not in self.memo:
            rows = self.sampled.rows_between_samples(self.offsets, count)
            self.memo[key] = rows.reshape(-1, rows.shape[-1])
        found: Array = self.memo[key]
        return found

    def with_at_most(self, points: int, samples: int) -> "AnalysisGrid":
        """Return this grid, or a coarser one, that reads `samples` samples at no more than `points` if it can."""
        grid = self
        for coarser in (CLOSE, QUICK):
            if samples * len(grid.offsets) > points and coarser.density < grid.resolution.density:
                grid = self.at(coarser)
        return grid

    def at(self, resolution: Resolution) -> "AnalysisGrid":
        """Return the same plant at another resolution, made once."""
        if resolution not in self.memo:
            self.memo[resolution] = self if resolution == self.resolution else replace(self, resolution=resolution)
        found: AnalysisGrid = self.memo[resolution]
        return found

    @cached_property
    def angles(self) -> Array:
        """Frequencies from near zero to Nyquist that follow the plant's delay and resonances."""
        density, sampled = self.resolution.density, self.sampled
        corners = np.abs(sampled.poles - 1)
        low = min(corners[corners > 1e-7].min(initial=0.01), self.slowest_rad_s * sampled.dt) / 10
        spacing = min(0.3 / (sampled.longest_integer_delay + 1), 0.1) / density
        ratio = 0.06 / density
        knee = min(spacing / ratio, 2.0)
        angles = np.concatenate(
            [
                np.geomspace(low * 1e-4, low, 16 * density, endpoint=False),
                np.geomspace(low, knee, max(2, math.ceil(math.log(knee / low) / ratio)), endpoint=False),
                np.linspace(knee, np.pi, math.ceil((np.pi - knee) / spacing)),
                angles_near(sampled.poles, 2 * density),
            ]
        )
        return np.unique(angles)

    @cached_property
    def memo(self) -> dict[Hashable, Any]:
        """For what other modules compute from this grid and need more than once."""
        return {}

    def response(self, measures: Measures) -> PlantResponse:
        """Return the plant's response at the grid's own frequencies, computed once."""
        if measures not in self.memo:
            self.memo[measures] = self.response_at(self.angles, measures)
        response: PlantResponse = self.memo[measures]
        return response

    def response_at(self, angles: Array, measures: Measures) -> PlantResponse:
        """Return the plant's response at these frequencies, in radians per sample."""
        sampled = self.sampled
        judged = sampled.signal_rows[: len(sampled.model.judged)]
        rows = [sampled.output_rows, judged, *([sampled.sensor_rows("state")] if measures == "state" else [])]
        s = np.asarray(1j * angles, dtype=complex)
        response, determinant = plant_response(sampled, np.vstack(rows), s)
        response *= np.exp(-sampled.integer_delay * s)[:, None, None]
        p, order = sampled.plant.outputs, len(sampled.F) - sampled.damped_order
        states = response[:, p + len(judged) :] if measures == "state" else None
        tracked = response[:, p : p + len(judged)] if len(judged) else None
        return PlantResponse(angles, np.expm1(s), response[:, :p], states, determinant, order, tracked)
