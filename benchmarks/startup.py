"""The command line as a user waits for it: help, the verdict of a warm job, and the memory of a tracked one."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

from benchmarks.common import ROOT, print_table

_JOB = ["run", str(ROOT / "experiments" / "dc-motor-position.yaml")]


def measure(arguments: list[str], awaited: str) -> tuple[float, float, float]:
    """Seconds until a line holds `awaited`, seconds until the end, and the peak memory in MB."""
    environment = os.environ | {"PYTHONUNBUFFERED": "1", "PYTHONPATH": str(ROOT)}
    environment.pop("MLFLOW_TRACKING_URI", None)
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        command = [sys.executable, "-m", "tuner", *arguments]
        with subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True) as process:
            assert process.stdout is not None
            seen = [time.perf_counter() for line in process.stdout if awaited in line]
            usage = os.wait4(process.pid, 0)[2]
        return seen[0] - started, time.perf_counter() - started, usage.ru_maxrss / 1024


def main() -> None:
    commands = {
        "tuner --help": (["--help"], "Usage"),
        "tuner run, untracked": ([*_JOB, "--no-track"], "MET"),
        "tuner run, tracked in a new store": (_JOB, "MET"),
    }
    rows = []
    for name, (arguments, awaited) in commands.items():
        runs = [measure(arguments, awaited) for _ in range(3)]
        rows.append([name, *(statistics.median(column) for column in zip(*runs, strict=True))])
    print_table(["command", "s to the answer", "s to the end", "peak MB"], rows)


if __name__ == "__main__":
    main()
