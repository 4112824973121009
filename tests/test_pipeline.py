"""The choice among controller types."""

import math

import pytest

import tuner

LAG = {"plant": "1/(s + 1)^2", "sample_time": 0.05}
DOUBLE_INTEGRATOR = {"plant": "1/s^2", "sample_time": 0.05}


def others(design):
    return {other["type"]: other for other in design.alternatives}


def test_auto_stops_at_the_simplest_type_that_meets_the_job():
    design = tuner.tune(plant="1/s", sample_time=0.05, requirements={"settling_time_s": 2, "phase_margin_deg": 60})
    assert (design.status, design.controller.type) == ("met", "p")
    assert {other["status"] for other in design.alternatives} == {"skipped"} and "pid" in others(design)


def test_a_double_integrator_needs_a_derivative():
    design = tuner.tune(DOUBLE_INTEGRATOR, requirements={"phase_margin_deg": 45})
    assert (design.status, design.controller.type) == ("met", "pd")
    assert others(design)["p"]["status"] == others(design)["pi"]["status"] == "unmet"


def test_types_without_integral_action_are_not_searched_if_no_error_may_remain():
    design = tuner.tune(LAG, requirements={"steady_state_error_pct": 0, "phase_margin_deg": 50})
    assert (design.status, design.controller.type) == ("met", "pi")
    assert others(design)["p"]["note"] == "steady_state_error_pct needs integral action"


def test_an_offset_is_accepted_only_if_the_job_allows_it():
    requirements = {"settling_time_s": 8, "overshoot_pct": 5}
    design = tuner.tune(LAG, requirements=requirements)
    assert design.controller.type == "pi" and "away from the reference" in others(design)["p"]["note"]
    assert tuner.tune(LAG, requirements=requirements | {"steady_state_error_pct": 70}).controller.type == "p"


def test_with_an_objective_auto_says_what_a_richer_type_gains_and_a_list_takes_it(monkeypatch):
    monkeypatch.setattr("tuner.jobs.schema.simplest_first", lambda: ["p", "pi", "pd", "pid"])
    job = LAG | {"requirements": {"sensitivity_peak": 1.4, "noise_sensitivity": 20}, "minimize": "load_iae"}
    simplest, best = tuner.tune(job), tuner.tune(job, controller=["pi", "pid"])
    assert (simplest.controller.type, best.controller.type) == ("pi", "pid")
    assert others(simplest)["pid"]["objective"] == pytest.approx(best.metrics["load_iae"])
    assert any("write controller: pid" in warning for warning in simplest.warnings)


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
