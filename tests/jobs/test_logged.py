"""From a log to a design: the command, the job's `data` in each form, and the files that it names."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tuner
from tests.support.helpers import ROOT, command
from tuner.jobs.paths import anchored, named_files
from tuner.jobs.resolve import resolve

LOGS = ROOT / "experiments" / "logs"
MOTOR = {"num": [48.9], "den": np.polymul([0.064, 1], [0.006, 1]), "delay": 0.004}
QUICK = {"method": "first-order"}


def test_the_example_is_met_on_the_plant_that_made_its_log_and_needs_no_file_afterwards():
    design = tuner.tune(ROOT / "experiments" / "motor-from-log.yaml")
    stored = design.job.to_dict()
    assert design.status == "met"
    assert "data" not in stored["plant"]
    assert {each["name"] for each in stored["variants"]} < {check.loop for check in design.checks}
    gains = {name: design.controller.parameters[name] for name in ("kp", "ki", "b")}
    assert tuner.tune(stored, plant=MOTOR, variants=[], controller={"type": "pi", **gains}).status == "met"


def test_the_command_tells_what_it_read_and_its_json_is_a_plant(capsys):
    status, out, _ = command(capsys, "identify", LOGS / "oven.csv", "--method", "first-order", "--plot", "fit.png")
    assert status == 0
    for words in ("input: Heater [%] (column 3)", "dropped lines 81, 205: spikes", "skipped line 1"):
        assert words in out
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")
    options = ["--time", 1, "--input", "heater", "--output", 2, "--validation", LOGS / "oven.csv", "--json"]
    found = json.loads(command(capsys, "identify", LOGS / "oven.csv", "--method", "first-order", *options)[1])
    plant = found["plant"]
    assert [*plant["num"], *plant["den"], plant["delay"]] == pytest.approx([0.9, 140, 1, 22], rel=0.02)
    assert min(found["fit_pct"], found["validation_fit_pct"]) > 98
    Path("plant.json").write_text(json.dumps(found))
    problem = resolve(tuner.Job(plant={"use": "plant.json"}, sample_time=4)).problem
    assert len(problem.plants) == 1 + len(found["variants"])


def test_text_columns_and_frames_name_no_file_and_give_the_same_plant():
    path = LOGS / "motor-speed.csv"
    frame = pd.read_csv(path, comment="#")
    dated = frame.iloc[:, 1:].set_index(pd.Timestamp("2025-01-01") + pd.to_timedelta(5 * frame.index, "ms"))
    sources = [{"text": path.read_text()}, {"columns": frame}, {"columns": dated}, {"columns": frame.to_numpy()}]
    expected = resolve(tuner.Job(plant={"data": {"file": path} | QUICK})).job.plant
    for source in sources:
        job = tuner.Job(plant={"data": source | QUICK})
        assert not named_files(job)
        found = resolve(tuner.Job(**json.loads(json.dumps(job.to_dict())))).job.plant
        assert [*found.num, *found.den, found.delay] == pytest.approx([*expected.num, *expected.den, expected.delay])
    assert tuner.Job(plant={"data": frame}).plant.data.columns == frame.to_dict("list")


def test_both_files_start_at_the_folder_of_the_job():
    job = anchored(tuner.Job(plant={"data": {"file": "a.csv", "validation": "b.csv"}}), Path("rig"))
    paths = {"plant.data": "rig/a.csv", "plant.data.validation": "rig/b.csv"}
    assert named_files(job) == {key: str(Path(path).absolute()) for key, path in paths.items()}


def test_a_changed_file_is_fitted_again_and_its_warnings_reach_the_job():
    job = tuner.Job(plant={"data": {"file": "log.csv"} | QUICK, "delay": 1}, sample_time=1)
    shutil.copy(LOGS / "oven.csv", "log.csv")
    resolved = resolve(job)
    assert resolved.job.plant.delay == pytest.approx(23, abs=0.5)
    assert "log faster" in str(resolved.warnings)
    noise = np.random.default_rng(0).normal(size=100)
    np.savetxt("log.csv", np.column_stack([np.arange(100) / 2, np.arange(100) > 30, noise]))
    design = tuner.tune(
        job, controller={"type": "pi", "kp": 0.01, "ki": 0.01, "b": 1}, requirements={"overshoot_pct": 50}
    )
    assert design.status == "unmet"
    assert "poor fit" in str(design.warnings)


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        ({"data": "absent.csv"}, "plant.data: absent.csv: cannot be read"),
        ({"data": "u,y\n" + "0,1\n1,2\n" * 9}, "no time column.*data.sample_time"),
        ({"data": {"file": "a.csv", "text": "1"}}, "exactly one of"),
        ({"data": {"file": "a.csv", "input": [0.5]}}, r"data.input\[0\].*under columns"),
        ({"data": {"file": "a.csv", "forgetting": 0.9}}, "data.forgetting.*recursive-arx"),
        ({"data": {"columns": {"u": [1], "y": [1, 2]}}}, "lengths"),
        ({"data": "a.csv", "dt": 1}, "data.sample_time"),
    ],
)
def test_faults_name_their_key(plant, words):
    with pytest.raises(tuner.JobError, match=words):
        tuner.tune(plant=plant)


def test_the_states_of_a_fitted_model_cannot_be_measured():
    with pytest.raises(tuner.JobError, match="use an observer"):
        tuner.tune(plant={"data": LOGS / "motor-speed.csv"}, controller={"type": "lqr", "observer": "none"})
