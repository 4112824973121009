"""The LMI families: jobs that are known to be feasible, and the time and memory of a design by its size."""

import argparse
import resource
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import count, islice
from multiprocessing import get_context
from typing import Any

import numpy as np
from scipy.signal import cont2discrete, place_poles

import tuner
from benchmarks.common import feasible_jobs, print_table, warm_up

_SLACK = 0.9


def jobs(seed: int, observer: str = "none") -> Iterator[dict[str, Any]]:
    """Random plants. Each region is 10 % wider than poles that scipy has placed, so the job is feasible.

    With an observer that holds in exact arithmetic only: some of these plants need gains that a float cannot carry.
    """
    rng = np.random.default_rng(seed)
    for number in count():
        order, rate = int(rng.integers(2, 6)), 10 ** rng.uniform(-2, 3)
        A, B, C = rate * rng.standard_normal((order, order)), rate * rng.standard_normal((order, 1)), np.eye(1, order)
        dt, damping, decay = 10 ** rng.uniform(-2.5, -1) / rate, rng.uniform(0.6, 0.9), rate * rng.uniform(0.5, 2)
        pair = decay * (-1 + 1j * np.sqrt(1 - damping**2) / damping)
        poles = np.exp(dt * np.array([pair, pair.conjugate(), *(-decay * (1.5 + 0.5 * np.arange(order - 1)))]))
        F, G, *_ = cont2discrete((A, B, C, 0), dt)
        F, G = np.block([[F, np.zeros((order, 1))], [-rate * dt * C, 1]]), np.vstack([G, 0])
        K = place_poles(F, G, poles).gain_matrix
        if np.abs(K).max() < 1e3:
            region = {"min_damping": _SLACK * damping, "min_decay_rad_s": _SLACK * decay}
            yield {
                "name": f"random-{number}",
                "plant": {"A": A.tolist(), "B": B.tolist(), "C": C.tolist()},
                "sample_time": dt,
                "requirements": {"steady_state_error_pct": 0, "pole_region": region},
                "controller": {"type": "lmi", "observer": observer, "integral": True},
            }


def chain(states: int, controller: dict[str, Any], requirements: dict[str, Any]) -> dict[str, Any]:
    """Unit masses in a row between lightly damped springs, with a force on every fifth."""
    masses = states // 2
    springs = 2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1)
    A = np.block([[0 * springs, np.eye(masses)], [-springs, -0.05 * springs]])
    plant = {"A": A, "B": np.eye(states)[:, masses::5], "C": np.eye(states)[:masses:5]}
    return {"plant": plant, "sample_time": 0.1, "requirements": requirements, "controller": controller}


def sized_jobs(states: int) -> dict[str, dict[str, Any]]:
    region, stable = {"pole_region": {"min_damping": 0.2, "min_decay_rad_s": 0.1}}, {"gain_margin_db": 3}
    unit = np.eye(states)
    spring = {"D": unit[:, [states // 2]].tolist(), "EA": (0.2 * unit[:1]).tolist()}
    cost = {"type": "guaranteed-cost", "observer": "none", "Q": 1, "R": 1, "uncertainty": spring}
    return {
        "lmi, pole region": chain(states, {"type": "lmi", "observer": "none"}, region),
        "lmi, pole region, observer": chain(states, {"type": "lmi"}, region),
        "guaranteed-cost, one block": chain(states, cost, stable),
        "hinf, measured state": chain(states, {"type": "hinf", "observer": "none"}, stable),
        "hinf, outputs": chain(states, {"type": "hinf"}, stable),
    }


def _warm_up() -> None:
    warm_up()
    tuner.tune(chain(2, {"type": "lmi", "Q": 1, "R": 1}, {"gain_margin_db": 3}))


def _timed(job: dict[str, Any]) -> tuple[str, float]:
    started = time.process_time()
    return tuner.tune(job).status, time.process_time() - started


def _alone(job: dict[str, Any]) -> tuple[str, float, int]:
    _warm_up()
    return *_timed(job), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024


def main(number: int = 20, seed: int = 0, states: tuple[int, ...] = (4, 20)) -> None:
    _warm_up()
    groups = {
        "listed": feasible_jobs("lmi"),
        "random": list(islice(jobs(seed), number)),
        "random, with an observer": list(islice(jobs(seed + 1, "full"), number // 2)),
    }
    rows = []
    for name, group in groups.items():
        if group:
            statuses, seconds = zip(*map(_timed, group), strict=True)
            missed = ", ".join(job["name"] for job, status in zip(group, statuses, strict=True) if status != "met")
            rows.append([name, f"{statuses.count('met')} of {len(group)}", np.median(seconds), max(seconds), missed])
    print_table(["pole-region jobs", "met", "median CPU s", "longest CPU s", "missed"], rows)
    # A process for each job, so that the peak of memory is its own.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = [[n, name, *pool.submit(_alone, job).result()] for n in states for name, job in sized_jobs(n).items()]
    print_table(["states", "job", "status", "CPU s", "peak MB"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--number", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--states", type=int, nargs="*", default=(4, 20))
    main(**vars(parser.parse_args()))
