"""Limits to ask for instead of those that were missed, each confirmed by running the job with it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from itertools import islice

from tuner.analysis.active_set import Budget
from tuner.analysis.problem import Objective, Problem
from tuner.analysis.requirement import Requirement
from tuner.analysis.verdict import Verdict, verify
from tuner.errors import JobError
from tuner.jobs.resolve import Resolved
from tuner.models.controller import Controller
from tuner.tuning.attempt import Attempt, attempt
from tuner.tuning.faster_sampling import met_with_faster_sampling
from tuner.tuning.goals import WANTED_SLACK, Best, MostSlack
from tuner.tuning.optimum import optimise
from tuner.tuning.outer_loop import Result
from tuner.tuning.sqp import refine
from tuner.tuning.structure import Origin

Limits = dict[str, float]
_SPARE_PER_PARAMETER, _LEAST_SPARE = 0.01, 0.02
"""Added to a relaxed limit, so that a new search need not find the same design, which is rarer with more."""
_NEARLY_BINDING = 0.1
"""A requirement with more slack than this is not in the way of the others."""
_MOST_OFFERED = 3
"""Each costs a run of the job, and those that give up more are of little use."""
_MOST_RUNS = 3
"""For one relaxation. Each run that misses loosens it further."""
_LEAST_EVALUATIONS = 2500
"""For one run, or a third of what the miss took. A run that is met seldom takes more, and one that misses takes all."""


@dataclass(frozen=True, eq=False)
class Relaxation:
    """New limits by requirement, and the controller that the job gives with them."""

    limits: Limits
    controller: Controller


def proposed_limits(problem: Problem, best: Result) -> list[Limits]:
    """Return sets of new limits that some controller keeps: for each binding requirement alone, then for all missed."""
    singles = list(_single_limits(problem, best))
    joint = _limits_to_fit(problem, best.verdict, _spare(best))
    # A little on each of several limits can be far less to give up than all on one.
    return [*singles, joint] if len(joint) > 1 or (joint and not singles) else singles


def confirmed(resolved: Resolved, missed: Attempt, proposed: Sequence[Limits]) -> list[Relaxation]:
    """Run the job with the proposals that give up least, as a user would who edits its limits. Keep what is met.

    That some controller keeps the limits is not enough: a new search starts elsewhere, and may not find it.
    """
    asked = {each.name: each for each in resolved.problem.requirements}

    def given_up(limits: Limits) -> float:
        return -sum(asked[name].slack(limit) for name, limit in limits.items())

    found = filter(None, (_run_with(resolved, missed, limits) for limits in sorted(proposed, key=given_up)))
    distinct = {frozenset(each.limits.items()): each for each in islice(found, _MOST_OFFERED)}
    return sorted(distinct.values(), key=lambda each: len(each.limits))


def _run_with(resolved: Resolved, missed: Attempt, limits: Limits) -> Relaxation | None:
    assert missed.outcome is not None
    evaluations = max(_LEAST_EVALUATIONS, missed.outcome.progress.evaluations // 3)
    for _ in range(_MOST_RUNS):
        try:
            relaxed, budget = resolved.with_limits(limits), Budget(evaluations)
        except JobError:  # the sample time that these limits lead to does not suit the board or a scenario
            return None
        found = attempt(relaxed, missed.options, budget)
        if not found.is_met and (faster := met_with_faster_sampling(relaxed, found, budget)):
            _, found = faster
        if found.verdict is not None and found.is_met:
            return Relaxation(limits, found.verdict.controller)
        limits = limits | _loosened(relaxed.problem, limits, found.result)
    return None


def _loosened(problem: Problem, limits: Limits, closest: Result | None) -> Limits:
    """Return the limits that fit the closest design of a run; if none do, the relaxed ones with more slack."""
    fitted = {} if closest is None else _limits_to_fit(problem, closest.verdict, _spare(closest))
    return fitted or {r.name: _outward(r, r.limit, WANTED_SLACK) for r in problem.requirements if r.name in limits}


def _single_limits(problem: Problem, best: Result) -> Iterator[Limits]:
    """Find, for each binding requirement, the limit at which it stops being in the way of all the others."""
    origin = best.proposal.origin
    if not isinstance(origin, Origin):
        return
    space = replace(origin.space, active=replace(origin.space.active, budget=Budget()))  # the job's may be spent
    requirements = space.active.requirements[: len(problem.requirements)]
    for given_up, asked in zip(requirements, problem.requirements, strict=True):
        if asked.slack(best.verdict.worst(asked)) > _NEARLY_BINDING:
            continue
        others = [each for each in requirements if each is not given_up]
        # From outside the other limits the solver would trade them for the objective, and wander far.
        freest = refine(space, MostSlack(others), origin.solution.candidate)
        if freest.level >= 0:
            continue
        objective = Objective(given_up.metric, maximize=given_up.metric.bound == "lower")
        solution = optimise(space, Best(others, objective, _LEAST_SPARE / 4, given_up.scenario), freest.candidate)
        if solution.feasible:
            limits = _limits_to_fit(problem, verify(problem, solution.candidate.controller), _spare(best))
            if list(limits) == [given_up.name]:
                yield limits


def _spare(result: Result) -> float:
    """Return the slack to leave for a new search: none for a direct design, which comes out the same again."""
    origin = result.proposal.origin
    if not isinstance(origin, Origin):
        return 0.0 if origin is None else WANTED_SLACK
    return min(max(_SPARE_PER_PARAMETER * len(origin.space.moving), _LEAST_SPARE), WANTED_SLACK)


def _limits_to_fit(problem: Problem, verdict: Verdict, spare: float) -> Limits:
    """Return the limits that must change for this very verdict to be met; empty if no limits would do."""
    by_name = {each.name: each for each in problem.requirements}
    missed = dict.fromkeys(check.requirement for check in verdict.failures)
    if any(name not in by_name or not math.isfinite(verdict.worst(by_name[name])) for name in missed):
        return {}
    return {name: _outward(by_name[name], verdict.worst(by_name[name]), spare) for name in missed}


def _outward(requirement: Requirement, value: float, spare: float) -> float:
    """Return a limit of three digits that `value` keeps with slack to spare."""
    loosened = Decimal(repr(replace(requirement, limit=value).tightened(-spare)))
    rounding = ROUND_FLOOR if requirement.metric.bound == "lower" else ROUND_CEILING
    return float(loosened.quantize(Decimal(1).scaleb(loosened.adjusted() - 2), rounding))
