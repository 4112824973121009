"""Moving a gain between continuous time and a sample time: the held control is the mean of the continuous one."""

import numpy as np

from tuner.errors import DesignError
from tuner.models.arrays import Array
from tuner.models.sampling import hold

_PASSES = 3000


def average_gain(A: Array, B: Array, K: Array, dt: float) -> Array:
    """The sampled gain for u = -K x on dx/dt = A x + B u. It is close while dt is below the fastest time constant."""
    return K @ _mean_motion(A - B @ K, dt)


def continuous_gain(A: Array, B: Array, sampled_gain: Array, dt: float) -> Array:
    """The inverse of `average_gain`. Raises DesignError if the iteration finds none."""
    K = sampled_gain
    with np.errstate(all="ignore"):
        for _ in range(_PASSES):
            mean = _mean_motion(A - B @ K, dt)
            if not np.isfinite(mean).all():
                break
            if np.all(np.abs(K @ mean - sampled_gain) <= 1e-11 * np.abs(K) @ np.abs(mean)):
                return K
            try:
                K = np.asarray(np.linalg.solve(mean.T, sampled_gain.T).T, dtype=float)
            except np.linalg.LinAlgError:
                break
            if not np.isfinite(K).all():
                break
    raise DesignError(
        f"designed_for: the gain is too fast for its period of {dt:g} s to be the mean of a continuous one; "
        "design for the new sample_time directly"
    )


def exact_integrals(A: Array, integrators: int, dt: float) -> Array:
    """T such that T [x; xi] holds true integrals of the error, where xi sums rectangles; A is the continuous one."""
    n = len(A) - integrators
    moved = hold(A, np.eye(len(A), n), dt)[1]
    T = np.eye(len(A))
    T[n:, :n] = np.linalg.solve(moved[:n].T, moved[n:].T).T
    return T


def _mean_motion(closed: Array, dt: float) -> Array:
    return hold(closed, np.eye(len(closed)), dt)[1] / dt
