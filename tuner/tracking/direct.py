"""Writing new runs straight into a local store, in one transaction.

MLflow's client takes five transactions a run and ten times as long, which a batch of quick jobs feels.
This is used only while the store's tables have exactly the columns below.
"""

import sqlite3
import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from tuner.tracking.content import Point

_PATIENCE_S = 60
_COLUMNS = {
    "runs": "run_uuid name source_type source_name entry_point_name user_id status start_time end_time "
    "source_version lifecycle_stage artifact_uri experiment_id deleted_time",
    "tags": "key value run_uuid",
    "params": "key value run_uuid",
    "metrics": "key value timestamp run_uuid step is_nan",
    "latest_metrics": "key value timestamp step is_nan run_uuid",
}


@dataclass(frozen=True)
class NewRun:
    """The values of `points` are finite."""

    id: str
    name: str
    status: str
    artifact_uri: str
    tags: Mapping[str, str]
    parameters: Mapping[str, str]
    points: Sequence[Point]


def has_known_tables(file: Path) -> bool:
    with closing(sqlite3.connect(file, timeout=_PATIENCE_S)) as store:
        return all(
            [column[1] for column in store.execute(f"PRAGMA table_info({table})")] == columns.split()
            for table, columns in _COLUMNS.items()
        )


def insert(file: Path, experiment: str, runs: Sequence[NewRun]) -> bool:
    """False, with nothing written, if the experiment is gone."""
    # mode=rw, since a store that was removed must not come back as an empty file.
    with closing(sqlite3.connect(f"{file.as_uri()}?mode=rw", timeout=_PATIENCE_S, uri=True)) as store, store:
        store.execute("BEGIN IMMEDIATE")
        active = "SELECT 1 FROM experiments WHERE experiment_id = ? AND lifecycle_stage = 'active'"
        if store.execute(active, (int(experiment),)).fetchone() is None:
            return False
        for run in runs:
            for table, rows in _rows(run, int(experiment)).items():
                store.executemany(f"INSERT INTO {table} VALUES ({', '.join('?' * len(_COLUMNS[table].split()))})", rows)
    return True


def _rows(run: NewRun, experiment: int) -> dict[str, Sequence[tuple[object, ...]]]:
    now, points = time.time_ns() // 10**6, sorted(set(run.points))
    latest = {name: (step, value) for name, step, value in points}
    return {
        "runs": [
            (
                *(run.id, run.name, "UNKNOWN", "", "", "unknown", run.status, now, now),
                *("", "active", run.artifact_uri, experiment, None),
            )
        ],
        "tags": [(key, value, run.id) for key, value in {**run.tags, "mlflow.runName": run.name}.items()],
        "params": [(key, value, run.id) for key, value in run.parameters.items()],
        "metrics": [(name, value, now, run.id, step, False) for name, step, value in points],
        "latest_metrics": [(name, value, now, step, False, run.id) for name, (step, value) in latest.items()],
    }
