import re
from pathlib import Path

from tests.support.batches import new_store, proportional, summary, work_in_this_process, write_batch
from tests.support.helpers import command


def test_runs_are_found_by_batch_name_id_or_folder_and_sorted_best_first(capsys, monkeypatch):
    def names(*arguments):
        status, output, errors = command(capsys, "compare", *arguments)
        assert status == 0, errors
        return re.findall(r"^ (\S+) +(?:met|UNMET|FAILED) ", output, re.MULTILINE)

    work_in_this_process(monkeypatch)
    new_store()
    refused = proportional("refused", 1) | {"controller": {"type": "lead", "zero": 5, "pole": 1}}
    jobs = [proportional("slow", 1), proportional("it's", 4), proportional("harsh", 11), refused]
    command(capsys, "run", write_batch(jobs, "gains"), "--no-report")
    assert names("gains", "--sort", "settling_time_s") == ["it's", "slow", "harsh", "refused"]
    assert Path("designs/comparison.png").read_bytes().startswith(b"\x89PNG")
    monkeypatch.setattr("tuner.cli.comparing.overlay", lambda _: None)
    assert names("--sort", "gain_margin_db") == ["slow", "it's", "harsh", "refused"]
    assert names("it's", summary()["harsh"]["run_id"], "designs/slow") == ["it's", "harsh", "slow"]
    assert names("designs") == ["harsh", "it's", "slow"]
    assert "nothing: is no design's folder" in command(capsys, "compare", "nothing")[2]
    assert "did you mean load_iae" in command(capsys, "compare", "--sort", "load_ia")[2]
