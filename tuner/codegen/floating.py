"""Any controller as single-precision C99."""

import math
from collections.abc import Iterable

import numpy as np

from tuner.codegen.text import banner, render
from tuner.errors import DesignError
from tuner.models.controller import Controller
from tuner.record import Record

_FLOAT = np.finfo(np.float32)


def literal(value: float) -> str:
    if abs(value) > _FLOAT.max:
        raise DesignError(f"the coefficient {value:g} does not fit a float; restate the plant in other units")
    return f"{np.float32(value if abs(value) >= _FLOAT.tiny else 0)!s}f"


def weighted_sum(terms: Iterable[tuple[float, str]]) -> str:
    text = ""
    for weight, name in terms:
        if weight != 0:
            product = name if abs(weight) == 1 else f"{literal(abs(weight))} * {name}"
            wrap = "\n        " if len(text.rpartition("\n")[2]) + len(product) > 70 else " "
            text += f"{wrap}{'-' if weight < 0 else '+'} {product}" if text else f"{'-' * bool(weight < 0)}{product}"
    return text or "0.0f"


def float_files(design: Record, controller: Controller) -> dict[str, str]:
    """controller.c and controller.h.

    The law is written on the errors, so that an integrator's input is exactly zero at the set-point,
    and states move by increments, which keep poles near z = 1 where a float coefficient would not.
    """
    count, n = controller.references, controller.order
    offsets = np.zeros(controller.D.shape[1]) if controller.offsets is None else controller.offsets.inputs
    sources = [f"reference[{i}]" for i in range(count)] + [f"measurement[{i}]" for i in range(controller.measurements)]
    names = [f"r{i}" for i in range(count)] + [f"y{i}" for i in range(controller.measurements)]
    values = [
        f"{source} - {literal(offset)}" if offset else source for source, offset in zip(sources, offsets, strict=True)
    ]
    drive = np.vstack([controller.B, controller.D])
    if controller.measures == "output":
        for i in range(count):
            names[count + i], values[count + i] = f"e{i}", f"reference[{i}] - measurement[{i}]"
            drive[:, i] += drive[:, count + i]
            drive[np.abs(drive[:, i]) < 1e-14 * np.abs(drive[:, count + i]), i] = 0
            drive[:, count + i] *= -1
    states = list(controller.state_names or (f"x{i}" for i in range(n)))
    rows = np.hstack([np.vstack([controller.A - np.eye(n), controller.C]), drive])
    signals = [f"state->{name}" for name in states] + names
    limits, controls = controller.limits, []
    for i in range(controller.controls):
        bias = 0.0 if controller.offsets is None else controller.offsets.control[i]
        ends = (-math.inf, math.inf) if limits is None else (limits.low[i], limits.high[i])
        low, high = (literal(end) if math.isfinite(end) else None for end in ends)
        value = weighted_sum(zip(rows[n + i], signals, strict=True)) + (f" + {literal(bias)}" if bias else "")
        controls.append({"value": value, "low": low, "high": high})
    cuts = [f"(control[{i}] - u{i})" for i in range(controller.controls)]
    feedback = controller.anti_windup * (limits is not None)
    updates = [weighted_sum(zip([*rows[i], *feedback[i]], signals + cuts, strict=True)) for i in range(n)]
    context = {
        "banner": banner(design, controller),
        "prefix": design.job.c_prefix,
        "controller": controller,
        "sample_time": literal(controller.dt),
        "inputs": [
            (name, value) for name, value, used in zip(names, values, np.abs(drive).sum(axis=0), strict=True) if used
        ],
        "controls": controls,
        "states": list(zip(states, updates, strict=True)),
    }
    return {name: render(f"float/{name}.j2", **context) for name in ("controller.c", "controller.h")}
