"""How kernels are compiled, and those that read figures from a curve.

A kernel calls only those of its own file, since numba's cache is invalidated by file.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from tuner.models.arrays import Array

Mask = NDArray[np.bool_]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function, **options: Any) -> _Function:
    """Compile on first use, and keep the result on disk if any cache folder is writable."""
    try:
        return cast(_Function, numba.njit(cache=True, error_model="numpy", **options)(function))
    except RuntimeError:
        return cast(_Function, numba.njit(error_model="numpy", **options)(function))


def compiled_with_long_sums(function: _Function) -> _Function:
    """Sums may be reordered, so that several terms are added at once. NaN and infinity keep their meaning."""
    return compiled(function, fastmath={"reassoc"})


def is_cached() -> bool:
    """Whether an earlier run left compiled code for this version of the kernels."""
    folder = cast(Any, extremes).stats.cache_path
    written = Path(__file__).stat().st_mtime
    return bool(folder) and any(i.stat().st_mtime >= written for i in Path(folder).glob("kernels.extremes-*.nbi"))


@compiled
def turning_point(x: Array, y: Array, smooth: Mask, i: int) -> tuple[float, float]:
    """Point i, or the vertex of the parabola through it and its neighbours if the curve turns there."""
    if 0 < i < x.shape[0] - 1 and smooth[i] and (y[i] - y[i - 1]) * (y[i + 1] - y[i]) < 0:
        before, after = x[i] - x[i - 1], x[i + 1] - x[i]
        if before < 8 * after and after < 8 * before:
            rise, fall = (y[i] - y[i - 1]) / before, (y[i + 1] - y[i]) / after
            bend = (fall - rise) / (before + after)
            slope = rise + bend * before
            return x[i] - slope / (2 * bend), y[i] - slope * slope / (4 * bend)
    return x[i], y[i]


@compiled
def extremes(x: Array, y: Array, smooth: Mask, edges: Array) -> Array:
    """The greatest y (row 0) and the greatest -y (row 1) between each two edges, between points too."""
    found = np.full((2, edges.shape[0] - 1), -np.inf)
    i = 0
    for edge in range(edges.shape[0]):
        high, low = -np.inf, np.inf
        while i < x.shape[0] and x[i] < edges[edge]:
            if edge > 0:
                value = y[i]
                if 0 < i < x.shape[0] - 1 and (value - y[i - 1]) * (y[i + 1] - value) < 0:
                    value = turning_point(x, y, smooth, i)[1]
                high, low = max(high, value), min(low, value)
            i += 1
        if i == 0 or i == x.shape[0]:
            value = y[min(i, x.shape[0] - 1)]
        else:
            value = y[i - 1] + (y[i] - y[i - 1]) * (edges[edge] - x[i - 1]) / (x[i] - x[i - 1])
        if edge > 0:
            found[0, edge - 1] = max(found[0, edge - 1], high, value)
            found[1, edge - 1] = max(found[1, edge - 1], -low, -value)
        if edge < edges.shape[0] - 1:
            found[0, edge], found[1, edge] = value, -value
    return found


@compiled
def snapped(values: Array, origin: float, least: float, unit: float) -> Array:
    """The distance of each value from `origin` times `unit`, or zero where that distance is no more than `least`."""
    found = np.zeros(len(values))
    for i in range(len(values)):
        if abs(values[i] - origin) > least:
            found[i] = (values[i] - origin) * unit
    return found


@compiled_with_long_sums
def absolute_area(x: Array, y: Array) -> float:
    """The integral of |y| over x, by trapezoids."""
    total = 0.0
    for i in range(len(x) - 1):
        total += (x[i + 1] - x[i]) * (abs(y[i + 1]) + abs(y[i]))
    return total / 2


@compiled_with_long_sums
def weighted_sizes(x: Array, y: Array, final: Array, weights: Array, held: float) -> tuple[float, float, float]:
    """The weighted sums, over the columns of y, of its peak, its `final` size, and its absolute area about that.

    The first point counts for a further time `held`.
    """
    peak, rest, area = 0.0, 0.0, 0.0
    for j in range(len(final)):
        highest, twice = abs(y[0, j]), 2 * held * abs(y[0, j] - final[j])
        for i in range(1, len(x)):
            highest = max(highest, abs(y[i, j]))
            twice += (x[i] - x[i - 1]) * (abs(y[i, j] - final[j]) + abs(y[i - 1, j] - final[j]))
        peak, rest, area = peak + weights[j] * highest, rest + weights[j] * abs(final[j]), area + weights[j] * twice / 2
    return peak, rest, area


@compiled
def first_and_later(values: Array, weights: Array) -> tuple[float, float]:
    """The largest weighted size in the first row, and in all the others; NaN if a value is."""
    peaks = np.zeros(2)
    for j in range(len(weights)):
        for i in range(len(values)):
            size, which = abs(values[i, j]) * weights[j], min(i, 1)
            if size > peaks[which] or np.isnan(size):
                peaks[which] = size
    return peaks[0], peaks[1]


@compiled
def last_outside(x: Array, y: Array, smooth: Mask, band: float) -> float:
    """Where |y| enters the band for good: 0 if it is never outside, infinite if it ends outside."""
    for i in range(x.shape[0] - 1, -1, -1):
        if 2 * abs(y[i]) < band:
            continue
        at, value = turning_point(x, y, smooth, i)
        if abs(value) > band:
            if i == x.shape[0] - 1:
                return np.inf
            return float(at + (x[i + 1] - at) * (value - np.sign(value) * band) / (value - y[i + 1]))
    return 0.0
