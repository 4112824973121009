"""How the time of a PID job grows with plant order, delay and variants, to ten times their usual size."""

from typing import Any

import numpy as np

from benchmarks.common import print_table, timed, warm_up


def job(order: int = 3, delay_samples: int = 20, plants: int = 1) -> dict[str, Any]:
    lags = "*".join(f"({0.7**i:.6g}*s + 1)" for i in range(order))
    models = [{"tf": f"{gain:.6g}/({lags})", "delay": 1} for gain in np.linspace(1, 1.3, plants)]
    return {
        "plant": models[0],
        "variants": models[1:],
        "sample_time": 1 / delay_samples,
        "requirements": {"overshoot_pct": 5, "sensitivity_peak": 1.6, "noise_sensitivity": 20},
        "minimize": "load_iae",
        "controller": "pid",
    }


def main() -> None:
    warm_up()
    rows = []
    for name, sizes in {"order": (3, 10, 30), "delay_samples": (20, 60, 200), "plants": (3, 10, 30)}.items():
        runs = [timed(job(**{name: size})) for size in sizes]
        rows.append(
            [name, *(f"{size}: {s:.2g} s, {design.status}" for size, (design, s) in zip(sizes, runs, strict=True))]
        )
    print_table(["size", "usual", "three times", "ten times"], rows)


if __name__ == "__main__":
    main()
