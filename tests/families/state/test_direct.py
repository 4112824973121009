"""Designs with nothing left to search: what their poles, gains and reference paths must do."""

import control as ct
import numpy as np
import pytest
from scipy.integrate import quad_vec

from tests.support.compiled import c_law
from tests.support.oracle import Rig, assert_claims_hold, python_law, step_metrics
from tests.support.state import assert_same_points, designed, loop_poles, matrices

MASS = {"A": [[0, 1], [0, 0]], "B": [[0], [1]], "C": [[1, 0]]}
UNSTABLE = {"A": [[0, 1, 0], [2, -1, 1], [0, 0, -5]], "B": [[0], [0], [5]], "C": [[1, 0, 0]]}
OBSERVERS = {
    "none": {"observer": "none"},
    "current": {"observer_poles": [-12, -14, -16]},
    "predictor": {"observer_poles": [-12, -14, -16], "observer_form": "predictor"},
    "reduced": {"observer_poles": [-12, -14]},
    "kalman": {"process_noise": 1, "measurement_noise": 0.01},
}
DT = 0.05


def followed(design, reference, samples):
    """The error at the samples, for a reference that is a function of time."""
    stored = design.to_dict()
    rig, step, times = Rig(stored), python_law(stored), np.arange(samples) * design.controller.dt
    references = iter(reference(times))
    outputs, _ = rig.run(lambda _, measured: step([next(references)], measured), samples, [0])
    return reference(times) - outputs[:: rig.substeps, 0]


@pytest.mark.parametrize("pattern", [{"overshoot_pct": 7}, {"pattern": "bessel"}, {"pattern": "butterworth"}])
@pytest.mark.parametrize("figure", ["settling_time_s", "rise_time_s", "peak_time_s"])
def test_a_plant_with_no_zeros_gets_the_time_that_its_poles_are_given_by(pattern, figure):
    design = designed(UNSTABLE, 0.001, observer="none", poles=pattern | {figure: 0.8})
    assert design.metrics[figure] == pytest.approx(0.8, rel=2e-3)


def test_a_pair_of_poles_gets_its_overshoot():
    design = designed(MASS, 0.001, observer="none", poles={"overshoot_pct": 7, "frequency_rad_s": 3})
    assert design.metrics["overshoot_pct"] == pytest.approx(7, rel=1e-4)


@pytest.mark.parametrize("observer", ["current", "predictor", "reduced"])
def test_the_loop_has_the_poles_of_the_gain_and_of_the_observer(observer):
    poles, keys = [-2, -3, -4, -5], OBSERVERS[observer]
    design = designed(UNSTABLE, DT, poles=poles, **keys)
    assert_same_points(loop_poles(design), np.exp(DT * np.array(poles + keys["observer_poles"])), 1e-7)


@pytest.mark.parametrize("observer", OBSERVERS)
def test_margins_are_those_of_the_loop_with_the_observer_in_it(observer):
    assert_claims_hold(designed(UNSTABLE, DT, poles=[-2, -3, -4, -5], **OBSERVERS[observer]).to_dict(), samples=200)


@pytest.mark.parametrize("delay", [0.4 * DT, DT, 3 * DT, 2.65 * DT])
@pytest.mark.parametrize("observer", ["none", "current", "reduced"])
def test_with_a_delay_the_c_code_gives_the_same_step_that_much_later(delay, observer, tmp_path):
    keys = {"poles": [-2, -3, -4], **OBSERVERS[observer]}
    prompt, delayed = (designed(UNSTABLE | {"delay": each}, DT, **keys) for each in (0, delay))
    expected, controls = Rig(prompt.to_dict()).run(python_law(prompt.to_dict()), 100, [1])
    rig = Rig(delayed.to_dict())
    found, from_c = rig.run(c_law(delayed.save(tmp_path / "out", report=False)), 100, [1])
    np.testing.assert_allclose(found[rig.lag :], expected[: -rig.lag], atol=1e-4)
    np.testing.assert_allclose(from_c, controls, atol=1e-3 * np.abs(controls).max())


@pytest.mark.parametrize("delay", [0.4 * DT, 2 * DT, 2.65 * DT])
@pytest.mark.parametrize("through", [0, 0.3])
def test_the_predictor_keeps_the_poles_with_integral_action_and_a_direct_term(delay, through):
    poles, keys = [-2, -3, -4, -5], OBSERVERS["current"]
    design = designed(UNSTABLE | {"delay": delay, "D": [[through]]}, DT, poles=poles, **keys)
    # Seven modes and no others are left once the delay has passed, so their polynomial removes the error.
    error = followed(design, np.ones_like, 60)[10:]
    polynomial = np.poly(np.exp(DT * np.array(poles + keys["observer_poles"])))
    assert np.abs(error).max() > 0.1
    np.testing.assert_allclose(np.convolve(error, polynomial, "valid"), 0, atol=1e-11)
    assert design.metrics["spectral_radius"] == pytest.approx(np.exp(-2 * DT))


@pytest.mark.parametrize("poles", [[-4, -5, -6], [-4, -5, -6, -7]])
@pytest.mark.parametrize("delay", [0, 1.5 * DT])
@pytest.mark.parametrize(("feedforward", "power"), [("none", 0), ("velocity", 1), ("acceleration", 2)])
def test_feedforward_follows_a_polynomial_exactly(poles, delay, feedforward, power):
    lag = {"tf": 0.2} if power else {}
    keys = {"poles": poles, "feedforward": feedforward, **lag, **OBSERVERS["current"]}
    design = designed(UNSTABLE | {"delay": delay}, DT, **keys)
    assert abs(followed(design, lambda time: time**power, 160)[-1]) < 1e-7


def test_a_ramp_error_of_zero_brings_feedforward_unless_the_job_declines():
    keys = {"requirements": {"ramp_error": 0}, "poles": [-4, -5], "observer": "none"}
    design = designed(MASS, DT, **keys)
    assert design.status == "met"
    assert abs(followed(design, lambda time: time, 160)[-1]) < 1e-7
    assert designed(MASS, DT, feedforward="none", **keys).status == "unmet"


@pytest.mark.parametrize(("poles", "error"), [([-2, -3], 1 / 6), ([-2, -3, -4], 0)])
def test_only_integral_action_removes_a_load(poles, error):
    stored = designed(MASS, 0.01, poles=poles, observer="none").to_dict()
    outputs, _ = Rig(stored).run(python_law(stored), 700, [0], load=1)
    assert outputs[-1, 0] == pytest.approx(error, rel=0.03, abs=1e-5)


@pytest.mark.parametrize("observer", [{"observer": "none"}, {"observer_poles": [-20, -25]}])
def test_anti_windup_keeps_a_saturated_step_from_overshooting(observer):
    plant, limits = MASS | {"A": [[0, 1], [0, -4]]}, {"min": -0.7, "max": 0.7}
    keys = {"poles": [-4, -5, -6], "b": 0, "requirements": {"overshoot_pct": 2}, "actuator": limits, **observer}
    design = designed(plant, DT, tt=0.1, **keys)
    assert design.status == "met"
    assert step_metrics(design.to_dict(), 300, limited=True)["overshoot_pct"] < 2
    assert designed(plant, DT, tt=1e6, **keys).status == "unmet"


@pytest.mark.parametrize("observer", ["none", "full", "reduced"])
def test_deadbeat_rests_after_as_many_samples_as_there_are_states_and_the_delay(observer):
    design = designed(UNSTABLE | {"delay": 0.2}, 0.2, "deadbeat", observer=observer)
    error = followed(design, np.ones_like, 12)
    assert abs(error[3]) > 1e-3
    np.testing.assert_allclose(error[4:], 0, atol=1e-9)


@pytest.mark.parametrize("poles", [[-2, -3], [-2, -3, -4]])
def test_a_gain_moves_to_another_sample_time_and_back(poles):
    slow = designed(MASS, 0.05, poles=poles, observer="none").controller.parameters["K"]
    fast = designed(MASS, 0.01, K=slow, designed_for=0.05, observer="none")
    back = designed(MASS, 0.05, K=fast.controller.parameters["K"], designed_for=0.01, observer="none")
    np.testing.assert_allclose(back.controller.parameters["K"], slow, rtol=1e-8)
    np.testing.assert_allclose(np.poly(np.log(loop_poles(fast)) / 0.01), np.poly(poles), rtol=0.02)


def test_lqg_with_a_cross_term_is_that_of_python_control():
    A, B, C = matrices(UNSTABLE, "A", "B", "C")
    system, N = ct.c2d(ct.ss(A, B, C, 0), DT), [[0.3], [0.1], [0]]
    keys = {"Q": [3, 2, 1], "Qy": 4, "R": 0.5, "N": N, "observer_form": "predictor", **OBSERVERS["kalman"]}
    found = designed(UNSTABLE, DT, "lqr", **keys).controller.parameters
    np.testing.assert_allclose(found["K"], ct.dlqr(system, np.diag([7, 2, 1]), 0.5, N)[0])
    np.testing.assert_allclose(found["L"], ct.dlqe(system.A, np.eye(3), C, np.eye(3), 0.01)[0])


def test_a_continuous_cost_is_minimised_under_the_hold_if_its_averaged_gain_fails():
    plant = {"A": [[2]], "B": [[1]], "C": [[1]]}
    design = designed(plant, 1.0, "lqr", Q=100, R=1, designed_for="continuous", observer="none")

    def motion(time):
        return np.array([np.exp(2 * time), np.expm1(2 * time) / 2])

    (Q, N), (_, R) = 100 * quad_vec(lambda time: np.outer(motion(time), motion(time)), 0, 1)[0]
    assert design.status == "met"
    np.testing.assert_allclose(design.controller.parameters["K"], ct.dlqr(*motion(1), Q, R + 1, N)[0])
