"""Jobs from polynomials in q^-1, and a plain difference-equation view of an RST design."""

import numpy as np
from scipy.signal import lfilter

import tuner


def padded(values, size):
    return np.pad(np.array(values, float), (0, size - len(values)))


def add(first, second):
    size = max(len(first), len(second))
    return padded(first, size) + padded(second, size)


def plant_of(A, B, dt=1.0):
    size = max(len(A), len(B))
    return {"num": padded(B, size).tolist(), "den": padded(A, size).tolist(), "dt": dt}


def design(plant, sample_time=None, requirements=None, **options):
    requirements = requirements or {"sensitivity_peak": 1e9}
    job = {"plant": plant, "sample_time": sample_time, "requirements": requirements}
    return tuner.tune(job, controller={"type": "rst"} | options)


def polynomials(design):
    return [np.array(design.controller.parameters[name]) for name in "RST"]


def closed_loop(A, B, design):
    R, S, _ = polynomials(design)
    return add(np.convolve(A, R), np.convolve(B, S))


def output(A, B, design, reference):
    return lfilter(np.convolve(B, polynomials(design)[2]), closed_loop(A, B, design), reference)


def at(polynomial, angles):
    return np.polyval(np.array(polynomial)[::-1], np.exp(-1j * np.asarray(angles)))


def assert_same_polynomial(found, expected, rtol=1e-9, atol=1e-9):
    size = max(len(found), len(expected))
    np.testing.assert_allclose(padded(found, size), padded(expected, size), rtol=rtol, atol=atol)
