import pytest

import tuner


@pytest.mark.parametrize(("held_at", "status"), [(8.5, "met"), (9.5, "unmet")])
def test_a_variant_has_its_own_room_to_the_limits(held_at, status):
    """At a gain of 1, a step of 1 takes one more unit of input."""
    design = tuner.tune(
        plant={"tf": "1/(s + 1)", "operating_point": {"input": 5}},
        variants=[{"tf": "1/(s + 1)", "operating_point": {"input": held_at}}],
        sample_time=0.1,
        actuator={"min": 0, "max": 10},
        requirements={"steady_state_error_pct": 0},
        controller={"type": "pi", "kp": 1, "ki": 1, "b": 1},
    )
    assert design.status == status
