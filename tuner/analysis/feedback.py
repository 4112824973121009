"""The equations of a plant and a controller joined in a loop."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgesvx

from tuner.analysis.trace import ROUNDING
from tuner.models.arrays import Array, ComplexArray
from tuner.models.controller import Controller
from tuner.models.sampling import SampledPlant


@dataclass(frozen=True, eq=False)
class Feedback:
    """A "state" here is [x; old; new; xk]: the rows of `SampledPlant`, then the controller's state.

    A "dense state" is [x; past inputs, oldest first; xk], which holds the delay as well.
    """

    sampled: SampledPlant
    controller: Controller

    @cached_property
    def law(self) -> Array:
        """[xk+; u] from the state, with no reference."""
        law, nk = self.controller, self.controller.order
        sensor = self.sampled.sensor_rows(law.measures)
        width = sensor.shape[1]
        rows = np.empty((nk + law.controls, width + nk))
        rows[:nk, :width] = law.B[:, law.references :] @ sensor
        rows[nk:, :width] = law.D[:, law.references :] @ sensor
        rows[:nk, width:], rows[nk:, width:] = law.A, law.C
        return rows

    @property
    def dense_order(self) -> int:
        return len(self.sampled.F) + self.controller.controls * (self.sampled.whole + 1) + self.controller.order

    @cached_property
    def state_from_dense(self) -> Array:
        n, m = self.sampled.G_new.shape
        nk, size = self.controller.order, self.dense_order
        rows = np.eye(n + 2 * m + nk, size)
        rows[n + (2 * m if self.sampled.whole else m) :] = 0
        rows[n + 2 * m :, size - nk :] = np.eye(nk)
        if not self.sampled.whole:
            rows[n + m : n + 2 * m] = self.law[nk:] @ rows
        return rows

    @cached_property
    def change(self) -> Array:
        """A - I of the closed loop, over the dense state."""
        n, m = self.sampled.G_new.shape
        nk, size = self.controller.order, self.dense_order
        A = np.eye(size, k=m)
        A[:n] = self.sampled.state_rows @ self.state_from_dense[: n + 2 * m]
        law = self.law @ self.state_from_dense
        A[size - nk - m : size - nk], A[size - nk :] = law[nk:], law[:nk]
        A.flat[:: size + 1] -= 1
        return A

    @cached_property
    def poles(self) -> ComplexArray:
        """Every eigenvalue of the loop, with nothing cancelled."""
        if not np.isfinite(self.change).all():
            return np.full(self.dense_order, np.inf + 0j)
        return np.linalg.eigvals(self.change).astype(complex) + 1

    @cached_property
    def _balance(self) -> Array:
        """The conditions for rest, over the state: x+ = x, old = new, xk+ = xk, new = u."""
        n, m = self.sampled.G_new.shape
        nk = self.controller.order
        rows = np.zeros((n + 2 * m + nk,) * 2)
        rows[:n, : n + 2 * m] = self.sampled.state_rows
        rows[n + m : n + 2 * m], rows[n + 2 * m :] = self.law[nk:], self.law[:nk]
        for i in range(n, n + m):
            rows[i, i + m] = 1
        rows.flat[:: len(rows) + 1] -= 1
        return rows

    def rest_holding(self, index: int) -> Array:
        """The state at rest when plant state `index`, a constant, is 1."""
        balance, unit = self._balance.copy(), np.eye(len(self._balance))[index]
        balance[index] = unit
        return _solve(balance, unit[:, None])[:, 0]

    @cached_property
    def rests(self) -> Array:
        """The state at rest after a unit step in each reference, then in the load at each input; by rows."""
        n, m = self.sampled.G_new.shape
        law, count = self.controller, self.controller.references
        drive = np.zeros((len(self._balance), count + m))
        drive[n + m : n + 2 * m, :count], drive[n + 2 * m :, :count] = law.D[:, :count], law.B[:, :count]
        for i in range(m):
            drive[n + m + i, count + i] = 1
        return _solve(self._balance, -drive).T

    def ramp_errors(self) -> Array:
        """The final error at the samples for r = t, for each reference."""
        n, m = self.sampled.G_new.shape
        count, whole = self.controller.references, self.sampled.whole
        slopes = self.rests[:count].T
        # With state = slopes k + start, each equation keeps the share of the slope that it looks ahead.
        ahead = np.concatenate([np.ones(n + m), np.full(m, whole), np.ones(self.controller.order)])
        starts = _solve(self._balance, ahead[:, None] * slopes)
        outputs = self.sampled.output_rows[:count]
        lag = np.abs(np.diagonal(outputs @ starts[: n + 2 * m]))
        follows = np.abs(np.diagonal(outputs @ slopes[: n + 2 * m]) - 1) <= ROUNDING
        return np.where(follows, np.where(lag > 1e-6, lag * self.sampled.dt, 0.0), np.inf)


def _solve(matrix: Array, right: Array) -> Array:
    # The expert driver scales and refines, which a loop of mixed units needs for an error of exactly zero.
    *_, solution, _, _, _, singular = dgesvx(matrix, right)
    return np.full_like(right, np.nan) if 0 < singular <= len(right) else np.asarray(solution)
