"""The job keys that every state-space controller type shares."""

from typing import Literal

from tuner.analysis.problem import Problem
from tuner.errors import DesignError
from tuner.families.base import Options
from tuner.synthesis.following import has_zero_at_dc


class StateOptions(Options):
    """A key left out is the family's to choose; the observer is then one of output feedback."""

    integral: bool | None = None
    observer: Literal["none", "full", "reduced", "kalman"] | None = None


def integral_choices(problem: Problem, integral: bool | None) -> list[bool]:
    """Whether to have integral action, in the order to try: with it first, unless the plant rules it out."""
    if integral is not None:
        return [integral]
    return [False] if has_zero_at_dc(problem.nominal.plant) else [True, False]


def require_like_states(problem: Problem) -> None:
    """A controller that measures the state can run only on plants with the same states."""
    order = problem.nominal.plant.order
    for name, sampled in problem.plants.items():
        if sampled.plant.order != order:
            raise DesignError(
                f"observer: none measures the plant's {order} states, but {name} has {sampled.plant.order}; "
                "give the variants the same states, or use an observer"
            )
