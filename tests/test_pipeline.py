"""The choice among controller types."""

import math

import pytest

import tuner
from tests.support.helpers import hard_job

LAG = {"plant": "1/(s + 1)^2", "sample_time": 0.05}
DOUBLE_INTEGRATOR = {"plant": "1/s^2", "sample_time": 0.05}


def others(design):
    return {other["type"]: other for other in design.alternatives}


def test_auto_gives_a_tank_integral_action_and_searches_no_further():
    design = tuner.tune(plant="1/s", sample_time=0.05, requirements={"settling_time_s": 2, "phase_margin_deg": 60})
    assert (design.status, design.controller.type) == ("met", "pi")
    assert {other["status"] for other in design.alternatives} == {"skipped"} and "pid" in others(design)


def test_a_double_integrator_needs_a_derivative():
    design = tuner.tune(DOUBLE_INTEGRATOR, requirements={"phase_margin_deg": 45})
    assert (design.status, design.controller.type) == ("met", "pid")
    assert others(design)["pi"]["status"] == "unmet"


def test_types_without_integral_action_are_not_searched_if_no_error_may_remain():
    design = tuner.tune(LAG, requirements={"steady_state_error_pct": 0, "settling_time_s": 12})
    assert (design.status, design.controller.type) == ("met", "pi")
    assert others(design)["p"]["note"] == "steady_state_error_pct needs integral action"


def test_an_offset_is_accepted_only_if_the_job_rules_out_integral_action():
    """With an integrator, the gain from the sensor to the control is 1 at rest."""
    requirements = {"settling_time_s": 8, "overshoot_pct": 5, "steady_state_error_pct": 80}
    assert tuner.tune(LAG, requirements=requirements).metrics["steady_state_error_pct"] == 0
    design = tuner.tune(LAG, requirements=requirements | {"noise_sensitivity": 0.5})
    assert (design.status, design.controller.type) == ("met", "p")
    assert others(design)["pid"]["note"] == "noise_sensitivity is too low for integral action"


def test_a_control_too_small_to_hold_the_step_rules_out_integral_action():
    """With an integrator the control comes to rest at the size of the step, since the plant's gain is 1."""
    requirements = {"steady_state_error_pct": 80, "step_size": -2}
    assert tuner.tune(LAG, requirements=requirements | {"control_peak": 2.5}).metrics["steady_state_error_pct"] == 0
    design = tuner.tune(LAG, requirements=requirements | {"control_peak": 1.5})
    assert design.status == "met"
    assert others(design)["pid"]["note"] == "control_peak is too low for integral action"
    assert others(design)["state-feedback"]["status"] == "skipped"


def test_auto_finds_the_state_feedback_that_needs_no_integrator():
    """It reaches the reference through its own gain from r, which the limit on noise does not bind."""
    design = tuner.tune(LAG, requirements={"settling_time_s": 3, "steady_state_error_pct": 0, "noise_sensitivity": 0.7})
    assert (design.status, design.controller.type) == ("met", "state-feedback")


@pytest.mark.parametrize(
    ("plant", "expected"), [("1/(s + 1)^2", "pid"), ("1/(s + 1)", "pi")], ids=["far better", "hardly better"]
)
def test_with_an_objective_auto_takes_the_simplest_type_near_the_best(plant, expected, monkeypatch):
    monkeypatch.setattr("tuner.jobs.schema.simplest_first", lambda: ["p", "pi", "pd", "pid"])
    job = LAG | {"requirements": {"sensitivity_peak": 1.4, "noise_sensitivity": 5}, "minimize": "load_iae"}
    chosen, best = tuner.tune(job, plant=plant), tuner.tune(job, plant=plant, controller=["pi", "pid"])
    assert chosen.controller.type == expected
    assert chosen.metrics["load_iae"] <= 1.2 * best.metrics["load_iae"]


def test_auto_leaves_the_fixed_orders_for_an_objective_that_they_are_far_from():
    """An RST reaches 0.0026, and a PI 0.105."""
    design = tuner.tune(hard_job("auto_objective"))
    assert design.status == "met"
    assert design.metrics["load_iae"] < 1.2 * 0.0026
    assert others(design)["pi"]["note"].startswith("rst reaches")


def test_auto_takes_the_derivative_if_it_halves_the_load_error():
    design = tuner.tune(plant="1/(s + 1)^3")
    assert design.controller.type == "pid"
    assert others(design)["pi"]["note"].startswith("load_iae")
    assert tuner.tune(plant="exp(-s)/(0.1*s + 1)").controller.type == "pi"


@pytest.mark.parametrize(("name", "most"), [("cruise", 3300), ("pitch", 1.0)])
def test_auto_takes_the_gentle_design(name, most):
    """A P meets the first job with 27 kN, and a PD the second with 5.7 rad."""
    design = tuner.tune(hard_job(name))
    assert (design.status, design.metrics["steady_state_error_pct"]) == ("met", 0)
    assert design.metrics["control_peak"] < most


def test_auto_reads_a_sensor_that_helps():
    """Under the published nested leads a unit load moves the aircraft about 2 m; without the roll sensor, hundreds."""
    design = tuner.tune(hard_job("pvtol"))
    assert design.status == "met"
    assert design.metrics["load_peak"] < 2.5


def test_meeting_the_requirements_comes_before_a_finite_objective(monkeypatch):
    monkeypatch.setattr("tuner.jobs.schema.simplest_first", lambda: ["pi", "pd"])
    design = tuner.tune(DOUBLE_INTEGRATOR, requirements={"phase_margin_deg": 45}, minimize="load_iae")
    assert (design.status, design.controller.type, design.metrics["load_iae"]) == ("met", "pd", math.inf)


def test_an_impossible_job_costs_one_search():
    design = tuner.tune(plant="exp(-s)/(s + 1)", sample_time=0.2, requirements={"settling_time_s": 0.5})
    assert design.miss.impossible and design.controller.type == "pid"
    assert {other["status"] for other in design.alternatives} == {"skipped"}


def test_a_list_may_hold_one_type_twice():
    gains = [{"type": "p", "kp": kp, "b": 1} for kp in (16, 2, 1)]
    design = tuner.tune(plant="1/s", sample_time=0.1, requirements={"gain_margin_db": 6}, controller=gains)
    assert design.controller.parameters["kp"] == 2
    assert design.alternatives == [{"type": "p", "status": "unmet", "order": 0, "note": "gain_margin_db 1.938 for 6"}]


def test_auto_passes_over_a_simple_type_that_is_fragile():
    """From the cart's position alone, a pole at 5.6 rad/s behind a zero at 5 rad/s forces abs(S) above 10."""
    A = [[0, 1, 0, 0], [0, -0.18, 2.67, 0], [0, 0, 0, 1], [0, -0.45, 31.2, 0]]
    plant = {"A": A, "B": [0, 1.82, 0, 4.55], "C": [[1, 0, 0, 0], [0, 0, 1, 0]]}
    design = tuner.tune(plant=plant, sample_time=0.01, requirements={"overshoot_pct": 10, "settling_time_s": 5})
    assert design.status == "met"
    assert design.metrics["sensitivity_peak"] < 2
