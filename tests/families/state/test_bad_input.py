"""Plants and keys that rule a design out, and those that only deserve a word."""

import re

import numpy as np
import pytest

from tests.support.state import assert_same_points, designed, loop_poles
from tuner.errors import TunerError

MOTOR = {"A": [[0, 1], [0, -2]], "B": [[0], [4]], "C": [[1, 0]]}
ZERO_AT_DC = {"tf": "s / ((s + 1)*(s + 2))"}
TWO_LAGS = {"A": [[-1, 0], [0, -2]], "B": [[1, 0], [0, 1]], "C": [[1, 0], [0, 1]]}
KINDS = ["state-feedback", "lqr", "deadbeat"]
DIRECT = {
    "state-feedback": {"poles": [-5], "observer_poles": "deadbeat"},
    "lqr": {"Q": 1, "R": 1, "process_noise": 1, "measurement_noise": 1},
    "deadbeat": {},
}


def unmoved(pole):
    return {"A": [[-1, 1], [0, pole]], "B": [[1], [0]], "C": [[1, 0]]}


def unseen(pole):
    return {"A": [[-1, 0], [1, pole]], "B": [[1], [0]], "C": [[1, 0]]}


def assert_refused(message, plant, kind="state-feedback", **options):
    with pytest.raises(TunerError, match=re.escape(message)):
        designed(plant, 0.01, kind, **options)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("pole", "name"), [(3, "z = 1.03045 (s = 3)"), (0, "z = 1 (s = 0)")])
def test_a_hidden_mode_that_is_not_stable_is_named(kind, pole, name):
    assert_refused(f"not stabilisable: no input moves its mode at {name}", unmoved(pole), kind)
    assert_refused(f"not detectable: no output shows its mode at {name}", unseen(pole), kind)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("plant", "cause"), [(unmoved(-3), "no input moves"), (unseen(-3), "no output shows")])
def test_a_stable_hidden_mode_is_named_and_designed_around(kind, plant, cause):
    options = DIRECT[kind] | ({"poles": [-5, -6]} if kind == "state-feedback" and "output" in cause else {})
    design = designed(plant, 0.01, kind, **options)
    assert design.status == "met"
    assert any(f"{cause} the plant's mode at z = 0.970446 (s = -3)" in warning for warning in design.warnings)
    assert np.abs(loop_poles(design) - np.exp(-0.03)).min() < 1e-6


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("decay", [0, 10])
@pytest.mark.parametrize("half_periods", [1, 2])
def test_a_resonance_that_fits_the_sample_time_is_named(kind, decay, half_periods):
    ringing = half_periods * np.pi / 0.01
    plant = MOTOR | {"A": [[0, 1], [-(ringing**2) - decay**2, -2 * decay]]}
    assert_refused(f"+- {ringing:.6g}j from another", plant, kind, observer="none")


def test_a_full_list_of_poles_gives_up_the_one_nearest_to_a_hidden_mode():
    design = designed(unmoved(-3), 0.01, poles=[-4, -9], observer="none")
    assert_same_points(loop_poles(design), np.exp([-0.03, -0.09]), 1e-9)


def test_an_unseen_mode_is_no_obstacle_if_the_state_is_measured():
    assert designed(unseen(3), 0.01, poles=[-4, -5], observer="none").status == "met"


@pytest.mark.parametrize("kind", KINDS)
def test_integral_action_on_a_zero_at_dc(kind):
    assert_refused("integral: the plant has a zero at DC", ZERO_AT_DC, kind, integral=True)


def test_a_plant_with_a_zero_at_dc_is_only_regulated():
    design = designed(ZERO_AT_DC, 0.01, poles=[-3, -4], observer="none")
    assert design.controller.parameters["Kr"] == [[0]]
    assert any("ignores the reference" in warning for warning in design.warnings)
    asked = designed(ZERO_AT_DC, 0.01, requirements={"overshoot_pct": 5}, poles=[-3, -4], observer="none")
    assert asked.status == "unmet"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"poles": ["-1+2j", -3]}, "poles: -1+2j comes without its conjugate, so no real gain gives it; add -1-2j"),
        ({"poles": ["-1+2j", "-1+2j", "-1-2j"]}, "-1+2j comes without its conjugate"),
        ({"observer_poles": {"z": ["0.5-0.1j", 0]}}, "observer_poles: 0.5-0.1j comes without its conjugate"),
        ({"poles": [-1]}, "the list has 1 and needs 2 (2 for the plant's states, or 1 more with integral action)"),
        ({"poles": [-1, -2], "integral": True}, "the list has 2 and needs 3"),
        ({"poles": [-1, -2, -3], "integral": False}, "the list has 3 and needs 2"),
        ({"observer_poles": [-1, -2, -3]}, "the list has 3 and a full observer of this plant has 2"),
        ({"poles": [1, 2]}, "s = 1 is not stable"),
        ({"poles": {"z": [0.5, -1]}}, "z = -1 is not stable"),
        ({"poles": ["-1+400j", "-1-400j"]}, "above the Nyquist frequency of 314.2 rad/s"),
        ({"poles": {"damping": 1, "peak_time_s": 1}}, "does not overshoot, so it has no peak_time_s"),
        ({"poles": {"pattern": "bessel", "damping": 0.5}}, "does not go with bessel"),
        ({"poles": [-1, -2], "K": [1, 2]}, "does not go with K"),
        ({"method": "ackermann"}, "add poles"),
        ({"K": [1, 2, 3, 4]}, "K is 1 x 4 but must be 1 x 3"),
        ({"L": [1, 2, 3]}, "L is 1 x 3 but must be 2 x 1"),
        ({"observer": "none", "observer_poles": "deadbeat"}, "does not go with observer: none"),
        ({"integral": False, "b": 1}, "does not go with integral: false"),
        ({"designed_for": "continuous"}, "moves a finished design"),
        ({"K": [1, 1], "designed_for": "analog"}, "must be continuous, or the sample time"),
        ({"poles": "deadbeat", "designed_for": "continuous"}, "deadbeat exists only in discrete time"),
    ],
)
def test_poles_and_gains_that_do_not_fit(options, message):
    assert_refused(message, MOTOR, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"Q": [1, -1], "R": 1}, "Q is not positive semidefinite: it has the eigenvalue -1"),
        ({"Q": [[1, 2], [2, 1]]}, "Q is not positive semidefinite: it has the eigenvalue -1"),
        ({"Q": [1e9, -1e-3]}, "Q is not positive semidefinite"),
        ({"Qy": -1}, "Qy is not positive semidefinite"),
        ({"R": -1}, "R is not positive semidefinite"),
        ({"Q": 1, "R": 1, "N": [5, 5]}, "[Q N; N' R] is not positive semidefinite"),
        ({"Q": 1, "R": 1, "horizon": 3, "S": -1}, "S is not positive semidefinite"),
        ({"measurement_noise": -1}, "a variance cannot be negative"),
        ({"Q": [[1, 2], [0, 1]]}, "Q is not symmetric"),
        ({"Q": [1, 1, 1, 1]}, "Q has 4 entries"),
        ({"Q": [0, 1], "R": 1}, "nothing weighs on the mode at z = 1"),
        ({"Q": [1, 1, 0]}, "nothing weighs on the mode at z = 1"),
        ({"process_noise": 0}, "process_noise does not drive the mode at z = 1"),
        ({"Q": 1, "R": 0, "designed_for": "continuous"}, "R is singular"),
        ({"N": [0, 0]}, "give Q and R too"),
        ({"S": 1}, "add horizon"),
    ],
)
def test_weights_that_do_not_fit(options, message):
    assert_refused(message, MOTOR, "lqr", **options)


@pytest.mark.parametrize(
    ("plant", "options", "message"),
    [
        ({"tf": "2"}, {}, "no state to feed back"),
        ({"tf": "exp(-5*s)/(s + 1)"}, {}, "the delay is 500 samples and the state predictor holds at most 250"),
        (TWO_LAGS, {"poles": [-1, -2], "method": "ackermann"}, "ackermann is for one input"),
        (TWO_LAGS, {"kind": "deadbeat", "settle": "output"}, "drives one input and the plant has 2"),
        (ZERO_AT_DC, {"kind": "deadbeat", "settle": "output"}, "zero at DC"),
        (MOTOR | {"C": [[1, 0], [2, 0]]}, {"observer": "reduced"}, "reduced needs independent outputs"),
        (MOTOR | {"dt": 0.01}, {"K": [1, 1], "designed_for": "continuous"}, "needs a continuous plant"),
    ],
)
def test_plants_that_rule_a_method_out(plant, options, message):
    assert_refused(message, plant, **options)


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"poles": [0.5, 0.6]}, "poles are read as points in z"),
        ({"poles": {"settling_time_s": 1e-4}}, "settling_time_s can only say where the poles go"),
        ({"poles": [-2, -120], "designed_for": "continuous"}, "carries over well only to sample times up to 0.00833 s"),
        ({"kind": "lqr", "Q": 1, "R": 1, "horizon": 50}, "applies the first of the horizon's 50 gains"),
        ({"poles": [-2, -3], "requirements": {"steady_state_error_pct": 0}}, "there is no integral action"),
    ],
)
def test_what_could_mislead_gets_a_warning(options, warning):
    assert any(warning in each for each in designed(MOTOR, 0.01, observer="none", **options).warnings)
