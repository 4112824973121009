"""The search of one structure, from first trials to a verified controller."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tuner.analysis.bench import CLOSE
from tuner.analysis.metrics import METRICS
from tuner.analysis.problem import Objective, Problem
from tuner.analysis.reach import reach_of
from tuner.analysis.requirement import Requirement
from tuner.analysis.verdict import Verdict, verify
from tuner.search.candidate import Candidate, Progress, Space
from tuner.search.explore import distinct, explore
from tuner.search.goals import WANTED_ROOM, Balanced, Best, Goal, MostRoom
from tuner.search.local import Solution, refine

_LEAST_ROOM = 5e-4
"""Left for the difference between the search's measurement and the verdict's."""
_RETRY_ROOMS = (2e-3, 0.01, 0.04)
_ROUNDS = ((48, 3), (192, 5))
"""Trials and local starts of each round; the second runs only if the first meets nothing."""
_FAR_MISS = 0.25
"""A first round that misses by this much is seldom put right by the second."""


@dataclass(frozen=True, eq=False)
class Result:
    """A verified controller, and where it lies if the search made it."""

    verdict: Verdict
    space: Space | None = None
    candidate: Candidate | None = None


def standing(problem: Problem, verdict: Verdict) -> tuple[int, float]:
    """Orders verdicts, best first: met ones by the objective, then stable ones by how near they come."""
    if not verdict.is_stable:
        return 2, 0.0
    if not verdict.is_met:
        misses = [max(0.0, -each.room(verdict.worst(each))) for each in problem.requirements]
        return 1, max(misses, default=0.0) + sum(misses) / 4
    if problem.objective is None:
        return 0, 0.0
    return 0, Best((), problem.objective, 0.0).level(verdict.loops)


def search_structure(space: Space, seed: int, *, persist: bool = True) -> Result | None:
    """The best controller found, met or not; None if nothing stabilises."""
    problem, knobs = space.problem, space.structure.knobs
    idle = {i: knob.idle for i, knob in enumerate(knobs) if knob.idle is not None}
    if problem.limits is not None or any(metric.depends_on_reference for metric in problem.metrics):
        idle = {}
    space = replace(space, held=idle)
    results = []
    for number, (trials, starts) in enumerate(_ROUNDS):
        found = _explore(space, space.effort(trials), (seed * len(_ROUNDS) + number) % 2**32)
        if found:
            results.append(_solve(space, found, space.effort(starts)))
            if results[-1].verdict.is_met:
                return _shape_reference(results[-1])
            if not persist and standing(problem, results[-1].verdict) > (1, _FAR_MISS):
                break
    return min(results, key=lambda result: standing(problem, result.verdict), default=None)


def searched_requirements(problem: Problem) -> list[Requirement]:
    """The requirements, with times cut to whole samples if the plant is seen only at those."""
    if problem.nominal.plant.dt is None:
        return list(problem.requirements)
    return [
        replace(each, limit=max(math.floor(each.limit / problem.dt + 1e-9), 1e-3) * problem.dt)
        if each.metric.unit == "s" and each.metric.bound == "upper"
        else each
        for each in problem.requirements
    ]


def _explore(space: Space, trials: int, seed: int) -> list[Candidate]:
    problem = space.problem
    requirements = searched_requirements(problem)
    aim = None if problem.objective is None else Best((), _smooth_stand_in(problem.objective), 0.0)

    def rank(candidate: Candidate) -> float:
        misses = [WANTED_ROOM - min(each.room(each.value(candidate.loops)), WANTED_ROOM) for each in requirements]
        return sum(misses) * 2 + (0.0 if aim is None else aim.level(candidate.loops))

    return explore(space, rank, trials, seed)


def _smooth_stand_in(objective: Objective) -> Objective:
    """Settling time jumps from one swing to the next, so it says little about which trial is promising."""
    if objective.metric.name == "settling_time_s" and not objective.maximize:
        return Objective(METRICS["rise_time_s"], maximize=False)
    return objective


def _solve(space: Space, found: Sequence[Candidate], count: int) -> Result:
    problem, starts = space.problem, distinct(found, count)
    # What no trial can even measure, such as an error that only an integrator removes, is left to the verdict.
    requirements = [each for each in searched_requirements(problem) if _is_in_reach(each, found)]
    if problem.objective is not None and len(requirements) == len(problem.requirements):
        goal = Best(requirements, problem.objective, _LEAST_ROOM)
        solutions = _optima(space, goal, starts)
        if solutions[0].feasible:
            solutions[0] = _skip_a_swing(space, goal, solutions[0])
            return confirm(space, goal, [solution for solution in solutions if solution.feasible])
        starts = [solution.candidate for solution in solutions]
    roomy = _most_room(space, requirements, starts)
    if roomy.level > 0 and any(each.metric.envelope for each in requirements):
        # A widened band leads towards a design that meets the job; the closest miss is judged by the true one.
        roomy = refine(space, MostRoom(requirements, widen_bands=False), roomy.candidate, 30, roomy.level)
    room = -roomy.level
    if room <= _LEAST_ROOM or problem.objective is not None:
        return confirm(space, MostRoom(requirements), [roomy])
    pace_is_set = any(each.metric.asks_for_speed for each in requirements)
    balance = Balanced(
        requirements, room if room >= 0.99 * WANTED_ROOM else 0.7 * room, pace_is_set, _quiet_noise(problem)
    )
    result = confirm(space, balance, [refine(space, balance, roomy.candidate, 30)])
    return result if result.verdict.is_met else confirm(space, MostRoom(requirements), [roomy])


def _quiet_noise(problem: Problem) -> float:
    """Ten times the inverse of the plant's gain at its slowest corner."""
    corners = np.abs(problem.nominal.poles - 1) / problem.dt
    corners = corners[corners * problem.dt > 1e-9]
    if problem.limit("noise_sensitivity") is not None or not corners.size:
        return math.inf
    return 10 / reach_of(problem.nominal).gain_at(corners.min())


def _is_in_reach(requirement: Requirement, found: Sequence[Candidate]) -> bool:
    values = (requirement.value(candidate.loops) for candidate in found)
    if requirement.limit == 0 and requirement.metric.name in ("steady_state_error_pct", "ramp_error"):
        return any(value == 0 for value in values)
    return any(math.isfinite(value) or requirement.holds(value) for value in values)


def _optima(space: Space, goal: Best, starts: Sequence[Candidate]) -> list[Solution]:
    """Best first. Once two starts agree on the best, further ones are not tried."""
    solutions: list[Solution] = []
    for start in starts:
        solutions = sorted([*solutions, optimise(space, goal, start)], key=lambda solution: solution.order)
        if len(solutions) > 1 and solutions[1].feasible and solutions[1].level - solutions[0].level < 0.003:
            break
    return solutions


def _most_room(space: Space, requirements: Sequence[Requirement], starts: Sequence[Candidate]) -> Solution:
    solutions = []
    for start in starts:
        solutions.append(refine(space, MostRoom(requirements), start))
        if solutions[-1].feasible and solutions[-1].level < -WANTED_ROOM / 5:
            break
    return min(solutions, key=lambda solution: solution.order)


def optimise(space: Space, goal: Best, start: Candidate, level: float | None = None) -> Solution:
    """Pursue the objective; if that never meets the requirements, meet them first."""
    if level is None and _smooth_stand_in(goal.objective) is not goal.objective:
        # A deadline just after the rise makes the solver flatten later swings instead of waiting them out.
        level = min(goal.level_of(_arrival(start)), goal.level(start.loops))
    solution = refine(space, goal, start, level=level)
    if not solution.feasible and solution.violation < 0.05:
        solution = refine(space, goal, solution.candidate, level=solution.level + 0.05)
    if solution.feasible:
        return solution
    roomy = refine(space, MostRoom(goal.requirements), solution.candidate)
    return refine(space, goal, roomy.candidate) if roomy.level < 0 else solution


def _skip_a_swing(space: Space, goal: Best, solution: Solution) -> Solution:
    """Look for a settling time one swing sooner, which no small step leads to."""
    while _smooth_stand_in(goal.objective) is not goal.objective:
        sooner = goal.level_of(_arrival(solution.candidate))
        if sooner > solution.level - 0.3:
            break
        other = refine(space, goal, solution.candidate, level=sooner)
        if not other.feasible or other.level > solution.level - 0.05:
            return min(solution, other, key=lambda each: each.order)
        solution = other
    return solution


def _arrival(candidate: Candidate) -> float:
    return 1.2 * max(step.arrival_time() for loop in candidate.loops for step in loop.steps)


def confirm(space: Space, goal: Goal, solutions: Sequence[Solution]) -> Result:
    """Verify the best solution. If the closer look disagrees, look closer in the search and leave more room."""

    def verified(solution: Solution) -> Result:
        return Result(verify(space.problem, solution.candidate.controller), space, solution.candidate)

    def holds(result: Result, solution: Solution) -> bool:
        kept = result.verdict.is_stable and all(each.holds(result.verdict.worst(each)) for each in goal.requirements)
        if len(goal.requirements) == len(space.problem.requirements):
            kept = result.verdict.is_met
        return kept and not (isinstance(goal, Best) and goal.level(result.verdict.loops) > solution.level + 0.02)

    solution = solutions[0]
    results = [verified(solution)]
    if holds(results[0], solution) or (isinstance(goal, MostRoom) and solution.level > 0.02):
        return results[0]
    close = replace(space, resolution=CLOSE)
    for room in _RETRY_ROOMS:
        start = close.stable(solution.candidate.knobs)
        if start is None:
            break
        if isinstance(goal, Best):
            solution = optimise(close, replace(goal, room=room), start, solution.level)
        else:
            solution = refine(close, goal, start)
        results.append(verified(solution))
        if holds(results[-1], solution) or not isinstance(goal, Best):
            break
    if not any(result.verdict.is_met for result in results):
        results += [verified(other) for other in solutions[1:]]
    return min(results, key=lambda result: standing(space.problem, result.verdict))


def _shape_reference(result: Result) -> Result:
    """Settle the knobs that only shape the step, which the objective and the balance leave undecided.

    If the job sets the step's pace, they give the gentlest control that keeps it. If not, the first
    of them gives a prompt step that does not overshoot much.
    """
    assert result.space is not None and result.candidate is not None
    problem, candidate = result.space.problem, result.candidate
    shaping = [i for i, knob in enumerate(result.space.structure.knobs) if knob.idle is not None]
    if not shaping or (problem.objective is not None and problem.objective.metric.depends_on_reference):
        return result
    kept = [each for each in searched_requirements(problem) if each.metric.depends_on_reference]
    aim = "control_peak"
    if not any(each.metric.asks_for_speed for each in kept):
        knobs = candidate.knobs.copy()
        if problem.limits is None:
            knobs[shaping[1:]] = [result.space.structure.knobs[i].idle for i in shaping[1:]]
        aim, shaping, candidate = "reference_iae", shaping[:1], result.space.stable(knobs) or candidate
        kept.append(Requirement("overshoot_pct", METRICS["overshoot_pct"], 10.0))
    space = replace(result.space, held={i: float(x) for i, x in enumerate(candidate.knobs) if i not in shaping})
    space = replace(space, progress=Progress())
    roomy = refine(space, MostRoom(kept), candidate, 6)
    goal = Best(kept, Objective(METRICS[aim], maximize=False), -roomy.level)
    shaped = refine(space, goal, roomy.candidate, 6).candidate
    verdict = verify(problem, shaped.controller)
    return Result(verdict, result.space, shaped) if verdict.is_met else result
