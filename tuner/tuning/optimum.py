"""Pursuing an objective with the local solver, settling time included."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from tuner.analysis.active_set import LEAST_SLACK
from tuner.analysis.metrics import METRICS
from tuner.analysis.problem import Objective
from tuner.tuning.candidate import Candidate, Space
from tuner.tuning.goals import Best, MostSlack
from tuner.tuning.sqp import Solution, refine

AGREEMENT = 0.02
"""Two optima whose objectives differ by less than this share count as one."""
_MOST_RESTARTS = 4
"""Only a controller of some twenty parameters still gains after so many."""


def optima(
    space: Space, goal: Best, starts: Sequence[Candidate], hopeless: float, known: Solution | None
) -> list[Solution]:
    """Return the optimum from each start, best first.

    It stops once two starts agree on the best, or if the first misses the limits by more than `hopeless`.
    A solve that comes close to a `known` optimum returns that.
    """
    solutions: list[Solution] = []
    for start in starts:
        solution = optimise(space, goal, start, known=solutions[0] if solutions else known)
        if not solutions and solution.violation > hopeless:
            return [solution]
        if solution.feasible and solution is not known and not (solutions and solutions[0].order <= solution.order):
            solution = _restarted(space, solution)
        best, *others = solutions = sorted([*solutions, solution], key=lambda each: each.order)
        if others and others[0].feasible and others[0].level - best.level < AGREEMENT:
            return [replace(best, is_undisputed=len(others) == 1), *(each for each in others if each is not best)]
    return solutions


def _restarted(space: Space, solution: Solution) -> Solution:
    """Start afresh from an optimum for as long as that pays: the curvature learnt far from it can stall a solve."""
    for _ in range(_MOST_RESTARTS):
        before = solution
        again = refine(space, before.goal, before.candidate, level=before.level, jacobian=before.jacobian)
        solution = min(before, again, key=lambda each: each.order)
        if before.level - solution.level < AGREEMENT:
            break
    return solution


def optimise(
    space: Space,
    goal: Best,
    start: Candidate,
    level: float | None = None,
    radius: float = math.inf,
    known: Solution | None = None,
) -> Solution:
    """Pursue the objective; if that misses the limits, meet them first or come closest. Options are `refine`'s."""
    if level is None and smooth_stand_in(goal.objective) is not goal.objective:
        # A deadline just after the rise makes the solver flatten later swings instead of waiting them out.
        level = min(goal.level_of(_arrival(start)), goal.level(start.loops))
    step = partial(refine, space, radius=radius)
    solution = step(goal, start, level=level, known=known)
    if solution.feasible:
        return solution
    safest = step(MostSlack(goal.requirements), solution.candidate)
    if safest.level < 0:
        return step(goal, safest.candidate)
    return Solution(goal, safest.candidate, goal.level(safest.candidate.loops), safest.level + LEAST_SLACK)


def settling_time_restarts(space: Space, goal: Best, solution: Solution) -> Solution:
    """Look for a settling time one swing sooner, which no small step leads to."""
    while smooth_stand_in(goal.objective) is not goal.objective:
        sooner = goal.level_of(_arrival(solution.candidate))
        if sooner > solution.level - 0.3:
            break
        other = refine(space, goal, solution.candidate, level=sooner)
        if not other.feasible or other.level > solution.level - 0.05:
            closer = replace(other, is_undisputed=solution.is_undisputed)
            return min(solution, closer, key=lambda each: each.order)
        solution = other
    return solution


def smooth_stand_in(objective: Objective) -> Objective:
    """Return the objective to rank trials by: a time that jumps says little about which is promising."""
    if objective.metric.smooth_stand_in is not None and not objective.maximize:
        return Objective(METRICS[objective.metric.smooth_stand_in], maximize=False)
    return objective


def _arrival(candidate: Candidate) -> float:
    return 1.2 * max(step.arrival_time() for loop in candidate.loops for step in loop.steps)
