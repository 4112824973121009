"""Compiled loops that close the feedback loop and follow it in time.

A "state" is [x; old; new; xk]: the rows of `SampledPlant`, then the controller's state. A "dense state" is
[x; past inputs, oldest first; xk], which holds the delay as well. `plant` gives x+ from [x; old; new], and
`law` gives [xk+; u] from the state. Array slices are avoided, since each costs seconds to compile.
"""

import numpy as np
from numpy.typing import NDArray

from tuner.models.arrays import Array
from tuner.simulation.kernels import Mask, compiled, compiled_with_long_sums

_DIVERGED = 1e100
_SPARSE = 6
"""A whole row is summed about this many times faster for each entry, so only emptier ones go by their entries."""
_SAMPLES_AT_ONCE = 64
"""Enough for the processor's vector instructions, and few enough to stay in its first cache."""


@compiled
def feedback_law(A: Array, B: Array, C: Array, D: Array, sensor: Array) -> Array:
    """The controller over the state, with no reference; `sensor` gives the measurements from [x; old; new]."""
    nk, m = A.shape[0], D.shape[0]
    measured, width = sensor.shape
    references = D.shape[1] - measured
    law = np.zeros((nk + m, width + nk))
    for i in range(nk + m):
        for k in range(measured):
            gain = B[i, references + k] if i < nk else D[i - nk, references + k]
            for j in range(width):
                law[i, j] += gain * sensor[k, j]
        for j in range(nk):
            law[i, width + j] = A[i, j] if i < nk else C[i - nk, j]
    return law


@compiled
def dense_rows(rows: Array, law: Array, n: int, m: int, integer_delay: int) -> Array:
    """Rows over the state, or over its first three parts, as rows over the dense state."""
    width = n + 2 * m
    nk = law.shape[1] - width
    size = n + m * (integer_delay + 1) + nk
    dense = np.zeros((rows.shape[0], size))
    for i in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            if j >= width:
                dense[i, size - nk + j - width] += rows[i, j]
            elif j < n + m or integer_delay > 0:
                dense[i, j] += rows[i, j]
            else:  # with no delay the new input is u itself
                for k in range(n + m):
                    dense[i, k] += rows[i, j] * law[nk + j - n - m, k]
                for k in range(nk):
                    dense[i, size - nk + k] += rows[i, j] * law[nk + j - n - m, width + k]
    return dense


@compiled
def dense_a_minus_i(plant: Array, law: Array, integer_delay: int) -> Array:
    """A - I of the closed loop, over the dense state."""
    n, width = plant.shape
    m, nk = (width - n) // 2, law.shape[1] - width
    of_plant, of_law = dense_rows(plant, law, n, m, integer_delay), dense_rows(law, law, n, m, integer_delay)
    size = of_plant.shape[1]
    a_minus_i = np.zeros((size, size))
    for i in range(size):
        if n <= i < size - nk - m:
            a_minus_i[i, i + m] = 1
        else:
            for j in range(size):
                a_minus_i[i, j] = of_plant[i, j] if i < n else of_law[(i - size + nk) % (nk + m), j]
        a_minus_i[i, i] -= 1
    return a_minus_i


@compiled_with_long_sums
def simulate(
    plant: Array,
    starts: NDArray[np.uint64],
    columns: NDArray[np.uint64],
    values: Array,
    law: Array,
    inner: Array,
    anti_windup: Array,
    bounds: Array,
    inner_bounds: Array,
    state: Array,
    past: Array,
    largest: Array,
    steps: int,
    tolerance: float,
) -> tuple[Array, Array, bool]:
    """Run the loop without outside input for `steps` samples, or until it has come to rest.

    `plant` gives x+ from [x; old; new], and `law` gives [xk+; u] from `state`, which is
    [x; old; new; xk]. `past` holds the inputs still in the delay, oldest first. The rows of `bounds`
    are the low and high limits of u, and its most change in a sample. `starts`, `columns` and `values`
    are `plant` as `SparseRows`.
    `inner` gives the unsaturated outputs of any loops that have limits, the rows of `inner_bounds`. `anti_windup`
    takes their saturation errors and those of u to xk+, and if there are such loops, on to their outputs and to u.
    `state`, `past` and `largest` (the size that each state has reached) are updated in place.
    Returns [x; old; new] and u for each sample, and whether rest was reached.
    """
    n, width = plant.shape
    stored, m = past.shape
    nk, q = law.shape[1] - width, inner.shape[0]
    trail = np.empty((steps, width))
    applied = np.empty((stored + steps, m))
    for k in range(stored):
        for i in range(m):
            applied[k, i] = past[k, i]
    following = np.empty(n + nk)
    saturation_error = np.empty(q + m)
    # Most rows of a controller that stores past values have a single entry.
    first, end = np.zeros(nk, np.uint64), np.zeros(nk, np.uint64)
    for i in range(nk):
        for j in range(width + nk):
            if law[i, j] != 0:
                first[i], end[i] = first[i] if end[i] else np.uint64(j), j + 1
    done, quiet, is_sparse = 0, 0, _SPARSE * len(values) < plant.size
    while done < steps and quiet <= stored + 1:
        for i in range(m):
            state[n + i] = applied[done, i]
            state[n + m + i] = applied[done + 1, i] if stored > 1 else 0.0
        for i in range(q):
            output = 0.0
            for j in range(width + nk):
                output += inner[i, j] * state[j]
            for j in range(i):
                output += anti_windup[nk + i, j] * saturation_error[j]
            saturation_error[i] = min(max(output, inner_bounds[0, i]), inner_bounds[1, i]) - output
        for i in range(m):
            u = 0.0
            for j in range(width + nk):
                u += law[nk + i, j] * state[j]
            for j in range(q):
                u += anti_windup[nk + q + i, j] * saturation_error[j]
            last = applied[done + stored - 1, i]
            slewed = min(max(u, last - bounds[2, i]), last + bounds[2, i])
            applied[done + stored, i] = min(max(slewed, bounds[0, i]), bounds[1, i])
            saturation_error[q + i] = applied[done + stored, i] - u
        for i in range(m):
            state[n + m + i] = applied[done + 1, i]
        for i in range(n):
            total = 0.0
            if is_sparse:
                for entry in range(starts[i], starts[i + 1]):
                    total += values[entry] * state[columns[entry]]
            else:
                for j in range(width):
                    total += plant[i, j] * state[j]
            following[i] = total
        for i in range(nk):
            total = 0.0
            for column in range(first[i], end[i]):
                total += law[i, column] * state[column]
            for j in range(q + m):
                total += anti_windup[i, j] * saturation_error[j]
            following[n + i] = total
        quiet += 1
        for j in range(width + nk):
            largest[j] = max(largest[j], abs(state[j]))
            if not abs(state[j]) <= tolerance * largest[j]:
                quiet = 0
        for j in range(width):
            trail[done, j] = state[j]
        for i in range(n):
            state[i] = following[i]
        for i in range(nk):
            state[width + i] = following[n + i]
        done += 1
    for k in range(stored):
        for i in range(m):
            past[k, i] = applied[done + k, i]
    return trail[:done], applied[stored : stored + done], quiet > stored + 1


@compiled_with_long_sums
def propagate(
    a_minus_i: Array, rows: Array, state: Array, largest: Array, start: int, per_octave: int, tolerance: float
) -> tuple[Array, Array, bool]:
    """Follow x+ = x + `a_minus_i` x from sample `start` to rest, in strides that grow with the time.

    Returns the sample numbers, `rows` times the state at each, and whether rest was reached.
    """
    size = state.shape[0]
    capacity = 48 * per_octave
    samples = np.empty(capacity)
    values = np.empty((capacity, rows.shape[0]))
    now, stride, count, step = start, 1, 0, np.empty(size)
    while count < capacity:
        while 2 * stride * per_octave <= now:
            square = np.dot(a_minus_i, a_minus_i)
            for i in range(size):
                for j in range(size):
                    square[i, j] += 2 * a_minus_i[i, j]
            a_minus_i = square
            stride *= 2
        samples[count] = now
        for i in range(rows.shape[0]):
            total = 0.0
            for j in range(size):
                total += rows[i, j] * state[j]
            values[count, i] = total
        count += 1
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += a_minus_i[i, j] * state[j]
            step[i] = total
        at_rest = True
        for j in range(size):
            state[j] += step[j]
            largest[j] = max(largest[j], abs(state[j]))
            if not abs(state[j]) < _DIVERGED:
                return samples[:count], values[:count], False
            at_rest = at_rest and abs(state[j]) <= tolerance * largest[j]
        if at_rest:
            return samples[:count], values[:count], True
        now += stride
    return samples, values, False


@compiled
def propagate_tail(
    plant: Array,
    law: Array,
    outputs: Array,
    state: Array,
    past: Array,
    largest: Array,
    start: int,
    per_octave: int,
    tolerance: float,
) -> tuple[Array, Array, bool]:
    """`propagate` from where `simulate` stopped. The values are `outputs`, rows over the state or its start, then u."""
    n, width = plant.shape
    stored, m = past.shape
    nk, tracked = law.shape[1] - width, outputs.shape[0]
    rows_wanted = np.zeros((tracked + m, width + nk))
    for i in range(tracked + m):
        for j in range(outputs.shape[1] if i < tracked else width + nk):
            rows_wanted[i, j] = outputs[i, j] if i < tracked else law[nk + i - tracked, j]
    size = n + m * stored + nk
    dense, reached = np.empty(size), np.empty(size)
    for j in range(size):
        source = j if j < n else n + m + (j - n) % m if j < size - nk else width + j - size + nk
        dense[j] = past[(j - n) // m, (j - n) % m] if n <= j < size - nk else state[source]
        reached[j] = largest[source]
    a_minus_i, rows = dense_a_minus_i(plant, law, stored - 1), dense_rows(rows_wanted, law, n, m, stored - 1)
    return propagate(a_minus_i, rows, dense, reached, start, per_octave, tolerance)


@compiled
def assemble(
    trail: Array,
    control: Array,
    samples: Array,
    tail: Array,
    equilibrium: Array,
    load: Array,
    fine_rows: Array,
    sample_rows: Array,
    offsets: Array,
    smooth: Mask,
    dt: float,
    fractional_delay: float,
) -> tuple[Array, Array, Array, Mask, Array, Array]:
    """The first six fields of a `Trace`, from the distances to `equilibrium` that `simulate` and `propagate` give."""
    steps, width = trail.shape
    m, count, tracked = control.shape[1], offsets.shape[0], fine_rows.shape[0] // offsets.shape[0]
    lead = 2 if fractional_delay > 0 else 0
    points = lead + steps * count + samples.shape[0]
    times, outputs, smooths = np.zeros(points), np.empty((points, tracked)), np.zeros(points, np.bool_)
    final = np.zeros(tracked)
    for i in range(tracked):
        first = 0.0
        for j in range(width):
            final[i] += fine_rows[i, j] * equilibrium[j]
            first += sample_rows[i, j] * trail[0, j]
        for point in range(lead):  # until the input first changes, the output is as at the first sample
            times[point], outputs[point, i] = point * fractional_delay * (1 - 1e-7), first + final[i]
    block, totals = np.empty((width, _SAMPLES_AT_ONCE)), np.empty(_SAMPLES_AT_ONCE)
    for begin in range(0, steps, _SAMPLES_AT_ONCE):
        length = min(_SAMPLES_AT_ONCE, steps - begin)
        for j in range(width):
            for k in range(length):
                block[j, k] = trail[begin + k, j]
        for offset in range(count):
            point = lead + begin * count + offset
            for k in range(length):
                times[point + k * count] = (begin + k) * dt + fractional_delay + offsets[offset]
                smooths[point + k * count] = smooth[offset]
            for i in range(tracked):
                for k in range(length):
                    totals[k] = 0.0
                for j in range(width):
                    weight = fine_rows[offset * tracked + i, j]
                    if weight != 0:
                        for k in range(length):
                            totals[k] += weight * block[j, k]
                for k in range(length):
                    outputs[point + k * count, i] = totals[k] + final[i]
    point = lead + steps * count
    control_times, controls = np.empty(steps + samples.shape[0]), np.empty((steps + samples.shape[0], m))
    for k in range(steps + samples.shape[0]):
        control_times[k] = (k if k < steps else samples[k - steps]) * dt
        for i in range(m):
            distance = control[k, i] if k < steps else tail[k - steps, tracked + i]
            controls[k, i] = distance + equilibrium[width - m + i] - load[i]
        if k >= steps:
            times[point], smooths[point] = control_times[k] + fractional_delay, count > 1
            for i in range(tracked):
                outputs[point, i] = tail[k - steps, i] + final[i]
            point += 1
    for i in range(tracked):  # where the run happened to stop must not show as noise in the search's slopes
        outputs[points - 1, i] = final[i]
    return times, outputs, final, smooths, control_times, controls
