import re

import tuner
from tests.support.helpers import MOTOR

HOSTILE = "<script>[red]$\\x{$ */ \x1b[2J"


def test_report_is_one_page_that_marks_a_miss_and_keeps_text_as_text(tmp_path):
    design = tuner.tune(
        MOTOR,
        variants=[{"name": HOSTILE, "tf": "60/(s*(0.06*s + 1))"}],
        actuator={"min": -0.1, "max": 0.1},
        requirements={
            "overshoot_pct": 1,
            "settling_time_s": 0.1,
            "pole_region": {"min_damping": 0.5},
            "noise_bounds": [{"from_hz": 10, "max_db": 0}],
        },
        controller={"type": "p", "kp": 0.25},
    )
    page = (design.save(tmp_path) / "report.html").read_text()
    assert "UNMET</span>" in page
    assert "closest stable design" in page
    assert "<script" not in page
    sources = re.findall(r'(?:src|href)="(.{10})', page)
    assert len(sources) >= 8
    assert set(sources) == {"data:image"}
    assert "\x1b" not in str(design)
    assert "<script>[red]" in str(design)
