"""Compiled loops that find where a linear loop comes to rest. The arguments are as in `linear_kernels`."""

import numpy as np

from tuner.models.arrays import Array, Indices
from tuner.simulation.kernels import compiled

_REFINEMENTS = 2
"""Steps of iterative refinement. With two, each equation holds to its last digits even if the units differ widely."""


@compiled
def equations(plant: Array, law: Array) -> Array:
    """The conditions for rest, over the state: x+ = x, old = new, new = u, xk+ = xk."""
    n, width = plant.shape
    m, size = (width - n) // 2, law.shape[1]
    rows = np.zeros((size, size))
    for i in range(size):
        for j in range(size):
            if i < n:
                rows[i, j] = plant[i, j] if j < width else 0.0
            elif i < n + m:
                rows[i, j] = 1.0 if j == i + m else 0.0
            else:
                rows[i, j] = law[size - width + i - n - m if i < width else i - width, j]
        rows[i, i] -= 1
    return rows


@compiled
def drives(B: Array, D: Array, references: int, n: int) -> Array:
    """The right sides of `equations` for a unit step in each reference, then in the load at each input."""
    nk, m = B.shape[0], D.shape[0]
    sides = np.zeros((n + 2 * m + nk, references + m))
    for j in range(references):
        for i in range(m + nk):
            sides[n + m + i, j] = -D[i, j] if i < m else -B[i - m, j]
    for i in range(m):
        sides[n + m + i, references + i] = -1
    return sides


@compiled
def solve(matrix: Array, right: Array) -> Array:
    """The solution of linear equations, as a row for each column of `right`; NaN if they are singular.

    It scales and refines, which a loop of mixed units needs for an error of exactly zero. So does LAPACK's dgesvx, but
    its error bounds take several times as long as the solve.
    """
    size, count = right.shape
    factors, residual = matrix.copy(), np.empty(size)
    order, solutions = _factorise(factors), np.zeros((count, size))
    for column in range(count):
        for _ in range(1 + _REFINEMENTS):
            for i in range(size):
                total = right[order[i], column]
                for j in range(size):
                    total -= matrix[order[i], j] * solutions[column, j]
                for j in range(i):
                    total -= factors[i, j] * residual[j]
                residual[i] = total
            for i in range(size - 1, -1, -1):
                for j in range(i + 1, size):
                    residual[i] -= factors[i, j] * residual[j]
                residual[i] = residual[i] / factors[i, i] if factors[i, i] != 0 else np.nan
                solutions[column, i] += residual[i]
    return solutions


@compiled
def _factorise(matrix: Array) -> Indices:
    """Replace the matrix by its LU factors, and return the order of their rows. A pivot is the largest for its row."""
    size = len(matrix)
    order, scales = np.arange(size), np.zeros(size)
    for i in range(size):
        for j in range(size):
            scales[i] = max(scales[i], abs(matrix[i, j]))
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) / scales[order[i]] > abs(matrix[pivot, k]) / scales[order[pivot]]:
                pivot = i
        order[k], order[pivot] = order[pivot], order[k]
        for j in range(size):
            matrix[k, j], matrix[pivot, j] = matrix[pivot, j], matrix[k, j]
        for i in range(k + 1, size):
            if matrix[i, k] != 0:
                factor = matrix[i, k] = matrix[i, k] / matrix[k, k]
                for j in range(k + 1, size):
                    matrix[i, j] -= factor * matrix[k, j]
    return order


@compiled
def after_unit_steps(plant: Array, law: Array, B: Array, D: Array, references: int) -> Array:
    """The equilibrium after each step of `drives`, by rows."""
    return solve(equations(plant, law), drives(B, D, references, len(plant)))


@compiled
def ramp_lags(plant: Array, law: Array, equilibria: Array, outputs: Array, integer_delay: int) -> Array:
    """For a ramp of 1 a sample in each reference: its output's final slope (row 0), and its lag in samples (row 1)."""
    count, width = outputs.shape
    m, size = (width - len(plant)) // 2, equilibria.shape[1]
    # With state = slopes k + start, each equation keeps the share of the slope that it looks ahead.
    ahead = np.empty((size, count))
    for i in range(size):
        for j in range(count):
            ahead[i, j] = equilibria[j, i] * (integer_delay if width - m <= i < width else 1)
    starts, found = solve(equations(plant, law), ahead), np.zeros((2, count))
    for j in range(count):
        for i in range(width):
            found[0, j] += outputs[j, i] * equilibria[j, i]
            found[1, j] += outputs[j, i] * starts[j, i]
        found[1, j] = abs(found[1, j])
    return found
