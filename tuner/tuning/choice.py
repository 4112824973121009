"""Searching the controller types that a job allows, and choosing among them."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from tuner.analysis.active_set import Budget
from tuner.analysis.case import worst_checks
from tuner.analysis.crossover_range import CrossoverRange, crossover_range
from tuner.analysis.impossible import proofs
from tuner.analysis.problem import Problem
from tuner.errors import DesignError
from tuner.families.base import Options, Traits
from tuner.families.registry import traits_of
from tuner.jobs.resolve import Resolved
from tuner.jobs.schema import AUTO, controller_options
from tuner.tuning.attempt import Attempt, attempt
from tuner.tuning.comparison import has_integral_action, is_near_ideal, is_poor, recommended, why_passed_over

_NEAR_MISS = 0.1
"""Families of free order give the same controllers, and seldom differ by more than this in how near they come."""
_WORTH_MENTIONING = 0.1
"""A gain in the objective, as the logarithm of a ratio."""
_SURELY_BELOW = 0.99
"""The gain at the lowest frequency that is looked at is within 1 % of the static gain."""

Search = Callable[[Options], Attempt]


def choose(resolved: Resolved, budget: Budget, known: Attempt | None = None) -> tuple[Attempt, list[Attempt]]:
    """Return the attempt to recommend, and all of them. `known` is one that was made on this problem already.

    Raises:
        DesignError: no type can be applied to the plant.
    """

    def search(options: Options) -> Attempt:
        return known if known is not None and known.options == options else attempt(resolved, options, budget)

    is_auto = resolved.job.controller == AUTO
    chosen, attempts = (_recommend if is_auto else _best_listed)(
        resolved.problem, controller_options(resolved.job), search
    )
    if chosen.outcome is None:
        raise DesignError(f"controller: {attempts[-1 if is_auto else 0].note}")
    return chosen, attempts


def _best_listed(problem: Problem, listed: Sequence[Options], search: Search) -> tuple[Attempt, list[Attempt]]:
    """Choose the first type of the job's own list that meets it; with an objective, the best of them all."""
    attempts = []
    for options in listed:
        attempts.append(search(options))
        if attempts[-1].is_met and problem.objective is None:
            break
    return min(attempts, key=lambda each: each.rank), attempts


def _recommend(problem: Problem, candidates: Sequence[Options], search: Search) -> tuple[Attempt, list[Attempt]]:
    """Search each candidate that could be the one to recommend. If none meets the job, choose the closest."""
    attempts: list[Attempt] = []
    best, is_impossible = None, bool(proofs(problem))
    crossovers = crossover_range(problem.nominal)
    for options in sorted(candidates, key=lambda each: _turn(problem, traits_of(each.type), crossovers)):
        traits = traits_of(options.type)
        if is_impossible and (traits.is_special_case or any(each.verdict for each in attempts)):
            reason: str | None = "no controller can meet the job"
        else:
            reason = _why_unsuited(problem, traits, crossovers) or _why_needless(problem, traits, attempts, best)
        attempts.append(Attempt(options, note=reason) if reason else search(options))
        if attempts[-1].is_met:
            best = recommended(problem, [each for each in attempts if each.is_met])
    attempts.sort(key=lambda each: each.traits.complexity)
    return best or min(attempts, key=lambda each: each.rank), attempts


def _turn(problem: Problem, traits: Traits, crossovers: CrossoverRange) -> tuple[bool, bool, bool, int]:
    """Order the types: integral action first, then a fixed order. Of the others, one that reads all sensors leads."""
    is_blind = not traits.has_fixed_order and _ignores_a_sensor(problem, traits)
    can_integrate = traits.has_integrator and not _why_no_integrator(problem, crossovers)
    return not can_integrate, not traits.has_fixed_order, is_blind, traits.complexity


def _ignores_a_sensor(problem: Problem, traits: Traits) -> bool:
    plant = problem.nominal.plant
    return plant.outputs > plant.tracked and not traits.reads_every_sensor


def _why_no_integrator(problem: Problem, crossovers: CrossoverRange) -> str | None:
    """Name a limit that rules out integral action. In steady state, an integrator makes u = r / (DC gain)."""
    plant, noise, peak = problem.nominal.plant, problem.limit("noise_sensitivity"), problem.limit("control_peak")
    if plant.inputs > 1 or plant.outputs > 1 or crossovers.integrators:
        return None
    if noise is not None and noise * crossovers.gains[0] < _SURELY_BELOW:
        return "noise_sensitivity is too low for integral action"
    if peak is not None and peak * crossovers.gains[0] < _SURELY_BELOW * abs(problem.step_size):
        return "control_peak is too low for integral action"
    return None


def _why_unsuited(problem: Problem, traits: Traits, crossovers: CrossoverRange) -> str | None:
    """Name a requirement that this type would miss on this plant, by its error at rest or by its integrator."""
    if problem.nominal.plant.inputs > 1 or traits.may_drop_integrator:
        return None
    if traits.has_integrator:
        return _why_no_integrator(problem, crossovers)
    leaves_an_error = {"load": crossovers.integrators >= 0, "reference": crossovers.integrators == 0, None: False}
    spoilt = (each for each in problem.requirements if each.needs_integrator)
    return next((f"{r.name} needs integral action" for r in spoilt if leaves_an_error[r.metric.needs_integrator]), None)


def _why_needless(problem: Problem, traits: Traits, attempts: Sequence[Attempt], best: Attempt | None) -> str | None:
    """Say why a type could hardly change the recommendation, given the attempts so far and the best that is met."""
    stable = [each for each in attempts if each.verdict is not None]
    as_informed = [e for e in stable if _ignores_a_sensor(problem, traits) or not _ignores_a_sensor(problem, e.traits)]
    if not traits.has_fixed_order:
        for other in (each for each in as_informed if not each.traits.has_fixed_order):
            if other.is_met or traits.is_special_case or _NEAR_MISS < other.miss < math.inf:
                return f"{other.type} can give the same controllers"
    if best is None:
        return None
    if not traits.has_integrator and has_integral_action(best):
        return f"{best.type} meets the job with integral action"
    is_simpler = traits.complexity < best.traits.complexity
    if problem.objective is not None or is_simpler or not any(each.is_met for each in as_informed):
        return None
    is_enough = is_near_ideal(problem, best) if traits.has_fixed_order else not is_poor(problem, best)
    return f"{best.type} is simpler and meets the job well" if is_enough else None


def as_alternative(other: Attempt, chosen: Attempt, *, is_auto: bool) -> dict[str, Any]:
    """Return what became of a type that was not chosen, as plain data."""
    if other.outcome is None:
        return {"type": other.type, "status": "skipped", "note": other.note}
    verdict = other.verdict
    if verdict is None:
        return {"type": other.type, "status": "unmet", "note": "no stable loop was found"}
    missed = [f"{c.requirement} {c.value:.4g} for {c.limit:g}" for c in worst_checks(verdict.checks) if not c.met]
    note = why_passed_over(other, chosen) if other.is_met and is_auto else ", ".join(sorted(missed))
    keys: dict[str, Any] = {"type": other.type, "status": "met" if other.is_met else "unmet"}
    keys |= {"order": verdict.controller.order, "note": note}
    return keys | ({"objective": other.objective} if math.isfinite(other.objective) else {})


def better_on_offer(chosen: Attempt, attempts: Sequence[Attempt]) -> list[str]:
    """Warn if a richer type has a better objective, though not by enough to be chosen."""
    best = min(attempts, key=lambda each: each.rank)
    objective = None if chosen.outcome is None else chosen.outcome.problem.objective
    if objective is None or not chosen.is_met or best.rank[1] > chosen.rank[1] - _WORTH_MENTIONING:
        return []
    return [
        f"{chosen.type} is simpler, but {best.type} reaches {objective.metric.name} "
        f"{best.objective:.4g} instead of {chosen.objective:.4g}; write controller: {best.type} to have it"
    ]
