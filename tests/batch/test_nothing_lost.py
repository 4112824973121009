"""However a batch is cut off, the same command ends with one finished run for each job."""

import itertools
import shutil
import signal
from contextlib import ExitStack
from pathlib import Path

import pytest
from mlflow import MlflowClient

import tuner
from tests.support.batches import new_store, proportional, runs_in, states, summary, work_in_this_process, write_batch
from tests.support.helpers import command
from tests.support.processes import PATIENCE_S, running, wait_for
from tuner import design
from tuner.api import tune_all
from tuner.batch.ledger import Ledger
from tuner.tracking import writer
from tuner.tracking.store import open_store

JOBS = [proportional("a", 2), proportional("b", 16)]
DONE = [("a", "FINISHED"), ("b", "FINISHED")]


class Killed(BaseException):
    """Nothing in the product handles it, just as nothing handles kill -9."""


@pytest.fixture
def tuned(monkeypatch):
    return work_in_this_process(monkeypatch)


def run(capsys, jobs=JOBS, *flags):
    return command(capsys, "run", write_batch(jobs), "--no-report", *flags)


def test_a_kill_after_any_step_loses_nothing_and_doubles_nothing(tuned, monkeypatch):
    steps = [(MlflowClient, name) for name in ("create_run", "log_batch", "set_terminated")]
    steps += [(Ledger, name) for name in ("claim", "write", "begin_logging", "end_logging")]
    steps += [(design, "write_atomically"), (writer, "_write_files")]
    left = [0]

    def counted(step):
        def call(*arguments, **keys):
            answer = step(*arguments, **keys)
            left[0] -= 1
            if left[0] == 0:
                raise Killed
            return answer

        return call

    for owner, name in steps:
        monkeypatch.setattr(owner, name, counted(getattr(owner, name)))
    client = new_store()
    for count in itertools.count(1):
        batch, left[0] = {"name": f"n{count}", "jobs": [proportional(f"job{count}", 2)]}, count
        try:
            tune_all(batch, out="out", track=True, report=False)
            break
        except Killed:
            tune_all(batch, out="out", track=True, report=False)
    assert count > len(steps)
    assert states(client) == sorted((f"job{i + 1}", "FINISHED") for i in range(count))
    assert states(client, "batch") == sorted((f"batch n{i + 1}", "FINISHED") for i in range(count))
    for each in runs_in(client):
        assert len(client.get_metric_history(each.info.run_id, "gain_margin_db")) == 1
        assert tuner.load(each.info.run_id).to_json() == Path("out", each.info.run_name, "design.json").read_text()


def test_real_signals_and_a_second_batch_on_the_same_new_store(capsys, tuned):
    names = [f"job{i:02}" for i in range(24)]
    arguments = ("run", write_batch([proportional(name, 2) for name in names]), "--no-report", "--workers", 1)
    with ExitStack() as stack:
        first = stack.enter_context(running("tuner", *arguments))
        other = stack.enter_context(running("tuner", "run", write_batch(JOBS, "other"), *arguments[2:]))
        wait_for(lambda: "[2/24]" in first.log.read_text(), first)
        first.kill()
        assert other.wait(PATIENCE_S) == 1, other.log.read_text()
        assert "could not" not in other.log.read_text()
        second = stack.enter_context(running("tuner", *arguments))
        wait_for(lambda: "[8/24]" in second.log.read_text(), second)
        second.send_signal(signal.SIGINT)
        assert second.wait(PATIENCE_S) == 130
        assert second.log.read_text().endswith("Stopped. The same command finishes what is left.\n")
    client = open_store(create=False)
    assert ("batch batch", "KILLED") in states(client, "batch")
    assert command(capsys, *arguments)[0] == 0
    assert 0 < len(tuned) <= 16
    assert states(client) == DONE + [(name, "FINISHED") for name in names]
    assert states(client, "batch") == [("batch batch", "FINISHED"), ("batch other", "FINISHED")]


def test_the_present_parent_has_one_child_for_each_job_and_old_runs_are_kept(capsys, tuned):
    def children():
        parent = runs_in(client, "batch")[0].info.run_id
        return {r.info.run_name: r.info.run_id for r in runs_in(client) if r.data.tags["mlflow.parentRunId"] == parent}

    client = new_store()
    run(capsys)
    first = children()
    assert first == {name: row["run_id"] for name, row in summary().items()}
    run(capsys)
    assert children() == first and len(runs_in(client, "batch")) == 1
    run(capsys, [JOBS[0], proportional("b", 4)])
    assert children()["a"] == first["a"] and children()["b"] != first["b"]
    run(capsys, JOBS, "--force")
    assert len(children()) == 2 and not set(children().values()) & set(first.values())
    assert len(runs_in(client)) == 5


def test_designs_that_the_store_lacks_are_logged_without_tuning(capsys, tuned, monkeypatch):
    run(capsys, JOBS, "--no-track")
    client = new_store()
    run(capsys)
    assert states(client) == DONE
    client.delete_run(summary()["a"]["run_id"])
    run(capsys)
    assert states(client) == DONE
    shutil.copytree("designs", "elsewhere/designs")
    monkeypatch.chdir("elsewhere")
    client = new_store()
    run(capsys)
    assert states(client) == DONE and sorted(tuned) == ["a", "b"]


def test_a_failed_job_is_a_failed_run_until_it_succeeds(capsys, tuned, monkeypatch):
    def refuse(job):
        raise tuner.TunerError("out of memory")

    client = new_store()
    with monkeypatch.context() as patch:
        patch.setattr("tuner.batch.local.perform", refuse)
        assert run(capsys)[0] == 2
    assert states(client) == [("a", "FAILED"), ("b", "FAILED")]
    with pytest.raises(tuner.JobError, match="its job failed: out of memory"):
        tuner.load(summary()["a"]["run_id"])
    assert run(capsys)[0] == 1
    assert states(client) == DONE
    tags = client.get_run(summary()["a"]["run_id"]).data.tags
    assert tags["status"] == "met" and "reason" not in tags
    assert runs_in(client, "batch")[0].data.metrics == {"jobs.met": 1, "jobs.unmet": 1, "jobs.failed": 0}
