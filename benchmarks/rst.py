"""RST jobs: the feasible ones, seeded random ones like them, what more states buy, and Landau's transmission."""

import argparse
import math
from pathlib import Path
from typing import Any

import numpy as np

import tuner
from benchmarks.common import ROOT, feasible_jobs, print_table, timed, warm_up

_SHAPES = ("lag", "delay", "resonant", "unstable", "inverse", "integrating", "two-mass", "long-delay")
_SLACK = {"overshoot_pct": 1.1, "settling_time_s": 1.08, "noise_sensitivity": 1.08, "load_iae": 1.08}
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


def random_jobs(count: int, seed: int = 0) -> list[dict[str, Any]]:
    """Each job's limits lie a little outside the figures of a design with random poles, so it can be met."""
    draws, jobs = np.random.default_rng(seed), list[dict[str, Any]]()
    while len(jobs) < count:
        shape = _SHAPES[len(jobs) % len(_SHAPES)]
        plant, speed = random_plant(shape, draws)
        order = len(plant["den"]) - 1
        is_fast = not plant["delay"] and draws.random() < 0.25
        job = {"plant": plant, "sample_time": (0.002 if is_fast else draws.uniform(0.1, 0.45)) / speed}

        def places(frequency: float, order: int = order) -> dict[str, Any]:
            pairs = (frequency * draws.uniform(0.7, 1.4, order // 2)).tolist()
            real = {"s": [-frequency * draws.uniform(0.7, 1.4)] * (order % 2)}
            return real | ({"damping": draws.uniform(0.6, 1), "frequency_rad_s": pairs} if pairs else {})

        poles = {"poles": places(speed), "observer_poles": places(speed * draws.uniform(1, 2))}
        figures = tuner.tune(job | {"controller": {"type": "rst"} | poles}).metrics
        if figures["sensitivity_peak"] < 2.2 and math.isfinite(figures["load_iae"]):
            limits = {name: figures[name] * factor for name, factor in _SLACK.items()}
            limits |= {"sensitivity_peak": 1.04 * figures["sensitivity_peak"], "steady_state_error_pct": 0}
            limits["overshoot_pct"] += 0.25
            jobs.append(job | {"name": f"rst-{shape}-{seed}-{len(jobs)}", "requirements": limits, "controller": "rst"})
    return jobs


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
    landau = tuner.tune(ROOT / "experiments" / "flexible-transmission.yaml", controller="p").job.to_dict()
    groups = {
        "feasible": feasible_jobs("rst"),
        "random": random_jobs(count),
        "flexible transmission, by seed": [
            landau | {"name": f"flexible-transmission-{seed}", "controller": "rst", "seed": seed}
            for seed in range(1 + count // 12)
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
