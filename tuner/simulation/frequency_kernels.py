"""Compiled loops over frequencies: the response of a system, and the sensitivity and margins of a loop."""

import numpy as np

from tuner.models.arrays import Array, ComplexArray
from tuner.simulation.kernels import compiled

_CACHED_ENTRIES = 2048
"""Complex numbers that fill a processor's first cache, of 32 kB."""


@compiled
def resolvent(a_minus_i: Array, B: Array, C: Array, points: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """C (p I - `a_minus_i`)^-1 B at each point p, and a number with the phase of that determinant.

    `a_minus_i` must be upper Hessenberg, which makes each point cost n^2 for each row of C. Gaussian elimination of
    [p I - `a_minus_i`, B; C, 0] leaves the answer in the corner, with its sign changed. It keeps only the rows of C and
    the open row, which is the one that lost the last choice of a pivot. A block of points is eliminated at once, with
    real and imaginary parts apart, so that the processor's vector instructions do several together.
    """
    (n, m), outputs = B.shape, len(C)
    response, turn = np.empty((len(points), outputs, m), np.complex128), np.ones(len(points), np.complex128)
    block = min(max(_CACHED_ENTRIES // ((1 + outputs) * (n + m)), 16), 256)
    # Row 0 is the open row, and the others are those of C. `factor` is the multiple of the pivot's row that each loses.
    re, im = np.empty((1 + outputs, n + m, block)), np.empty((1 + outputs, n + m, block))
    factor_re, factor_im = np.empty((1 + outputs, block)), np.empty((1 + outputs, block))
    point_re, point_im, pivot_re, pivot_im = np.empty(block), np.empty(block), np.empty(block), np.empty(block)
    swaps = np.empty(block, np.bool_)
    for first in range(0, len(points), block):
        count = min(block, len(points) - first)
        for f in range(count):
            point_re[f], point_im[f] = points[first + f].real, points[first + f].imag
        for k in range(n + m):
            for row in range(1 + outputs):
                entry = _entry(a_minus_i, B, 0, k) if row == 0 else C[row - 1, k] if k < n else 0.0
                share = 1.0 if row == 0 and k == 0 else 0.0
                for f in range(count):
                    re[row, k, f], im[row, k, f] = entry + share * point_re[f], share * point_im[f]
        for i in range(n):
            below = _entry(a_minus_i, B, i + 1, i)
            for f in range(count):  # the pivot is the larger of the open row's entry and the next row's
                a, b = re[0, i, f], im[0, i, f]
                swaps[f] = swap = abs(below) > abs(a) + abs(b)
                pivot_re[f], pivot_im[f] = below if swap else a, 0.0 if swap else b
                re[0, i, f], im[0, i, f] = a if swap else below, b if swap else 0.0
            for row in range(1 + outputs):
                for f in range(count):
                    a, b, c, d = re[row, i, f], im[row, i, f], pivot_re[f], pivot_im[f]
                    scale = 1 / max(c * c + d * d, 1e-300)
                    factor_re[row, f], factor_im[row, f] = (a * c + b * d) * scale, (b * c - a * d) * scale
            for f in range(count):
                c, d = pivot_re[f], pivot_im[f]
                scale = (-1.0 if swaps[f] else 1.0) / np.sqrt(max(c * c + d * d, 1e-300))
                pivot_re[f], pivot_im[f] = c * scale, d * scale
            for f in range(count):
                turn[first + f] *= complex(pivot_re[f], pivot_im[f])
            for k in range(i + 1, n + m):
                entry, share = _entry(a_minus_i, B, i + 1, k), 1.0 if k == i + 1 < n else 0.0
                for f in range(count):
                    a, b, c, d = re[0, k, f], im[0, k, f], entry + share * point_re[f], share * point_im[f]
                    pivot_re[f], pivot_im[f] = c if swaps[f] else a, d if swaps[f] else b
                    re[0, k, f], im[0, k, f] = a if swaps[f] else c, b if swaps[f] else d
                for row in range(1 + outputs):
                    for f in range(count):
                        a, b, c, d = factor_re[row, f], factor_im[row, f], pivot_re[f], pivot_im[f]
                        re[row, k, f] -= a * c - b * d
                        im[row, k, f] -= a * d + b * c
        for row in range(outputs):
            for j in range(m):
                for f in range(count):
                    response[first + f, row, j] = -complex(re[1 + row, n + j, f], im[1 + row, n + j, f])
    return response, turn


@compiled
def _entry(a_minus_i: Array, B: Array, row: int, column: int) -> float:
    """An entry of [-`a_minus_i`, B], or zero below its last row."""
    n = len(B)
    return 0.0 if row >= n else -a_minus_i[row, column] if column < n else B[row, column - n]


@compiled
def single_input_loop(law: ComplexArray, D: Array, sensors: ComplexArray) -> tuple[ComplexArray, Array]:
    """S at each frequency, and the gains of S, of 1 - S and of K S by rows, for a plant with one input.

    `law` + `D` is the controller's response, whose last columns are from the `sensors`.
    """
    count, measured, _ = sensors.shape
    S, gains, first = np.empty((count, 1, 1), np.complex128), np.empty((3, count)), D.shape[1] - measured
    for f in range(count):
        L, size = 0j, 0.0
        for j in range(measured):
            K = -law[f, 0, first + j] - D[0, first + j]
            L, size = L + K * sensors[f, j, 0], size + K.real * K.real + K.imag * K.imag
        gains[0, f] = 1 / ((1 + L.real) * (1 + L.real) + L.imag * L.imag)
        gains[1, f], gains[2, f] = gains[0, f] * (L.real * L.real + L.imag * L.imag), gains[0, f] * size
        S[f, 0, 0] = complex((1 + L.real) * gains[0, f], -L.imag * gains[0, f])
    for i in range(3):
        for f in range(count):
            gains[i, f] = np.sqrt(gains[i, f])
    return S, gains


@compiled
def _crossing(x: Array, curve: ComplexArray, i: int, axis: complex, level: float) -> tuple[float, complex]:
    """Where the curve's part along `axis` passes `level` between points i and i + 1, and its value there."""
    width = x[i + 1] - x[i]
    a, b = curve[i], curve[i + 1]
    bend_a, bend_b = 0j, 0j
    if 0 < i < x.shape[0] - 2:
        before, after = (x[i] - x[i - 1]) / width, (x[i + 2] - x[i + 1]) / width
        if min(before, after) > 0.2:  # the cubic through four points, as a correction to the chord
            far_a = (curve[i - 1] - a + before * (b - a)) / (before * (1 + before))
            far_b = (curve[i + 2] - b - after * (b - a)) / (after * (1 + after))
            bend_b = (far_b - far_a) / (1 + before + after)
            bend_a = far_a + before * bend_b
    share, value = 0.0, a
    for _ in range(4):
        share = min(max(share + (level - (value * axis).real) / ((b - a) * axis).real, 0.0), 1.0)
        value = a + share * (b - a) + share * (share - 1) * (bend_a + share * bend_b)
    return x[i] + share * width, value


@compiled
def margins(angles: Array, S: ComplexArray) -> tuple[float, float, float, float]:
    """Phase margin (rad), delay margin (samples), and the factors by which the gain may rise and fall.

    Read from the sensitivity, which stays finite where L does not: |L| = 1 where Re S = 1/2, and L
    is real where S is. The ends of `angles` stand for zero frequency and the Nyquist frequency.
    """
    phase, delay, up, down = np.inf, np.inf, np.inf, np.inf
    last = angles.shape[0] - 1
    for i in range(last + 1):
        real = np.nan
        if i == last or (i == 0 and abs(S[0].imag) < 1e-3 * min(abs(S[0].real), abs(1 - S[0].real))):
            real = S[i].real
        if i < last:
            a, b = S[i], S[i + 1]
            if (a.real < 0.5) != (b.real < 0.5):
                angle, value = _crossing(angles, S, i, 1 + 0j, 0.5)
                lag = np.angle(1 - 1 / value)
                phase = min(phase, abs(lag))
                delay = min(delay, lag % (2 * np.pi) / angle)
            if i + 1 < last and (a.imag < 0) != (b.imag < 0):
                if min(abs(a), abs(b)) > 0.7:  # here 1 + L bends less than S does
                    first = max(i - 1, 0)
                    real = 1 / _crossing(angles[first : i + 3], 1 / S[first : i + 3], i - first, -1j, 0.0)[1].real
                else:
                    real = _crossing(angles, S, i, -1j, 0.0)[1].real
        if real > 1 + 1e-9:
            up = min(up, real / (real - 1))
        elif real < -1e-9:
            down = min(down, (real - 1) / real)
    return phase, delay, up, down


@compiled
def encirclements(curve: ComplexArray) -> int:
    """The net half turns about the origin of a curve that starts right of it and ends on the real axis."""
    half_turns = 0
    for i in range(curve.shape[0] - 2):
        a, b = curve[i], curve[i + 1]
        if (a.imag < 0) != (b.imag < 0) and a.real + (b.real - a.real) * a.imag / (a.imag - b.imag) < 0:
            half_turns += 2 if b.imag < 0 else -2
    if curve[-1].real < 0:
        half_turns += -1 if curve[-2].imag < 0 else 1
    return half_turns
