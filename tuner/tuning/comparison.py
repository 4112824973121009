"""Which of the designs that meet a job to recommend, and whether a richer type could be clearly better."""

import math
from collections.abc import Callable, Sequence

from tuner.analysis.loop import Loop
from tuner.analysis.metrics import METRICS
from tuner.analysis.problem import Problem
from tuner.tuning.attempt import Attempt
from tuner.tuning.default import Default, default_goal

_NEAR_THE_BEST = 1.2
"""With an objective, a simpler type is worth this factor of it."""
_CLEARLY_WORSE = 2.0
"""With none, a simpler type is worth this factor of the default's aim."""
_CLEARLY_WORSE_LOAD = 3.0
"""More than _CLEARLY_WORSE, since twice the effort buys half the load error with any type."""
_POOR_AIM = 20.0
"""On plants that suit a PID, its aim is from 1 to 10."""
_SHOWN = {"control_peak": 1.0, "noise_sensitivity": 1.0, "load_iae": 1.0, "sensitivity_peak": 2.0}
"""The figures of which one is named when a design is passed over, with the power that each counts to."""


def recommended(problem: Problem, met: Sequence[Attempt]) -> Attempt:
    """Return the simplest design that is not clearly worse than another; one with integral action if there is any."""
    shortlist = [each for each in met if has_integral_action(each)] or list(met)
    shortlist.sort(key=lambda each: each.traits.complexity)
    if problem.objective is not None:
        return _within(shortlist, lambda each: each.rank[1], _NEAR_THE_BEST)[0]
    if len(shortlist) > 1:
        goal = default_goal(problem, _loops(shortlist[-1])[0])
        shortlist = _within(shortlist, lambda each: sum(_shortfalls(goal, each)), _CLEARLY_WORSE)
        shortlist = _within(shortlist, lambda each: _load_level(goal, each), _CLEARLY_WORSE_LOAD)
    return shortlist[0]


def is_near_ideal(problem: Problem, met: Attempt) -> bool:
    """Return whether a design is so near the least aim of any controller that no other can be clearly better."""
    goal = default_goal(problem, _loops(met)[0])
    aim, limits = _shortfalls(goal, met)
    return math.exp(aim + limits) < _CLEARLY_WORSE * goal.ideal


def is_poor(problem: Problem, met: Attempt) -> bool:
    """Return whether a design is so violent, slow or fragile that a controller of higher order is worth a search.

    Without integral action the aim is mostly the error at rest, which the job's limits set and no order lowers.
    """
    aim, limits = _shortfalls(default_goal(problem, _loops(met)[0]), met)
    is_aim_fair = aim < math.log(_POOR_AIM) or not has_integral_action(met)
    return not (is_aim_fair and limits < math.log(_CLEARLY_WORSE))


def has_integral_action(met: Attempt) -> bool:
    return _loops(met)[0].rejects_loads


def why_passed_over(other: Attempt, chosen: Attempt) -> str:
    """Say why a design that meets the job is not the one recommended."""
    if has_integral_action(chosen) and not has_integral_action(other):
        return "no integral action"
    if other.traits.complexity > chosen.traits.complexity:
        return f"not clearly better than {chosen.type}"
    if not math.isnan(other.objective):
        return f"{chosen.type} reaches {chosen.objective:.4g}"
    figures = {name: [METRICS[name].measure(_loops(each)[0]) for each in (other, chosen)] for name in _SHOWN}
    ratios = {name: (own / better) ** _SHOWN[name] for name, (own, better) in figures.items() if better > 0}
    name = max(ratios, key=ratios.__getitem__)
    if not ratios[name] > _NEAR_THE_BEST:
        return "clearly worse than another type"
    return f"{name} {figures[name][0]:.3g}, where {chosen.type} has {figures[name][1]:.3g}"


def _within(attempts: Sequence[Attempt], logarithm: Callable[[Attempt], float], factor: float) -> list[Attempt]:
    """Return those whose figure is within `factor` of the least. An undefined figure is the worst."""
    levels = [math.inf if math.isnan(level := logarithm(each)) else level for each in attempts]
    return [each for each, level in zip(attempts, levels, strict=True) if level <= min(levels) + math.log(factor)]


def _shortfalls(goal: Default, met: Attempt) -> tuple[float, float]:
    """Return the logarithm of a design's aim, and what the soft limits that it exceeds add to that."""
    loops = _loops(met)
    aim = goal.aim(goal.figures(loops)).max()
    return math.log(aim + 1e-300), goal.beyond_limits(loops) * math.log(_CLEARLY_WORSE)


def _load_level(goal: Default, met: Attempt) -> float:
    return math.log(goal.figures(_loops(met)).load_iae.max())


def _loops(met: Attempt) -> Sequence[Loop]:
    assert met.verdict is not None
    return met.verdict.loops
