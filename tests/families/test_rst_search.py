"""RST designs from requirements alone, measured again without the product."""

import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter

import tuner
from benchmarks.common import feasible_jobs
from tests.support.helpers import ROOT
from tests.support.oracle import assert_claims_hold, step_metrics
from tests.support.rst import at, closed_loop, design, output, plant_of, polynomials

SERVO = [1, -1], [0, 1]
LOADS = [
    ([1, -1.41833, 1.58939, -1.31608, 0.88642], [0, 0, 0, 0.28261, 0.50666]),
    ([1, -1.99185, 2.20265, -1.84083, 0.89413], [0, 0, 0, 0.10276, 0.18123]),
    ([1, -2.09679, 2.31962, -1.93353, 0.87129], [0, 0, 0, 0.06408, 0.10407]),
]
ANGLES = np.linspace(1e-4, np.pi, 20_000)


def sensitivities(A, B, found):
    R, S, _ = polynomials(found)
    return [np.abs(at(A, ANGLES) * at(each, ANGLES) / at(closed_loop(A, B, found), ANGLES)) for each in (R, S)]


def test_one_controller_meets_the_eight_specifications_of_the_flexible_transmission():
    found = tuner.tune(ROOT / "experiments" / "flexible-transmission.yaml")
    assert (found.status, found.job.controller) == ("met", "rst")
    (R, S, _), hertz, step = polynomials(found), ANGLES / (2 * np.pi * 0.05), np.ones(600)
    assert R.sum() == approx(0, abs=1e-12)
    for A, B in LOADS:
        assert np.abs(np.roots(closed_loop(A, B, found))).max() < 1
        y, rejected = output(A, B, found, step), np.abs(lfilter(R, closed_loop(A, B, found), step))
        assert 0.05 * np.flatnonzero(np.abs(y - 1) > 0.1)[-1] - 0.15 <= 1
        assert y.max() <= 1.1
        assert 0.05 * np.flatnonzero(rejected > 0.1 * rejected.max())[-1] <= 1.2
        to_output, to_control = sensitivities(A, B, found)
        assert to_output[hertz <= 0.2].max() < 1
        assert to_output.max() <= 10 ** (6 / 20)
        assert to_control[hertz >= 8].max() <= 10 ** (10 / 20)
        L = at(B, ANGLES) * at(S, ANGLES) / (at(A, ANGLES) * at(R, ANGLES))
        crossovers = np.flatnonzero(np.diff(np.abs(L) > 1))
        assert 0.05 * (np.angle(-L[crossovers]) % (2 * np.pi) / ANGLES[crossovers]).min() >= 0.04


@pytest.mark.parametrize("job", feasible_jobs("rst")[2:], ids=lambda job: job["name"])
def test_a_feasible_job_is_met_at_the_order_of_the_plant(job):
    found = tuner.tune(job)
    assert (found.status, found.controller.order) == ("met", len(job["plant"]["den"]) - 1)
    assert_claims_hold(found.to_dict(), 200)


def test_the_poles_are_moved_into_the_region():
    region = {"pole_region": {"min_damping": 0.7, "min_decay_rad_s": 0.3}, "sensitivity_peak": 1.6}
    found = design(plant_of(*SERVO), requirements=region)
    s = np.log(np.roots(closed_loop(*SERVO, found)).astype(complex))
    assert found.status == "met"
    assert (s.real <= -0.3).all() and (-s.real >= 0.7 * np.abs(s)).all()


def test_given_poles_stay_while_the_observer_is_searched():
    found = design(plant_of(*SERVO), requirements={"noise_sensitivity": 0.6}, poles=0.7, observer_poles="auto")
    assert found.status == "met"
    assert output(*SERVO, found, np.ones(20)) == approx(1 - 0.7 ** np.arange(20))
    assert sensitivities(*SERVO, found)[1].max() <= 0.6


def test_a_repetitive_controller_is_found_within_the_books_bounds():
    limits = {"sensitivity_peak": 2.5, "noise_sensitivity": 2.5}
    found = design(plant_of(*SERVO), requirements=limits, reject={"period_s": 18})
    assert found.status == "met"
    assert polynomials(found)[0] == approx([1, *[0] * 17, -1])
    assert np.max(sensitivities(*SERVO, found)) <= 2.5


def test_no_ramp_error_gets_a_second_integrator():
    found = design(plant_of([1, -0.9], [0, 0.1]), requirements={"ramp_error": 0, "sensitivity_peak": 1.5})
    assert found.status == "met"
    assert output([1, -0.9], [0, 0.12], found, np.arange(3000.0))[-1] == approx(2999, abs=1e-6)


def test_an_order_below_the_plants_is_kept_and_judged_on_the_whole_plant():
    limits = {"settling_time_s": 22, "overshoot_pct": 2, "sensitivity_peak": 1.8}
    found = design("exp(-2*s)/(s + 1)^5", 0.4, limits, order=2)
    assert (found.status, found.controller.order) == ("met", 2)
    assert_claims_hold(found.to_dict(), 800)


def test_a_saturating_step_meets_its_limits():
    job = {"plant": "4/(s*(s + 2))", "sample_time": 0.1, "actuator": {"min": -0.3, "max": 0.3}, "controller": "rst"}
    found = tuner.tune(job, requirements={"overshoot_pct": 2, "settling_time_s": 2.5, "sensitivity_peak": 1.5})
    limited = step_metrics(found.to_dict(), 200, limited=True)
    assert (found.status, limited["control_peak"]) == ("met", 0.3)
    assert limited["overshoot_pct"] <= 2 and limited["settling_time_s"] <= 2.5


ROLL_OFF = {"load_iae": 30, "sensitivity_peak": 1.7, "noise_bounds": [{"from_hz": 0.35, "max_db": -24}]}


def test_the_order_rises_only_as_far_as_the_job_needs():
    found = design(plant_of(*SERVO), requirements=ROLL_OFF)
    to_output, to_control = sensitivities(*SERVO, found)
    assert (found.status, found.controller.order) == ("met", 2)
    assert to_output.max() <= 1.7 and to_control[0.7 * np.pi <= ANGLES].max() <= 10 ** (-24 / 20)
    assert (
        np.abs(lfilter(np.convolve(SERVO[1], polynomials(found)[0]), closed_loop(*SERVO, found), np.ones(999))).sum()
        <= 30
    )
    capped = design(plant_of(*SERVO), requirements=ROLL_OFF, order=1)
    assert (capped.status, capped.controller.order) == ("unmet", 1)


def test_more_states_lower_the_noise_under_fast_sampling_and_spare_the_load():
    job = {"plant": "4/(s*(s + 2))", "sample_time": 1e-3, "minimize": "noise_sensitivity"}
    job["requirements"] = {"sensitivity_peak": 1.2, "load_iae": 1}
    least, shaped = (tuner.tune(job, controller={"type": "rst", "order": order}) for order in (2, 6))
    assert (least.status, shaped.status, shaped.controller.order) == ("met", "met", 6)
    assert shaped.metrics["noise_sensitivity"] < 0.97 * least.metrics["noise_sensitivity"]
    assert shaped.metrics["load_peak"] <= 1.51 * least.metrics["load_peak"]
