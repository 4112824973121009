"""Plants with several inputs and outputs, measured again with python-control and through the C code."""

from functools import cache

import control as ct
import numpy as np
import pytest

import tuner
from tests.support.compiled import c_law
from tests.support.helpers import ROOT
from tests.support.oracle import Rig, controller_matrices, python_law
from tests.support.state import designed

REACTOR, DT = {"use": "chemical-reactor"}, 0.01
NOISES = {"process_noise": 1, "measurement_noise": 0.1}
POLES = [-3, -4, -5, -6, -7, -8]


@cache
def design_of(name):
    if name == "searched":
        return tuner.tune(ROOT / "experiments" / "chemical-reactor.yaml")
    if name == "placed":
        return designed(REACTOR, DT, poles=POLES, observer_poles=[-20, -22])
    if name == "measured":
        return designed(REACTOR, DT, "lqr", Q=1, R=[1, 3], observer="none")
    return designed(REACTOR | {"delay": 2 * DT}, DT, "lqr", Q=[1, 1, 1, 1, 50, 50], R=1, **NOISES)


each_design = pytest.mark.parametrize("name", ["searched", "placed", "measured", "delayed"])


def loop_parts(stored):
    """The sampled plant to the measurements, and K from those to -u."""
    plant, (A, B, C, D) = stored["plant"], controller_matrices(stored)
    sensor = np.eye(4) if stored["controller"]["measures"] == "state" else plant["C"]
    system = ct.c2d(ct.ss(plant["A"], plant["B"], sensor, 0), DT)
    for _ in range(round(plant["delay"] / DT)):
        system = system * ct.ss(np.zeros((2, 2)), np.eye(2), np.eye(2), 0, DT)
    return system, ct.ss(A, B[:, 2:], -C, -D[:, 2:], DT)


def response(system, angles):
    gap = np.exp(1j * angles)[:, None, None] * np.eye(system.nstates) - system.A
    return system.C @ np.linalg.solve(gap, system.B[None] + 0j) + system.D


@each_design
def test_the_c_code_gives_the_figures_claimed_for_the_worst_output(name, tmp_path):
    design = design_of(name)
    folder, rig, found = design.save(tmp_path / "out", report=False), Rig(design.to_dict()), []
    for i in range(2):  # a step small enough not to saturate
        y = rig.run(c_law(folder, controls=2), 800, 0.1 * np.eye(2)[i])[0] / 0.1
        settled = (np.flatnonzero(np.abs(y[:, i] - 1) > 0.02)[-1] + 1) * rig.tick
        found.append([100 * max(y[:, i].max() - 1, 0), settled, 100 * np.abs(y[:, 1 - i]).max()])
    claimed = [design.metrics[key] for key in ("overshoot_pct", "settling_time_s", "cross_coupling_pct")]
    assert design.status == "met"
    assert claimed == pytest.approx(np.max(found, axis=0), rel=1e-3, abs=0.01)


@each_design
def test_peaks_are_singular_values_and_margins_are_one_loop_at_a_time(name):
    stored, angles = design_of(name).to_dict(), np.geomspace(1e-5, np.pi, 6000)
    P, K = (response(system, angles) for system in loop_parts(stored))
    L = K @ P
    S = np.linalg.inv(np.eye(2) + L)
    for key, curve in {"sensitivity_peak": S, "complementary_peak": S @ L, "noise_sensitivity": S @ K}.items():
        assert stored["metrics"][key] == pytest.approx(np.linalg.norm(curve, 2, axis=(1, 2)).max(), rel=1e-3)
    alone = [L[:, i, i] - L[:, i, j] * L[:, j, i] / (1 + L[:, j, j]) for i, j in ((0, 1), (1, 0))]
    crossings = np.concatenate([each[np.flatnonzero(np.diff(np.abs(each) > 1))] for each in alone])
    assert stored["metrics"]["phase_margin_deg"] == pytest.approx(np.abs(np.angle(-crossings, True)).min(), abs=0.2)


@each_design
def test_the_gain_margin_is_where_one_inputs_gain_first_loses_stability(name):
    stored = design_of(name).to_dict()
    P, K = loop_parts(stored)

    def is_stable_within(decibels):
        gains = [np.diag(10 ** (sign * decibels / 20 * row)) for sign in (-1, 1) for row in np.eye(2)]
        return all(np.abs(ct.feedback(P * gain, K).poles()).max() < 1 for gain in gains)

    margin = stored["metrics"]["gain_margin_db"]
    assert is_stable_within(0.999 * margin)
    assert not is_stable_within(1.001 * margin)


def test_each_input_is_clamped_on_its_own_in_the_c_code(tmp_path):
    limits = {"min": [-1.5, -2], "max": [1, 0.5]}
    design = designed(REACTOR | {"delay": 1.5 * DT}, DT, "lqr", actuator=limits, Q=100, R=1, **NOISES)
    rig = Rig(design.to_dict())
    _, expected = rig.run(python_law(design.to_dict()), 200, [0.5, 0.3])
    _, found = rig.run(c_law(design.save(tmp_path / "out", report=False), controls=2), 200, [0.5, 0.3])
    assert (found[:, 0].max(), found[:, 1].min()) == (1, -2)
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_cross_coupling_can_be_limited():
    assert design_of("searched").metrics["cross_coupling_pct"] <= 10
    coupling = design_of("measured").metrics["cross_coupling_pct"]
    asked = {"cross_coupling_pct": 0.99 * coupling}
    assert designed(REACTOR, DT, "lqr", asked, Q=1, R=[1, 3], observer="none").status == "unmet"


def test_a_spare_input_shares_the_least_holding_effort():
    plant = {"A": [[-5]], "B": [[1, 2]], "C": [[1]]}
    stored = designed(plant, DT, "lqr", Q=1, R=1, observer="none").to_dict()
    outputs, controls = Rig(stored).run(python_law(stored), 400, [1])
    np.testing.assert_allclose([*outputs[-1], *controls[-1]], [1, 1, 2], rtol=1e-6)
