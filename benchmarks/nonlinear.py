"""Steps so large that the linear model misleads: jobs on five kinds of equations."""

import statistics
from collections.abc import Iterator
from typing import Any

from benchmarks.common import print_table, timed, warm_up

Job = dict[str, Any]


def _jobs(equations: dict[str, str], rest: float, dt: float, types: str, **requirements: float) -> Iterator[Job]:
    """The first state is the output, and starts at `rest`."""
    plant = {"ode": {"equations": equations}, "operating_point": {next(iter(equations)): rest}}
    for controller in types.split():
        yield {"plant": plant, "sample_time": dt, "requirements": requirements, "controller": controller}


def pendulum() -> Iterator[Job]:
    cases = (0.5, 0.3, 0.5, 2), (0.2, 0.6, 0.3, 3), (1, 0.4, 1, 1.5), (0.8, -0.5, 0.5, 2.5), (2.6, 0.4, 0.5, 1.5)
    for angle, step, damping, settling in cases:
        equations = {"a": "w", "w": f"u - 9.81*sin(a) - {damping}*w"}
        limits = {"overshoot_pct": 5, "settling_time_s": settling, "sensitivity_peak": 1.6 if angle < 2 else 2.2}
        yield from _jobs(equations, angle, 0.02, "pid rst", step_size=step, **limits)


def hardening_spring() -> Iterator[Job]:
    for step, settling in (0.5, 3), (1, 4):
        limits = {"overshoot_pct": 5, "settling_time_s": settling, "phase_margin_deg": 50}
        yield from _jobs({"x": "v", "v": "u - x - 2*x^3 - 0.4*v"}, 0.3, 0.05, "pid rst lqr", step_size=step, **limits)


def fan() -> Iterator[Job]:
    for step, settling in (10, 1.5), (-8, 2):
        limits = {"overshoot_pct": 4, "settling_time_s": settling, "gain_margin_db": 8}
        yield from _jobs({"w": "5*i - 0.02*w*abs(w)", "i": "(u - i)/0.1"}, 12, 0.01, "pi pid", step_size=step, **limits)


def tank() -> Iterator[Job]:
    for step, settling in (6, 20), (12, 40), (-3, 15):
        limits = {"overshoot_pct": 3, "settling_time_s": settling, "sensitivity_peak": 1.5}
        yield from _jobs({"h": "(u - 0.5*sqrt(h))/2"}, 4, 0.5, "pi pid rst", step_size=step, **limits)


def two_tanks() -> Iterator[Job]:
    equations = {"b": "0.4*sqrt(a) - 0.4*sqrt(b)", "a": "u - 0.4*sqrt(a)"}
    limits = {"overshoot_pct": 5, "settling_time_s": 25, "sensitivity_peak": 1.5}
    for step in 0.5, 1.5:
        yield from _jobs(equations, 1, 0.25, "pid rst", step_size=step, **limits)


def main() -> None:
    warm_up()
    rows = []
    for kind in pendulum, hardening_spring, fan, tank, two_tanks:
        designs, times = zip(*map(timed, kind()), strict=True)
        met = f"{sum(design.status == 'met' for design in designs)} of {len(designs)}"
        rows.append([kind.__name__.replace("_", " "), met, statistics.median(times), max(times)])
    print_table(["plant", "met", "median s", "longest s"], rows)


if __name__ == "__main__":
    main()
