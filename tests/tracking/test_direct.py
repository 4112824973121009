"""A run that is written straight into the local store is the run that MLflow's own client would have left."""

import sqlite3
from contextlib import closing

import tuner
from tests.support.batches import new_store
from tests.support.helpers import MOTOR
from tuner.tracking import direct
from tuner.tracking.content import design_content
from tuner.tracking.store import local_store, open_store
from tuner.tracking.writer import Delivery, Label, Writer

VARYING = {"_run_id", "_start_time", "_end_time", "_artifact_uri"}


def seen_by_mlflow(run_id):
    client = open_store(create=False)
    run = client.get_run(run_id)
    info = {key: value for key, value in vars(run.info).items() if key not in VARYING}
    series = {
        key: sorted((point.step, point.value) for point in client.get_metric_history(run_id, key))
        for key in run.data.metrics
    }
    files = sorted(each.path for each in client.list_artifacts(run_id))
    return info, run.info.artifact_uri.replace(run_id, ""), run.data.to_dictionary(), series, files


def test_both_ways_leave_the_same_run_and_a_changed_table_takes_the_client(monkeypatch):
    new_store()
    content = design_content(tuner.tune(MOTOR, controller="p"))
    label, inserted, insert = Label("one", "motor", {"plant.K": "2"}, Label("all", "batch")), [], direct.insert
    monkeypatch.setattr(direct, "insert", lambda *given: inserted.extend(run.id for run in given[-1]) or insert(*given))
    deliveries = [Delivery(label, lambda: content, {"design.json": b"{}"})]
    quick = Writer().log(deliveries)["one"]
    with closing(sqlite3.connect(local_store())) as store:
        store.execute("ALTER TABLE params ADD COLUMN of_a_later_mlflow TEXT")
    slow = Writer().log(deliveries)["one"]
    assert inserted == [quick] != [slow]
    assert seen_by_mlflow(quick) == seen_by_mlflow(slow)
