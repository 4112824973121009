"""A batch of PID jobs through `tuner run`, reports off: two workers against one, tracking's share, and growth."""

import argparse
import csv
import json
import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import cycle, islice
from pathlib import Path

import psutil

from benchmarks import process_batch
from benchmarks.common import ROOT, print_table, warm_up

_LOOK_EVERY_S = 0.25
_SMALL_BATCH = 10
"""The small batch is the large one divided by this."""


@dataclass(frozen=True)
class Usage:
    """The CPU time and peak memory are those of the parent, and the sum over its workers."""

    jobs: int
    wall_s: float
    parent_cpu_s: float
    workers_cpu_s: float
    parent_mb: float
    workers_mb: float

    @property
    def cpu_s(self) -> float:
        return self.parent_cpu_s + self.workers_cpu_s

    @property
    def mb(self) -> float:
        return self.parent_mb + self.workers_mb


def jobs(count: int, kinds: int) -> list[process_batch.Job]:
    """The same `kinds` jobs over and over, each with its own seed, so that any size of batch has the same mix."""
    every = process_batch.jobs("load") + process_batch.jobs("settling")
    mix = [every[i * len(every) // kinds] for i in range(kinds)]
    return [job | {"name": f"{job['name']}-{i}", "seed": i} for i, job in enumerate(islice(cycle(mix), count))]


def measure(batch: list[process_batch.Job], *, workers: int, track: bool) -> Usage:
    """From the command's start to its end, in a new folder and with a new store."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("MLFLOW_")}
    flags = ["--no-report", "--workers", str(workers), *([] if track else ["--no-track"])]
    cpu_s: dict[int, float] = {}
    peak_mb: dict[int, float] = {}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "batch.json").write_text(json.dumps({"jobs": batch}))
        started = time.perf_counter()
        parent = psutil.Popen(
            [sys.executable, "-m", "tuner", "run", "batch.json", *flags],
            cwd=folder,
            env=environment | {"PYTHONPATH": str(ROOT)},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        children: list[psutil.Process] = []
        while parent.poll() is None:
            with suppress(psutil.NoSuchProcess):
                # Listing them reads every process on the machine, which would take a share of the cores.
                children = children if len(children) == workers else parent.children()
                for process in (parent, *children):
                    cpu_s[process.pid] = sum(process.cpu_times()[:2])
                    peak_mb[process.pid] = max(peak_mb.get(process.pid, 0), process.memory_info().rss / 2**20)
            time.sleep(_LOOK_EVERY_S)
        wall_s = time.perf_counter() - started
        _check_complete(Path(folder), len(batch), track)
    parent_cpu_s, parent_mb = cpu_s.pop(parent.pid), peak_mb.pop(parent.pid)
    return Usage(len(batch), wall_s, parent_cpu_s, sum(cpu_s.values()), parent_mb, sum(peak_mb.values()))


def _check_complete(folder: Path, count: int, track: bool) -> None:
    with (folder / "designs" / "summary.csv").open(newline="", encoding="utf-8-sig") as file:
        designs = sum(row["status"] != "failed" for row in csv.DictReader(file))
    runs = count + 1
    if track:
        with closing(sqlite3.connect(folder / "mlruns" / "mlflow.db")) as store:
            (runs,) = store.execute("SELECT count(*) FROM runs WHERE status = 'FINISHED'").fetchone()
    if (designs, runs) != (count, count + 1):
        raise SystemExit(f"{count} jobs left {designs} designs and {runs} finished runs, the parent included")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1000, metavar="N", help="the size of the large batch")
    count = parser.parse_args().jobs
    if count < _SMALL_BATCH:
        parser.error(f"--jobs must be at least {_SMALL_BATCH}")
    few = count // _SMALL_BATCH
    batch = jobs(count, kinds=few)
    warm_up()
    usages = {
        "2 workers": (two := measure(batch, workers=2, track=True)),
        "1 worker": (one := measure(batch, workers=1, track=True)),
        "2 workers, untracked": (untracked := measure(batch, workers=2, track=False)),
        "2 workers, small batch": (small := measure(batch[:few], workers=2, track=True)),
    }
    print_table(
        ["run", "jobs", "s a job", "parent CPU s a job", "workers' CPU s a job", "parent MB", "workers' MB"],
        (
            [
                name,
                u.jobs,
                *(s / u.jobs for s in (u.wall_s, u.parent_cpu_s, u.workers_cpu_s)),
                u.parent_mb,
                u.workers_mb,
            ]
            for name, u in usages.items()
        ),
    )
    print_table(
        ["figure", "value", "target"],
        [
            ["rate of two workers against one", one.wall_s / two.wall_s, "1.7 or more"],
            ["tracking's share of the time, %", 100 * (1 - untracked.wall_s / two.wall_s), "under 20"],
            ["tracking's share of the CPU time, %", 100 * (1 - untracked.cpu_s / two.cpu_s), "under 20"],
            [f"time a job at {count} against {few}", two.wall_s / count / (small.wall_s / few), "about 1, or less"],
            [f"memory at {count} against {few}", two.mb / small.mb, "about 1"],
        ],
    )


if __name__ == "__main__":
    main()
