"""Random PID and lead-lag jobs that are feasible: each limit is 3 % off what a random witness reaches."""

import argparse
from collections.abc import Iterator
from itertools import count, cycle, islice
from pathlib import Path
from typing import Any

import numpy as np

import tuner
from benchmarks.common import print_table, timed, warm_up

_SLACK = 1.03
_PLANTS = {
    "lags": "1/((s + 1)*(a*s + 1)*(a*b*s + 1))",
    "delay": "exp(-3*b*s)/((s + 1)*(a*s + 1))",
    "servo": "1/(s*(s + 1)*(a*b*s + 1))",
    "inverse": "(1 - b*s)/((s + 1)*(a*s + 1)^2)",
    "unstable": "exp(-a*b*s/5)/((s - 0.3)*(a*s/2 + 1))",
    "resonant": "1/((s + 1)*((a*s/2)^2 + 0.2*a*b*s + 1))",
    "inertia": "1/(s^2*(a*b*s/3 + 1))",
}


def _witness(kind: str, rng: np.random.Generator, gain: float, time: float) -> dict[str, Any]:
    def draw(low: float, high: float) -> float:
        return float(low * (high / low) ** rng.random())

    kp = draw(0.1, 10) / gain
    integral = {"ki": kp * draw(0.03, 2) / time, "b": float(rng.choice([1, rng.random()]))}
    kd = kp * draw(0.05, 3) * time
    derivative = {"kd": kd, "tf": kd / kp * draw(0.05, 0.5), "c": float(rng.choice([0, 1]))}
    lead_zero, lag_zero = draw(0.2, 5) / time, draw(0.01, 0.5) / time
    lead, lag = (
        {"zero": lead_zero, "pole": lead_zero * draw(1.5, 8)},
        {"zero": lag_zero, "pole": lag_zero / draw(1.5, 10)},
    )
    both = {f"{name}_{key}": value for name, part in (("lead", lead), ("lag", lag)) for key, value in part.items()}
    return {"type": kind} | {
        "pi": {"kp": kp} | integral,
        "pd": {"kp": kp} | derivative,
        "pid": {"kp": kp} | integral | derivative,
        "lead": {"gain": kp} | lead,
        "lag": {"gain": 3 * kp} | lag,
        "lead-lag": {"gain": 3 * kp} | both,
    }[kind]


def jobs(seed: int) -> Iterator[dict[str, Any]]:
    rng = np.random.default_rng(seed)
    for number, shape, kind in zip(count(), cycle(_PLANTS), cycle(["pi", "pd", "pid", "lead", "lag", "lead-lag"])):
        gain, time = float(rng.choice([-1, 1]) * 10 ** rng.uniform(-3, 3)), 10 ** rng.uniform(-4, 3)
        parameters = {"K": gain, "T": time, "a": rng.uniform(0.1, 0.9), "b": rng.uniform(0.1, 0.9)}
        plant = {"tf": f"K*{_PLANTS[shape].replace('s', '(T*s)')}", "parameters": parameters}
        loop = {"name": f"{kind}-{shape}-{number}", "plant": plant, "sample_time": time * 10 ** rng.uniform(-2, -1.1)}
        for _ in range(12):
            witness = tuner.tune(loop, controller=_witness(kind, rng, gain, time), requirements={"gain_margin_db": 0})
            found = witness.metrics
            if witness.controller and found["sensitivity_peak"] < 2.2 and found["overshoot_pct"] < 45:
                names = ["overshoot_pct", "settling_time_s", "noise_sensitivity", "steady_state_error_pct"]
                names += rng.choice(
                    ["load_iae", "ramp_error", "control_peak", "rise_time_s"], 2, replace=False
                ).tolist()
                limits = {name: found[name] * _SLACK for name in names}
                limits |= {name: found[name] / _SLACK for name in ("phase_margin_deg", "gain_margin_db")}
                yield loop | {"controller": kind, "requirements": {k: v for k, v in limits.items() if np.isfinite(v)}}
                break


def main(number: int = 150, seed: int = 0, out: Path | None = None) -> None:
    warm_up()
    runs = [timed(job) for job in islice(jobs(seed), number)]
    for design, _ in runs if out else ():
        design.save(out / design.name, report=False)
    missed = [design.name for design, _ in runs if design.status != "met"]
    seconds = [elapsed for _, elapsed in runs]
    row = [f"{number - len(missed)} of {number}", np.median(seconds), max(seconds), ", ".join(missed)]
    print_table(["met", "median s", "longest s", "missed"], [row])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--number", type=int, default=150)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="keep the designs in this folder")
    main(**vars(parser.parse_args()))
