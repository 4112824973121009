"""The code files of a design's folder."""

from tuner.codegen.floating import float_files
from tuner.codegen.text import banner
from tuner.record import Record

CODE_FILES = ("controller.c", "controller.h")


def code_files(design: Record) -> dict[str, str]:
    """By relative path; none if the design has no controller."""
    if design.controller is None:
        return {}
    return float_files(design.controller, banner=banner(design, design.controller), prefix=design.job.c_prefix)
