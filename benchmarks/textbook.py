"""The worked designs of experiments/textbook.yaml: what each recipe misses when sampled, and what the search meets."""

import tuner
from benchmarks.common import ROOT, print_table, timed, warm_up
from tuner.jobs.batch_file import list_jobs


def outcome(design: tuner.Design) -> str:
    misses = [f"{check.requirement} {check.value:.3g} for {check.limit:g}" for check in design.checks if not check.met]
    return design.status + (": " + ", ".join(misses) if misses else "")


def main() -> None:
    warm_up()
    entries = list_jobs([ROOT / "experiments" / "textbook.yaml"]).entries
    results = {entry.name: timed(entry.job().to_dict()) for entry in entries}
    rows = []
    for name in (name.removesuffix("-recipe") for name in results if name.endswith("-recipe")):
        (recipe, _), (search, seconds) = results[f"{name}-recipe"], results[f"{name}-search"]
        rows.append((name, outcome(recipe), outcome(search), seconds))
    by_recipe, by_search = (f"{sum(row[i] == 'met' for row in rows)} of {len(rows)} met" for i in (1, 2))
    total = ("all", by_recipe, by_search, sum(row[3] for row in rows))
    print_table(("design", "recipe", "search", "search, s"), [*rows, total])


if __name__ == "__main__":
    main()
