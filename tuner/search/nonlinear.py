"""Taking a design that suits the linear model on to one that also suits the equations."""

from collections.abc import Callable
from dataclasses import replace

from tuner.analysis.corrected import Corrected, comes_to_rest, corrected_problem, misses_only_nonlinear_steps
from tuner.search.candidate import Candidate, Space
from tuner.search.result import Result, standing

_ROUNDS = 8
_PATIENCE = 2


def follow_nonlinearity(result: Result, solve: Callable[[Space, Candidate], Result]) -> Result:
    """Move a design that misses only on nonlinear steps until it meets them too, or stops gaining."""
    space, best, idle = result.space, result, 0
    if space is None or not misses_only_nonlinear_steps(result.verdict):
        return result
    problem = space.problem
    if any(isinstance(each, Corrected) for each in problem.requirements):
        return result  # one of the rounds below, which the next one corrects
    for _ in range(_ROUNDS):
        assert result.candidate is not None
        corrected = replace(space, problem=corrected_problem(problem, result.verdict))
        start = corrected.stable(result.candidate.knobs)
        if start is None:
            break
        result = solve(corrected, start)
        idle += 1
        if standing(problem, result.verdict) < standing(problem, best.verdict):
            assert result.candidate is not None
            best, idle = Result(result.verdict, space, space.candidate(result.candidate.knobs)), 0
        if best.verdict.is_met or idle == _PATIENCE or not comes_to_rest(result.verdict):
            break
    return best
