import numpy as np
import pytest
from scipy.optimize import minimize

from tuner.tuning.quadratic import QuadraticModel, penalty, updated_hessian


@pytest.mark.parametrize("seed", range(6))
def test_a_step_is_as_good_as_scipy_finds(seed):
    draws = np.random.default_rng(seed)
    jacobian, excess, root = draws.normal(size=(20, 4)), draws.normal(size=20) - seed / 2, draws.normal(size=(4, 4))
    hessian, reach = root @ root.T, np.full(4, 0.5)
    expected = minimize(
        lambda x: x[3] + x[:4] @ hessian @ x[:4] / 2 + penalty(x[4], 4.0),
        np.append(np.zeros(4), 5.0),
        bounds=[(-0.5, 0.5)] * 4 + [(0, None)],
        constraints={"type": "ineq", "fun": lambda x: x[4] - excess - jacobian @ x[:4]},
    )
    assert QuadraticModel(jacobian, hessian, 4.0).step(excess, -reach, reach).merit == pytest.approx(
        expected.fun, abs=1e-4
    )


def test_slopes_that_are_not_finite_promise_no_gain():
    step = QuadraticModel(np.full((3, 2), np.nan), np.eye(2), 4.0).step(np.ones(3), -np.ones(2), np.ones(2))
    assert not step.merit < penalty(1.0, 4.0)


def test_the_update_learns_a_curvature_and_stays_positive():
    move = np.array([1.0, 2.0])
    assert updated_hessian(np.eye(2), move, np.array([3.0, 1.0])) @ move == pytest.approx([3, 1])
    assert np.linalg.eigvalsh(updated_hessian(np.eye(2), move, -move)).min() > 0
