"""From a job to a design: resolve, search each controller type, and explain a miss."""

import time
from functools import cache

from threadpoolctl import ThreadpoolController

from tuner.analysis.cautions import cautions
from tuner.design import Design
from tuner.errors import DesignError
from tuner.families.registry import family_of
from tuner.jobs.resolve import Resolved
from tuner.jobs.schema import controller_options
from tuner.search.explain import explain
from tuner.search.family import Outcome, search
from tuner.search.structure import standing


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def design_for(resolved: Resolved) -> Design:
    """Raises DesignError if no type that the job names can be applied to its plant."""
    started = time.perf_counter()
    # One thread: the matrices are small, and the result must not depend on the number of cores.
    with _thread_pools().limit(limits=1):
        outcomes = _search_each_type(resolved)
        type_name = min(outcomes, key=lambda name: _standing(outcomes[name]))
        outcome = outcomes[type_name]
        verdict = None if outcome.best is None else outcome.best.verdict
        metrics = {} if verdict is None else verdict.metrics()
        miss = None if outcome.is_met else explain(outcome, type_name)
    warnings = list(resolved.warnings)
    if verdict is not None:
        warnings += [*verdict.warnings, *cautions(verdict, metrics)]
    return Design(
        job=resolved.job,
        plant=resolved.problem.nominal.plant,
        controller=verdict.controller if verdict is not None and verdict.is_stable else None,
        metrics=metrics,
        checks=[] if verdict is None else list(verdict.checks),
        warnings=warnings,
        miss=miss,
        alternatives=[
            {"type": name, "status": "met" if other.is_met else "unmet"}
            for name, other in outcomes.items()
            if name != type_name
        ],
        progress=outcome.progress.points,
        elapsed_s={"tune": time.perf_counter() - started},
    )


def _search_each_type(resolved: Resolved) -> dict[str, Outcome]:
    """In the job's order, until one meets it."""
    outcomes: dict[str, Outcome] = {}
    refusals: list[DesignError] = []
    for options in controller_options(resolved.job):
        try:
            outcome = search(family_of(options.type)(resolved.problem, options), resolved.job.seed)
        except DesignError as refusal:
            refusals.append(refusal)
            continue
        outcomes[options.type] = outcome
        if outcome.is_met:
            break
    if not outcomes:
        raise DesignError(f"controller: {refusals[0]}")
    return outcomes


def _standing(outcome: Outcome) -> tuple[int, float]:
    return (3, 0.0) if outcome.best is None else standing(outcome.problem, outcome.best.verdict)
