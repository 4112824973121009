"""The code files of a design's folder."""

from tuner.codegen.floating import float_files
from tuner.record import Record

CODE_FILES = ("controller.c", "controller.h")


def code_files(design: Record) -> dict[str, str]:
    """By relative path; none if the design has no controller."""
    return {} if design.controller is None else float_files(design, design.controller)
