"""`tuner new` and `tuner plants`."""

from pathlib import Path

import pytest

import tuner
from tests.support.helpers import ROOT, command


def test_the_starter_job_is_met_without_a_warning(capsys):
    status, output, _ = command(capsys, "new", "jobs/motor")
    assert status == 0
    assert f"tuner run {Path('jobs/motor.yaml')}" in output
    design = tuner.tune("jobs/motor.yaml")
    assert (design.name, design.status, design.warnings) == ("motor", "met", [])
    assert command(capsys, "new")[1] == Path("jobs/motor.yaml").read_text()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("mine.yaml", "exists already"),
        ("mine", "exists already"),
        ("mine.yaml/job.yaml", "cannot be written"),
        ("job.json", "end the name in .yaml"),
        (".", "is a folder"),
    ],
)
def test_new_leaves_files_alone(capsys, name, message):
    Path("mine.yaml").write_text("mine")
    status, _, error = command(capsys, "new", name)
    assert status == 2
    assert message in error
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]


def test_plants_lists_every_file(capsys):
    status, output, _ = command(capsys, "plants")
    assert status == 0
    listed = [line.split()[0] for line in output.split("\n\n")[0].splitlines()]
    assert listed == sorted(path.stem for path in ROOT.glob("plants/*.yaml"))


def test_a_printed_plant_is_a_plant_file(capsys):
    Path("mine.yaml").write_text(command(capsys, "plants", "DC_motor_speed")[1])
    design = tuner.tune(plant={"use": "mine.yaml"}, controller={"type": "p", "kp": 0.01, "b": 1})
    assert design.plant.A.item() == pytest.approx(-1 / 0.063921)


def test_an_unknown_plant_gets_the_nearest_name(capsys):
    status, _, error = command(capsys, "plants", "satelite")
    assert status == 2
    assert "did you mean satellite?" in error
