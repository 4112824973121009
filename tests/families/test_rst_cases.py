"""The worked examples of Holmberg's Digital Control, through jobs and the product's own functions."""

import numpy as np
import pytest
from pytest import approx
from scipy.interpolate import PchipInterpolator
from scipy.signal import lfilter

import tuner
from tests.support.classical import of_coefficients, stability_of
from tests.support.helpers import cases
from tests.support.oracle import python_law
from tests.support.rst import assert_same_polynomial, at, closed_loop, design, output, plant_of, polynomials
from tuner.analysis.verdict import verify
from tuner.errors import DesignError
from tuner.jobs.resolve import resolve
from tuner.models.discretise import discretise
from tuner.simulation import frequency_kernels
from tuner.synthesis.rst.diophantine import Diophantine
from tuner.synthesis.rst.factors import SignalModel
from tuner.synthesis.rst.model import model_of
from tuner.synthesis.rst.polynomial import Polynomial, product

CASES = {case["id"]: case for case in cases("rst")}
RECOVERY = {"disturbances": [{"at": "input", "band_pct": 2, "recovery_time_s": 1e6}]}
RAMP = {"poles": [0.7, 0.8], "track": "ramp"}
BESIDE_THE_GIVEN = {
    "engine-integral-control": {"poles": 0.5},
    "maglev-integral": {},
    "maglev-nyquist-zero": {"nyquist_zero": True},
    "resonant-deadbeat": {"poles": "deadbeat"},
    "resonant-imc": {"poles": "deadbeat", "imc": True, "integral": True},
    "servo-one-dof": {"poles": [0.7, 0.8], "T": "error"},
    "servo-scalar-t": {"poles": [0.7, 0.8], "T": "scalar"},
    "servo-fast-noisy": {"poles": 0.7},
    "servo-fast-quiet": {"poles": 0.7, "observer_poles": 0.8},
    "motor-zero-cancelled": {"poles": 0.8, "cancel_zeros": "all"},
    "motor-zero-kept": {"poles": 0.8},
    "motor-low-noise": {},
    "motor-design-fast-sampling": {},
    "motor-design-slow-sampling": {},
    "repetitive-period-18": {
        "poles": "deadbeat",
        "observer_poles": 0.7,
        "reject": {"period_s": 18},
        "repetitive_decay": 0.5,
    },
    "ramp-tracking-preview-1": RAMP,
    "ramp-tracking-preview-3": RAMP,
    "delay-plant-integral": {"poles": [0.4, 0.5, 0.6]},
    "delay-plant-perfect-preview": {"poles": "deadbeat", "observer_poles": [0.4, 0.5, 0.6]},
}


def parts(name):
    return CASES[name]["given"], CASES[name]["expect"]


def nominal_loop(found):
    return verify(resolve(found.job).problem, found.controller).loops[0]


def roots(pairs):
    return np.sort_complex([complex(*pair) for pair in pairs])


def assert_margins(found, expected):
    loop, dt = nominal_loop(found), found.controller.dt
    assert found.metrics["sensitivity_peak"] == approx(expected["peak_Sy"], rel=1e-4)
    assert found.metrics["phase_margin_deg"] == approx(expected["pm_deg"], rel=1e-4)
    assert found.metrics["delay_margin_s"] / dt == approx(expected["delay_margin_samples"], rel=1e-4)
    up, down = loop.frequency_response.margins[0, 2:]
    assert (up, 1 / down) == approx((expected["gm_upper"], expected["gm_lower"] or 0), rel=1e-4, abs=1e-6)
    assert np.interp(
        expected["w_cross"], loop.frequency_response.angles, np.abs(loop.frequency_response.L[:, 0, 0])
    ) == approx(1, rel=1e-4)


def assert_achieves(found, expected, preview=0):
    assert_margins(found, expected)
    metrics, dt = found.metrics, found.controller.dt
    assert metrics["noise_sensitivity"] == approx(expected["peak_Su"], rel=1e-4)
    assert nominal_loop(found).frequency_response.noise[-1] == approx(expected["Su_nyquist"], rel=1e-4, abs=1e-6)
    assert metrics["overshoot_pct"] == approx(expected["overshoot_pct"], rel=1e-4, abs=1e-5)
    assert metrics["settling_time_s"] / dt - preview == approx(expected["settling_2pct_samples"])
    assert metrics["control_peak"] == approx(expected["step_peak_u"], rel=1e-4)
    if "load_peak" in expected:
        assert metrics["load_peak"] == approx(expected["load_peak"], rel=1e-4)
        recovery = next(check.value for check in found.checks if check.requirement.endswith("recovery_time_s"))
        # Such a disturbance enters past the plant's delay, and the book's load before it.
        assert (recovery + found.plant.delay) / dt == approx(expected["load_settling_samples"])


@pytest.mark.parametrize("name", BESIDE_THE_GIVEN)
def test_design(name):
    given, expected = parts(name)
    A, B, dt, preview = given["A_qinv"], given["B_qinv"], given.get("h", 1.0), given.get("preview_samples", 0)
    options = {"poles": given.get("poles"), "integral": "Rf_qinv" in given, "preview": preview} | BESIDE_THE_GIVEN[name]
    found = design(plant_of(A, B, dt), requirements=RECOVERY, **options)
    for ours, letter in zip(polynomials(found), "RST", strict=True):
        assert_same_polynomial(ours, expected[f"{letter}_qinv"], rtol=1e-4, atol=1e-6)
    assert_achieves(found, expected["achieved"], preview)
    assert next(check.met for check in found.checks if check.requirement == "pole_placement_error")
    if "wB_times_h" in expected:
        response = nominal_loop(found).frequency_response  # the book reads the bandwidth at a gain of 0.7, not at 3 dB
        assert np.interp(expected["wB_times_h"], response.angles, response.tracking[:, 0]) == approx(0.7, rel=1e-4)
    if "peak_BR_over_Ac" in expected:
        response = nominal_loop(found).frequency_response
        assert np.abs(response.S * response.plant.outputs).max() == approx(expected["peak_BR_over_Ac"], rel=1e-4)
    if "M_qinv" in expected:
        ramp = np.arange(200.0)
        errors = np.maximum(ramp - preview, 0) - output(A, B, found, ramp)
        assert np.abs(errors).max() == approx(expected["unit_ramp_peak_error"], rel=1e-4)
        transient = np.convolve(errors, given["Am_qinv"])[2:20]
        assert_same_polynomial(np.abs(transient), np.abs(expected["M_qinv"]))


def test_first_order_recursion():
    given, expected = parts("first-order-recursion")
    law = python_law(design("1/(s + 1)", 1.0, R=given["A_qinv"], S=[0], T=given["B_qinv"]).to_dict())
    assert [law([u], [0])[0] for u in given["u"]] == approx(expected["y"])


@pytest.mark.parametrize("name", ["hidden-unstable-mode", "mikhaylov-cubic"])
def test_stability(name):
    given, expected = parts(name)
    found = stability_of(given["A_qinv"])
    assert np.sort_complex(found.roots) == approx(roots(expected["poles_re_im"]))
    assert (found.is_stable, found.unstable) == (expected["stable"], expected.get("encirclements", 1))


@pytest.mark.parametrize("name", ["nyquist-stable-loop", "nyquist-unstable-loop"])
def test_nyquist(name):
    given, expected = parts(name)
    assert_margins(design(plant_of(given["L_den_qinv"], given["L_num_qinv"]), R=[1], S=[1]), expected)


def test_d_region():
    given, expected = parts("d-region-boundary")
    region = {"pole_region": {"min_damping": given["zeta_min"], "min_frequency_rad_s": given["w_min"]}}

    def is_inside(pole):
        poles = {"z": [[pole.real, pole.imag], [pole.real, -pole.imag]] if abs(pole.imag) > 1e-6 else [pole.real]}
        return design({"tf": "1/(z - 1)", "dt": 1}, requirements=region, poles=poles).status == "met"

    assert [is_inside(complex(*pole)) for pole in given["test_poles_re_im"]] == expected["inside"]
    for edge in np.array(expected["radius"]) * np.exp(1j * np.array(given["angles"])):
        assert (is_inside(edge * (1 - 1e-5)), is_inside(edge * (1 + 1e-5))) == (True, False)


@pytest.mark.parametrize("name", ["G1", "G2"])
def test_dominant_pole_pair(name):
    given, expected = parts("dominant-pole-pair")
    found = design(plant_of(given[f"{name}_den_qinv"], [0, 1]), R=[1], S=[0])
    assert polynomials(found)[2] == approx([expected[name]["gain"]])
    assert found.metrics["overshoot_pct"] == approx(expected[name]["overshoot_pct"])
    assert found.metrics["settling_time_s"] - 1 == expected[name]["settling_2pct_samples"]  # a plant needs one delay


def test_pid_backward_difference():
    given, expected = parts("pid-backward-difference")
    found = design("0.1/(s + 1)", given["h"], pid={key: given[key] for key in ("K", "Ti", "Td", "N")})
    for ours, letter in zip(polynomials(found), "RST", strict=True):
        assert ours == approx(expected[f"{letter}_qinv"])


def test_pi_on_static_plant():
    given, expected = parts("pi-on-static-plant")
    found = design(plant_of(given["A_qinv"], given["B_qinv"]), pid={"K": given["K"], "Ti": given["Ti"]})
    assert closed_loop(given["A_qinv"], given["B_qinv"], found) == approx(expected["Ac_qinv"])
    poles = nominal_loop(found).feedback.poles
    assert np.sort_complex(poles[np.abs(poles) > 1e-6]) == approx(roots(expected["poles_re_im"]))


def test_alias_frequency():
    given, expected = parts("alias-frequency")
    with pytest.raises(DesignError, match=f"of {expected['nyquist_hz']} Hz.* as {expected['alias_hz']} Hz"):
        design("1/(s + 1)", given["h"], reject={"sinusoid_hz": given["f_hz"]})


@pytest.mark.parametrize("name", [name for name in CASES if name.startswith("zoh-")])
def test_zero_order_hold(name):
    given, expected = parts(name)
    job = tuner.Job(plant={"num": given["num_s_descending"], "den": given["den_s_descending"]}, sample_time=given["h"])
    model = model_of(resolve(job).problem.nominal)
    assert (model.A.floats(), model.B.floats()) == (approx(expected["A_qinv"]), approx(expected["B_qinv"]))


def test_motor_euler_emulation():
    given, expected = parts("motor-euler-emulation")
    A, B = Polynomial.of(given["den_s_descending"]), Polynomial.of([0, 0, *given["num_s_descending"]])
    continuous = Diophantine(A, B).solve(Polynomial.of(np.poly(given["poles_s"])))
    R, S = continuous.R.floats(), continuous.S.floats()
    assert (approx(expected["R_s_descending"]), approx(expected["S_s_descending"])) == (R, S)
    euler = discretise(of_coefficients(S, R), given["h"], "forward-euler")
    R, S = np.poly(euler.poles).real, euler.gain * np.poly(euler.zeros).real
    found = design(plant_of(given["A_qinv"], given["B_qinv"], given["h"]), R=R, S=S)
    for ours, letter in zip(polynomials(found), "RST", strict=True):
        assert ours == approx(expected[f"{letter}_qinv"])
    assert_achieves(found, expected["achieved"])
    poles = nominal_loop(found).feedback.poles
    assert np.sort_complex(poles[np.abs(poles) > 1e-6]) == approx(roots(expected["closed_loop_poles_re_im"]))


def test_clustered_pole_perturbation():
    given, expected = parts("clustered-pole-perturbation")
    cluster = product([Polynomial.of([1, -0.99])] * 4)
    for eps, shift, radius in zip(given["eps"], expected["root_shift"], expected["max_pole_radius"], strict=True):
        poles = 1 + (cluster + Polynomial.of([0, 0, 0, 0, eps])).offsets()
        assert (np.abs(poles - 0.99), np.abs(poles).max()) == (approx([shift] * 4), approx(radius))


def largest_stable_gain(plant, sample_time, R, gain):
    return gain * nominal_loop(design(plant, sample_time, R=R, S=[gain])).frequency_response.margins[0, 2]


def test_integrator_with_computation_delay():
    given, expected = parts("integrator-computation-delay")
    plants = [{"tf": "1/s", "delay": delay} for delay in given["delay_s"]]
    assert [largest_stable_gain(plant, given["h"], [1], 1.0) for plant in plants] == approx(expected["max_stable_gain"])
    # The hold adds half a sample to the delay.
    nearly_continuous = largest_stable_gain({"tf": "1/s", "delay": 0.099}, 0.002, [1], 1.0)
    assert nearly_continuous == approx(expected["max_stable_gain_continuous_with_delay"], rel=1e-4)


def test_margins_from_the_sensitivity_peak():
    given, expected = parts("margins-from-peak-sy")
    angles = np.linspace(0.01, np.pi, 2000)
    for peak, gain, phase in zip(given["peak_Sy"], expected["gm_at_least"], expected["pm_deg_at_least"], strict=True):
        found = frequency_kernels.margins(angles, peak * np.exp(1j * (np.pi - angles)))
        assert (np.degrees(found[0]), found[2]) == approx((phase, gain))


def test_gain_margin_from_crossing():
    given, expected = parts("gain-margin-from-crossing")
    found = [largest_stable_gain(plant_of([1], [0, -x]), None, [1], 1.0) for x in given["real_axis_crossing"]]
    assert found == approx(expected["gm_upper"])


@pytest.mark.parametrize("name", ["delay-margin-before-shaping", "delay-margin-after-shaping"])
def test_delay_margin_over_all_crossovers(name):
    given, expected = parts(name)
    angles = np.linspace(0.01, np.pi, 5000)
    gain = np.exp(-np.prod([np.tanh(5 * (angles - w)) for w in given["w_cross"]], axis=0))
    lead = PchipInterpolator([0, *given["w_cross"], np.pi], [1.5, *given["pm_rad"], 1.5])(angles)
    found = frequency_kernels.margins(angles, 1 / (1 - gain * np.exp(1j * lead)))
    assert found[1] == approx(expected["delay_margin_samples"], rel=1e-5)


def test_annihilate_parabola():
    given, expected = parts("annihilate-parabola")
    assert lfilter(SignalModel(integrators=3).annihilator().floats(), 1, given["signal"]) == approx(
        expected["filtered"]
    )


def test_p_control_errors():
    given, expected = parts("p-control-errors")
    plant = plant_of(given["A_qinv"], given["B_qinv"])
    assert [largest_stable_gain(plant, None, [1], gain) for gain in (-0.1, 0.1)] == approx(expected["stable_K_range"])
    hertz = given["w"] / (2 * np.pi)
    band = {"sensitivity_bounds": [{"from_hz": hertz, "to_hz": hertz, "max_db": 0}]}
    found = design(plant, requirements=band, R=[1], S=[given["K"]], T="error")
    assert found.metrics["steady_state_error_pct"] == approx(100 * expected["step_error"])
    assert 10 ** (found.checks[1].value / 20) == approx(expected["sine_error_amplitude"])


def test_i_control_ramp_error():
    given, expected = parts("i-control-ramp-error")
    plant = plant_of(given["A_qinv"], given["B_qinv"])
    assert largest_stable_gain(plant, None, given["R_qinv"], given["K"]) == approx(expected["stable_K_range"][1])
    assert design(plant, R=given["R_qinv"], S=[-1e-3]).controller is None
    metrics = design(plant, R=given["R_qinv"], S=[given["K"]]).metrics
    assert (metrics["steady_state_error_pct"], metrics["ramp_error"]) == (0, approx(expected["ramp_error"]))


def test_closed_loop_data_filter():
    given, expected = parts("closed-loop-data-filter")
    found = design(plant_of(given["A_qinv"], given["B_qinv"]), R=given["R_qinv"], S=given["S_qinv"])
    response = nominal_loop(found).frequency_response
    some = response.angles > 0.01
    angles, filtered = response.angles[some], response.S[some, 0, 0] / at(given["A_qinv"], response.angles[some])
    assert filtered == approx(at(expected["F_num_qinv"], angles) / at(expected["F_den_qinv"], angles))
