import socket
from contextlib import ExitStack
from pathlib import Path

import pytest

import tuner
from tests.support.batches import new_store, proportional, states, write_batch
from tests.support.helpers import command
from tests.support.processes import free_port, running, wait_for
from tuner.batch import cluster
from tuner.batch.runner import Settings, run_batch
from tuner.jobs.batch_file import list_jobs

distributed = pytest.importorskip("distributed")


def test_a_batch_outlives_a_killed_worker_but_not_another_release_or_its_scheduler(monkeypatch):
    jobs = [proportional(f"job{i:02}", 1 + i / 10) for i in range(12)]
    monkeypatch.setattr(cluster, "AHEAD", 0)  # so that jobs are still to come when a process is killed
    store, port = new_store(), free_port()
    address = f"tcp://127.0.0.1:{port}"
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    Path("far").mkdir()
    with ExitStack() as stack:
        scheduler = stack.enter_context(running("dask", "scheduler", "--port", port, *local, cwd="far"))
        options = ("worker", address, "--nthreads", 1, "--no-nanny", *local)
        workers = [stack.enter_context(running("dask", *options, cwd="far")) for _ in range(2)]
        wait_for(lambda: all("Registered to" in each.log.read_text() for each in workers), scheduler, *workers)
        settings = Settings(out=Path("designs"), report=False, cluster=address)
        ended = []

        def kill_one_midway(row):
            ended.append(row)
            if len(ended) == 1:
                workers[0].kill()

        rows = run_batch(list_jobs(jobs), settings, on_row=kill_one_midway).rows
        assert [(row.status, row.parameters["kp"]) for row in rows] == [("met", j["controller"]["kp"]) for j in jobs]
        assert rows[7].metrics["overshoot_pct"] == tuner.tune(jobs[7]).metrics["overshoot_pct"]
        assert states(store) == [(job["name"], "FINISHED") for job in jobs]
        assert {file.suffix for file in Path("far").iterdir()} == {".log"}

        settings = Settings(out=Path("other"), report=False, track=False, cluster=address)
        with monkeypatch.context() as patch:
            patch.setattr(cluster, "release", lambda: "0.0.1")
            with pytest.raises(tuner.TunerError, match=r"and this machine 0\.0\.1; install this same looptuner"):
                run_batch(list_jobs(jobs[:2]), settings)
        with pytest.raises(tuner.TunerError, match="was lost; the same command finishes"):
            run_batch(list_jobs(jobs), settings, on_row=lambda _: scheduler.poll() is None and scheduler.kill())


def test_a_scheduler_that_is_not_there_gets_one_message(capsys):
    import dask

    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        silent.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        status, _, errors = command(capsys, "run", write_batch([proportional("a", 1)]), "--cluster", address)
    assert status == 2 and f"error: no Dask scheduler answers at {address}" in errors
