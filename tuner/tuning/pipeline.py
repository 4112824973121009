"""From a job to a design: the chosen controller, its verdict, and why it misses if it does."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from tuner.analysis.active_set import Budget
from tuner.analysis.cautions import cautions
from tuner.analysis.step_range import step_range
from tuner.analysis.verdict import Verdict
from tuner.jobs.resolve import Resolved
from tuner.jobs.schema import AUTO
from tuner.models.threads import one_thread
from tuner.results.design import Design
from tuner.results.record import Miss
from tuner.tuning.advice import hardware_advice, higher_order_advice
from tuner.tuning.attempt import Attempt
from tuner.tuning.choice import as_alternative, better_on_offer, choose
from tuner.tuning.explain import explain
from tuner.tuning.faster_sampling import met_with_faster_sampling

_STOPPED = (
    "the search was stopped early: this is the best design so far, fully checked, and a whole search may do better"
)


def design_for(resolved: Resolved) -> Design:
    """Tune a job. Raises DesignError if no type that it names can be applied to its plant."""
    started, budget = time.perf_counter(), Budget()
    with one_thread(), np.errstate(all="ignore"):
        chosen, attempts = choose(resolved, budget)
        if not chosen.is_met and (faster := met_with_faster_sampling(resolved, chosen, budget)):
            resolved, known = faster
            chosen, attempts = choose(resolved, budget, known)
        outcome = chosen.outcome
        assert outcome is not None
        miss = None if outcome.is_met else _miss(resolved, chosen, attempts, budget)
        is_cut_short = budget.watch.is_stopped
        keys: dict[str, Any] = {"controller": None, "checks": [], "metrics": {}}
        warnings = list(resolved.warnings)
        if outcome.best is not None:
            verdict = outcome.best.verdict
            metrics, steps = verdict.metrics(), step_range(outcome.problem, verdict)
            keys = verdict_keys(verdict) | {"metrics": metrics, "step_range": steps}
            warnings += [*verdict.warnings, *(steps.notes if steps else ())]
            warnings += [*cautions(outcome.problem, verdict, metrics), *better_on_offer(chosen, attempts)]
        if is_cut_short:
            warnings.append(_STOPPED)
        history = outcome.history
        is_auto = resolved.job.controller == AUTO
        alternatives = [as_alternative(each, chosen, is_auto=is_auto) for each in attempts if each is not chosen]
    return Design(
        job=resolved.job,
        plant=resolved.problem.nominal.plant,
        diagram=resolved.problem.nominal.diagram,
        warnings=warnings,
        miss=miss,
        alternatives=alternatives,
        progress=outcome.progress.points,
        history=history,
        elapsed_s={"tune": time.perf_counter() - started},
        **keys,
    )


def verdict_keys(verdict: Verdict) -> dict[str, Any]:
    """Return the fields of a design that come from its verdict, as plain data."""
    ranges = [
        {"plant": each.box.plant, "parameters": each.box.moving, "method": "searched", "points": each.points}
        for each in verdict.ranges
    ]
    return {
        "controller": verdict.controller if verdict.is_stable else None,
        "checks": [replace(check, case=None) for check in verdict.checks],
        "certificates": list(verdict.certificates),
        "ranges": ranges,
        "firmware": None if verdict.hardware is None else verdict.hardware.firmware,
    }


def _miss(resolved: Resolved, chosen: Attempt, attempts: list[Attempt], budget: Budget) -> Miss:
    """Explain a miss, with advice on the hardware if that is the cause, or else on a higher order."""
    outcome, problem = chosen.outcome, resolved.problem
    assert outcome is not None
    budget.watch.begin_explaining()
    miss = explain(resolved, chosen)
    if outcome.best is not None and (advice := hardware_advice(outcome.best.verdict, problem.step_size)):
        return replace(miss, advice=[*advice, *miss.advice])
    outcomes = {each.type: each.outcome for each in attempts if each.outcome is not None}
    if miss.impossible or not any(each.progress.evaluations for each in outcomes.values()):
        return miss
    return replace(miss, advice=[*miss.advice, *higher_order_advice(problem, outcomes, resolved.job.seed, budget)])
