"""The examples in the README and the manual run, and their links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import tuner
from tests.support.batches import new_store
from tests.support.helpers import ROOT, command
from tuner.analysis.metrics import METRICS
from tuner.families.registry import known_families
from tuner.jobs.reader import parse_keys

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), flags=re.M | re.S)


def commands(page):
    """Those that end by themselves and need no other machine; the service and the cluster have tests of their own."""
    lines = [shlex.split(line, comments=True) for text in blocks(page, "sh") for line in text.splitlines()]
    return [words[1:] for words in lines if words[0] == "tuner" and not {"serve", "--cluster"} & set(words)]


JOBS = [pytest.param(text, id=f"{page.stem}-{i}") for page in PAGES for i, text in enumerate(blocks(page, "yaml"))]


@pytest.fixture
def beside_the_experiments(tmp_path):
    shutil.copytree(ROOT / "experiments", tmp_path / "experiments")


@pytest.mark.parametrize("text", JOBS)
def test_job_is_met(text, beside_the_experiments):
    keys = parse_keys(text.encode())
    statuses = {tuner.tune(keys).status} if "plant" in keys else set(tuner.tune_all(keys, workers=1).status)
    assert statuses == {"met"}


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda page: page.stem)
def test_commands_succeed(page, beside_the_experiments, capsys):
    new_store()
    for text in blocks(page, "yaml"):
        Path(f"{parse_keys(text.encode()).get('name')}.yaml").write_text(text, encoding="utf-8")
    for words in commands(page):
        status, _, errors = command(capsys, *words, *["--no-report"] * (words[0] == "run"))
        assert status == 0, (words, errors)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.stem)
def test_python_runs(page, beside_the_experiments):
    names = {"__name__": "__main__"}
    for text in blocks(page, "python"):
        exec(text, names)
    assert all(value.status == "met" for value in names.values() if isinstance(value, tuner.Design))


def test_the_example_family_tunes_a_plant(monkeypatch, tmp_path):
    """It is one file, found beside the package's own."""
    known_families()  # so that other tests do not meet the example
    (tmp_path / "integral.py").write_text(blocks(ROOT / "docs" / "architecture.md", "python")[0])
    monkeypatch.setattr(tuner.families, "__path__", [*tuner.families.__path__, str(tmp_path)])
    design = tuner.tune(plant="-2*exp(-s)/(s + 1)", sample_time=0.1, controller="i")
    assert design.status == "met"
    assert "ki = -" in (design.save("out", report=False) / "controller.c").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), flags=re.M)
            assert anchor in [re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles]


@pytest.mark.parametrize(
    ("page", "names"),
    [("requirements", METRICS), ("job-file", tuner.Job.model_fields), ("controllers", known_families())],
    ids=["metrics", "keys", "types"],
)
def test_reference_is_complete(page, names):
    text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
    assert [name for name in names if f"`{name}`" not in text] == []
