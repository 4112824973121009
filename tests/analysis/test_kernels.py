"""The compiled linear algebra, against numpy and exact fractions."""

from fractions import Fraction

import numpy as np
import pytest

from tuner.simulation import equilibrium_kernels
from tuner.simulation.grid import frequency_response


@pytest.mark.parametrize(("states", "inputs", "outputs"), [(0, 2, 1), (1, 1, 1), (2, 1, 3), (7, 2, 1), (12, 3, 9)])
def test_the_frequency_response_of_any_shape(states, inputs, outputs):
    draws = np.random.default_rng(states)
    A, B, C = (draws.normal(size=shape) for shape in ((states, states), (states, inputs), (outputs, states)))
    z = np.exp(1j * np.geomspace(1e-4, np.pi, 300))
    gap = z[:, None, None] * np.eye(states) - A
    response, phase = frequency_response(A, B, C, z - 1)
    np.testing.assert_allclose(response, C @ np.linalg.inv(gap) @ B, rtol=1e-9)
    np.testing.assert_allclose(phase, np.linalg.slogdet(gap)[0], atol=1e-9)


@pytest.mark.parametrize("transposed", [False, True])
def test_a_chain_of_integrators_keeps_its_digits_at_low_frequency(transposed):
    A, first, last = np.eye(3) + np.eye(3, k=1), np.eye(3)[:1], np.eye(3)[:, 2:]
    B, C = (last, np.vstack([first, first])) if transposed else (np.hstack([last, last]), first)
    z_minus_one = np.expm1(1j * np.geomspace(1e-12, 1, 13))
    np.testing.assert_allclose(frequency_response(A, B, C, z_minus_one)[0][:, 0, 0], z_minus_one**-3, rtol=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_equations_in_wildly_mixed_units_hold_to_their_last_digits(seed):
    draws = np.random.default_rng(seed)
    rows, columns = 10 ** draws.uniform(-9, 9, (2, 8))
    matrix = rows[:, None] * (draws.normal(size=(8, 8)) * (draws.random((8, 8)) < 0.5) + np.eye(8)[::-1]) * columns
    right = rows[:, None] * draws.normal(size=(8, 2))
    for solution, side in zip(equilibrium_kernels.solve(matrix, right), right.T, strict=True):
        for row, value in zip(matrix, side, strict=True):
            terms = [Fraction(a) * Fraction(x) for a, x in zip(row, solution, strict=True)]
            assert abs(sum(terms) - Fraction(value)) <= 1e-15 * sum(map(abs, terms))


def test_singular_equations_have_no_solution():
    assert np.isnan(equilibrium_kernels.solve(np.array([[1.0, 2.0], [2.0, 4.0]]), np.ones((2, 1)))).all()
