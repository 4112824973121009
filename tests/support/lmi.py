"""The published LMI cases as systems, and measurements that share nothing with the solver."""

import json
from itertools import product

import control
import numpy as np
from scipy.linalg import block_diag, solve_discrete_lyapunov

from tests.support.helpers import ROOT
from tuner.synthesis.lmi.system import System

CASES = {case["id"]: case for case in json.loads((ROOT / "tests" / "data" / "lmi.json").read_text())}


def given(name):
    keys = CASES[name]["given"]
    return {key: np.array(value) for key, value in (keys | keys.get("uncertainty", {})).items()}


def system_of(name):
    """With a block for A and one for B, and z'z = x'Q x + u'R u, as far as the case has them."""
    case = given(name)
    keys = {key: case[key] for key in ("B", "C", "Bw", "Cz", "Dzu", "Dzw", "Dyw") if key in case}
    if "DA" not in case:
        return System.of(case["A"], **keys)
    if "DB" not in case:
        return System.of(case["A"], ((1, 1),), Bw=case["DA"], Cz=case["EA"])
    z = block_diag(case["EA"], case["EB"])
    if "Q" in case:
        z = np.vstack([z, np.sqrt(block_diag(case["Q"], case["R"]))])
    n = len(case["A"])
    Bw = np.hstack([case["DA"], case["DB"]])
    return System.of(case["A"], ((1, 1), (1, 1)), B=case["B"], Bw=Bw, Cz=z[:, :n], Dzu=z[:, n:])


def perturbed(case, points=7):
    """A and B over a grid of constant uncertainties."""
    for fa, fb in product(np.linspace(-1, 1, points), repeat=2):
        yield case["A"] + fa * case["DA"] @ case["EA"], case["B"] + fb * case["DB"] @ case["EB"]


def radius(A):
    return np.abs(np.linalg.eigvals(A)).max()


def cost_matrix(A, Q):
    assert radius(A) < 1
    return solve_discrete_lyapunov(A.T, Q)


def swept_norm(loop):
    assert radius(loop.A) < 1
    angles = np.concatenate([np.geomspace(1e-7, 0.1, 500), np.linspace(0.1, np.pi, 1000)])
    response = control.ss(loop.A, loop.Bw, loop.Cz, loop.Dzw, 1).horner(np.exp(1j * angles))
    return np.linalg.norm(response, 2, axis=(0, 1)).max()
