"""The emitted integer arithmetic, bit for bit, and the loop that it closes.

`values` holds every signal: states, then arguments, then controls, then the rest. A row of `sums` is
result, first term, end of terms, constant, largest result, whether it accumulates. A row of `terms` is
signal, factor, shift. A row of `outputs` is wanted, cut, control, low, high, fraction.
"""

import numpy as np
from numpy.typing import NDArray

from tuner.analysis.kernels import compiled
from tuner.models.arrays import Array

Integers = NDArray[np.int64]
_LARGEST = 2**31 - 1


@compiled
def _total(values: Integers, terms: Integers, first: int, end: int) -> int:
    total = 0
    for t in range(first, end):
        product, shift = terms[t, 1] * values[terms[t, 0]], terms[t, 2]
        total += product >> shift if shift >= 0 else product << -shift
    return total


@compiled
def evaluate(values: Integers, sums: Integers, terms: Integers) -> None:
    """One sum after the other, each rounded and saturated."""
    for s in range(sums.shape[0]):
        total = _total(values, terms, sums[s, 1], sums[s, 2]) + sums[s, 3]
        values[sums[s, 0]] = min(max((total + 0x8000) >> 16, -sums[s, 4]), sums[s, 4])


@compiled
def step(
    values: Integers, carries: Integers, sums: Integers, outputs: Integers, updates: Integers, terms: Integers
) -> None:
    evaluate(values, sums, terms)
    for i in range(outputs.shape[0]):
        wanted, control, fraction = values[outputs[i, 0]], outputs[i, 2], outputs[i, 5]
        limited = min(max(wanted, outputs[i, 3] << fraction), outputs[i, 4] << fraction)
        values[outputs[i, 1]] = min(max(limited - wanted, -_LARGEST), _LARGEST)
        due = limited + carries[control]
        values[control], carries[control] = due >> fraction, due & ((1 << fraction) - 1)
    following = np.empty(updates.shape[0], np.int64)
    for s in range(updates.shape[0]):
        total = _total(values, terms, updates[s, 1], updates[s, 2]) + updates[s, 3]
        if updates[s, 5]:
            total += carries[s]
            following[s], carries[s] = values[s] + (total >> 16), total & 0xFFFF
        else:
            following[s] = (total + 0x8000) >> 16
    for s in range(updates.shape[0]):
        values[s] = min(max(following[s], -_LARGEST), _LARGEST)


@compiled
def close_loop(
    plant: Array,
    sensor: Array,
    whole: int,
    samples: int,
    signals: Array,
    law: Array,
    reference: Array,
    values: Integers,
    carries: Integers,
    sums: Integers,
    outputs: Integers,
    updates: Integers,
    terms: Integers,
) -> tuple[Array, Array]:
    """From rest: [x; old; new] at each sample, and [measurements; controls] as distances from rest.

    A row of `signals`, for each measurement and then each control, is rest, resolution, zero, min, max,
    and whether its rounding error is carried over. With no `outputs`, the controller is the
    matrix `law`, from [xk; reference; measurements; cuts] to [xk+; u]; else the references are in `values`.
    """
    n, width = plant.shape
    m, p, count = (width - n) // 2, sensor.shape[0], reference.shape[0]
    nk = law.shape[0] - m
    trail, seen = np.zeros((samples + 1, width)), np.zeros((samples, p + m))
    known, carried, wanted = np.zeros(law.shape[1]), np.zeros(p + m), np.zeros(nk + m)
    first = updates.shape[0] + count
    for i in range(count):
        known[nk + i] = reference[i]
    for k in range(samples):
        for i in range(m):
            trail[k, n + i] = seen[k - whole - 1, p + i] if k > whole else 0.0
            trail[k, n + m + i] = seen[k - whole, p + i] if k >= whole > 0 else 0.0
        for i in range(p + m):
            rest, resolution, zero = signals[i, 0], signals[i, 1], signals[i, 2]
            if i == p and outputs.shape[0]:
                step(values, carries, sums, outputs, updates, terms)
            if i >= p and outputs.shape[0]:
                seen[k, i] = zero + resolution * values[first + i] - rest
                continue
            exact = 0.0
            if i < p:
                for j in range(width):
                    exact += sensor[i, j] * trail[k, j]
            else:
                for j in range(nk + count + p):
                    exact += law[nk + i - p, j] * known[j]
            value = min(max(exact, signals[i, 3] - rest), signals[i, 4] - rest)
            known[nk + count + i] = value - exact
            if resolution > 0:
                due = (value + rest - zero) / resolution + carried[i]
                counts = np.floor(due + 0.5)
                carried[i] = (due - counts) * signals[i, 5]
                value = zero + resolution * counts - rest
                if outputs.shape[0]:
                    values[first + i] = int(counts) if abs(counts) <= 32768 else 0
            seen[k, i] = value
            if i < p:
                known[nk + count + i] = value
        if not outputs.shape[0]:
            for i in range(nk):
                wanted[i] = 0.0
                for j in range(law.shape[1]):
                    wanted[i] += law[i, j] * known[j]
            for i in range(nk):
                known[i] = wanted[i]
        for i in range(m):
            trail[k, n + m + i] = seen[k - whole, p + i] if k >= whole else 0.0
        for i in range(n):
            for j in range(width):
                trail[k + 1, i] += plant[i, j] * trail[k, j]
    return trail[:samples], seen
