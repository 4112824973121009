"""The quadratic programme of one step of the local solver."""

from dataclasses import dataclass

import daqp
import numpy as np

from tuner.models.arrays import Array

_LEAST_CURVATURE = 1e-3
"""Makes the programme strictly convex, and changes a step of unit length by only this share of its slope."""
_ACCURACY = 1e-9
"""Of the constraints. It is far below the excess that the solver tolerates, even on a row that is very steep."""
_UNBOUNDED = 1e30
"""DAQP's infinity."""


def penalty(violation: float, price: float) -> float:
    """Return what the merit adds to the level for the largest excess. The square keeps the programme convex."""
    return price * violation * (1 + violation / 20)


@dataclass(frozen=True, eq=False)
class TrialStep:
    """A move, the multiplier of each constraint, and what the model expects there.

    `violation` is the largest excess, and `merit` counts from the present level.
    """

    move: Array
    multipliers: Array
    violation: float
    merit: float


class QuadraticModel:
    """The least of p[-1] + p'Hp/2 + penalty(v), where excess + J p <= v and v >= 0. The level is the last variable."""

    def __init__(self, jacobian: Array, hessian: Array, price: float) -> None:
        self.jacobian, self.hessian, self.price = jacobian, hessian, price
        count, size = jacobian.shape
        # The programme's variables are [p; v].
        self.curvature, self.slope = np.zeros((size + 1, size + 1)), np.zeros(size + 1)
        self.curvature[:-1, :-1] = hessian
        self.curvature.flat[:: size + 2] += _LEAST_CURVATURE
        self.curvature[-1, -1], self.slope[-2], self.slope[-1] = price / 10, 1.0, price
        self.rows = np.full((count, size + 1), -1.0)
        self.rows[:, :-1] = jacobian
        # The ends of the variables come first, and then those of the rows.
        self.upper, self.lower = np.full(size + 1 + count, _UNBOUNDED), np.full(size + 1 + count, -_UNBOUNDED)
        self.lower[size] = 0.0

    def step(self, excess: Array, low: Array, high: Array) -> TrialStep:
        """Return the best move from `low` to `high`, or no move if rounding defeats the programme."""
        size = len(low)
        self.lower[:size], self.upper[:size], self.upper[size + 1 :] = low, high, -excess
        found, _, status, report = daqp.solve(
            self.curvature, self.slope, self.rows, self.upper, self.lower, primal_tol=_ACCURACY
        )
        if status > 0:
            move, multipliers = np.minimum(np.maximum(found[:-1], low), high), report["lam"][size + 1 :]
        else:
            move, multipliers = np.zeros(size), np.zeros(len(excess))
        violation = float((excess + self.jacobian @ move).max(initial=0.0))
        merit = float(move[-1] + move @ self.hessian @ move / 2) + penalty(violation, self.price)
        return TrialStep(move, multipliers, violation, merit)


def updated_hessian(hessian: Array, move: Array, change: Array) -> Array:
    """Return the BFGS update for this `change` of the gradient, with Powell's damping to keep it positive."""
    expected = hessian @ move
    before, seen = move @ expected, move @ change
    if not before > 1e-14:
        return hessian
    if seen < 0.2 * before:
        share = 0.8 * before / (before - seen)
        change, seen = share * change + (1 - share) * expected, 0.2 * before
    return hessian + change[:, None] * (change / seen) - expected[:, None] * (expected / before)
