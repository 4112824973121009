"""A design's verdict in the terminal."""

import io
from collections.abc import Iterator

from rich import box
from rich.console import Console, RenderableType
from rich.table import Column, Table
from rich.text import Text

from tuner.analysis.problem import Check
from tuner.record import Record
from tuner.reports.wording import alternative_rows, check_row, figure, firmware_rows, headline, miss_lines
from tuner.text import in_brief, printable

_MOST_ROWS = 40


def verdict_parts(design: Record) -> Iterator[RenderableType]:
    colour = "bold green" if design.status == "met" else "bold red"
    yield Text.assemble(
        (printable(design.name), "bold"), ": ", (design.status.upper(), colour), f" ({headline(design)})"
    )
    if design.controller is not None:
        yield Text(printable(design.controller.formula))
        values = in_brief(design.controller.parameters).items()
        yield Text(printable("  ".join(f"{name}={figure(value, 6)}" for name, value in values)))
    if design.checks:
        yield _table(design.checks)
    if goal := design.job.minimize or design.job.maximize:
        yield Text(f"objective: {goal} = {figure(design.metrics.get(goal))}")
    for name, value in firmware_rows(design):
        yield Text(f"{name}: {printable(value)}")
    if rows := alternative_rows(design):
        others = Table(*(Column(title, overflow="fold") for title in rows[0]), box=box.SIMPLE_HEAD, pad_edge=False)
        for row in rows[1:]:
            others.add_row(*(Text(printable(cell), no_wrap=False) for cell in row))
        yield others
    for certificate in design.certificates:
        yield Text(printable(certificate["statement"]))
    for line in miss_lines(design):
        yield Text(printable(line), "red")
    for warning in design.warnings:
        yield Text(f"warning: {printable(warning)}", "yellow")


def as_text(design: Record) -> str:
    buffer = io.StringIO()
    Console(file=buffer, width=110, color_system=None, force_jupyter=False).print(*verdict_parts(design), sep="\n")
    return buffer.getvalue()


def _table(checks: list[Check]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for title in ("requirement", "loop", "limit", "value", "verdict"):
        table.add_column(title, justify="right" if title in ("limit", "value") else "left", overflow="fold")
    if len(checks) > _MOST_ROWS:
        table.caption = f"the worst loop for each requirement, of {len(checks)} checks"
        by_badness = sorted(checks, key=lambda c: (not c.met, -c.value if c.bound == "lower" else c.value))
        worst = {check.requirement: check for check in by_badness}
        checks = [worst[name] for name in dict.fromkeys(check.requirement for check in checks)]
    for check in checks:
        table.add_row(*(Text(printable(cell)) for cell in check_row(check)), style=None if check.met else "red")
    return table
