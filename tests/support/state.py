"""Jobs, pairs and comparisons for the tests of state-space design."""

import control as ct
import numpy as np
from scipy.optimize import linear_sum_assignment

import tuner
from tests.support.helpers import cases
from tuner.synthesis.state.pairs import Pair

CASES = {case["id"]: case for case in cases("state-space")}
ONLY_STABILITY = {"sensitivity_peak": 1e9}


def named(*beginnings):
    found = [name for name in CASES if name.startswith(beginnings)]
    assert all(any(name.startswith(beginning) for name in found) for beginning in beginnings)
    return found


def points(pairs):
    return np.array([complex(*pair) for pair in pairs])


def as_pairs(values):
    return [[value.real, value.imag] for value in np.asarray(values, complex).tolist()]


def matrices(given, *names):
    return [np.array(given[name], float) for name in names]


def pair_of(given):
    """A case's plant: continuous (A, B), sampled if it has h, or discrete (Ad, Bd)."""
    if "Ad" in given:
        return Pair(*matrices(given, "Ad", "Bd"), given.get("h", 1.0))
    A, B = matrices(given, "A", "B")
    if not given.get("h"):
        return Pair(A, B, None)
    sampled = ct.c2d(ct.ss(A, B, np.eye(len(A)), 0), given["h"])
    return Pair(sampled.A, sampled.B, given["h"])


def plant_of(given, **keys):
    """The same for a job. A case with no C shows the sum of its states."""
    is_discrete = "Ad" in given
    A, B = (given["Ad"], given["Bd"]) if is_discrete else (given["A"], given["B"])
    plant = {"A": A, "B": B, "C": given.get("C", [[1] * len(A)]), "delay": given.get("delay", 0)}
    return plant | ({"dt": given.get("h", 1.0)} if is_discrete else {}) | keys


def designed(plant, sample_time, kind="state-feedback", requirements=ONLY_STABILITY, actuator=None, **options):
    job = {"plant": plant, "sample_time": sample_time, "requirements": requirements, "actuator": actuator}
    return tuner.tune(job, controller={"type": kind} | options)


def case_design(name, kind="state-feedback", **options):
    """With the state measured, unless the options name an observer."""
    given = CASES[name]["given"]
    return designed(plant_of(given), given.get("h", 1.0), kind, **{"observer": "none"} | options)


def loop_poles(design):
    """By python-control, for a plant with no delay."""
    plant, law = design.plant, design.controller
    sensor = plant.C if law.measures == "output" else np.eye(plant.order)
    system = ct.ss(plant.A, plant.B, sensor, 0, plant.dt or 0)
    back = ct.ss(law.A, law.B[:, law.references :], law.C, law.D[:, law.references :], law.dt)
    return ct.feedback(system if plant.dt else ct.c2d(system, law.dt), back, sign=1).poles()


def assert_same_points(found, expected, atol):
    distances = np.abs(np.subtract.outer(found, expected))
    assert len(found) == len(expected)
    assert distances[linear_sum_assignment(distances)].max() <= atol, (found, expected)


def assert_case(name, rtol=None, **found):
    """Each field is within the case's tolerance, as a share of its largest entry."""
    case = CASES[name]
    for field, value in found.items():
        is_poles = "poles" in field
        expected = points(case["expect"][field]) if is_poles else np.ravel(case["expect"][field])
        atol = max((rtol or case["rtol"]) * np.abs(expected).max(), 1e-9)
        if is_poles:
            assert_same_points(value, expected, atol)
        else:
            np.testing.assert_allclose(np.ravel(value), expected, rtol=0, atol=atol, err_msg=field)
