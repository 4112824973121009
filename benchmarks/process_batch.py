"""The 134 process models of Åström and Hägglund (J. Process Control 14(6), 2004), and two PID jobs on each.

The lists follow public transcriptions, which give 133; P6 with L = 0.2 is added to reach the published count.
"""

from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
from scipy.optimize import brentq

from benchmarks.common import data

Job = dict[str, Any]
_LAGS = [0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.3, 1.5, 2, 4, 6, 8, 10, 20, 50, 100, 200, 500, 1000]
_DELAYS = [0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 1]
_TENTHS = [round(0.1 * i, 1) for i in range(1, 12)]


def _plant(num: list[float], lags: list[float], delay: float = 0, times: tuple[float, ...] = (1,)) -> Job:
    den = reduce(np.polymul, ([lag, 1] for lag in lags if lag), np.array(times, dtype=float))
    return {"num": num, "den": den.tolist(), "delay": delay}


def plants() -> Iterator[tuple[str, Job]]:
    yield from ((f"p1-t{T}", _plant([1], [T], 1)) for T in _LAGS)
    yield from ((f"p2-t{T}", _plant([1], [T, T], 1)) for T in [0.01, *_LAGS[:-1]])
    yield from ((f"p3-t{T}", _plant([1], [1, T, T])) for T in [0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 2, 5, 10])
    yield from ((f"p4-n{n}", _plant([1], [1] * n)) for n in range(3, 9))
    yield from ((f"p5-a{a}", _plant([1], [1, a, a**2, a**3])) for a in _TENTHS[:9])
    yield from ((f"p6-l{L}", _plant([1], [1 - L], L, (1, 0))) for L in _DELAYS)
    yield from ((f"p7-t{T}-l{L}", _plant([T], [T, 1 - L], L)) for T in (1, 2, 5, 10) for L in _DELAYS if L != 0.2)
    yield from ((f"p8-a{a}", _plant([-a, 1], [1, 1, 1])) for a in _TENTHS)
    yield from ((f"p9-t{T}", _plant([1], [1], 0, (T**2, 1.4 * T, 1))) for T in _TENTHS[:10])


def ultimate_point(plant: Job) -> tuple[float, float]:
    """The frequency at which the phase is -180 degrees, and the gain that makes the loop oscillate there."""
    zeros, poles = np.roots(plant["num"]), np.roots(plant["den"])

    def phase_reserve(frequency: float) -> float:
        turns = np.angle(1 - 1j * frequency / zeros).sum() - np.angle(1j * frequency - poles).sum()
        return float(np.pi + turns - frequency * plant["delay"])

    frequency = brentq(phase_reserve, 1e-4, 1e4)
    return frequency, float(abs(np.polyval(plant["den"], 1j * frequency) / np.polyval(plant["num"], 1j * frequency)))


def jobs_on(name: str, plant: Job) -> dict[str, Job]:
    frequency, gain = ultimate_point(plant)
    noise = {"noise_sensitivity": float(f"{5 * gain:.2g}")}
    common = {"plant": plant, "sample_time": float(f"{0.1 / frequency:.2g}"), "controller": "pid"}
    load = {"sensitivity_peak": 1.4, "complementary_peak": 1.4} | noise
    settling = {"overshoot_pct": 5, "phase_margin_deg": 50, "gain_margin_db": 8, "steady_state_error_pct": 0} | noise
    return {
        "load": common | {"name": f"{name}-load", "requirements": load, "minimize": "load_iae"},
        "settling": common | {"name": f"{name}-settling", "requirements": settling, "minimize": "settling_time_s"},
    }


def jobs(kind: str) -> list[Job]:
    """The "load" or the "settling" job of every plant."""
    # Where a best value is on record, so is its job: a limit that falls on a rounding tie may differ.
    recorded = {case["job"]["name"]: case["job"] for case in data("pid-batch")}
    return [recorded.get(f"{name}-{kind}") or jobs_on(name, plant)[kind] for name, plant in plants()]
