"""One controller type on one job: its search, and what came of it."""

import math
from dataclasses import dataclass, replace

from tuner.analysis.active_set import Budget
from tuner.analysis.requirement import Requirement
from tuner.analysis.verdict import Verdict
from tuner.errors import DesignError
from tuner.families.base import Options, Traits
from tuner.families.registry import family_of, traits_of
from tuner.jobs.resolve import Resolved
from tuner.jobs.schema import AUTO
from tuner.tuning.family import Outcome, search
from tuner.tuning.outer_loop import Result, rank
from tuner.tuning.structure import Persistence

_FOR_A_SPECIAL_CASE = 500
"""The evaluations that `auto` gives a PI. One that needs more is at its limits, where the PID does clearly better."""


@dataclass(frozen=True, eq=False)
class Attempt:
    """Without an `outcome` the type was not searched, and `note` says why."""

    options: Options
    outcome: Outcome | None = None
    note: str = ""

    @property
    def type(self) -> str:
        return self.options.type

    @property
    def traits(self) -> Traits:
        return traits_of(self.type)

    @property
    def result(self) -> Result | None:
        """None unless it found a stable loop."""
        best = None if self.outcome is None else self.outcome.best
        return best if best is not None and best.verdict.is_stable else None

    @property
    def verdict(self) -> Verdict | None:
        return None if self.result is None else self.result.verdict

    @property
    def is_met(self) -> bool:
        return self.outcome is not None and self.outcome.is_met

    @property
    def objective(self) -> float:
        """On the worst plant; NaN if there is none to measure."""
        if self.outcome is None or self.verdict is None or (objective := self.outcome.problem.objective) is None:
            return math.nan
        return float(Requirement("objective", objective.metric, 1.0).value(self.verdict.loops))

    @property
    def rank(self) -> tuple[int, float]:
        """Lower is better."""
        if self.outcome is None or self.outcome.best is None:
            return (4 if self.outcome is None else 3), 0.0
        return rank(self.outcome.problem, self.outcome.best.verdict)

    @property
    def miss(self) -> float:
        """How far it is from the job's limits: zero if it is met, and infinite if its loop does not come to rest."""
        kind, size = self.rank
        return 0.0 if kind == 0 else size if kind == 1 else math.inf


def attempt(resolved: Resolved, options: Options, budget: Budget) -> Attempt:
    """Search one controller type. Under `auto`, a type of fixed order gets a shorter search."""
    if budget.watch.is_stopped:
        return Attempt(options, note="the search was stopped before its turn")
    budget.watch.type_name = options.type
    if not budget.remains:
        return Attempt(options, note="the job's budget of evaluations was spent on the other types")
    problem, allowed = resolved.problem, budget.evaluations
    persistence = _persistence_in_auto(traits_of(options.type)) if resolved.job.controller == AUTO else Persistence.FULL
    if persistence is Persistence.FIRST_SOLVE:
        allowed = min(allowed, _FOR_A_SPECIAL_CASE * problem.nominal.plant.inputs**2 + problem.search.trials)
    share = replace(budget, evaluations=allowed)
    try:
        family = family_of(options.type)(problem, options)
        return Attempt(options, search(family, resolved.job.seed, share, persistence))
    except DesignError as refusal:
        return Attempt(options, note=str(refusal))
    finally:
        budget.evaluations -= allowed - share.evaluations


def _persistence_in_auto(traits: Traits) -> Persistence:
    """Return how long `auto` searches a type. A PI gets least, since the PID that follows includes every PI."""
    if not traits.has_fixed_order:
        return Persistence.FULL
    return Persistence.FIRST_SOLVE if traits.is_special_case and traits.has_integrator else Persistence.QUICK_ROUND
