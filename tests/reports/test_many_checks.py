import tuner


def test_many_checks_are_led_by_the_worst_loop_of_each_requirement(tmp_path, monkeypatch):
    monkeypatch.setattr("tuner.reports.page._plots", lambda design: {})
    design = tuner.tune(
        plant={"tf": "1/(s + 1)"},
        variants=[{"name": f"gain {gain}", "tf": f"{gain}/(s + 1)"} for gain in (2, 3, 4, 15, 5, 6, 7, 8)],
        sample_time=0.1,
        controller={"type": "pi", "kp": 1, "ki": 1, "b": 1},
        requirements={"gain_margin_db": 6, "steady_state_error_pct": 0},
    )
    leading, rest = (design.save(tmp_path) / "report.html").read_text().split("of 27 checks")
    assert "<td>gain_margin_db</td><td>gain 15</td>" in leading
    assert "<td>steady_state_error_pct</td><td>nominal</td>" in leading
    assert (leading.count("<tr class="), rest.count("<tr class=")) == (3, 27)
    assert "of 27 checks" in " ".join(str(design).split())
