"""lmi, hinf and guaranteed-cost from job to verdict. Each claim is measured again from design.json."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.linalg import expm, solve_discrete_are
from scipy.signal import cont2discrete

import tuner
from benchmarks.common import feasible_jobs
from tests.support.helpers import ROOT
from tests.support.lmi import CASES, cost_matrix, given, perturbed, radius, swept_norm
from tuner.errors import TunerError
from tuner.synthesis.lmi.system import System

STABLE = {"pole_region": {"min_decay_rad_s": 0}}
MOTOR = {"plant": {"A": [[0, 1], [0, -16.7]], "B": [0, 808], "C": [1, 0]}, "sample_time": 0.005}
BLOCK = {"D": [0, 1], "EA": [0, 4]}


def claims(design):
    return {each["claim"]: each for each in design.to_dict()["certificates"]}


def closed(design, A, B, C):
    """The loop over [x; controller], and the rows that give u, for a sampled plant."""
    law = design.controller
    Bk, Dk = law.B[:, law.references :], law.D[:, law.references :]
    return np.block([[A + B @ Dk @ C, B @ law.C], [Bk @ C, law.A]]), np.hstack([Dk @ C, law.C])


def held(A, B, dt):
    return cont2discrete((np.array(A, dtype=float), np.array(B, dtype=float), np.eye(len(A)), 0), dt)[:2]


def case_job(name, **controller):
    case = CASES[name]["given"]
    plant = {"A": case["A"], "B": case["B"], "C": case.get("C", np.eye(1, len(case["A"]))), "dt": 1}
    keys = {key: case[key] for key in ("Bw", "Cz", "Dzu", "Dzw", "Dyw", "Q", "R", "x0") if key in case}
    if blocks := case.get("uncertainty"):
        keys["uncertainty"] = [{"D": blocks[f"D{each}"], f"E{each}": blocks[f"E{each}"]} for each in "AB"]
    return {"plant": plant, "requirements": STABLE, "controller": keys | controller}


def test_the_guaranteed_cost_experiment_reaches_the_published_bound_and_its_stored_certificate_holds():
    design, case = tuner.tune(ROOT / "experiments" / "guaranteed-cost.yaml"), given("guaranteed-cost-unstable")
    cost, K = claims(design)["cost"], -design.controller.D[:, 1:]
    assert (design.status, cost["scope"]) == ("met", "whole set")
    assert cost["bound"] == pytest.approx(CASES["guaranteed-cost-unstable"]["expect"]["cost_bound_x0"], rel=1e-3)
    weight, T = np.eye(3) + K.T @ K, np.array(cost["proofs"][0]["T"])
    assert cost["nominal"] == pytest.approx(cost_matrix(case["A"] - case["B"] @ K, weight).sum(), rel=1e-4)
    assert cost["bound"] == pytest.approx(np.sum((T @ case["x0"]) ** 2))
    for A, B in perturbed(case):
        assert np.linalg.eigvalsh(T.T @ T - (A - B @ K).T @ T.T @ T @ (A - B @ K) - weight)[0] > 0
    assert "proved for the whole set" in str(design)


def test_the_robust_experiment_decays_under_an_uncertainty_that_switches():
    design = tuner.tune(ROOT / "experiments" / "robust-state-feedback.yaml")
    assert (design.status, claims(design)["decay"]["scope"]) == ("met", "whole set")
    K, T = -design.controller.D[:, 1:], np.array(claims(design)["decay"]["proofs"][0]["T"])
    for A, B in perturbed(given("lmi-robust-state-feedback")):
        assert np.linalg.norm(T @ (A - B @ K) @ np.linalg.inv(T), 2) < np.exp(-1.3)


def test_the_printed_gain_that_is_unstable_at_a_corner_is_unmet():
    name = "guaranteed-cost-unstable"
    design = tuner.tune(case_job(name, type="guaranteed-cost", observer="none", K=CASES[name]["printed"]["K"]))
    (missed,) = (c for c in design.checks if c.requirement == "spectral_radius" and c.loop == "F1=-1, F2=+1")
    assert (design.status, design.certificates) == ("unmet", [])
    assert missed.value == pytest.approx(1.0729, rel=1e-4)


def test_a_loop_that_is_stable_at_both_extremes_but_not_for_every_F_is_unmet():
    """F = I and F = -I leave the poles at 0.5; an F that swaps the two states does not."""
    plant = {"A": [[0.5, 0], [0, 0.5]], "B": [[1, 0], [0, 1]], "C": [[1, 0], [0, 1]], "dt": 1}
    block = {"D": [[1, 0], [0, 0]], "EA": [[0, 0], [1, 0]]}
    controller = {"type": "lmi", "observer": "none", "K": [[0, 0], [0, 0]], "uncertainty": block}
    design = tuner.tune(plant=plant, requirements=STABLE, controller=controller)
    (missed,) = (check for check in design.checks if not check.met)
    assert (design.status, missed.requirement) == ("unmet", "uncertainty_margin")
    assert missed.value == pytest.approx(0.5, rel=1e-3)


def test_the_margin_of_a_continuous_plant_is_never_overstated():
    """dx/dt = (-1 + 0.25 F) x is stable up to four times the block."""
    controller = {"type": "lmi", "observer": "none", "K": 0, "uncertainty": {"D": 1, "EA": 0.25}}
    design = tuner.tune(plant={"A": -1, "B": 1, "C": 1}, sample_time=0.01, requirements=STABLE, controller=controller)
    (margin,) = (check.value for check in design.checks if check.requirement == "uncertainty_margin")
    assert 3.95 < margin < 4


@pytest.mark.parametrize(
    ("name", "keys", "key"),
    [
        ("hinf-state-feedback", {"observer": "none"}, "gamma_opt"),
        ("hinf-dynamic-output-feedback", {}, "gamma_opt"),
        ("hinf-dynamic-output-feedback", {"observer_form": "predictor"}, "gamma_opt_strictly_proper"),
    ],
)
def test_the_jobs_own_channels_give_the_published_norm(name, keys, key):
    optimum = CASES[name]["expect"][key]
    design = tuner.tune(case_job(name, type="hinf", max_norm=1.01 * optimum, **keys))
    assert design.status == "met"
    assert claims(design)["norm"]["bound"] == pytest.approx(optimum, rel=2e-3)


def test_a_norm_below_the_optimum_is_unmet():
    design = tuner.tune(case_job("hinf-state-feedback", type="hinf", observer="none", max_norm=1.12))
    assert {check.requirement for check in design.checks if not check.met} == {"max_norm"}
    assert not design.miss.impossible


def test_the_norm_of_a_continuous_plant_with_a_delay_and_an_integral_is_that_of_the_loop_that_runs():
    channels = {"Bw": [[1, 0]], "Dyw": [0, 0.2], "Cz": [[1, 2], [0, 0]], "Dzu": [0, 0.5]}
    plant = {"A": -1, "B": 2, "C": 1, "delay": 0.1}
    design = tuner.tune(plant=plant, sample_time=0.1, requirements=STABLE, controller={"type": "hinf", **channels})
    law, F = design.controller, np.exp(-0.1)
    A, u = closed(design, np.array([[F, 2 - 2 * F], [0, 0]]), np.array([[0], [1.0]]), np.eye(1, 2))
    noise = 0.2 * np.concatenate([[0], law.D[:, 1], law.B[:, 1]])
    Bw, state = np.column_stack([(1 - F) * np.eye(len(A))[0], noise]), np.eye(len(A))
    loop = System.of(A, Bw=Bw, Cz=[state[0] + 2 * state[-1], 0.5 * u[0]], Dzw=[[0, 0], [0, 0.5 * noise[1]]])
    assert swept_norm(loop) <= claims(design)["norm"]["bound"] <= 1.005 * swept_norm(loop)
    assert design.metrics["steady_state_error_pct"] == 0


def test_with_nothing_else_asked_lmi_is_lqr():
    design = tuner.tune(MOTOR, requirements=STABLE, controller={"type": "lmi", "observer": "none", "Q": [1, 0], "R": 2})
    F, G = held(MOTOR["plant"]["A"], [[0], [808]], 0.005)
    P = solve_discrete_are(F, G, np.diag([1.0, 0]), [[2]])
    np.testing.assert_allclose(design.controller.parameters["K"], G.T @ P @ F / (2 + G.T @ P @ G), rtol=2e-3)
    assert claims(design)["cost"]["bound"] == pytest.approx(np.trace(P), rel=1e-4)


def test_a_given_gain_with_an_integral_that_Q_leaves_out_gets_the_cost_of_the_weights_shown():
    controller = {"type": "guaranteed-cost", "observer": "none", "K": [0.5, -0.1], "Q": 1, "R": 1, "x0": 1}
    design = tuner.tune(plant={"A": 0.9, "B": 1, "C": 1, "dt": 1}, requirements=STABLE, controller=controller)
    A, u = closed(design, np.array([[0.9]]), np.eye(1), np.eye(1))
    cost = cost_matrix(A, design.controller.parameters["Q"] + u.T @ u)[0, 0]
    assert claims(design)["cost"]["bound"] == pytest.approx(cost, rel=1e-4)


def assert_in_region(design, F, G, C):
    s = np.log(np.linalg.eigvals(closed(design, F, G, C)[0]).astype(complex)) / design.controller.dt
    region = design.to_dict()["requirements"]["pole_region"]
    assert design.status == "met"
    assert np.all(-s.real >= np.maximum(region["min_decay_rad_s"], region["min_damping"] * np.abs(s)))


def test_a_listed_pole_region_job():
    job = feasible_jobs("lmi")[2]
    assert_in_region(tuner.tune(job), *held(job["plant"]["A"], job["plant"]["B"], job["sample_time"]), np.eye(3))


@pytest.mark.parametrize("keys", [{"observer": "full"}, {"feedback": "dynamic"}])
def test_a_region_holds_under_fast_sampling_with_an_integral_and_one_sensor(keys):
    requirements = {"pole_region": {"min_damping": 0.8, "min_decay_rad_s": 30}}
    controller = {"type": "lmi", "Q": [1, 0, 100], "R": 1, **keys}
    design = tuner.tune(MOTOR, sample_time=1e-5, requirements=requirements, controller=controller)
    assert_in_region(design, *held(MOTOR["plant"]["A"], [[0], [808]], 1e-5), np.eye(1, 2))


def test_static_output_feedback_and_its_honest_failure():
    design = tuner.tune(case_job("sof-input-slack", type="lmi", feedback="static", Q=1, R=1))
    case = given("sof-input-slack")
    assert design.status == "met"
    assert radius(case["A"] - case["B"] @ np.array(design.controller.parameters["K"]) @ case["C"]) < 1
    controller = {"type": "lmi", "feedback": "static", "integral": False}
    design = tuner.tune(plant="1/s^2", sample_time=0.1, requirements=STABLE, controller=controller)
    assert (design.status, design.miss.impossible) == ("unmet", False)
    assert "not found" in design.miss.reason


def test_guaranteed_cost_on_the_outputs_with_an_uncertain_sensor():
    controller = {"type": "guaranteed-cost", "Q": 1, "R": 1, "x0": 1, "uncertainty": {"D": 0.2, "EC": 1}}
    design = tuner.tune(plant={"A": 1.2, "B": 1, "C": 1, "dt": 1}, requirements=STABLE, controller=controller)
    costs = []
    for gain in np.linspace(0.8, 1.2, 5):
        A, u = closed(design, np.array([[1.2]]), np.eye(1), np.array([[gain]]))
        costs.append(cost_matrix(A, np.diag([1, 0]) + u.T @ u)[0, 0])
    assert max(costs) <= claims(design)["cost"]["bound"] <= 1.1 * max(costs)


def test_on_a_board_the_extremes_and_the_certificate_are_still_those_of_the_job():
    controller = {"type": "lmi", "feedback": "static", "K": 0.2, "uncertainty": BLOCK}
    board = {"target": "dspic30f4011", "actuator": {"min": -1, "max": 1}, "sensor": {"range": [-2, 2]}}
    design = tuner.tune(MOTOR | board, requirements={"overshoot_pct": 10}, controller=controller)
    assert {check.loop for check in design.checks if not check.met} >= {"F1=+1"}
    assert claims(design)["stability"]["scope"] == "whole set"


def test_sampled_corners_are_not_taken_for_the_plants_between_them():
    """Springs that turn 1 rad and 2 pi + 1 rad in a sample have the same poles; one gain fails between them."""
    plant = {"A": [[0, "w"], ["-w", 0]], "B": [0, "w"], "C": [1, 0]}
    plant["parameters"] = {"w": {"value": 1, "range": [1, 1 + 2 * np.pi]}}
    controller = {"type": "lmi", "observer": "none", "K": [0, 0.5]}
    design = tuner.tune(plant=plant, sample_time=1, requirements=STABLE, controller=controller)
    assert (design.status, claims(design)["stability"]["scope"]) == ("unmet", "listed plants")
    assert "halfway between two plants" in [check.loop for check in design.checks if not check.met]


def test_plants_of_different_orders_are_checked_at_the_listed_points_and_say_so():
    job = {"plant": "2/(s + 1)", "variants": [{"tf": "2/((s + 1)*(0.1*s + 1))"}], "sample_time": 0.05}
    design = tuner.tune(job, requirements={"gain_margin_db": 6}, controller={"type": "lmi", "Q": 1, "R": 1})
    assert (design.status, claims(design)["stability"]["scope"]) == ("met", "listed plants")
    assert "checked at the 2 listed plants only" in str(design)


def test_the_two_mass_spring_over_a_dense_grid_of_springs():
    design = tuner.tune(ROOT / "experiments" / "two-mass-spring.yaml")
    assert (design.status, claims(design)["stability"]["scope"]) == ("met", "whole set")

    def moves(k):
        return np.array([[0, 0, 1, 0, 0], [0, 0, 0, 1, 0], [-k, k, 0, 0, 1], [k, -k, 0, 0, 0], [0] * 5], dtype=float)

    def loop(k):
        return closed(design, *np.hsplit(expm(0.1 * moves(k))[:4], [4]), np.eye(4)[1:2])

    assert max(radius(loop(k)[0]) for k in np.linspace(0.5, 2, 301)) < 1
    (A, u), within = loop(1), np.array([expm(t * moves(1))[1] for t in np.linspace(0, 0.1, 11)])
    for mass in (2, 3):
        states = np.array([np.linalg.matrix_power(A, k)[:, mass] for k in range(600)])
        forces = states @ u[0]
        assert np.abs(forces).max() <= 1
        assert np.abs(np.column_stack([states[:, :4], forces])[150:] @ within.T).max() < 0.1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"type": "lmi", "uncertainty": {"D": [0, 1, 0], "EA": [0, 4]}},
            r"uncertainty\[0\].D is 1 x 3 but must have 2",
        ),
        ({"type": "lmi", "uncertainty": {"D": [0, 1], "EA": [0, 4, 1]}}, r"EA is 1 x 3 but must have 2 columns"),
        ({"type": "lmi", "uncertainty": {"D": [0, 1]}}, "give EA, EB or both"),
        ({"type": "lmi", "uncertainty": BLOCK | {"EB": [1, 2]}}, "equally many rows"),
        ({"type": "lmi", "uncertainty": BLOCK | {"D": [0, 0]}}, "is zero"),
        ({"type": "lmi", "feedback": "static", "observer": "full"}, "does not go with feedback: static"),
        ({"type": "lmi", "Q": [1, -1], "R": 1}, "Q is not positive semidefinite"),
        ({"type": "lmi", "K": [1, 2, 3, 4]}, "K is 1 x 4 but must be 1 x 2"),
        ({"type": "hinf", "Bw": [0, 1]}, "give both Bw and Cz"),
        ({"type": "hinf", "max_norm": 2}, "give both Bw and Cz"),
        ({"type": "hinf", "Bw": [0, 1], "Cz": [1, 0], "Dzu": [1, 1]}, "Dzu is 1 x 2 but must be 1 x 1"),
        ({"type": "hinf", "Bw": [0, 1], "Cz": [1, 0], "integral": True}, "Cz has 2 columns but must have 3"),
        ({"type": "guaranteed-cost", "max_cost": 2}, "give Q and R too"),
        ({"type": "guaranteed-cost", "x0": [1, 2, 3]}, "x0 is 1 x 3 but must have 2 rows"),
    ],
)
def test_keys_that_do_not_fit_are_named(keys, message):
    with pytest.raises(TunerError, match=message):
        tuner.tune(MOTOR, controller=keys)


def test_a_large_plant_is_refused_before_cvxpy_is_imported():
    script = """
import sys, tuner
try:
    tuner.tune(plant="exp(-3*s)/(s + 1)", sample_time=0.1, controller="hinf")
except ValueError as error:
    print(error, "cvxpy" in sys.modules)
"""
    shown = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True, cwd=ROOT).stdout
    assert shown.strip().endswith("has 32; use lqr, or reduce the model False")
