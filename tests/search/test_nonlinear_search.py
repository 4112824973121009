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
