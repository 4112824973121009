"""From trials to a design: which goals the local solver pursues, and in what order."""

import math
from collections.abc import Sequence
from dataclasses import replace

from tuner.analysis.active_set import LEAST_SLACK
from tuner.analysis.problem import Problem
from tuner.analysis.requirement import Requirement
from tuner.tuning.candidate import Candidate, Space
from tuner.tuning.default import default_goal
from tuner.tuning.explore import distinct
from tuner.tuning.goals import WANTED_SLACK, Best, MostSlack
from tuner.tuning.optimum import optima, settling_time_restarts
from tuner.tuning.sqp import Solution, refine

_CLEAR_MISS, _AGREEMENT = 0.25, 1.1
"""Two solves that miss by more than the first, and within the second as a factor, have met the same obstacle."""
_MISS_PRICE = 3.0
"""To rank a trial that misses: making it faster by some share takes about this many times that share of effort."""


def solve(
    space: Space, found: Sequence[Candidate], count: int, hopeless: float = math.inf, known: Solution | None = None
) -> list[Solution]:
    """Run SQP from the best `count` of the trials. Return the design to prefer, then any to fall back on.

    A miss by more than `hopeless` ends it at once, and so does coming close to an optimum that is `known`.
    """
    problem, starts = space.problem, distinct(found, count)
    # What no trial can even measure, such as an error that only an integrator removes, is left to the verdict.
    requirements = [each for each in space.active.requirements if is_in_reach(each, found)]
    if problem.objective is not None and len(requirements) == len(space.active.requirements):
        goal = Best(requirements, problem.objective, space.active.slack)
        solutions = optima(space, goal, starts, hopeless, known if known is not None and known.goal == goal else None)
        if solutions[0] is known:
            return solutions
        if solutions[0].feasible:
            return [
                settling_time_restarts(space, goal, solutions[0]),
                *(each for each in solutions[1:] if each.feasible),
            ]
        starts = [solution.candidate for solution in solutions]
    if problem.objective is None:
        starts = _best_with_slack(problem, requirements, found) or starts
    safest = _most_slack(space, requirements, starts, hopeless)
    if 0 < safest.level <= hopeless and any(each.metric.envelope for each in requirements):
        # A widened band leads towards a design that meets the job; the closest miss is judged by the true one.
        safest = refine(space, MostSlack(requirements, widen_bands=False), safest.candidate, 30, safest.level)
    if -safest.level <= LEAST_SLACK or problem.objective is not None or problem.is_any_design_enough:
        return [safest]
    # The design with the most slack comes last, since it may be fragile and noisy.
    return [_by_default(space, safest, found), safest]


def _by_default(space: Space, safest: Solution, found: Sequence[Candidate]) -> Solution:
    """Pursue the default from a design that meets the job.

    One that meets it by force can lie in a basin of its own. So if the result is beyond what the soft limits tolerate,
    solve also from the trial that suits the default best for its miss.
    """
    requirements, slack = safest.goal.requirements, -safest.level
    slack = slack if slack >= 0.99 * WANTED_SLACK else 0.7 * slack
    goal = default_goal(space.problem, safest.candidate.loops[0], requirements, slack)
    free = replace(space, held={})  # the default judges the step too
    solution = refine(free, goal, safest.candidate)
    if goal.beyond_limits(solution.candidate.loops) <= 1:
        return solution
    ranked = sorted(found, key=lambda each: goal.level(each.loops) - _MISS_PRICE * min(goal.least_slack(each.loops), 0))
    others = distinct(ranked, 1, [solution.candidate.coordinates, safest.candidate.coordinates])
    return min([solution, *(refine(free, goal, each, known=solution) for each in others)], key=lambda each: each.order)


def _best_with_slack(
    problem: Problem, requirements: Sequence[Requirement], found: Sequence[Candidate]
) -> list[Candidate]:
    """Return the trial that suits the default best, if any has all the slack that is wanted."""
    kept = [each for each in found if MostSlack(requirements).least_slack(each.loops) >= WANTED_SLACK]
    if not kept:
        return []
    goal = default_goal(problem, kept[0].loops[0])
    return [min(kept, key=lambda each: goal.level(each.loops))]


def is_in_reach(requirement: Requirement, found: Sequence[Candidate]) -> bool:
    """Return whether any of these candidates has a value of the requirement that a solver could steer by."""
    values = (requirement.value(candidate.loops) for candidate in found)
    if requirement.is_structural:
        return any(value == 0 for value in values)
    return any(math.isfinite(value) or requirement.holds(value) for value in values)


def _most_slack(
    space: Space, requirements: Sequence[Requirement], starts: Sequence[Candidate], hopeless: float
) -> Solution:
    """Return the solution with most slack. Stop at one with enough, or once two starts agree on a clear miss."""
    solutions: list[Solution] = []
    for start in starts:
        solution = refine(space, MostSlack(requirements), start, known=solutions[0] if solutions else None)
        solutions = sorted([*solutions, solution], key=lambda each: each.order)
        best, *others = (each.level if each.feasible else math.inf for each in solutions)
        is_same_obstacle = bool(others) and best > _CLEAR_MISS and others[0] < _AGREEMENT * best
        if best < -WANTED_SLACK / 5 or best > hopeless or is_same_obstacle:
            break
    return solutions[0]
