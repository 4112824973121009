"""RST jobs: the feasible ones, seeded random ones like them, what more states buy, and Landau's transmission."""

import argparse
import math
from pathlib import Path
from typing import Any

import numpy as np

import tuner
from benchmarks.common import ROOT, feasible_jobs, print_table, timed, warm_up
from tuner.jobs.reader import read_job

_SHAPES = ("lag", "delay", "resonant", "unstable", "inverse", "integrating", "two-mass", "long-delay")
_SLACK = {
    "overshoot_pct": 1.1,
    "settling_time_s": 1.08,
    "noise_sensitivity": 1.08,
    "load_iae": 1.08,
    "sensitivity_peak": 1.04,
}
_QUIET = {
    "servo": ({"tf": "1/(z - 1)", "dt": 1}, 1.0, {"settling_time_s": 12, "load_iae": 17}),
    "motor": ({"tf": "4/(s*(s + 2))"}, 0.025, {"settling_time_s": 2.8, "load_iae": 1.0}),
}


def random_plant(shape: str, draws: np.random.Generator) -> tuple[dict[str, Any], float]:
    """A plant of any scale and sign, and a frequency that a loop around it can reach."""
    time, gain = 10 ** draws.uniform(-3, 2), draws.choice([-1, 1]) * 10 ** draws.uniform(-2, 2)
    a, b, c = draws.uniform(0.1, 0.6, 3)
    lag, ring = [1, 1], [a * a, 0.4 * b * a, 1]
    num, den, delay, speed = {
        "lag": ([1], np.convolve(np.convolve(lag, [a, 1]), [a * b, 1]), 0, 1 / a),
        "delay": ([1], np.convolve(lag, [a, 1]), b, 1 / (a + b)),
        "resonant": ([1], np.convolve(lag, ring), 0, 0.8 / a),
        "unstable": ([1], np.convolve([1, -0.3], [a * b, 1]), 0, 2.0),
        "inverse": ([-c / 2, 1], np.convolve(np.convolve(lag, [a, 1]), [b, 1]), 0, 1.2),
        "integrating": ([1], [a, 1, 0], b * a / 2, 0.8 / a),
        "two-mass": ([2 * a * a, 0.2 * a, 1], np.convolve([1, c], ring), 0, 0.5 / a),
        "long-delay": ([1], lag, 1 + 3 * b, 1.0),
    }[shape]
    num, den = (np.array(p, float) * time ** np.arange(len(p))[::-1] for p in (num, den))
    return {"num": (gain * num).tolist(), "den": den.tolist(), "delay": delay * time}, speed / time


def random_jobs(count: int, seed: int = 0, *, rolls_off: bool = False) -> list[dict[str, Any]]:
    """Each job's limits lie a little outside the figures of a design with random poles, so it can be met.

    If `rolls_off`, that design has two more states, and the job also limits its noise gain at high frequency;
    every other such job has a second plant.
    """
    draws, jobs = np.random.default_rng(seed), list[dict[str, Any]]()
    while len(jobs) < count:
        shape = _SHAPES[len(jobs) % len(_SHAPES)]
        plant, speed = random_plant(shape, draws)
        order = len(plant["den"]) - 1
        is_fast = not plant["delay"] and draws.random() < 0.25
        dt = (0.002 if is_fast else draws.uniform(0.1, 0.3 if rolls_off else 0.45)) / speed
        job: dict[str, Any] = {"plant": plant, "sample_time": dt}
        witness = {"type": "rst", "poles": _random_poles(order, speed, draws)}
        witness["observer_poles"] = _random_poles(order + 2 * rolls_off, speed * draws.uniform(1, 2), draws)
        asked: dict[str, Any] = dict.fromkeys(_SLACK, 1e12) | {"steady_state_error_pct": 0}
        if rolls_off:
            witness |= {"nyquist_zero": True, "order": 50}
            asked["noise_bounds"] = [{"from_hz": 8 * speed / math.tau, "max_db": 300}]
            job["variants"] = [plant | {"num": [1.15 * value for value in plant["num"]]}] * int(draws.integers(2))
        checks = tuner.tune(job | {"controller": witness, "requirements": asked}).checks
        worst = {check.requirement: check.value for check in sorted(checks, key=lambda check: check.value)}
        if all(check.met for check in checks) and worst["sensitivity_peak"] < 2.2:
            asked |= {name: worst[name] * factor for name, factor in _SLACK.items()}
            asked["overshoot_pct"] += 0.25
            for band in asked.get("noise_bounds", ()):
                band["max_db"] = worst["noise_bounds[0]"] + 0.7
            name = f"rst-{shape}-{'quiet-' * rolls_off}{seed}-{len(jobs)}"
            jobs.append(job | {"name": name, "requirements": asked, "controller": "rst"})
    return jobs


def _random_poles(count: int, frequency: float, draws: np.random.Generator) -> dict[str, Any]:
    pairs = (frequency * draws.uniform(0.7, 1.4, count // 2)).tolist()
    real = {"s": [-frequency * draws.uniform(0.7, 1.4)] * (count % 2)}
    return real | ({"damping": draws.uniform(0.6, 1), "frequency_rad_s": pairs} if pairs else {})


def _noise_rows() -> list[list[object]]:
    rows = []
    for name, (plant, sample_time, limits) in _QUIET.items():
        job = {"plant": plant, "sample_time": sample_time, "minimize": "noise_sensitivity"}
        job["requirements"] = limits | {"overshoot_pct": 2, "sensitivity_peak": 1.35}
        least = tuner.tune(job | {"controller": "rst"})
        shaped, seconds = timed(job | {"controller": {"type": "rst", "order": least.controller.order + 10}})
        before, after = (design.metrics["noise_sensitivity"] for design in (least, shaped))
        rows.append([name, shaped.status, before, after, 100 * (1 - after / before), seconds])
    return rows


def main(out: Path | None = None, count: int = 24) -> None:
    warm_up()
    landau = read_job(ROOT / "experiments" / "flexible-transmission.yaml").to_dict()
    groups = {
        "feasible": feasible_jobs("rst"),
        "random": random_jobs(count),
        "random, with roll-off and variants": random_jobs(count // 3, rolls_off=True),
        "flexible transmission, by seed": [
            landau | {"name": f"flexible-transmission-{seed}", "seed": seed} for seed in range(1 + count // 12)
        ],
    }
    rows = []
    for kind, jobs in groups.items():
        designs, seconds = zip(*map(timed, jobs), strict=True)
        orders = [design.controller.order for design in designs if design.status == "met"]
        spread = f"{min(orders)} to {max(orders)}" if orders else ""
        rows.append([kind, f"{len(orders)} of {len(jobs)}", spread, np.median(seconds), max(seconds)])
        for design in designs if out is not None else ():
            design.save(out / design.name, report=False)
    print_table(["jobs", "met", "orders", "median s", "longest s"], rows)
    print_table(["least noise gain", "status", "least order", "ten more states", "less by %", "s"], _noise_rows())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, help="keep the designs in this folder")
    parser.add_argument("--count", type=int, default=24, help="the number of random jobs")
    main(**vars(parser.parse_args()))
