"""The code files of a design's folder."""

from typing import Any

from tuner.codegen.fixed import fixed_files
from tuner.codegen.floating import float_files
from tuner.codegen.project import PROJECT_FILES, project_files
from tuner.codegen.selftest import fixed_selftest, float_selftest
from tuner.codegen.text import banner
from tuner.firmware.fixed import fixed_law
from tuner.firmware.verifier import with_board_limits
from tuner.jobs.hardware import hardware_of
from tuner.record import Record

CODE_FILES = ("controller.c", "controller.h", "selftest.c", *PROJECT_FILES)
BUILT_FILES = ("board/firmware.elf", "board/firmware.hex")
"""What a project's Makefile makes of the code."""


def code_files(design: Record) -> dict[str, str]:
    """By relative path; none if the design has no controller."""
    controller, firmware, job = design.controller, design.firmware, design.job
    if controller is None:
        return {}
    common: dict[str, Any] = {"banner": banner(design, controller), "prefix": job.c_prefix}
    if firmware is not None and firmware.format == "fixed":
        law = fixed_law(controller, firmware.scales, firmware.coefficient_bits)
        files = fixed_files(law, **common) | {"selftest.c": fixed_selftest(law, **common)}
    else:
        limited = controller if firmware is None else with_board_limits(controller, firmware.scales)
        files = float_files(limited, **common)
        files["selftest.c"] = float_selftest(limited, job.requirements.step_size, **common)
    if firmware is not None and firmware.board is not None:
        hardware = hardware_of(job.target, job.sensor, controller.dt, job.computation_delay)
        files |= project_files(controller, firmware, hardware, is_met=design.status == "met", **common)
    return files
