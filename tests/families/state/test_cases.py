"""The worked examples, each as the job that a user would write."""

import numpy as np
import pytest

from tests.support.compiled import c_law
from tests.support.oracle import Rig, python_law
from tests.support.state import (
    CASES,
    ONLY_STABILITY,
    assert_case,
    case_design,
    designed,
    loop_poles,
    matrices,
    named,
    pair_of,
    plant_of,
    points,
)


def poles_of(given):
    return {"z": given["poles_z"]} if "poles_z" in given else {"s": given["poles_s"]}


def assert_margins(name, design):
    expect = CASES[name]["expect"]
    limits = [expect["gain_lower"], expect["gain_upper"] or np.inf]
    assert design.metrics["gain_margin_db"] == pytest.approx(np.abs(20 * np.log10(limits)).min(), rel=1e-4)
    least = np.abs(expect.get("pm_deg") or expect["all_pm_deg"]).min()
    assert design.metrics["phase_margin_deg"] == pytest.approx(least, rel=1e-4)


def assert_step(name, design):
    found = {field: design.metrics[f"{field}_s"] for field in ("settling_time", "peak_time", "rise_time")}
    assert_case(name, overshoot_pct=design.metrics["overshoot_pct"], **found)


def released(design, x, samples, stored_inputs=0):
    """States and controls from x with no reference, when the delay is whole samples."""
    step = python_law(design.to_dict())
    pair = pair_of({"A": design.plant.A, "B": design.plant.B, "h": design.controller.dt})
    states, controls = [np.array(x, float)], [np.zeros(1)] * stored_inputs
    for _ in range(samples):
        controls.append(step([0.0], states[-1]))
        states.append(pair.A @ states[-1] + pair.B @ controls[-1 - stored_inputs])
    return states, controls[stored_inputs:]


@pytest.mark.parametrize("method", ["hessenberg", "ackermann"])
@pytest.mark.parametrize(
    "name",
    named("third-order-discrete-pl", "double-integrator-ack", "two-state", "pendulum-direct")
    + named("place-second", "place-companion", "place-same"),
)
def test_placement(name, method):
    found = case_design(name, poles=poles_of(CASES[name]["given"]), method=method).controller.parameters
    assert_case(name, **{field: found[field] for field in ("K", "Kr") if field in CASES[name]["expect"]})


@pytest.mark.parametrize("name", named("motor-spec-to-gain"))
def test_poles_from_a_settling_time(name):
    given = CASES[name]["given"]
    poles = {"damping": given["zeta"], "settling_time_s": given["settling_time_5pct"], "rule": "textbook"}
    design = case_design(name, poles=poles, requirements=ONLY_STABILITY | {"settling_band_pct": 5})
    assert_case(name, K=design.controller.parameters["K"], poles_z=loop_poles(design))


def test_robust_placement():
    name = "reactor-robust-placement"
    design = case_design(name, poles=poles_of(CASES[name]["given"]))
    pair, found = pair_of(CASES[name]["given"]), design.controller.parameters
    condition = np.linalg.cond(np.linalg.eig(pair.A - pair.B @ found["K"])[1])
    assert_case(name, poles_z=loop_poles(design))
    assert found["eigenvector_condition"] == pytest.approx(condition)
    assert condition <= CASES[name]["expect"]["eigenvector_cond_at_most"]


def test_integral_action():
    name = "derived-discrete-integral-action"
    given = CASES[name]["given"]
    (K,) = case_design(name, poles=poles_of(given)).controller.parameters["K"]
    assert_case(name, K=K[:3], Ki=-K[3] * given["h"])


@pytest.mark.parametrize("name", named("double-integrator-average-gain-h", "pendulum-average-gain"))
def test_average_gain(name):
    design = case_design(name, K=CASES[name]["given"]["K_continuous"], designed_for="continuous")
    found = design.controller.parameters
    assert_case(name, K=found["K"], poles_z=loop_poles(design))
    if "Kr" in CASES[name]["expect"]:
        assert_case(name, Kr=found["Kr"])
    else:
        assert_margins(name, design)


@pytest.mark.parametrize("name", named("pendulum-margin-table"))
def test_margins_as_the_period_grows(name):
    given = CASES[name]["given"]
    options = {"observer": "none", "K": given["K_continuous"], "designed_for": "continuous"}
    design = designed(plant_of(given), given["h"] or 1e-6, **options)
    assert_case(name, K=design.controller.parameters["K"])
    assert_margins(name, design)


def test_margins_of_a_direct_digital_design():
    name = "pendulum-direct-digital"
    design = case_design(name, poles=poles_of(CASES[name]["given"]))
    assert_margins(name, design)
    assert_case(name, delay_margin=design.metrics["delay_margin_s"])


@pytest.mark.parametrize("name", ["double-integrator-deadbeat", "pendulum-deadbeat"])
def test_deadbeat_in_state(name):
    design, start = case_design(name, "deadbeat"), CASES[name]["given"]["x0"]
    states, controls = released(design, start, len(start))
    assert_case(name, K=design.controller.parameters["K"], u=controls)
    np.testing.assert_allclose(states[-1], 0, atol=1e-9)
    assert any("deadbeat gains are large" in warning for warning in design.warnings)
    if "pm_deg" in CASES[name]["expect"]:
        assert_margins(name, design)


def test_deadbeat_in_output_does_not_ripple():
    name = "derived-ripple-free-deadbeat"
    given = CASES[name]["given"]
    plant = {"num": given["plant_num_s"], "den": given["plant_den_s"]}
    stored = designed(plant, given["h"], "deadbeat", settle="output").to_dict()
    rig = Rig(stored)
    outputs, controls = rig.run(python_law(stored), 5, [1.0])
    assert_case(name, y=outputs[:: rig.substeps], u=controls)
    np.testing.assert_allclose(outputs[2 * rig.substeps :], 1, atol=1e-9)


@pytest.mark.parametrize("name", ["pendulum-delay-predictor", "derived-pendulum-fractional-delay"])
def test_the_predictors_gains(name):
    law = case_design(name, K=CASES[name]["given"]["K"]).controller
    assert_case(name, Kx=-law.D[:, 1:], Ku=-law.C)


def test_the_predictor_in_the_loop():
    name = "pendulum-delay-predictor"
    given = CASES[name]["given"]
    design = case_design(name, K=given["K"])
    states, controls = released(design, given["x0"], 5, stored_inputs=1)
    assert_case(name, x=states, u=controls)
    assert_margins(name, design)


@pytest.mark.parametrize("name", ["pendulum-delay-predictor", "derived-pendulum-fractional-delay"])
def test_without_the_predictor_the_delay_upsets_the_pendulum(name):
    given = CASES[name]["given"]
    law = {"D": [[1, *-np.ravel(given["K"])]], "measures": "state", "dt": given["h"]}
    design = designed(plant_of(given), given["h"], "given", **law)
    assert design.status == "unmet"
    assert_case(name, spectral_radius_uncompensated=design.metrics["spectral_radius"])


@pytest.mark.parametrize("form", ["current", "predictor"])
def test_a_butterworth_observer(form):
    name = "third-order-butterworth-observer"
    pattern = {"pattern": "butterworth", "frequency_rad_s": CASES[name]["given"]["cutoff_rad_s"]}
    options = {"observer": "full", "observer_poles": pattern, "observer_form": form}
    found = case_design(name, K=[0, 0, 0], **options).controller.parameters
    assert_case(name, poles_z=points(found["observer_poles_z"]), **{f"L_{form}": found["L"]})


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("full-order-observer", {"observer": "full", "observer_form": "predictor"}),
        ("reduced-order-observer", {"observer": "reduced"}),
        ("derived-minimum-order-observer", {"observer": None}),
    ],
)
def test_observers_from_their_poles(name, options):
    design = case_design(name, poles="deadbeat", observer_poles=poles_of(CASES[name]["given"]), **options)
    assert_case(name, L=design.controller.parameters["L"])


def test_an_observer_from_a_settling_time():
    given = CASES["motor-observer"]["given"]
    poles = {"damping": given["zeta"], "settling_time_s": given["settling_time_5pct"], "rule": "textbook"}
    options = {"observer": "full", "observer_form": "predictor", "poles": poles, "observer_poles": poles}
    design = case_design("motor-observer", requirements=ONLY_STABILITY | {"settling_band_pct": 5}, **options)
    assert_case("motor-observer", L=design.controller.parameters["L"])


def test_a_kalman_filter_from_its_noises():
    name = "derived-steady-state-kalman"
    given = CASES[name]["given"]
    noises = {"process_noise": given["Q"], "measurement_noise": given["R"]}
    design = designed(plant_of(given | {"Bd": [[0.005], [0.1]]}), 1.0, "lqr", Q=1, R=1, **noises)
    assert_case(name, L_current=design.controller.parameters["L"])


def test_feedback_from_an_observer():
    name = "observer-based-controller"
    given = CASES[name]["given"]
    options = {"observer": "full", "observer_form": "predictor", "observer_poles": {"s": given["observer_s_poles"]}}
    design = case_design(name, poles=poles_of(given), **options)
    found = design.controller.parameters
    assert_case(name, K=found["K"], L=found["L"], closed_loop_poles=loop_poles(design))


def test_feedback_from_an_observer_with_two_inputs_and_outputs():
    name = "mimo-placement-and-observer"
    given = CASES[name]["given"]
    options = {"observer": "full", "observer_form": "predictor", "observer_poles": given["observer_poles"]}
    found = case_design(name, poles=poles_of(given), **options).controller.parameters
    A, B, C = matrices(given, "Ad", "Bd", "C")
    assert_case(name, controller_charpoly=np.poly(A - B @ found["K"]), observer_charpoly=np.poly(A - found["L"] @ C))


@pytest.mark.parametrize("name", named("lqr-two-input"))
def test_lqr_with_two_inputs(name):
    given = CASES[name]["given"]
    design = case_design(name, "lqr", Q=given["Q"], R=given["R"])
    found = design.controller.parameters
    assert_case(name, K=found["K"], P=found["P"], spectral_radius=design.metrics["spectral_radius"])


def test_lqr_with_a_finite_horizon():
    name = "lqr-finite-horizon"
    given = CASES[name]["given"]
    weights = {"Q": given["Q"], "R": given["R"]}
    found = case_design(name, "lqr", horizon=given["N"], S=given["S"], **weights).controller.parameters
    assert_case(name, K_first_step=found["K"], K_last_step=found["K_schedule"][-1], S0=found["P"])
    assert_case(name, K_infinite=case_design(name, "lqr", **weights).controller.parameters["K"])


@pytest.mark.parametrize("name", [name for name in named("study-") if not name.endswith("observer")])
def test_case_studies_in_continuous_time(name):
    given, expect = CASES[name]["given"], CASES[name]["expect"]
    keys = {"kind": "lqr", "Q": given["Q"], "R": given["R"]} if "Q" in given else {"poles": poles_of(given)}
    design = designed(plant_of(given), 1e-5, observer="none", designed_for="continuous", **keys)
    assert_case(name, K=design.controller.parameters["K_continuous"])
    assert design.metrics["overshoot_pct"] == pytest.approx(expect["overshoot_pct"], abs=0.011)
    assert design.metrics["settling_time_s"] == pytest.approx(expect["settling_time"], rel=2e-3)


def test_the_step_of_a_continuous_design():
    name = "third-order-continuous-stepinfo"
    given = CASES[name]["given"]
    design = designed(plant_of(given), 1e-5, observer="none", K=given["K"], designed_for="continuous")
    assert_step(name, design)
    assert_case("third-order-continuous-placement", rtol=1e-3, Kr=design.controller.parameters["Kr"])


@pytest.mark.parametrize("name", ["third-order-discrete-stepinfo", "third-order-observer-loop-stepinfo"])
def test_the_step_at_the_samples_is_the_same_with_an_observer(name):
    given = CASES[name]["given"]
    pair = pair_of(given)
    plant = plant_of(given | {"Ad": pair.A.tolist(), "Bd": pair.B.tolist()})
    observer = {"L": given["L_current"]} if "L_current" in given else {"observer": "none"}
    design = designed(plant, given["h"], K=given["K"], **observer)
    assert_step(name, design)
    if "L" in observer:
        assert_case(name, poles_z=loop_poles(design))


@pytest.mark.parametrize("name", ["third-order-open-loop-stepinfo", "sixth-order-discrete-stepinfo"])
def test_the_step_of_a_plant_alone(name):
    given = CASES[name]["given"]
    assert_step(name, designed(plant_of(given), given.get("h", 0.05), "given", D=[[1, 0]]))


def test_the_states_of_a_forced_plant():
    name = "forced-state-response"
    given = CASES[name]["given"]
    law = {"A": given["Ad"], "B": np.hstack([given["Bd"], [[0], [0]]]).tolist(), "C": [[1, 0]], "D": [[0, 0]], "dt": 1}
    design = designed({"num": [1], "den": [1, 0], "dt": 1}, 1.0, "given", **law)
    final = CASES[name]["expect"]["x_steady"][0]
    assert design.metrics["steady_state_error_pct"] == pytest.approx(100 * (final - 1))


def test_a_difference_equation_in_c(tmp_path):
    name = "difference-equation-from-tf"
    given = CASES[name]["given"]
    design = designed({"num": [0.1], "den": [1, 0], "dt": 1}, 1.0, "given", num=given["num"], den=given["den"], dt=1)
    step = c_law(design.save(tmp_path / "out", report=False))
    assert_case(name, rtol=1e-6, u=[step([error], [0.0]) for error in given["e"]])
