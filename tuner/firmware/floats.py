"""The verdict on the float code. Cheap bounds show most designs to be unharmed, and only the rest are run."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tuner.analysis.case import Case, Findings, Implementation, Test, joined
from tuner.analysis.loop import Loop
from tuner.analysis.problem import Problem
from tuner.analysis.requirement import Requirement
from tuner.firmware.emitted import Emitted
from tuner.firmware.hardware import Hardware, Scale, Scales, Sensor
from tuner.firmware.quantised import swings
from tuner.firmware.realisation import cancellation, equations_of
from tuner.firmware.rounding import HARMLESS, drift, in_floats
from tuner.models.controller import Controller

_FLOAT = "float"
_ROUNDING = 2.0**-24
"""The relative error of an operation in single precision."""
_NOTICEABLE = 1e-4
"""For the bound on the rounding of signals, which supposes that all errors add up."""


@dataclass(frozen=True, eq=False)
class _RoundedCoefficients(Implementation):
    """Ideal arithmetic on the coefficients of the float code."""

    rounded: Controller

    def words(self, test: Test) -> Sequence[str]:
        return _FLOAT, *super().words(test)

    def findings(self, case: Case, controller: Controller, requirements: Sequence[Requirement]) -> Findings:
        return super().findings(case, self.rounded, requirements)


def verify_floats(problem: Problem, controller: Controller) -> Findings:
    """Judge the requirements again as the code computes, unless single precision is harmless."""
    equations, loops, cases = equations_of(controller), problem.loops(controller), list[Case]()
    rounded = in_floats(equations).as_controller()
    if not drift(loops, rounded) <= HARMLESS:
        coefficients = _RoundedCoefficients(rounded)
        for plant in problem.variants:
            tests = plant.linear_cases if Loop(plant.grid, rounded).is_stable else plant.linear_cases[:1]
            cases += [Case(plant, each.test, coefficients) for each in tests]
    within = cancellation(equations.controller) if controller.order else 1.0
    counts = controller.references, controller.measurements, controller.controls
    hardware, scales = Hardware("float", problem.dt, [Sensor()]), Scales(*([Scale()] * count for count in counts))
    code = Emitted((f"{_FLOAT}, step", _FLOAT), hardware, controller, controller, scales)
    for plant, loop in zip(problem.variants, loops, strict=True):
        growth = within + _across_measurements(loop) + _offset_ratio(loop, plant.equip(controller), problem.step_sizes)
        if not _ROUNDING * growth <= _NOTICEABLE:
            cases += [
                Case(plant, test, code) for test in (*map(plant.step_test, problem.step_sizes), *problem.scenarios)
            ]
    return Findings(joined(case.findings(controller, problem.requirements) for case in cases).checks)


def _across_measurements(loop: Loop) -> float:
    """Return the factor by which a relative error in each measurement can grow around the loop."""
    response = loop.frequency_response
    return float((np.abs(response.S @ response.K) @ np.abs(response.plant.sensors)).max())


def _offset_ratio(loop: Loop, law: Controller, sizes: Sequence[float]) -> float:
    """Return the largest operating point, as a multiple of how far the least step moves that signal."""
    levels = np.abs(np.concatenate(law.operating_point[1:]))
    if not levels.any():
        return 0.0
    runs = swings(loop, law, [min(sizes, key=abs)])
    moves = np.max([np.abs(np.hstack([run.measurements, run.controls])).max(axis=0) for run in runs], axis=0)
    return float((levels[moves > 0] / moves[moves > 0]).max(initial=0.0))
