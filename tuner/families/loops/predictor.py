"""The Smith predictor: a model of the plant, with and without its delay."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tuner.errors import DesignError
from tuner.families.loops.sections import SumChain, lead_lag
from tuner.models.arrays import Array
from tuner.models.plant import Plant
from tuner.models.sampling import sample, split_delay
from tuner.models.sums import Sum, Term, state_updates, sum_of
from tuner.models.zero_pole_gain import ZeroPoleGain


@dataclass(frozen=True, eq=False)
class DelayedModel:
    """x+ = A x + B u and y = C x without the delay, which is `delay` samples and need not be whole."""

    A: Array
    B: Array
    C: Array
    delay: float


def smith_model(path: ZeroPoleGain, inner: ZeroPoleGain | None, dt: float) -> DelayedModel:
    """Return the model of a `path` through the plant. In an outer loop, the `inner` one counts as ideal.

    Raises:
        DesignError: the path has no delay, or is not stable.
    """
    if inner is not None:
        path = path * ZeroPoleGain(inner.poles, inner.zeros, 1 / inner.gain, 0.0, inner.dt)
    path = path.minimal()
    if path.delay < dt:
        raise DesignError("its plant has less than a sample of delay, so there is nothing to predict; remove it")
    is_stable = np.all(path.poles.real < 0 if path.dt is None else np.abs(path.poles) < 1)
    if not is_stable or len(path.zeros) > len(path.poles):
        raise DesignError(
            "it needs a stable plant, since the model's poles stay in the response to a load; "
            "remove it, or use controller: rst"
        )
    is_direct = path.dt is not None and len(path.zeros) == len(path.poles)  # then a sample of the delay must stay
    sampled = sample(Plant(*path.matrices(), path.dt, dt if is_direct else 0.0), dt)
    return DelayedModel(*sampled.with_delay_states(), path.delay / dt - is_direct)


def predictor(
    stem: str, model: DelayedModel, applied: Sequence[Term], values: Mapping[str, float], dt: float
) -> SumChain:
    """Return what turns a loop's error into the predicted one, r - model - F (y - delayed model).

    The model's input is the sum of the terms `applied`, and F is the filter on the mismatch. A delay between two
    samples is interpolated.
    """
    states = [f"state->{stem}_model{i}" for i in range(len(model.A))]
    rows = np.hstack([model.A, model.B * [term.weight for term in applied]])
    prediction, delayed, mismatch = f"{stem}_prediction", f"{stem}_delayed", f"{stem}_mismatch"
    whole, fraction = split_delay(model.delay, 1.0)
    line = [prediction, *(f"state->{stem}_past{i + 1}" for i in range(whole + bool(fraction)))]
    smoothing = lead_lag(mismatch, mismatch, 1.0, values["lead"], values["lag"], dt)
    # By a difference, so that however the fraction is rounded, the two models agree at rest and no error is left.
    between = [Sum(f"{stem}_between", [Term(1, line[-1]), Term(-1, line[whole])])] if fraction else []
    return SumChain(
        [
            sum_of(prediction, model.C[0], states),
            *between,
            Sum(delayed, [Term(1, line[whole]), *(Term(fraction, each.name) for each in between)]),
            Sum(mismatch, [Term(1, f"{stem}_measured"), Term(-1, delayed)]),
            *smoothing.signals,
        ],
        # The filter's first term is the mismatch itself, whose measurement the error has already.
        [Term(1, delayed), Term(-1, prediction), *(Term(-each.weight, each.signal) for each in smoothing.output[1:])],
        [
            *state_updates(states, rows, [term.signal for term in applied]),
            *(Sum(later, [Term(1, earlier)]) for earlier, later in pairwise(line)),
            *smoothing.updates,
        ],
    )
