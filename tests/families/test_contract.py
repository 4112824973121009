"""What every controller type must do. Each gives a job that it meets in tests/data/contract/<type>.yaml.

The same jobs drive the proof of the emitted C, in tests/firmware/test_proof.py.
"""

import json
import re

import pytest

import tuner
from tests.support.contract import design_of
from tests.support.oracle import assert_claims_hold, step_metrics
from tuner.families.registry import known_families

pytestmark = pytest.mark.parametrize("kind", sorted(known_families()))


def test_meets_its_job_and_the_claims_survive_an_independent_measurement(kind):
    design = design_of(kind)
    assert (design.status, design.controller.type) == ("met", kind)
    assert_claims_hold(design.to_dict())


def test_the_stored_job_gives_the_same_controller_again(kind):
    stored = design_of(kind).to_dict()
    assert tuner.tune(stored["job"]).to_dict()["controller"] == stored["controller"]


def test_is_read_back_whole_from_strict_json(kind, tmp_path):
    folder = design_of(kind).save(tmp_path / "out", report=False)
    stored = json.loads((folder / "design.json").read_text(), parse_constant=pytest.fail)
    assert tuner.load(folder).to_dict() == stored == design_of(kind).to_dict()


def test_the_limited_loop_is_judged_as_it_runs(kind):
    """The design is checked again, as a given controller, on an actuator that it saturates."""
    stored = design_of(kind).to_dict()
    law, peak = stored["controller"], stored["metrics"]["control_peak"]
    given = {key: law[key] for key in ("A", "B", "C", "D", "dt", "measures", "anti_windup")} | {"type": "given"}
    job = stored["job"] | {"controller": given, "actuator": {"min": -0.8 * peak, "max": 0.8 * peak}}
    limited = tuner.tune(job | {"requirements": job["requirements"] | {"overshoot_pct": 100}})
    (check,) = (c for c in limited.checks if (c.loop, c.requirement) == ("limited", "overshoot_pct"))
    assert check.value == pytest.approx(step_metrics(limited.to_dict(), 1500, limited=True)["overshoot_pct"], abs=0.05)


def test_a_job_that_cannot_be_met_is_not_called_met(kind):
    job = design_of(kind).to_dict()["job"]
    design = tuner.tune(job | {"requirements": {"sensitivity_peak": 0.9}})
    assert design.status == "unmet"
    assert design.miss.impossible
    assert re.search("Bode", design.miss.reason)
