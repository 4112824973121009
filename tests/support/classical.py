"""The worked examples of classical control, and small conversions for them."""

import numpy as np

from tests.support.helpers import cases
from tuner.models.transfer import Transfer

CASES = {case["id"]: case for case in cases("classical")}


def example(name):
    return CASES[name]["given"], CASES[name]["expect"]


def transfer(polynomials, dt=None):
    return Transfer.of_coefficients(polynomials["num"], polynomials["den"], dt)


def assert_polynomials(found, expected, rtol=1e-6):
    num, den = found.coefficients()
    lead = expected["den"][0]
    np.testing.assert_allclose(num, np.trim_zeros(np.divide(expected["num"], lead), "f"), rtol=rtol, atol=1e-30)
    np.testing.assert_allclose(den, np.divide(expected["den"], lead), rtol=rtol, atol=1e-14)


def assert_roots(found, pairs, rtol=1e-6):
    expected = [complex(*pair) for pair in pairs]
    assert len(found) == len(expected)
    for root in expected:
        assert np.abs(np.asarray(found) - root).min() <= rtol * abs(root) + 1e-12


def random_roots(random, count, spread=1.0):
    """Stable roots over `spread` decades each side of 1, some of them in complex pairs."""
    roots = []
    while len(roots) < count:
        size = 10 ** random.uniform(-spread, spread)
        if len(roots) + 1 < count and random.random() < 0.4:
            root = -size * np.exp(1j * random.uniform(0.1, 1.4))
            roots += [root, root.conjugate()]
        else:
            roots.append(-size)
    return roots
