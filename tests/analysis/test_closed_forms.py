"""Loops whose figures are known in closed form."""

import math

import numpy as np
import pytest

import tuner
from tests.support.helpers import measured


def proportional(kp):
    return {"type": "p", "kp": kp}


@pytest.mark.parametrize("scale", [1e-6, 1.0, 3600.0])
@pytest.mark.parametrize("gain", [1.0, -250.0, 1e-7])
def test_integrator_under_proportional_control(scale, gain):
    """The error falls by a = kp K h each sample, in straight lines between samples."""
    h, a = 0.1 * scale, 0.2
    found = measured({"num": [gain], "den": [1, 0]}, proportional(a / (gain * h)), h)

    def time_at_error(error):
        k = math.floor(math.log(error) / math.log(1 - a))
        return h * (k + (1 - error / (1 - a) ** k) / a)

    crossover = 2 * math.asin(a / 2)
    expected = {
        "overshoot_pct": 0,
        "undershoot_pct": 0,
        "steady_state_error_pct": 0,
        "settling_time_s": time_at_error(0.02),
        "rise_time_s": time_at_error(0.1) - time_at_error(0.9),
        "peak_time_s": math.inf,
        "reference_iae": h * (1 / a - 0.5),
        "ramp_error": h / a,
        "load_iae": math.inf,
        "load_peak": abs(gain) * h / a,
        "control_peak": a / abs(gain * h),
        "gain_margin_db": 20 * math.log10(2 / a),
        "phase_margin_deg": 90 - math.degrees(crossover / 2),
        "delay_margin_s": h * (math.pi - crossover) / 2 / crossover,
        "sensitivity_peak": 2 / (2 - a),
        "complementary_peak": 1,
        "noise_sensitivity": a / abs(gain * h) * 2 / (2 - a),
        "bandwidth_rad_s": math.acos((1 + (1 - a) ** 2 - a**2 * 10**0.3) / (2 * (1 - a))) / h,
        "pole_decay_rad_s": -math.log(1 - a) / h,
        "pole_damping": 1,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-7, abs=0)


@pytest.mark.parametrize("damping", [0.02, 0.3, 0.7])
@pytest.mark.parametrize("h", [1e-3, 0.9, 2 * math.pi])
def test_peak_between_samples_of_an_open_loop_resonance(damping, h):
    """With no feedback the step is the plant's own, also when it is sampled only once a cycle."""
    feedforward = {"type": "given", "D": [[1, 0]]}
    found = measured({"num": [1], "den": [1, 2 * damping, 1]}, feedforward, h)
    ringing = math.sqrt(1 - damping**2)
    assert found["overshoot_pct"] == pytest.approx(100 * math.exp(-math.pi * damping / ringing), rel=1e-5)
    assert found["peak_time_s"] == pytest.approx(math.pi / ringing, rel=1e-4)


@pytest.mark.parametrize("delay", [0.0, 0.03, 0.1, 0.437, 25.05])
def test_delay_shifts_the_step_exactly(delay):
    found = measured({"tf": "(1 - 2*s)/(s + 1)", "delay": delay}, {"type": "given", "D": [[1, 0]]}, 0.1)
    assert found["undershoot_pct"] == pytest.approx(200)
    assert found["settling_time_s"] == pytest.approx(delay + math.log(3 / 0.02), rel=1e-6)
    assert found["reference_iae"] == pytest.approx(delay + 3, rel=1e-5)


def test_a_tail_a_hundred_million_samples_long_is_followed():
    found = measured({"tf": "0.95/(s + 1) + 0.05/(1e6*s + 1)"}, {"type": "given", "D": [[1, 0]]}, 0.01)
    assert found["settling_time_s"] == pytest.approx(1e6 * math.log(0.05 / 0.02), rel=1e-5)
    assert found["reference_iae"] == pytest.approx(0.95 + 0.05e6, rel=1e-5)


def test_a_late_slow_swing_counts_against_settling():
    """The output sits inside the band for thousands of samples before a slow hump leaves it."""
    found = measured({"tf": "1/(s + 1) + 0.2e4*s/(1e4*s + 1)^2"}, {"type": "given", "D": [[1, 0]]}, 0.1)
    assert found["overshoot_pct"] == pytest.approx(20 / math.e, rel=1e-5)
    assert found["settling_time_s"] > 3e4


@pytest.mark.parametrize("damping", [1e-3, 1e-5, 1e-7])
def test_a_narrow_resonance_is_not_missed(damping):
    """L is a circle of diameter 1/2 on the negative real axis, within a band of relative width `damping`."""
    plant = {"num": [-damping * 7.3, 0], "den": [1, 2 * damping * 7.3, 7.3**2]}
    found = measured(plant, proportional(1.0), 1e-3)
    assert found["sensitivity_peak"] == pytest.approx(2, rel=1e-4)
    assert found["gain_margin_db"] == pytest.approx(20 * math.log10(2), rel=1e-4)


def test_unstable_plant_has_a_margin_downwards():
    assert measured({"tf": "1/(s - 1)"}, proportional(1.5), 0.001)["gain_margin_db"] == pytest.approx(
        20 * math.log10(1.5), rel=1e-6
    )


def test_a_cancelled_unstable_pole_is_still_unstable():
    design = tuner.tune(plant={"tf": "(s - 1)/((s - 1)*(s + 2))"}, sample_time=0.01, controller=proportional(1.0))
    assert (design.status, design.controller) == ("unmet", None)


def test_a_pole_on_the_circle_is_not_stable():
    controller = {"type": "pi", "kp": 1, "ki": 1, "b": 1}
    assert tuner.tune(plant={"tf": "s/(s + 1)^2"}, sample_time=0.01, controller=controller).controller is None


def test_load_integral_is_the_inverse_of_the_integral_gain():
    controller = {"type": "pi", "kp": 0.5, "ki": 0.01, "b": 1}
    assert measured({"tf": "2*exp(-0.25*s)/(s + 1)"}, controller, 0.1)["load_iae"] == pytest.approx(100, rel=1e-5)


def test_ramp_error_counts_the_set_point_weight():
    """For a PI on a plant of gain K it is (1/K + kp (1 - b))/ki, whatever the delay."""
    controller = {"type": "pi", "kp": 0.5, "ki": 0.25, "b": 0.4}
    found = measured({"tf": "2*exp(-0.37*s)/(s + 1)"}, controller, 0.1)
    assert found["ramp_error"] == pytest.approx((0.5 + 0.5 * 0.6) / 0.25)


def test_discrete_plant_is_judged_at_its_samples():
    found = measured({"tf": "0.5/(z^3*(z - 0.5))", "dt": 2}, {"type": "given", "D": [[1, 0]]}, 2)
    assert found["settling_time_s"] == 2 * (3 + 6)
    assert found["rise_time_s"] == 2 * 3
    assert found["reference_iae"] == pytest.approx(2 * (3 + 2))


def test_deadbeat_loop_peaks_on_arrival():
    found = measured({"tf": "1/s"}, proportional(10.0), 0.1)
    assert (found["peak_time_s"], found["settling_time_s"]) == pytest.approx((0.1, 0.098))


def test_saturated_integrator_slews():
    design = tuner.tune(
        plant={"tf": "1/s"},
        sample_time=0.001,
        actuator={"min": -0.5, "max": 2},
        requirements={"rise_time_s": 2, "step_size": -10},
        controller=proportional(100.0),
    )
    rise = {check.loop: check for check in design.checks if check.requirement == "rise_time_s"}
    assert rise["nominal"].met
    assert (rise["limited"].value, design.status) == (pytest.approx(8 / 0.5), "unmet")


def test_band_limits_are_read_at_their_very_ends():
    """abs(S) = abs(z - 1)/abs(z - 1 + a) rises with frequency."""
    z = np.exp(2j * np.pi * 0.123 * 0.1)
    exact = 20 * math.log10(abs(z - 1) / abs(z - 0.8))
    for margin, status in ((1e-6, "met"), (-1e-6, "unmet")):
        bounds = {"sensitivity_bounds": [{"to_hz": 0.123, "max_db": exact + margin}]}
        design = tuner.tune(plant={"tf": "1/s"}, sample_time=0.1, requirements=bounds, controller=proportional(2.0))
        assert design.status == status


@pytest.mark.parametrize(
    ("plant", "disturbance", "expected"),
    [
        # An impulse into 1/s under gain 2 starts the output at its size, and it then falls by 0.8 a sample.
        ({"tf": "1/s"}, {"signal": "impulse", "size": 3, "band": 3 * 0.8**10}, (1.0, 3, 6)),
        ({"tf": "1/s"}, {"at": "output", "size": -3, "band_pct": 100 * 0.8**10}, (1.0, 3, 6)),
        (
            {"A": 0, "B": 1, "C": 1},
            {"at": "state", "vector": [3], "signal": "impulse", "band": 3 * 0.8**4},
            (0.4, 3, 6),
        ),
        ({"tf": "0.1/(z - 1)", "dt": 0.1}, {"at": "output", "band": 0.5}, (0.4, 1, 2)),
        ({"tf": "1/s"}, {"size": 4, "band": 1}, (math.inf, 2, 4)),
    ],
)
def test_disturbances(plant, disturbance, expected):
    limits = {"recovery_time_s": 5, "peak": 5, "control_peak": 10}
    design = tuner.tune(
        plant=plant,
        sample_time=0.1,
        requirements={"disturbances": [disturbance | limits]},
        controller=proportional(2.0),
    )
    assert [check.value for check in design.checks[1:]] == pytest.approx(expected, rel=1e-6)
