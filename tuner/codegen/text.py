"""Filling the C templates."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from tuner import __version__
from tuner.firmware.equations import Equations, Sum
from tuner.models.controller import Controller
from tuner.record import Record
from tuner.text import in_brief

MARK = "Written by tuner"
"""Opens every file of code."""


def comment_text(text: object) -> str:
    """Plain ASCII on one line that cannot end a comment, open one, form a trigraph or splice lines."""
    plain = re.sub(r"[^ -~]|\\", "_", str(text))
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain)


def banner(design: Record, controller: Controller) -> list[str]:
    """The lines of the comment that opens each file."""
    missed = dict.fromkeys(check.requirement for check in design.checks if not check.met)
    verdict = "MET: every requirement holds." if not missed else f"UNMET: this controller misses {', '.join(missed)}."
    paragraphs = [f"{MARK} {__version__}: the {controller.type} controller of {design.name}.", verdict]
    paragraphs += [] if design.firmware is None else [f"Note: {note}." for note in design.firmware.notes]
    paragraphs += ["", controller.formula]
    paragraphs += [f"  {name} = {_shown(value)}" for name, value in in_brief(controller.parameters).items()]
    return [
        line for text in paragraphs for line in textwrap.wrap(comment_text(text), 96, subsequent_indent="    ") or [""]
    ]


def _shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_shown, value)) + "]"
    return f"{value:.9g}" if isinstance(value, float) else str(value)


def joined(parts: Iterable[str]) -> str:
    """Terms that each start with "+ " or "- ", as one expression in lines of bounded length."""
    text = ""
    for part in parts:
        wrap = "\n        " if len(text.rpartition("\n")[2]) + len(part) > 76 else " "
        text += wrap + part if text else part.removeprefix("+ ").replace("- ", "-", part.startswith("-"))
    return text


def law_context(equations: Equations, starts: Sequence[Sum]) -> dict[str, Any]:
    """What the templates of both number formats need: the sums of each function, and the arguments it ignores."""

    def read(sums: Iterable[Sum]) -> set[str]:
        return {term.signal.partition("[")[0] for each in sums for term in each.terms}

    start_inputs = [each for each in equations.inputs if each.name in read(starts)]
    in_step = read(equations.sums) | ({"state"} if starts else set())
    in_start = read([*start_inputs, *starts]) | {"state"}
    return {
        "law": equations,
        "controller": equations.controller,
        "member": lambda each: each.name.removeprefix("state->"),
        "used": in_step,
        "starts": starts,
        "start_inputs": start_inputs,
        "unused_in_step": [name for name in ("state", "reference", "measurement") if name not in in_step],
        "unused_in_start": [name for name in ("reference", "measurement", "control") if name not in in_start],
    }


@cache
def _environment() -> Environment:
    loader = PackageLoader("tuner.codegen")
    return Environment(
        loader=loader, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True
    )


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)
