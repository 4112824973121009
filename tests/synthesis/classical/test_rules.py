import math

import numpy as np
import pytest
from scipy.special import gammaincinv

from tests.support.classical import recipe_for
from tests.support.helpers import MOTOR


def tuned(tf, type_name, method, sample_time=1e-9, **choices):
    """By default the hold's half sample is too short to matter."""
    if "exp" in tf:
        sample_time = max(sample_time, 1e-3)
    return recipe_for({"tf": tf}, {"type": type_name, "method": method, **choices}, sample_time).parameters


def standard(found):
    return [found[name] for name in ("kp", "Ti", "Td") if name in found]


@pytest.mark.parametrize(("type_name", "factors"), [("p", [0.5]), ("pi", [0.45, 1 / 1.2]), ("pid", [0.6, 0.5, 0.125])])
@pytest.mark.parametrize(
    ("tf", "gain", "period"),
    [("1/(s + 1)^3", 8, math.tau / math.sqrt(3)), ("exp(-2*s)/s", math.pi / 4, 8), ("2*exp(-s)", 0.5, 2)],
)
def test_ziegler_nichols_from_known_oscillations(type_name, factors, tf, gain, period):
    expected = np.multiply(factors, [gain, period, period][: len(factors)])
    assert standard(tuned(tf, type_name, "ziegler-nichols")) == pytest.approx(expected)


def test_a_plant_that_oscillates_only_when_sampled_takes_its_lag_from_the_hold():
    found = recipe_for(MOTOR["plant"], {"type": "p", "method": "ziegler-nichols"}, 0.005).parameters
    pole, h = math.exp(-0.005 / 0.06), 0.005
    jury_limit = (1 - pole) / (48.5 * (0.06 * (1 - pole) - h * pole))
    assert found["ultimate_gain"] == pytest.approx(jury_limit, rel=0.01)


@pytest.mark.parametrize(("type_name", "expected"), [("p", [1]), ("pi", [0.9, 5 / 3]), ("pid", [1.2, 1, 0.25])])
def test_the_step_rule_on_an_integrating_plant(type_name, expected):
    found = tuned("2*exp(-0.2*s)/(s*(0.3*s + 1))", type_name, "ziegler-nichols-step")
    assert standard(found) == pytest.approx(expected)


@pytest.mark.parametrize("n", [2, 4, 8])
def test_the_tangent_and_the_63_percent_point_of_equal_lags(n):
    steepest = (n - 1) ** (n - 1) * math.exp(1 - n) / math.factorial(n - 1)
    level = 1 - math.exp(1 - n) * sum((n - 1) ** k / math.factorial(k) for k in range(n))
    dead_time = n - 1 - level / steepest
    found = tuned(f"1/(s + 1)^{n}", "pid", "amigo")
    assert (found["dead_time_s"], found["lag_s"]) == pytest.approx(
        (dead_time, gammaincinv(n, 1 - 1 / math.e) - dead_time)
    )


@pytest.mark.parametrize(
    ("tf", "type_name", "expected", "weight"),
    [
        ("2*exp(-s)/(4*s + 1)", "pid", [1, 3.6 / 1.4, 2 / 4.3], 0),
        ("exp(-2*s)/(s + 1)", "pid", [0.425, 3.2 / 2.1, 0.625], 1),
        ("exp(-s)/(s + 1)", "pi", [0.25, 1], 0),
        ("3*exp(-2*s)/s", "pid", [0.075, 16, 1], 0),
        ("3*exp(-2*s)/s", "pi", [0.35 / 6, 26.7], 0),
        ("2*exp(-s)", "pi", [0.075, 0.35], 1),
    ],
)
def test_amigo_worked_by_hand(tf, type_name, expected, weight):
    found = tuned(tf, type_name, "amigo")
    assert (standard(found), found["b"]) == (pytest.approx(expected), weight)


SEVEN_LAGS = "(1 - 0.3*s)*(0.08*s + 1)/((2*s + 1)*(s + 1)*(0.4*s + 1)*(0.2*s + 1)*(0.05*s + 1)^3)"


@pytest.mark.parametrize(
    ("tf", "type_name", "gain", "lags", "dead_time"),
    [
        (SEVEN_LAGS, "pi", 1, [2.5], 1.47),  # Skogestad's own example
        (SEVEN_LAGS, "pid", 1, [2, 1.2], 0.77),
        ("1/(s + 1)^4", "pid", 1, [1.5, 1], 1.5),
        ("2*(15*s + 1)/((20*s + 1)*(s + 1)*(0.1*s + 1)^2)", "pi", 1.5, [1.05], 0.15),
        ("(6*s + 1)/((4*s + 1)*(s + 1)*(0.2*s + 1))", "pi", 1.5, [1.1], 0.1),
        ("1/(s*(s + 1)^2)", "pi", 1, [], 2),
        ("1/(s*(s + 1)^2)", "pid", 1, [1.5], 0.5),
    ],
)
def test_the_half_rule(tf, type_name, gain, lags, dead_time):
    found = tuned(tf, type_name, "simc")
    assert [found["model_gain"], *found["lags_s"], found["dead_time_s"]] == pytest.approx([gain, *lags, dead_time])


@pytest.mark.parametrize("unit", [0.3, 0.7, 1, 1.1, 3, 13])
@pytest.mark.parametrize(
    ("lead", "longer", "lag", "dead_time"),
    [(1.6, 4, 20 + 2.4 / 2, 2.4 / 2 + 1), (1.5, 2.25, 20 + 1 / 2, 1 / 2 + 0.75)],
    ids=["1.6 times the shorter lag", "midway between two lags"],
)
def test_a_lead_on_the_edge_of_two_rules_cancels_the_longer_lag_in_any_unit(unit, lead, longer, lag, dead_time):
    tf = f"({lead * unit}*s + 1)/(({20 * unit}*s + 1)*({longer * unit}*s + 1)*({unit}*s + 1))"
    found = tuned(tf, "pi", "simc")
    in_units = np.divide([*found["lags_s"], found["dead_time_s"]], unit)
    assert [found["model_gain"], *in_units] == pytest.approx([1, lag, dead_time])


@pytest.mark.parametrize(
    ("tf", "type_name", "series"),
    [
        ("2*exp(-s)/(3*s + 1)", "pi", (0.75, 3, 0)),
        ("exp(-s)/(30*s + 1)", "pi", (15, 8, 0)),
        ("exp(-s)/((4*s + 1)*(2*s + 1))", "pid", (2, 4, 2)),
        ("exp(-s)/(s*(4*s + 1))", "pid", (0.5, 8, 4)),
        ("exp(-s)/s^2", "pid", (1 / 16, 8, 8)),
    ],
)
def test_simc_gives_its_series_settings(tf, type_name, series):
    gain, ti, td = series
    found = tuned(tf, type_name, "simc", closed_loop_time_s=1 - 5e-4)  # with the hold, 2 s in all
    assert [found["kp"], found["ki"], found.get("kd", 0)] == pytest.approx([gain * (1 + td / ti), gain / ti, gain * td])


def test_simc_on_a_pure_delay_is_integral_alone():
    found = tuned("2*exp(-s)", "pi", "simc", 0.1)
    assert (found["kp"], found["ki"]) == pytest.approx((0, 1 / (2 * 2 * 1.05)))


def test_simc_keeps_the_mean_delay_of_a_complex_pair():
    found = tuned("1/((s + 1)*(0.25*s^2 + 0.7*s + 1))", "pid", "simc")
    assert sum(found["lags_s"]) + found["dead_time_s"] == pytest.approx(1.7)
