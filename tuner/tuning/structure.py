"""The optimiser of a structure with parameters: a quick round of trials and solves, then adaptive ones if needed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import count, cycle

from tuner.analysis.active_set import LEAST_SLACK, ActiveSet
from tuner.analysis.problem import Problem
from tuner.common.watch import current_watch
from tuner.families.base import Optimiser, Proposal, Structure
from tuner.families.registry import traits_of
from tuner.models.arrays import Array
from tuner.results.history import CMA_ES, EVEN, SOLVER, TPE
from tuner.simulation.grid import QUICK
from tuner.tuning.candidate import Candidate, Progress, Space
from tuner.tuning.explore import Explorer, distinct, farthest
from tuner.tuning.goals import Best, MostSlack
from tuner.tuning.optimum import AGREEMENT, optimise
from tuner.tuning.reference import shape_reference, with_usual_values
from tuner.tuning.solve import is_in_reach, solve
from tuner.tuning.sqp import Solution, refine
from tuner.tuning.study import Study, Trial

_TRIALS_PER_PARAMETER, _FEWEST_TRIALS, _MOST_TRIALS = 6, 24, 32
"""Of a round. More trials seldom give a better start than a further round does."""
_STARTS = 3
"""Of the quick round. A further round has one."""
_TRIALS_TO_STABILISE = 192
"""If the quick round has no stable trial. A sampler has then nothing to adapt to."""
_FOR_A_MISS, _FOR_AN_OPTIMUM = (EVEN, CMA_ES), (EVEN, TPE)
"""The samplers that `auto` takes in turn. The fixed sequence leads: it finds another basin as often, for less."""
_PARAMETERS_PER_ROUND = 3
"""With more parameters there are more optima, so more rounds may gain nothing before the search ends."""
_MOST_ROUNDS = 12
"""Of further ones, unless the job asks for more trials."""
_ENOUGH_FOR_AN_OPTIMUM = 3000
"""Evaluations after which a met design gets no further round. Solves that cost so much gain more from restarts."""
FAR_MISS = 0.25
"""A quick round that misses by this much is seldom put right by further ones."""
_HOPELESS = 0.5
"""A limit missed by a factor of 1.6. On a job that a PI can meet, the first solve nearly always meets it."""
_NEARBY = 0.5
"""How far a parameter may move in one solve after a small revision: a leap can lose an answer that lies close by."""


class Persistence(Enum):
    """How long a search goes on after a miss."""

    FIRST_SOLVE = auto()
    """As QUICK_ROUND, and a hopeless first solve is the last of its whole type."""
    QUICK_ROUND = auto()
    """A quick round that misses by far is the last."""
    FULL = auto()


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a proposal lies in its structure, before its reference was shaped, and its goal's level there."""

    space: Space
    solution: Solution
    study: Study


@dataclass(frozen=True, eq=False)
class _Solved:
    """The solutions from one round, the one to prefer first, and that one's trial."""

    solutions: Sequence[Solution]
    trial: Trial


class StructureSearch(Optimiser):
    """Proposes the best of a quick round, and goes on from there for as long as its `persistence` says."""

    def __init__(
        self, problem: Problem, structure: Structure, progress: Progress, seed: int, persistence: Persistence
    ) -> None:
        self.problem, self.structure, self.progress, self.persistence = problem, structure, progress, persistence
        self.seeds, self.study = count(2 * seed), Study(problem, structure)
        self.explorer: Explorer | None = None
        """None while a quick round is due."""
        self.to_improve: _Solved | None = None
        """The best of the quick round, while further rounds are due."""
        self.spent_before, self.has_given_up = progress.evaluations, False
        self.visited: list[Array] = []
        self.runners_up: list[Proposal] = []
        self.held = {i: each.default for i, each in enumerate(structure.parameters) if each.default is not None}
        if problem.limits is not None or any(metric.depends_on_reference for metric in problem.metrics):
            self.held = {}

    def propose(self, active: ActiveSet, start: Proposal | None) -> Proposal | None:
        """Solve again from `start`; failing that, offer a runner-up of the last solve, or run the next rounds."""
        if start is not None and (found := self._solve_again(self._space(active), start.origin)) is not None:
            return found
        if self.runners_up:
            return self.runners_up.pop(0)
        space = self._space(replace(active, resolution=QUICK, slack=LEAST_SLACK))
        if self.explorer is None:
            self.explorer = Explorer(space, self.study, next(self.seeds))
            return self._quick_round(self.explorer)
        before, self.to_improve, self.explorer.space = self.to_improve, None, space
        if before is None or (start_again := space.stable(before.trial.coordinates)) is None:
            return None
        # What the outer loop has rejected must not count as met, though it may be on these cases.
        trial = self._record(space, start_again)
        before = _Solved(before.solutions, trial if trial.miss else replace(trial, miss=LEAST_SLACK))
        best = self._further_rounds(self.explorer, before, space.effort(2 if trial.miss > FAR_MISS else 4))
        return None if best is before else self._offer(space, best)

    def _quick_round(self, explorer: Explorer) -> Proposal | None:
        """Solve from the best few trials. Go on at once if the solves disagree, or if the job asks for more."""
        space, asked, self.spent_before = explorer.space, self.problem.search, self.progress.evaluations
        current_watch().begin("spreading trials")
        found = explorer.spread(_trials(space) + len(self.structure.starts))
        if not (found := found or explorer.spread(space.effort(_TRIALS_TO_STABILISE))):
            return None
        current_watch().begin("solving from the best trials")
        self.visited = [each.coordinates for each in distinct(found, space.effort(_STARTS))]
        hopeless = _HOPELESS if self.persistence is Persistence.FIRST_SOLVE else math.inf
        best = self._solved(space, solve(space, found, space.effort(_STARTS), hopeless))
        first, patience = best.solutions[0], 0
        self.has_given_up = isinstance(first.goal, MostSlack) and first.level > hopeless
        if self._may_be_beaten(best) or asked.sampler in (TPE, CMA_ES):
            patience = space.effort(max(2, math.ceil(len(space.moving) / _PARAMETERS_PER_ROUND)))
        best = self._further_rounds(explorer, best, patience)
        self.to_improve = best if self.persistence is Persistence.FULL or best.trial.miss <= FAR_MISS else None
        return self._offer(space, best)

    def _may_be_beaten(self, best: _Solved) -> bool:
        """Return whether an optimum is in doubt. With free poles there are so many that two solves may agree."""
        first = best.solutions[0]
        is_sure = first.is_undisputed and traits_of(first.candidate.controller.type).has_fixed_order
        return self.problem.objective is not None and not best.trial.miss and not is_sure

    def _further_rounds(self, explorer: Explorer, best: _Solved, patience: int) -> _Solved:
        """Sample and solve in turn, until `patience` rounds in a row gain nothing and the job has its trials."""
        space, asked, idle = explorer.space, self.problem.search, 0
        in_turn = _FOR_A_MISS if best.trial.miss else _FOR_AN_OPTIMUM
        for number, sampler in enumerate(cycle(in_turn if asked.sampler is None else [asked.sampler])):
            is_dear = not best.trial.miss and self.progress.evaluations - self.spent_before > _ENOUGH_FOR_AN_OPTIMUM
            is_over = idle >= patience or number >= _MOST_ROUNDS or is_dear
            if (is_over and len(self.study.trials) >= asked.trials) or not space.active.budget.remains:
                break
            current_watch().begin(f"sampling by {sampler}, round {number + 2}")
            found, idle = explorer.sample(sampler, best.trial.coordinates, _trials(space)), idle + 1
            # The best trials of the fixed sequence mostly lead back to the same miss.
            is_stuck = best.trial.miss and sampler == EVEN
            if not (starts := farthest(found, self.visited) if is_stuck else distinct(found, 1, self.visited)):
                continue
            self.visited.append(starts[0].coordinates)
            known = None if best.trial.miss else best.solutions[0]
            other = self._solved(space, solve(space, found[found.index(starts[0]) :], 1, known=known))
            if (gain := _gain(best.trial, other.trial)) > AGREEMENT:
                idle = 0
            elif gain > -AGREEMENT and not other.trial.miss:
                idle += 1  # the same optimum again counts twice, as it says more than a worse one
            if other.trial.rank < best.trial.rank:
                fallbacks = () if best.trial.miss else best.solutions[:1]
                best = _Solved([*other.solutions, *fallbacks], other.trial)
                if self.problem.objective is None and not best.trial.miss:
                    patience = 0
        return best

    def _solved(self, space: Space, solutions: Sequence[Solution]) -> _Solved:
        """Record the solutions in the study, the one to prefer last."""
        trials = [self._record(space, each.candidate) for each in reversed(solutions)]
        self.visited += [each.coordinates for each in trials]
        return _Solved(solutions, trials[-1])

    def _record(self, space: Space, candidate: Candidate) -> Trial:
        return self.study.add(space, candidate.coordinates, candidate, SOLVER)

    def _space(self, active: ActiveSet) -> Space:
        return Space(self.problem, active, self.structure, self.progress, self.held)

    def _solve_again(self, space: Space, origin: Origin) -> Proposal | None:
        current_watch().begin("solving again for what the verdict found")
        requirements, objective = space.active.requirements, self.problem.objective
        has_new_cases = len(space.active.cases) > len(origin.space.active.cases)
        if has_new_cases:  # designs that suited the old ones alike can differ much in these
            self.explorer, self.runners_up = None, []
        start = space.stable(origin.solution.candidate.coordinates)
        if start is None or not all(is_in_reach(each, [start]) for each in requirements):
            return None
        if objective is not None and not has_new_cases:
            goal, before = Best(requirements, objective, space.active.slack), origin.solution.level
            solution = optimise(space, goal, start, before if origin.solution.goal.name == goal.name else None, _NEARBY)
            if solution.feasible and solution.level > before + 0.1:
                solution = refine(space, goal, solution.candidate, level=solution.level)
            if solution.feasible:
                return self._offer(space, self._solved(space, [solution]))
        return self._offer(space, self._solved(space, solve(space, [start], 1)))

    def _offer(self, space: Space, solved: _Solved) -> Proposal:
        """Propose the first solution, and keep the others to fall back on."""
        first, *others = (
            Proposal(each.candidate.controller, space.active, Origin(space, each, self.study))
            for each in solved.solutions
        )
        if solved.trial.miss:
            return first
        candidate = solved.solutions[0].candidate
        if (shaped := with_usual_values(space, shape_reference(space, candidate))) is not candidate:
            self._record(space, shaped)
            others.insert(0, first)
        self.runners_up = [*others, *self.runners_up]
        return replace(first, controller=shaped.controller)


def _trials(space: Space) -> int:
    return space.effort(min(max(_TRIALS_PER_PARAMETER * len(space.moving), _FEWEST_TRIALS), _MOST_TRIALS))


def _gain(before: Trial, after: Trial) -> float:
    """Return by how much a trial comes nearer to the limits, or if both keep them, to the goal."""
    if before.miss and not after.miss:
        return math.inf
    return before.miss - after.miss if after.miss else before.level - after.level
