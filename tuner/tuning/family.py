"""The search of a whole family: each of its structures, then any optimisers of its own."""

from dataclasses import dataclass, replace

import numpy as np

from tuner.analysis.active_set import ActiveSet, Budget, cheap_cases
from tuner.analysis.problem import Problem
from tuner.analysis.verdict import completed
from tuner.errors import DesignError
from tuner.families.base import Family, Optimiser, Proposal, Structure
from tuner.results.history import History
from tuner.tuning.candidate import Progress
from tuner.tuning.outer_loop import Result, optimise_and_verify, rank
from tuner.tuning.quantised import QuantisedSearch
from tuner.tuning.structure import Origin, Persistence, StructureSearch


@dataclass(frozen=True, eq=False)
class Outcome:
    """`best` is None if there is no controller to show. `problem` has the family's own checks in it."""

    problem: Problem
    best: Result | None
    progress: Progress
    searched: Result | None = None
    """The best that a study gave: `best` itself, or the design that a family's own optimiser went on from."""

    @property
    def history(self) -> History | None:
        """The trials that led to `best`; None if it is a direct design."""
        if self.searched is None or not isinstance(origin := self.searched.proposal.origin, Origin):
            return None
        return origin.study.history(self.searched.proposal.controller, self.searched.verdict)

    @property
    def is_met(self) -> bool:
        return self.best is not None and self.best.verdict.is_met


class _DirectDesign(Optimiser):
    """Proposes the one controller of a structure with no parameters."""

    can_revise = False

    def __init__(self, structure: Structure, progress: Progress) -> None:
        self.structures, self.progress = [structure], progress

    def propose(self, active: ActiveSet, start: Proposal | None) -> Proposal | None:
        try:
            return Proposal(self.structures.pop().build(np.zeros(0)), active) if self.structures else None
        except DesignError as refusal:
            self.progress.last_failure = self.progress.last_failure or refusal
            return None


def search(family: Family, seed: int, budget: Budget, persistence: Persistence = Persistence.FULL) -> Outcome:
    """Find the family's best controller.

    Raises:
        DesignError: the job asks for one direct design that does not exist, or the hardware cannot run the type.
    """
    problem, progress = family.reviewed_problem(), Progress()
    cheap, best = cheap_cases(problem, budget), None

    def better(best: Result | None, optimiser: Optimiser, active: ActiveSet) -> Result | None:
        results = filter(None, (best, optimise_and_verify(problem, optimiser, active)))
        return min(results, key=lambda each: rank(problem, each.verdict), default=None)

    with np.errstate(all="ignore"):  # wild trials overflow, and are ranked last for it
        for structure in family.structures():
            if structure.is_fallback and best is not None and best.verdict.is_met:
                break
            # The cases that an earlier structure failed in matter to this one too; its back-offs were its own.
            active = cheap if best is None else cheap.with_cases(best.proposal.active.cases)
            if structure.parameters:
                trials = StructureSearch(problem, structure, progress, seed, persistence)
                best = better(best, trials, active)
                if trials.has_given_up:
                    break
            else:
                best = better(best, _DirectDesign(structure, progress), active)
        if (
            best is not None
            and (persistence is Persistence.FULL or best.verdict.is_met)
            and (sampling := QuantisedSearch.after(best, seed))
        ):
            best = better(best, sampling, best.proposal.active)
        searched = best
        for optimiser_from in family.further_optimisers():
            if best is not None and best.verdict.is_stable and (optimiser := optimiser_from(best.verdict)):
                best = better(best, optimiser, best.proposal.active)
        if best is not None:
            best = replace(best, verdict=completed(problem, best.verdict))
    if best is None and progress.last_failure is not None and not progress.evaluations:
        raise progress.last_failure
    return Outcome(problem, best, progress, searched)
