"""Improving one candidate by sequential quadratic programming on the requirements themselves.

The method is Fletcher's: a trust region, an exact penalty on the largest excess, and second-order corrections. A line
search, as in scipy's SLSQP, leaps far outside the region where a peak's slope holds, and takes twice the evaluations.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tuner.analysis.active_set import LEAST_SLACK
from tuner.models.arrays import Array
from tuner.tuning.candidate import Candidate, Space
from tuner.tuning.goals import Goal
from tuner.tuning.quadratic import QuadraticModel, TrialStep, penalty, updated_hessian

_DIFFERENCE = 1e-5
"""The step in the level for the Jacobian."""
_TOLERANCE = 1e-4
"""A constraint may be exceeded by this much, a fifth of the least slack that the search leaves."""
_FAR = 10.0
"""The excess of an unstable or undefined trial, on the scale of asinh: beyond any real one."""
_PATIENCE = 3
"""Steps over which the gain is summed, since one may gain little and the next much."""
_FIRST_PRICE, _PRICE_FACTOR, _HIGHEST_PRICE = 4.0, 4.0, 1000.0
"""Of a unit of excess. It rises whenever the solver would rather break a constraint, and a high one shortens steps."""
_WELL_OUTSIDE = 0.03
"""An excess beyond what following a curved constraint leaves."""
_SAME_BASIN, _SAME_LEVEL = 0.75, 0.25
"""A solve that has come this near to a known optimum, in every coordinate and in the level, would end there."""
_FIRST_RADIUS, _LARGEST_RADIUS, _SMALLEST_RADIUS = 0.7, 2.0, 1e-4
"""Of the trust region. A change of 1 in a parameter is large but not wild."""
_FIRST_CURVATURE = 0.1
"""Low, so that the trust region limits a step until the curvature has been learnt."""
_ITERATIONS = 50
"""Of one solve. A PID takes about ten, and an RST of twenty parameters may take them all."""
_CORRECTIONS = 3
"""For one step. Each costs one evaluation, where a new Jacobian costs one for each parameter."""


@dataclass(frozen=True, eq=False)
class Solution:
    """The best point seen. It is `feasible` if it keeps the goal's constraints at `level`."""

    goal: Goal
    candidate: Candidate
    level: float
    violation: float
    is_undisputed: bool = False
    """Whether solves from other starts all came to the same level."""
    jacobian: Array | None = None
    """The slopes of the goal's constraints at this very point, if the solver took them."""

    @property
    def feasible(self) -> bool:
        return self.violation <= _TOLERANCE

    @property
    def order(self) -> tuple[float, float]:
        return (0.0 if self.feasible else self.violation, self.level)


def refine(
    space: Space,
    goal: Goal,
    start: Candidate,
    iterations: int = _ITERATIONS,
    level: float | None = None,
    radius: float = np.inf,
    known: Solution | None = None,
    jacobian: Array | None = None,
) -> Solution:
    """Minimise the goal's level over the moving coordinates, from a first guess of `level` if one is given.

    The result is never worse than the start, and no coordinate moves further than `radius`. A solve that comes
    close to the `known` optimum of the same goal stops, and returns that. `jacobian` is the one at the start and
    `level`, if an earlier solve has taken it.
    """
    programme = _Programme(space, goal, start, radius)
    first = programme.first if level is None else programme.at_level(start, level)
    descent = _Descent(programme, first, jacobian)
    best = descent.run(space.effort(iterations) + 4, known)
    if known is not None and descent.here.is_near(known) and known.order < best.order:
        best = known
    space.progress.note(goal.name, goal.shown(best.level))
    return best


@dataclass(frozen=True, eq=False)
class _Point:
    """`variables` are [moving coordinates; level]. There is no `candidate` if the loop is unstable."""

    variables: Array
    candidate: Candidate | None
    excess: Array
    violation: float

    def merit(self, price: float) -> float:
        return float(self.variables[-1]) + penalty(self.violation, price)

    def is_near(self, known: Solution | None) -> bool:
        if known is None or self.candidate is None or not known.feasible:
            return False
        distance = np.abs(self.candidate.coordinates - known.candidate.coordinates).max()
        return distance < _SAME_BASIN and 0 <= self.merit(_FIRST_PRICE) - known.level < _SAME_LEVEL


class _Programme:
    """The goal's constraints as functions of [moving coordinates; level], and the best solution measured so far."""

    def __init__(self, space: Space, goal: Goal, start: Candidate, radius: float) -> None:
        self.space, self.goal, self.start, self.moving = space, goal, start, np.array(space.moving, dtype=int)
        ranges, centre = [space.structure.parameters[i] for i in self.moving], start.coordinates[self.moving]
        self.low = np.append(np.maximum([each.low for each in ranges], centre - radius), goal.lowest)
        self.high = np.append(np.minimum([each.high for each in ranges], centre + radius), 60 - goal.lowest)
        level = goal.level(start.loops)
        self.count = self._measured([start], level).shape[1]
        self.best = Solution(goal, start, level, np.inf)
        self.first = self.at_level(start, level)

    def at(self, variables: Array) -> _Point:
        """Measure a new controller, which is one evaluation."""
        variables, coordinates = np.minimum(np.maximum(variables, self.low), self.high), self.start.coordinates.copy()
        coordinates[self.moving] = variables[:-1]
        if (candidate := self.space.stable(coordinates)) is None:
            return _Point(variables, None, np.full(self.count, _FAR), _FAR)
        return self.at_level(candidate, float(variables[-1]))

    def at_level(self, candidate: Candidate, level: float) -> _Point:
        excess = self._excess([candidate], level)[0]
        seen = Solution(self.goal, candidate, level, float(excess.max(initial=0.0)))
        if seen.order < self.best.order:
            self.best = seen
        return _Point(np.concatenate([candidate.coordinates[self.moving], [level]]), candidate, excess, seen.violation)

    def _measured(self, candidates: Sequence[Candidate], level: float) -> Array:
        blocks = self.goal.excess([each.loops for each in candidates], level)
        if len(self.start.violations):
            blocks.append(np.array([each.violations for each in candidates]))
        return np.concatenate(blocks, axis=1) if blocks else np.zeros((len(candidates), 0))

    def _excess(self, candidates: Sequence[Candidate], level: float) -> Array:
        """Return a row for each candidate."""
        if not candidates or (excess := self._measured(candidates, level)).shape[1] != self.count:
            return np.full((len(candidates), self.count), _FAR)
        # asinh keeps a far miss from drowning the others; fmin turns an undefined part into a far miss.
        return np.maximum(np.fmin(np.arcsinh(excess), _FAR), -3.0)

    def jacobian(self, point: _Point) -> Array:
        """Return the slopes of the excess, by forward differences."""
        candidate, level, parameters = point.candidate, float(point.variables[-1]), self.space.structure.parameters
        assert candidate is not None
        slopes = np.zeros((len(point.variables), self.count))
        slopes[-1] = _slopes(self._excess([candidate], level + _DIFFERENCE)[0] - point.excess, _DIFFERENCE)
        columns, steps, neighbours = [], [], []
        for column, index in enumerate(self.moving.tolist()):
            step = parameters[index].difference
            step = step if candidate.coordinates[index] + step <= parameters[index].high else -step
            if (neighbour := self.space.beside(candidate, index, step)) is not None:
                columns.append(column)
                steps.append(step)
                neighbours.append(neighbour)
        slopes[columns] = _slopes(self._excess(neighbours, level) - point.excess, np.array(steps)[:, None])
        return slopes.T


def _slopes(changes: Array, steps: Array | float) -> Array:
    changes[np.abs(changes) > 0.3] = 0  # a jump, such as a new crossover, is not a slope
    return changes / steps


class _Descent:
    """The solver's state: where it is, how far it trusts its model, and the price of breaking a constraint."""

    def __init__(self, programme: _Programme, first: _Point, jacobian: Array | None) -> None:
        self.programme, self.here, self.jacobian = programme, first, jacobian
        """`jacobian` is the one at `here`, once it has been taken."""
        self.radius, self.price = _FIRST_RADIUS, _FIRST_PRICE
        self.hessian = _FIRST_CURVATURE * np.eye(len(first.variables))

    def run(self, iterations: int, known: Solution | None) -> Solution:
        """Descend, and return the best point seen."""
        self._descend(iterations, known)
        best, here = self.programme.best, self.here
        is_here = best.candidate is here.candidate and best.level == here.variables[-1]
        return replace(best, jacobian=self.jacobian) if is_here else best

    def _descend(self, iterations: int, known: Solution | None) -> None:
        path, last = [self.here], None
        while len(path) <= iterations and self.programme.space.active.budget.remains and not self._is_at_lowest:
            self.jacobian = jacobian = self.programme.jacobian(self.here) if self.jacobian is None else self.jacobian
            if last is not None:
                moved = self.here.variables - path[-2].variables
                self.hessian = updated_hessian(self.hessian, moved, last[0].multipliers @ (jacobian - last[1]))
            while (step := self._advance(jacobian)) is None:
                if not self._raise_price():
                    return
            last, self.jacobian = (step, jacobian), None
            path.append(self.here)
            if self._stays_outside(path):
                self._raise_price()
            if self.here.is_near(known) or (self._has_converged(path, step) and not self._raise_price()):
                return

    @property
    def _is_at_lowest(self) -> bool:
        best = self.programme.best
        return best.feasible and best.level <= best.goal.lowest + LEAST_SLACK

    @property
    def _least_gain(self) -> float:
        return self.programme.goal.least_gain(float(self.here.variables[-1]))

    def _has_converged(self, path: list[_Point], step: TrialStep) -> bool:
        """Return whether the step went to its model's least for a small gain, or the last few gained little."""
        merits = [point.merit(self.price) for point in path[-1 - _PATIENCE :]]
        promised = merits[-2] - path[-2].variables[-1] - step.merit
        is_inside = np.abs(step.move[:-1]).max(initial=0.0) < self.radius / 3
        if promised < self._least_gain and is_inside and self.here.violation <= _TOLERANCE:
            return True
        return len(merits) > _PATIENCE and merits[0] - merits[-1] < self._least_gain * max(
            1, self.price * self.here.violation
        )

    def _stays_outside(self, path: list[_Point]) -> bool:
        """Return whether the solver creeps along far outside a constraint, which the price then undervalues."""
        is_due = (len(path) - 1) % _PATIENCE == 0
        return is_due and self.here.violation > max(0.7 * path[-1 - _PATIENCE].violation, _WELL_OUTSIDE)

    def _raise_price(self) -> bool:
        """Raise the price if a constraint is broken, and return whether it rose."""
        if self.here.violation <= _TOLERANCE or self.price >= _HIGHEST_PRICE:
            return False
        self.price, self.radius = _PRICE_FACTOR * self.price, max(self.radius, _FIRST_RADIUS / 4)
        return True

    def _advance(self, jacobian: Array) -> TrialStep | None:
        """Move to a point of lower merit, shrinking the trust region until there is one. Return None if none is."""
        here, model = self.here, QuadraticModel(jacobian, self.hessian, self.price)
        while self.radius > _SMALLEST_RADIUS:
            step = model.step(here.excess, *(ends := self._trust_region()))
            while step.violation > max(0.9 * here.violation, _TOLERANCE) and self.price < _HIGHEST_PRICE:
                dearer = QuadraticModel(jacobian, self.hessian, _PRICE_FACTOR * self.price)
                other = dearer.step(here.excess, *ends)
                if here.violation - other.violation <= 1.5 * (here.violation - step.violation) > 0:
                    break  # the trust region keeps the step from mending more, and not the price
                model, step, self.price = dearer, other, dearer.price
            promised = penalty(here.violation, self.price) - step.merit
            if not promised > self._least_gain / 3:
                return None
            trial = self._corrected(model, step, ends, here.merit(self.price) - 0.7 * promised)
            kept = (here.merit(self.price) - trial.merit(self.price)) / promised
            length = max(np.abs(step.move[:-1]).max(initial=0.0), abs(step.move[-1]) / 8)
            if kept > 0.01:
                self.here = self._with_own_level(trial) if self.programme.goal.is_deadline else trial
                grown = min(max(self.radius, 2 * length), _LARGEST_RADIUS)
                self.radius = grown if kept > 0.6 else self.radius if kept > 0.25 else length / 2
                return step
            self.radius = length / 3
        return None

    def _with_own_level(self, point: _Point) -> _Point:
        """Move a deadline to the time that the controller has reached. Slopes do not show a leap over a swing."""
        assert point.candidate is not None
        level = self.programme.goal.level(point.candidate.loops)
        if not level < point.variables[-1] - self._least_gain:
            return point
        return min(point, self.programme.at_level(point.candidate, level), key=lambda each: each.merit(self.price))

    def _trust_region(self) -> tuple[Array, Array]:
        """Return the least and the greatest move of each variable."""
        variables = self.here.variables
        reach = np.full(len(variables), self.radius)
        reach[-1] = min(8 * self.radius, _LARGEST_RADIUS)  # the level can change several times as much as a parameter
        return np.maximum(self.programme.low - variables, -reach), np.minimum(self.programme.high - variables, reach)

    def _corrected(self, model: QuadraticModel, step: TrialStep, ends: tuple[Array, Array], wanted: float) -> _Point:
        """Take the step. While its merit is above `wanted`, take it again with the curvature that it showed."""
        here, price = self.here, self.price
        best = self._tried(model, step)
        for _ in range(_CORRECTIONS):
            if best.candidate is None or best.merit(price) <= wanted:
                break
            step = model.step(best.excess - model.jacobian @ (best.variables - here.variables), *ends)
            hoped = here.variables[-1] + step.merit
            if hoped > min(here.merit(price), (best.merit(price) + wanted) / 2):
                break
            if (trial := self._tried(model, step)).merit(price) >= best.merit(price):
                break
            best = trial
        return best

    def _tried(self, model: QuadraticModel, step: TrialStep) -> _Point:
        """Measure the step's end, and mend its level if that alone breaks a constraint, which costs no evaluation."""
        point, slopes = self.programme.at(self.here.variables + step.move), model.jacobian[:, -1]
        follows = slopes * self.price < -1
        if point.candidate is None or point.violation <= _TOLERANCE or not follows.any():
            return point
        others = point.excess[~follows].max(initial=0.0)
        if (rise := ((others - point.excess[follows]) / slopes[follows]).max()) <= 0:
            return point
        mended = self.programme.at_level(point.candidate, min(point.variables[-1] + rise, self.programme.high[-1]))
        return min(point, mended, key=lambda each: each.merit(self.price))
