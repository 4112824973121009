import control as ct
import numpy as np
import pytest
from scipy import signal

import tuner
from tests.support.helpers import cases
from tuner.models.sampling import sample

POINTS = np.array([0.3 + 0.7j, -2 + 5j, 40j])


def model(plant):
    return tuner.Job(plant=plant).plant.model().nominal


def response(A, B, C, D, points=POINTS):
    return np.array([(C @ np.linalg.solve(p * np.eye(len(A)) - A, B) + D)[0, 0] for p in points])


@pytest.mark.parametrize(
    "plant",
    [
        "6*(s + 2)/(s*(s^2 + 2*s + 5))",
        {"tf": "k*(s + 2)/(s**3 + 2*s^2 + sqrt(25)*s)", "parameters": {"k": 6}},
        {"tf": "2.4/s + (1.2 - 2.4*s)/(s^2 + 2*s + 5)"},
        {"num": [0, 6, 12], "den": np.array([1, 2, 5, 0])},
        {"zeros": [-2], "poles": [0, "-1+2j", [-1, -2]], "gain": 6},
        {"A": [[0, 1, 0], [0, 0, 1], [0, -5, -2]], "B": [0, 0, 1], "C": [12, 6, 0]},
        ct.tf([6, 12], [1, 2, 5, 0]),
        ct.ss(ct.tf([6, 12], [1, 2, 5, 0])),
        signal.lti([6, 12], [1, 2, 5, 0]),
        signal.lti([-2], [0, -1 + 2j, -1 - 2j], 6),
        signal.lti([6, 12], [1, 2, 5, 0]).to_ss(),
    ],
)
def test_every_form_gives_the_same_plant(plant):
    found = model(plant)
    assert found.order == 3
    expected = 6 * (POINTS + 2) / (POINTS * (POINTS**2 + 2 * POINTS + 5))
    np.testing.assert_allclose(response(found.A, found.B, found.C, found.D), expected, rtol=1e-12)


@pytest.mark.parametrize(
    "plant",
    [
        {"tf": "z^-40*(1 + 0.5*z^-1)/(1 - 0.9*z^-1)", "dt": 0.1},
        {"num": [1, 0.5], "den": [1, -0.9] + [0] * 40, "dt": 0.1},
        ct.tf([1, 0.5], [1, -0.9] + [0] * 40, 0.1),
        signal.dlti([1, 0.5], [1, -0.9] + [0] * 40, dt=0.1),
    ],
)
def test_powers_of_z_become_a_delay(plant):
    found, z = model(plant), np.exp(1j * np.array([0.1, 1.0, 3.0]))
    assert (found.order, found.dt) == (2, 0.1)
    ours = response(found.A, found.B, found.C, found.D, z) * z ** -(found.delay / 0.1)
    np.testing.assert_allclose(ours, z**-40 * (z + 0.5) / (z - 0.9), rtol=1e-10)


def test_delays_add_up():
    assert model({"tf": "exp(-2*s)*exp(-s/4)/(s + 1)", "delay": "500 ms"}).delay == 2.75


def test_a_sum_does_not_repeat_a_shared_pole():
    assert model("1/s + 2/(s*(s + 1))").order == 2


def test_a_repeated_pole_stays_where_it_is():
    np.testing.assert_allclose(model("1/(1e-5*s + 1)^20").poles_in_s(), -1e5, rtol=1e-12)


@pytest.mark.parametrize("delay", [0, 0.1, 0.3])
def test_sampling_agrees_with_python_control(delay):
    A, B, C = sample(model({"tf": "(s + 3)/(s^2 + s + 4)", "delay": delay}), 0.1).with_delay_states()
    expected = ct.c2d(ct.tf([1, 3], [1, 1, 4]), 0.1)(POINTS) * POINTS ** -round(delay / 0.1)
    np.testing.assert_allclose(response(A, B, C, 0), expected, rtol=1e-10)


def test_a_fractional_delay_splits_the_input_between_two_samples():
    A, B, C = sample(model({"tf": "1/s", "delay": 0.13}), 0.1).with_delay_states()
    np.testing.assert_allclose(response(A, B, C, 0), (0.07 / POINTS + 0.03 / POINTS**2) / (POINTS - 1), rtol=1e-10)


def test_reported_fast_sampling_keeps_the_numerator():
    (case,) = (case for case in cases("field-reports") if case["id"] == "pc-1241-fast")
    A, B, C = sample(model({key: case["given"][key] for key in ("num", "den")}), 1e-6).with_delay_states()
    first, second = (C @ B).item(), (C @ A @ B).item()
    np.testing.assert_allclose([first, second - np.trace(A) * first], case["expect"]["num"], rtol=case["rtol"])
    np.testing.assert_allclose(np.poly(A), case["expect"]["den"], rtol=1e-12)
