"""Turning a continuous controller into a discrete one."""

import numpy as np

from tuner.errors import DesignError
from tuner.models.arrays import Array
from tuner.models.rational import Matrices


def tustin(A: Array, B: Array, C: Array, D: Array, dt: float) -> Matrices:
    """Substitute s = (2/dt)(z - 1)/(z + 1). Raises DesignError for a pole at s = 2/dt."""
    try:
        half_step = np.linalg.inv(np.eye(len(A)) - A * dt / 2)
    except np.linalg.LinAlgError:
        raise DesignError(f"a pole at s = {2 / dt:g} has no Tustin form; change sample_time") from None
    drive = half_step @ B * dt
    return np.eye(len(A)) + half_step @ A * dt, drive, C @ half_step, D + C @ drive / 2
