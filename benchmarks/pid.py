"""PID and lead-lag jobs: the whole process batch against the best known values, and the feasible jobs."""

import argparse
from pathlib import Path

import numpy as np

from benchmarks import process_batch
from benchmarks.common import data, feasible_jobs, print_table, timed, warm_up

_TOLERANCE = {"load": 1.01, "settling": 1.03}


def main(out: Path | None = None) -> None:
    warm_up()
    best_known = {case["job"]["name"]: case["best_known"] for case in data("pid-batch")}
    groups = {kind: process_batch.jobs(kind) for kind in _TOLERANCE}
    groups["feasible"] = feasible_jobs("pi", "pd", "pid", "lead", "lag", "lead-lag")
    rows = []
    for kind, jobs in groups.items():
        met, seconds, ratios = 0, [], []
        for job in jobs:
            design, elapsed = timed(job)
            met += design.status == "met"
            seconds.append(elapsed)
            if best_known.get(job["name"]):
                ratios.append(
                    design.metrics[job["minimize"]] / best_known[job["name"]] if design.status == "met" else np.inf
                )
            if out is not None:
                design.save(out / design.name, report=False)
        near = f"{sum(ratio <= _TOLERANCE[kind] for ratio in ratios)} of {len(ratios)}" if ratios else ""
        spread = [f"{figure(ratios):.3f}" if ratios else "" for figure in (np.median, np.max)]
        rows.append([kind, f"{met} of {len(jobs)}", near, *spread, np.median(seconds), max(seconds)])
    header = [
        "jobs",
        "met",
        "within 1 % (load) or 3 % of best known",
        "median ratio",
        "worst ratio",
        "median s",
        "longest s",
    ]
    print_table(header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, help="keep the designs in this folder")
    main(parser.parse_args().out)
