"""The search of one structure, from first trials to a verified controller."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from tuner.analysis.corrected import misses_only_nonlinear_steps
from tuner.analysis.metrics import METRICS
from tuner.analysis.problem import Problem
from tuner.analysis.reach import reach_of
from tuner.analysis.requirement import Requirement
from tuner.search.candidate import Candidate, Space
from tuner.search.explore import distinct, explore
from tuner.search.goals import WANTED_ROOM, Balanced, Best, MostRoom, searched_requirements
from tuner.search.local import Solution, in_short_legs, refine
from tuner.search.nonlinear import follow_nonlinearity
from tuner.search.optimum import optima, skip_a_swing, smooth_stand_in
from tuner.search.reference import shape_reference
from tuner.search.result import Result, confirm, standing

_LEAST_ROOM = 5e-4
"""Left for the difference between the search's measurement and the verdict's."""
_ROUNDS = ((48, 3), (192, 5))
"""Trials and local starts of each round; the second runs only if the first meets nothing."""
_NONLINEAR_ROUNDS = ((96, 3),) * 3
"""Run if only a nonlinear step was missed: designs that suit the linear model alike can differ much there."""
_WORTHWHILE = 0.1
"""The least gain in balance for which the solver goes on."""
_FAR_MISS = 0.25
"""A first round that misses by this much is seldom put right by the second."""


def search_structure(space: Space, seed: int, *, persist: bool = True) -> Result | None:
    """The best controller found, met or not; None if nothing stabilises."""
    problem, knobs = space.problem, space.structure.knobs
    idle = {i: knob.idle for i, knob in enumerate(knobs) if knob.idle is not None}
    if problem.limits is not None or any(metric.depends_on_reference for metric in problem.metrics):
        idle = {}
    space = replace(space, held=idle)
    results, linear_is_met = [], False
    for number, (trials, starts) in enumerate(_ROUNDS + _NONLINEAR_ROUNDS):
        if number >= len(_ROUNDS) and not linear_is_met:
            break
        found = _explore(space, space.effort(trials), (seed * len(_ROUNDS) + number) % 2**32)
        if found:
            linear = _solve(space, found, space.effort(starts))
            linear_is_met |= misses_only_nonlinear_steps(linear.verdict)
            results.append(follow_nonlinearity(linear, lambda corrected, start: _solve(corrected, [start], 1)))
            if results[-1].verdict.is_met:
                return shape_reference(results[-1])
            if not persist and standing(problem, results[-1].verdict) > (1, _FAR_MISS):
                break
    return min(results, key=lambda result: standing(problem, result.verdict), default=None)


def _explore(space: Space, trials: int, seed: int) -> list[Candidate]:
    problem = space.problem
    requirements = searched_requirements(problem)
    aim = None if problem.objective is None else Best((), smooth_stand_in(problem.objective), 0.0)

    def rank(candidate: Candidate) -> float:
        misses = [WANTED_ROOM - min(each.room(each.value(candidate.loops)), WANTED_ROOM) for each in requirements]
        return sum(misses) * 2 + (_haste(problem, candidate) if aim is None else aim.level(candidate.loops))

    return explore(space, rank, trials, seed)


def _haste(problem: Problem, candidate: Candidate) -> float:
    """Under fast sampling a trial a hundred times too fast meets the job too, but is too far to come back from."""
    if problem.speed_rad_s is None:
        return 0.0
    radians = problem.speed_rad_s * METRICS["rise_time_s"].measure(candidate.loops[0])
    return -math.log(radians) if 0 < radians < 1 else 0.0


def _solve(space: Space, found: Sequence[Candidate], count: int) -> Result:
    problem, starts = space.problem, distinct(found, count)
    # What no trial can even measure, such as an error that only an integrator removes, is left to the verdict.
    requirements = [each for each in searched_requirements(problem) if _is_in_reach(each, found)]
    if problem.objective is not None and len(requirements) == len(problem.requirements):
        goal = Best(requirements, problem.objective, _LEAST_ROOM)
        solutions = optima(space, goal, starts)
        if solutions[0].feasible:
            solutions[0] = skip_a_swing(space, goal, solutions[0])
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
        requirements,
        room if room >= 0.99 * WANTED_ROOM else 0.7 * room,
        pace_is_set,
        _quiet_noise(problem),
        problem.speed_rad_s,
        space.structure.has_free_step,
    )
    # The roomy design may be fragile and noisy, so a near miss on a nonlinear step is no reason to fall back on it.
    result = follow_nonlinearity(_balanced(space, balance, roomy.candidate), partial(_rebalanced, balance))
    return result if result.verdict.is_met else confirm(space, MostRoom(requirements), [roomy])


def _balanced(space: Space, goal: Balanced, start: Candidate) -> Result:
    solution = in_short_legs(space, goal, refine(space, goal, start, 30), _WORTHWHILE)
    if solution.level > goal.level(start.loops) - _WORTHWHILE:
        # Where the requirements leave only a narrow valley, every long step leaves it and nothing is gained.
        solution = in_short_legs(space, goal, solution, _WORTHWHILE, radius=0.3)
    return confirm(space, goal, [solution])


def _rebalanced(goal: Balanced, space: Space, start: Candidate) -> Result:
    return _balanced(space, replace(goal, requirements=searched_requirements(space.problem)), start)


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


def _most_room(space: Space, requirements: Sequence[Requirement], starts: Sequence[Candidate]) -> Solution:
    solutions = []
    for start in starts:
        solutions.append(refine(space, MostRoom(requirements), start))
        if solutions[-1].feasible and solutions[-1].level < -WANTED_ROOM / 5:
            break
    return min(solutions, key=lambda solution: solution.order)
