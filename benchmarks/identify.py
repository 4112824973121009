"""Identification: accuracy on simulated logs, designs checked on the true plant, a million rows, and published logs.

python -m benchmarks.identify [FOLDER], where FOLDER holds the published logs that docs/identification.md lists.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import tuner
from benchmarks.common import print_table
from benchmarks.simulated_logs import Known, drift, steps
from tuner.jobs.logged import LogSpec

Rng = np.random.Generator
ROWS = 900
PUBLISHED = {
    "tclab_step.csv": ({}, 96.5),
    "bldc_speed.csv": ({}, 92.0),
    "plc_reaction_curve.csv": ({"sample_time": 1}, 95.3),
    "tclab_two_heaters.csv": ({}, None),
    "buck_id.csv": ({"validation": "buck_valid.csv"}, None),
}
"""Each file's options, and the fit of first order plus delay by plain least squares."""


def _lags(*constants: float) -> Any:
    return np.poly([-1 / each for each in constants]) * np.prod(constants)


def _ringing(rate: float, damping: float) -> Any:
    return [rate**-2, 2 * damping / rate, 1]


# In periods of the log.
PLANTS: dict[str, Callable[[Rng], tuple[Any, Any]]] = {
    "first order": lambda r: ([1], _lags(r.uniform(5, 40))),
    "second order": lambda r: ([1], _lags(r.uniform(15, 40), r.uniform(4, 12))),
    "resonant": lambda r: ([1], _ringing(r.uniform(0.08, 0.4), r.uniform(0.05, 0.4))),
    "integrating": lambda r: ([0.03], [r.uniform(4, 20), 1, 0]),
    "inverse response": lambda r: ([-r.uniform(5, 15), 1], _lags(r.uniform(15, 30), r.uniform(5, 10))),
    "lag and resonance": lambda r: ([1], np.polymul(_lags(r.uniform(8, 20)), _ringing(r.uniform(0.2, 0.5), 0.08))),
    "four lags": lambda r: ([1], _lags(*r.uniform(4, 12, 4))),
}
EXPERIMENTS = ("steps", "one step", "moving start", "jitter and spikes", "drift", "closed loop")


def experiment(kind: str, shape: str, rng: Rng) -> tuple[Known, dict[str, Any], float]:
    """A plant of random gain and time scale, its log with 2% noise, and the period."""
    num, den = PLANTS[shape](rng)
    period, gain = 10 ** rng.uniform(-4, 1), rng.choice([-1, 1]) * 10 ** rng.uniform(-2, 3)
    scaled = (np.array(p) * period ** np.arange(len(p))[::-1] for p in (gain * np.array(num), den))
    plant = Known(*scaled, period * rng.integers(0, 80) / 10)
    lead = 200 * (kind == "moving start")
    u = np.r_[np.zeros(30), np.ones(ROWS // 3)] if kind == "one step" else steps(rng, ROWS + lead, 50)
    t = period * np.arange(len(u))
    y = plant.open_loop(u, period)
    size = min(y.std(), abs(gain))
    noise = 0.02 * size * rng.normal(size=len(u))
    if kind == "closed loop":
        w = np.geomspace(1e-3, 3, 500) / period
        response = plant.response(w) * np.sign(gain)
        ultimate = np.abs(response[np.unwrap(np.angle(response)) - w * period / 2 < -2.4]).max()
        gains = np.sign(gain) * 0.5 / ultimate * np.array([1, 0.003 / period, 0])
        size = abs(gain)
        u, y = plant.closed_loop(
            gains, size * u, 0.01 * size * rng.normal(size=ROWS), 0.05 * drift(rng, ROWS, 50), period
        )
    else:
        y = y + noise + (kind == "drift") * 0.1 * size * drift(rng, len(u), 100)
    if kind == "jitter and spikes":
        t += period * rng.uniform(-0.05, 0.05, ROWS)
        y[rng.integers(0, ROWS, 8)] += size * rng.choice([-30, -1, 1, 3], 8)
    columns = {"time_s": t, "input": u + 2, "output": y + 5 * size}
    return plant, {name: values[lead:] for name, values in columns.items()}, period


def crossover(plant: Known, period: float) -> float:
    """Where the sampled plant lags by 135 degrees."""
    w = np.geomspace(1e-3, 3, 500) / period
    lag = w * period / 2 - np.unwrap(np.angle(plant.response(w) * np.sign(plant.num[-1])))
    return float(w[np.argmax(lag > 0.75 * np.pi)])


def trial(kind: str, shape: str, seed: int) -> dict[str, Any]:
    plant, columns, period = experiment(kind, shape, np.random.default_rng([seed, *kind.encode(), *shape.encode()]))
    started = time.process_time()
    found = LogSpec(columns=columns).identified().to_dict()
    seconds = time.process_time() - started
    w = np.geomspace(0.02 / period, max(crossover(plant, period), 0.03 / period), 40)
    model = Known(*(found["plant"][key] for key in ("num", "den", "delay")))
    # The least load error drives the design against its limit, where a wrong model shows.
    limits = {"sensitivity_peak": 1.6, "noise_sensitivity": 20 / abs(plant.num[-1])}
    job = {"sample_time": period, "requirements": limits}
    design = tuner.tune(job, plant=model.keys(), variants=found["variants"], controller="pid", minimize="load_iae")
    holds = None
    if design.status == "met":
        fixed = {name: design.controller.parameters[name] for name in ("kp", "ki", "kd", "tf", "b", "c")}
        holds = tuner.tune(job, plant=plant.keys(), controller={"type": "pid", **fixed})
    return {
        "error": float(np.abs(model.response(w) / plant.response(w) - 1).max()),
        "met": holds is not None,
        "false": holds is not None and holds.status != "met",
        "peak": None
        if holds is None
        else max((holds.metrics[name] or np.inf) / limit for name, limit in limits.items()),
        "warned": bool(found["warnings"]),
        "seconds": seconds,
        "found": found,
    }


def accuracy(seed: int) -> None:
    rows = []
    for kind in EXPERIMENTS:
        trials = [trial(kind, shape, seed) for shape in PLANTS]
        errors = [100 * each["error"] for each in trials]
        counts = [sum(each[key] for each in trials) for key in ("warned", "met", "false")]
        peak = max((each["peak"] for each in trials if each["met"]), default=np.nan)
        seconds = float(np.median([each["seconds"] for each in trials]))
        rows.append([kind, len(trials), float(np.median(errors)), max(errors), *counts, f"{peak:.3f}", seconds])
    header = ["experiment", "plants", "median error %", "worst error %", "warned", "met", "missed on the true plant"]
    print_table([*header, "worst true value / limit", "median fit s"], rows)


def growth() -> None:
    plant, rng, rows = Known([48.9], _lags(0.064, 0.006), 0.004), np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as folder:
        for count in (10_000, 100_000, 1_000_000):
            u = 6 * steps(rng, count, 200)
            table = np.column_stack([np.arange(count) / 1000, u, plant.open_loop(u, 0.001) + rng.normal(0, 2, count)])
            path = Path(folder, "log.csv")
            np.savetxt(path, table, "%.4f", ",", header="time_s,input,output", comments="")
            command = [sys.executable, "-m", "tuner", "identify", str(path), "--json"]
            with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
                found = json.load(child.stdout)
                usage = os.wait4(child.pid, 0)[2]
            gain = found["plant"]["num"][-1]
            rows.append([count, usage.ru_utime + usage.ru_stime, usage.ru_maxrss // 1024, found["structure"], gain])
    print_table(["rows", "CPU s", "peak MB", "structure", "gain (true 48.9)"], rows)


def published(folder: Path) -> None:
    rows = []
    for name, (options, baseline) in PUBLISHED.items():
        paths = {key: folder / value for key, value in options.items() if key == "validation"}
        found = LogSpec(file=folder / name, **options | paths).identified().to_dict()
        rows.append(
            [name, found["structure"], f"{found['fit_pct']:.2f}", baseline or "", found.get("validation_fit_pct", "")]
        )
    print_table(["log", "structure", "fit %", "baseline %", "validation %"], rows)


def main() -> None:
    accuracy(seed=20)
    growth()
    if len(sys.argv) > 1:
        published(Path(sys.argv[1]))


if __name__ == "__main__":
    main()
