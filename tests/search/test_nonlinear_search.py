import tuner
from tests.support.compiled import c_law
from tests.support.nonlinear import TANK, closed_loop, step_figures, tank


def test_the_search_allows_for_what_the_equations_add_to_the_step(tmp_path):
    """The best PI for the linear model overshoots by more than 6 % on the tank."""
    design = tuner.tune(
        plant=TANK,
        sample_time=0.5,
        requirements={"step_size": 12, "overshoot_pct": 5, "sensitivity_peak": 1.4},
        minimize="load_iae",
        controller={"type": "pi", "b": 1},
    )
    assert design.status == "met"
    times, levels, _ = closed_loop(tank, lambda x: x, c_law(design.save(tmp_path, report=False)), [[16]] * 80, [4], 0.5)
    assert 4.5 < step_figures(times, levels[:, 0], 16)[0] <= 5


def test_a_shaped_rst_allows_for_them_too(tmp_path):
    """The search of poles misses these limits, so the design comes from shaping."""
    limits = {"overshoot_pct": 2, "settling_time_s": 9, "sensitivity_peak": 1.3, "noise_sensitivity": 0.8}
    limits |= {"load_peak": 1.3, "step_size": 4}
    design = tuner.tune(plant=TANK | {"delay": 1}, sample_time=0.5, requirements=limits, controller="rst")
    assert design.status == "met"
    law = c_law(design.save(tmp_path, report=False))
    times, levels, _ = closed_loop(tank, lambda x: x, law, [[8]] * 120, [4], 0.5, delay=1, held=[1])
    overshoot, settling = step_figures(times, levels[:, 0], 8)
    assert overshoot <= 2
    assert settling <= 9
