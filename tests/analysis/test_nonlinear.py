"""The verdict on nonlinear plants, against scipy's integration of the same loop."""

import numpy as np
import pytest

import tuner
from tests.support.compiled import c_law
from tests.support.helpers import ROOT
from tests.support.nonlinear import SPRING, TANK, closed_loop, hall, levitation, step_figures, tank
from tuner.jobs.reader import parse_keys

PI = {"type": "pi", "kp": 1.0, "ki": 0.3, "b": 1}
LOOSE = {"overshoot_pct": 90, "settling_time_s": 200, "steady_state_error_pct": 0, "control_peak": 100}


def checks(design, loop="nonlinear"):
    return {check.requirement: check for check in design.checks if check.loop == loop}


def on_tank(plant=TANK, controller=PI, step=3, requirements=LOOSE, **keys):
    requirements = requirements | {"step_size": step}
    return tuner.tune(plant=plant, controller=controller, sample_time=0.5, requirements=requirements, **keys)


def assert_is_scipys_step(found, design, folder, *, c=0.5, level=4, step=3, delay=0.0, run_in=0):
    design.save(folder, report=False)
    references, held = [[level]] * run_in + [[level + step]] * 160, [c * level**0.5]
    times, states, controls = closed_loop(
        lambda x, u: tank(x, u, c), lambda x: x, c_law(folder), references, [level], 0.5, delay=delay, held=held
    )
    after = times >= 0.5 * run_in
    overshoot, settling = step_figures(times[after] - 0.5 * run_in, states[after, 0], level + step)
    assert found["overshoot_pct"].value == pytest.approx(overshoot, abs=0.005)
    assert found["settling_time_s"].value == pytest.approx(settling, rel=1e-3)
    assert found["control_peak"].value == pytest.approx(np.abs(controls[run_in:] - held).max(), rel=1e-4)
    assert found["steady_state_error_pct"].value == 0


@pytest.mark.parametrize(
    ("step", "delay", "actuator"),
    [(3, 0.0, None), (-3, 0.0, {"min": 0}), (3, 0.7, {"min": 0, "max": 2}), (3, 1.0, None), (3, 0.2, None)],
)
def test_the_step_is_that_of_the_emitted_c_on_the_equations(step, delay, actuator, tmp_path):
    design = on_tank(TANK | {"delay": delay}, step=step, actuator=actuator)
    assert_is_scipys_step(checks(design), design, tmp_path, step=step, delay=delay)


def test_a_corner_steps_from_its_own_rest(tmp_path):
    design = on_tank(
        TANK | {"parameters": {"c": {"value": 0.5, "range": [0.4, 0.7]}, "area": 2}}, actuator={"max": 2.5}
    )
    assert_is_scipys_step(checks(design, "c=0.7, nonlinear"), design, tmp_path, c=0.7, run_in=120)


def test_a_variant_steps_from_its_own_operating_point(tmp_path):
    design = on_tank(variants=[TANK | {"name": "low", "operating_point": {"level": 1}}])
    assert_is_scipys_step(checks(design, "low, nonlinear"), design, tmp_path, level=1, run_in=120)


def test_a_python_function_gives_the_same_step(tmp_path):
    design = on_tank({"ode": {"states": "level", "equations": tank}, "operating_point": {"level": 4}})
    assert_is_scipys_step(checks(design), design, tmp_path)


@pytest.mark.parametrize("delay", [0.0, 0.1, 0.13])
def test_linear_equations_with_feedthrough_give_the_linear_figures(delay):
    ode = {"equations": {"x": "v", "v": "u - 4*x - v"}, "outputs": "4*x + 0.2*u"}
    limits = LOOSE | {"rise_time_s": 99, "peak_time_s": 99, "reference_iae": 99, "undershoot_pct": 9}
    controller = {"type": "pi", "kp": 0.2, "ki": 0.6, "b": 1}
    design = tuner.tune(plant={"ode": ode, "delay": delay}, controller=controller, sample_time=0.1, requirements=limits)
    for name in limits:
        assert checks(design)[name].value == pytest.approx(design.metrics[name], rel=1e-4)


def test_a_final_error_is_that_of_the_nonlinear_balance():
    design = on_tank(controller={"type": "p", "kp": 1, "b": 1}, requirements={"steady_state_error_pct": 50})
    root = np.roots([1, 0.5, -8]).max()  # 1 + (7 - level) = 0.5 sqrt(level)
    assert checks(design)["steady_state_error_pct"].value == pytest.approx(100 * (7 - root**2) / 3)


def test_a_limit_that_only_the_linear_model_keeps_is_unmet():
    linear = on_tank().metrics["overshoot_pct"]
    design = on_tank(requirements={"overshoot_pct": linear + 0.1})
    assert checks(design, "nominal")["overshoot_pct"].met
    assert design.status == "unmet"


@pytest.mark.parametrize(
    ("equations", "outputs", "keys", "cause"),
    [
        ({"x": "x^3 - x + u"}, None, {}, "runs away"),
        ({"x": "tanh(u) - x"}, None, {}, "has not reached a steady state"),
        ({"x": "u - x - x^3"}, None, {"actuator": {"max": 5}}, "beyond the actuator's limits"),
        ({"x": "v", "v": "u*(1 + 12*tanh(x^2)) - x - 2*v"}, None, {}, "has not reached a steady state"),
        ({"x": "4*tanh(u/4)*(1 + 11*tanh(x^2)) - x"}, None, {}, "is unstable"),
        ({"x": "u - x"}, "x + 0*sqrt(1 - x)", {}, "leaves the range"),
    ],
)
def test_a_loop_that_does_not_come_to_rest_is_unmet(equations, outputs, keys, cause):
    plant = {"ode": {"equations": equations, "outputs": outputs}, "operating_point": {"x": 0}}
    design = on_tank(plant, {"type": "pi", "kp": 0.5, "ki": 0.3, "b": 1}, step=2, **keys)
    assert all(check.met for check in checks(design, "nominal").values())
    assert design.status == "unmet"
    assert not checks(design)["comes_to_rest"].met
    assert any(cause in warning for warning in design.warnings), design.warnings


def test_a_margin_lost_at_the_end_of_the_step_is_a_warning():
    plant = {"ode": {"equations": {"x": "u*(1 + x^2) - x"}}, "operating_point": {"x": 0}}
    design = on_tank(plant, {"type": "pi", "kp": 0.5, "ki": 0.3, "b": 1}, step=2, requirements={"gain_margin_db": 12})
    assert design.status == "met"
    assert any("where the step ends (x = 2, u = 0.4), gain_margin_db" in warning for warning in design.warnings)


def test_a_corner_that_is_lost_at_switch_on_is_a_warning():
    plant = {"ode": {"equations": {"x": "u - x + x^3 + load"}}, "operating_point": {"x": 0}}
    plant["parameters"] = {"load": {"value": 0.1, "range": [0.1, 3]}}
    design = on_tank(plant, {"type": "pi", "kp": 0.5, "ki": 0.3, "b": 1}, step=0.1)
    assert [each.split(":")[0] for each in design.warnings if "is reset" in each] == ["load=3"]


@pytest.mark.parametrize("seed", range(6))
def test_a_variant_finds_its_rest_although_its_speed_and_derivative_are_zero_there(seed):
    """With an integrator, and gains that make this loop stable at any stiffness, it must come to rest."""
    kp, ki, kd, tf, b, c = np.random.default_rng(seed).uniform([4, 2, 2, 0, 0, 0], [9, 4, 4, 0.1, 1, 1]).tolist()
    design = tuner.tune(
        plant=SPRING,
        variants=[SPRING | {"parameters": {"k": k}} for k in (1.5, 2.5)],
        sample_time=0.05,
        requirements={"step_size": 0.1, "steady_state_error_pct": 0},
        controller={"type": "pid", "kp": kp, "ki": ki, "kd": kd, "tf": tf, "b": b, "c": c},
    )
    assert len({check.loop for check in design.checks if check.loop.endswith("nonlinear")}) == 3
    assert design.status == "met"


def test_the_emitted_c_levitates_the_magnet_and_meets_the_case_study(tmp_path):
    job = parse_keys((ROOT / "experiments" / "magnetic-levitation.yaml").read_bytes())
    # The case study leaves open how fast a push fades, and this test does not.
    job["requirements"]["pole_region"] = {"min_decay_rad_s": 35}
    design = tuner.tune(job, seed=7)  # a seed that is quick
    assert design.status == "met"
    design.save(tmp_path, report=False)
    rest, level, dt = np.array([0.0078769127, 0, 0.031897927]), 0.85693542, design.controller.dt

    pushed = rest + np.array([2e-5, 0, 0])
    _, states, controls = closed_loop(levitation, hall, c_law(tmp_path), [[level]] * 1500, pushed, dt, points=1)
    assert np.abs(states[-200:, 0] - rest[0]).max() < 2e-8
    assert controls[-200:] == pytest.approx(2, abs=1e-3)

    times, states, _ = closed_loop(levitation, hall, c_law(tmp_path), [[level + 0.01]] * 800, rest, dt, points=1)
    overshoot, settling = step_figures(times, hall(states.T)[0], level + 0.01)
    assert overshoot <= 0.2
    assert settling <= 0.05
