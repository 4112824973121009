"""Filling the C templates."""

import re
import textwrap
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from tuner import __version__
from tuner.models.controller import Controller
from tuner.record import Record


def comment_text(text: object) -> str:
    """Plain ASCII on one line that cannot end a comment, open one, form a trigraph or splice lines."""
    plain = re.sub(r"[^ -~]|\\", "_", str(text))
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain)


def banner(design: Record, controller: Controller) -> list[str]:
    """The lines of the comment that opens each file."""
    missed = dict.fromkeys(check.requirement for check in design.checks if not check.met)
    verdict = "MET: every requirement holds." if not missed else f"UNMET: this controller misses {', '.join(missed)}."
    paragraphs = [f"{design.name}: {controller.type} controller, written by tuner {__version__}.", verdict]
    paragraphs += ["", controller.formula]
    paragraphs += [f"  {name} = {_shown(value)}" for name, value in controller.parameters.items()]
    return [
        line for text in paragraphs for line in textwrap.wrap(comment_text(text), 96, subsequent_indent="    ") or [""]
    ]


def _shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_shown, value)) + "]"
    return f"{value:.9g}" if isinstance(value, float) else str(value)


@cache
def _environment() -> Environment:
    loader = PackageLoader("tuner.codegen")
    return Environment(
        loader=loader, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True
    )


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)
