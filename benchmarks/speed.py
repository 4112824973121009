"""CPU time and quality against an earlier commit. Two processes take each job in turn, so both see the same machine."""

import argparse
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import process_batch, rst, witnessed
from benchmarks.common import ROOT, feasible_jobs, print_table
from tuner.common.process import ONE_THREAD

Job = dict[str, Any]
_BASELINE = "98aa8b8"
_WORKER = """
import json, sys, time, tuner
for job in map(json.loads, sys.stdin):
    started = time.process_time()
    design = tuner.tune(job)
    seconds = time.process_time() - started
    print(json.dumps([seconds, design.status == "met", design.metrics.get(job.get("minimize"))]), flush=True)
"""


def too_tight(job: Job) -> Job:
    """The job with a third of its settling time and of its noise gain, which its type cannot meet."""
    tighter = {name: job["requirements"][name] / 3 for name in ("settling_time_s", "noise_sensitivity")}
    return job | {"requirements": job["requirements"] | tighter}


def groups() -> dict[str, list[Job]]:
    listed = feasible_jobs("pi", "pd", "pid", "lead", "lag", "lead-lag")
    feasible = list(islice(witnessed.jobs(0), 45))
    with_objective = [*process_batch.jobs("load")[::33], *process_batch.jobs("settling")[::33]]
    return {
        "load": process_batch.jobs("load")[::3],
        "settling": process_batch.jobs("settling")[::3],
        "feasible": feasible,
        "board": [job | {"target": "dspic30f4011"} for job in listed[::2]],
        "rst": rst.random_jobs(16),
        "rst-objective": [job | {"controller": "rst"} for job in with_objective],
        "misses": [too_tight(job) for job in listed[::2]],
        "auto": [job | {"controller": "auto"} for job in listed[1::2]],
        "auto-random": [job | {"controller": "auto"} for job in feasible[:24]],
        "auto-objective": [job | {"controller": "auto"} for job in with_objective],
        "auto-tight": [too_tight(job) | {"controller": "auto"} for job in listed[::6]],
    }


@contextmanager
def unpacked(commit: str) -> Iterator[Path]:
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        yield Path(folder)


def _worker(tree: Path) -> subprocess.Popen[str]:
    """Start a process with one thread, or an idle thread that spins would count as work."""
    command, environment = [sys.executable, "-c", _WORKER], os.environ | ONE_THREAD | {"PYTHONPATH": str(tree)}
    return subprocess.Popen(
        command, cwd=tree, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )


def _tuned(worker: subprocess.Popen[str], job: Job) -> list[Any]:
    print(json.dumps(job), file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline())


def compare(baseline: Path, names: list[str] | None = None, every: int = 1) -> None:
    rows = []
    with _worker(baseline) as old, _worker(ROOT) as new:
        for name, jobs in groups().items():
            if names and name not in names:
                continue
            # The first run of a group only loads the code that it needs.
            runs = [[_tuned(worker, job) for worker in (old, new)] for job in [jobs[0], *jobs[::every]]][1:]
            seconds, met, objective = np.array(runs, dtype=float).T
            ratios = objective[1] / objective[0]
            quality = ["", ""] if np.isnan(ratios).all() else [f"{each(ratios):.3f}" for each in (np.median, np.max)]
            speed = [np.median(seconds[1]), np.median(seconds[0] / seconds[1]), seconds[0].sum() / seconds[1].sum()]
            rows.append([name, len(runs), *(int(each.sum()) for each in met), *speed, *quality])
    header = ["group", "jobs", "met before", "met now", "median CPU s", "times as fast: median", "in all"]
    print_table([*header, "objective ratio: median", "worst"], rows)


def main(commit: str = _BASELINE, names: list[str] | None = None, every: int = 1) -> None:
    with unpacked(commit) as baseline:
        compare(baseline, names, every)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the groups to run; all by default")
    parser.add_argument("--commit", default=_BASELINE)
    parser.add_argument("--every", type=int, default=1, help="take only every so many of each group's jobs")
    main(**vars(parser.parse_args()))
