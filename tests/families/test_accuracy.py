"""The search of PID and lead-lag controllers under tight limits on the steady error."""

import pytest

import tuner


@pytest.mark.parametrize(
    ("plant", "controller"),
    [("1/(s*(s + 1))", "pi"), ("1/(s*(s + 1))", {"type": "pid", "b": [0.5, 1]}), ("1/s^2", "pd")],
)
def test_a_ramp_is_followed_with_no_error(plant, controller):
    requirements = {"ramp_error": 0, "phase_margin_deg": 45}
    assert tuner.tune(plant=plant, sample_time=0.05, requirements=requirements, controller=controller).status == "met"


@pytest.mark.parametrize(
    ("plant", "accuracy"),
    [("-2/(s*(s + 2))", {"ramp_error": 0.002}), ("2/((s + 0.2)*(s + 2))", {"steady_state_error_pct": 0.02})],
)
def test_a_lag_raises_the_gain_many_hundredfold_and_keeps_the_step(plant, accuracy):
    requirements = {"overshoot_pct": 8, "settling_time_s": 6, "settling_band_pct": 5} | accuracy
    assert tuner.tune(plant=plant, sample_time=0.02, requirements=requirements, controller="lag").status == "met"


@pytest.mark.parametrize(("zero", "is_slow"), [(0.01, True), (0.3, False)])
def test_a_lag_that_takes_long_to_reach_its_accuracy_is_pointed_out(zero, is_slow):
    controller = {"type": "lag", "gain": 100, "zero": zero, "pole": zero / 100}
    requirements = {"ramp_error": 0.02, "settling_time_s": 5}
    design = tuner.tune(plant="2/(s*(s + 2))", sample_time=0.02, requirements=requirements, controller=controller)
    assert any("time constant of 100 s" in each for each in design.warnings) == is_slow
    assert any("slowly" in each for each in design.warnings) == is_slow
