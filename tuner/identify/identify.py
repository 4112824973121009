"""From a log to a model: prepare, choose a structure, fit it to all rows, and say how far to trust it."""

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np

from tuner.errors import JobError
from tuner.identify import review
from tuner.identify.arx import ArxMethod, Solver
from tuner.identify.identified import Identified, Rival, rounded
from tuner.identify.log import Log
from tuner.identify.method import Method
from tuner.identify.noise import independent_share, is_only_feedback, shows_feedback
from tuner.identify.output_error import Fit
from tuner.identify.preparation import liveliest, prepared, reduced, without_spikes
from tuner.identify.replay import Replay, replay
from tuner.identify.selection import Ladder, Wanted
from tuner.identify.shapes import TransferShape
from tuner.identify.uncertainty import uncertainty_of
from tuner.models.plant import Plant

_ROWS_TO_CHOOSE = 3000
_ROWS_TO_FIT = 100_000
_ROWS_FOR_ARX = 20_000


def identify(log: Log, method: Method, validation: Log | None = None) -> Identified:
    """Raises JobError if the log cannot give a model, or the method does not suit it."""
    log, wanted = prepared(log), _wanted(method, log)
    short = reduced(log, _ROWS_TO_CHOOSE)
    in_loop = _ran_in_closed_loop(log, short)
    if in_loop:
        log = log.noting("the input answers the output, so this was fitted as a closed loop, with a model of the noise")
    ladder = Ladder(short, wanted, in_loop)
    chosen = ladder.climb()
    if (unknown := _unknown_start(chosen)) > 0:
        log = log.noting(f"the first {unknown:.3g} s answer inputs from before the log, and were not fitted")
        log, short = (_without_start(each, unknown) for each in (log, short))
        ladder = Ladder(short, wanted, in_loop)
        chosen = ladder.climb()
    fit = _on_all_rows(chosen, log)
    if not in_loop:
        calmer = without_spikes(log, np.where(log.measured[:, None], log.y - _replayed(fit, log).simulated, 0))
        log, fit = (log, fit) if calmer is log else (calmer, _on_all_rows(chosen, calmer))
    doubt = uncertainty_of(fit)
    structure, plant, variants = fit.shape.name, fit.plant(), doubt.variants
    keys, played = _keys(plant, fit), _replayed(fit, log)
    if method.name.endswith("arx"):
        # Noise biases ARX by more than its own covariance admits, so the unbiased fit stands for the doubt.
        variants = {"the output-error fit": plant} | variants
        structure, plant, keys = _arx(log, method, plant.delay)
        played = replay(plant, log)
    warnings = [*log.warnings, *review.of_reproduction(played, "the log")]
    warnings += review.of_fit(fit, doubt, held_out=chosen.trained is not None)
    checked = None if validation is None else _validated(plant, log, validation)
    if checked is not None:
        warnings += review.of_reproduction(checked, "the validation log")
    return Identified(
        structure,
        plant,
        keys | _operating_point(fit),
        {name: _keys(variant, fit) for name, variant in variants.items()},
        played,
        checked,
        chosen.trained and chosen.trained / len(short),
        _rivals(ladder),
        [*log.notes, *(f"validation: {note}" for note in (checked.log.notes if checked else ()))],
        warnings,
    )


def _wanted(method: Method, log: Log) -> Wanted:
    name, is_single = method.name, (log.inputs, log.outputs) == (1, 1)
    if not is_single and name not in ("auto", "subspace", "output-error"):
        raise JobError(f"--method {name} is for one input and one output; use subspace, or choose one of each")
    if method.order and len(log) < 6 * method.order * log.inputs:
        raise JobError(f"has too few rows for order {method.order}; lower --order")
    if name in ("first-order", "second-order"):
        return Wanted(order=1 + (name == "second-order"), integrating=False)
    if name.endswith("arx"):
        return Wanted()
    return Wanted(method.order, integrating=name == "integrating" or None, modal=name == "subspace")


def _ran_in_closed_loop(log: Log, short: Log) -> bool:
    """Averaging hides a controller's answer to noise, so the rows as logged are asked too."""
    views = [short] if short is log else [short, log.part(0, _ROWS_TO_CHOOSE)]
    if not any(map(shows_feedback, views)):
        return False
    if is_only_feedback(log.part(0, _ROWS_TO_FIT)) and is_only_feedback(short):
        raise JobError(
            "too little excitation: the input only answers the output, so the log shows the controller and not "
            "the plant; step the reference while logging, and check that --input and --output are not swapped"
        )
    return True


def _unknown_start(fit: Fit) -> float:
    """For how many seconds the output shows inputs from before the log."""
    delay = fit.shape.delay(fit.knobs)
    rows = math.ceil(delay / fit.log.period)
    if fit.at_rest or fit.whitened or not 1 < rows < len(fit.log) / 4:
        return 0.0
    return delay if np.mean(fit.errors[:rows] ** 2) > 3 * np.mean(fit.errors[rows : fit.trained] ** 2) else 0.0


def _without_start(log: Log, seconds: float) -> Log:
    return replace(log, measured=log.measured & (np.arange(len(log)) * log.period > seconds))


def _on_all_rows(chosen: Fit, log: Log) -> Fit:
    """With no delay at all, unless the log shows one."""
    log = reduced(log, _ROWS_TO_FIT)
    at_rest = chosen.at_rest and log.lines[0] >= chosen.log.lines[0] - chosen.log.rows_averaged
    shape = replace(chosen.shape, duration=log.duration)
    fit = replace(chosen, log=log, shape=shape, trained=None, at_rest=at_rest).refined(40, tolerance=1e-7)
    if fit.knobs[-1] < 0.25:
        prompt = fit.at(np.r_[fit.knobs[:-1], 0]).refined(keep_delay=True, tolerance=1e-7)
        rows = log.measured.sum() * independent_share(fit.errors[log.measured])
        if fit.knobs[-1] < 1e-3 or prompt.cost < fit.cost * (1 + 4 / max(rows, 100)):
            return prompt
    return fit


def _replayed(fit: Fit, log: Log) -> Replay:
    return replay(fit.plant(), log, at_rest=fit.at_rest and fit.log is log)


def _validated(plant: Plant, log: Log, other: Log) -> Replay:
    if (other.inputs, other.outputs) != (log.inputs, log.outputs):
        raise JobError(
            f"--validation: the log must have {log.inputs} inputs and {log.outputs} outputs, as the first has"
        )
    if plant.dt is not None and abs(other.period / plant.dt - 1) > 0.01:
        raise JobError(f"--validation: a discrete model needs a log with its own period, {plant.dt:g} s")
    return replay(plant, without_spikes(other, other.y))


def _arx(log: Log, method: Method, delay: float) -> tuple[str, Plant, dict[str, Any]]:
    rows = log.part(max(len(log) - _ROWS_FOR_ARX, 0), len(log)) if method.forgetting < 1 else log
    solver = ArxMethod(cast(Solver, method.name), method.forgetting, method.feedback)
    model = solver.choose(liveliest(rows, _ROWS_FOR_ARX), method.order, delay)
    plant = model.plant(log.period)
    keys = {"num": rounded(model.b, 14), "den": rounded([1, *model.a], 14), "dt": log.period}
    return f"ARX of order {len(model.a)}", plant, keys | {"delay": rounded(plant.delay, 14)}


def _keys(plant: Plant, fit: Fit) -> dict[str, Any]:
    delay = {"delay": rounded(plant.delay)}
    if not isinstance(fit.shape, TransferShape):
        return {name: rounded(getattr(plant, name)) for name in "ABCD"} | delay
    num, den = fit.shape.polynomials(plant)
    return {"num": rounded(num), "den": rounded(den)} | delay


def _operating_point(fit: Fit) -> dict[str, Any]:
    """Where the log rests at its start; else zero input if the log passes it, or its mean. Empty if that is zero."""
    log, plant, shape = fit.log, fit.plant(), fit.shape
    u, y = log.u[0], log.y[0] + fit.weights[-1]
    if isinstance(shape, TransferShape) and shape.integrators:
        if not fit.at_rest:  # the last weight is the drift that the first input causes
            gain = shape.polynomials(plant)[0][-1] * log.duration**shape.integrators / math.factorial(shape.integrators)
            u = np.clip(u - fit.weights[-1] / (gain or np.inf), log.u.min(), log.u.max())
        y = 0 * y
    elif not fit.at_rest:
        rest = np.where((log.u.min(axis=0) <= 0) & (log.u.max(axis=0) >= 0), 0, log.u.mean(axis=0))
        u, y = rest, y - plant.C @ np.linalg.solve(plant.A, plant.B @ (rest - u))
    if (np.abs(np.r_[u, y]) <= 0.02 * np.r_[np.ptp(log.u, axis=0), np.ptp(log.y, axis=0)]).all():
        return {}
    return {"operating_point": {"input": rounded(u, 6), "output": rounded(y, 6)}}


def _rivals(ladder: Ladder) -> list[Rival]:
    best: dict[str, float] = {}
    for fit in ladder.fits:
        score = float(Replay(fit.log, fit.simulated).fits_pct(fit.trained or 0).min())
        best[fit.shape.name] = max(score, best.get(fit.shape.name, -np.inf))
    return [Rival(name, score) for name, score in best.items()]
