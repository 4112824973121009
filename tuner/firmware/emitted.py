"""The implementation of a case that is the emitted code, behind its converters and after its latency."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from tuner.analysis.case import Case, Check, Findings, Implementation, Test, joined, worst_checks
from tuner.analysis.disturbance import Disturbance
from tuner.analysis.linear_tests import LINEAR, StepTest
from tuner.analysis.loop import Loop
from tuner.analysis.nonlinear import for_long_runs
from tuner.analysis.requirement import Requirement
from tuner.analysis.scenario import Scenario
from tuner.analysis.scenario_run import ScenarioRun
from tuner.analysis.variant import Variant
from tuner.firmware.equations import Equations
from tuner.firmware.fixed import FixedLaw, fixed_law
from tuner.firmware.hardware import MOST_COUNTS, Hardware, Scale, Scales
from tuner.firmware.model import BitExactModel, FloatModel
from tuner.firmware.quantised import QuantisedStep, check_quantised, quantised_step, simulated_step
from tuner.firmware.realisation import equations_of
from tuner.firmware.rounding import in_floats
from tuner.firmware.timing import with_mean_speeds
from tuner.models.arrays import Array
from tuner.models.controller import Controller
from tuner.simulation.general import Code, Converter, DidNotSettle, Run
from tuner.simulation.grid import CLOSE
from tuner.simulation.trace import Step

ENCODER_RANGE, ENCODER_SPEED = "encoder_range_pct", "encoder_counts_per_sample"
_EDGES, _BETWEEN = (0.49, -0.49), (0.4, 0.3, 0.2, 0.1, -0.1, -0.2, -0.3, -0.4)
"""Where a shaft starts, in counts from the middle of one. A coarse loop feels it, and not most at the edges."""
_COARSE_COUNTS = 400
"""In a step of fewer, a count is over an eighth of the usual settling band."""
_NOTICEABLE_LATENCY = 0.02
"""Of a sample. A shorter one is cheaper to leave slack for than to model."""


def with_board_limits(controller: Controller, scales: Scales) -> Controller:
    """Return the controller clamped to what the PWM can give, as the float law of a board is."""
    if not scales.controls[0].resolution:
        return controller
    low, high = np.array([[each.value(each.low), each.value(each.high)] for each in scales.controls]).T
    return controller.clamped_to(low, high)


def float_law(controller: Controller, scales: Scales) -> Equations:
    return in_floats(equations_of(with_board_limits(controller, scales)))


@dataclass
class StepFigures:
    """What each step that was run has shown, for the summary of the firmware."""

    limit_cycles: list[float] = field(default_factory=list)
    control_limit_cycles: list[float] = field(default_factory=list)
    deviations: list[float] = field(default_factory=list)
    """From the design with nothing rounded, with any encoder starting in the middle of a count."""


@dataclass(frozen=True, eq=False)
class Emitted(Implementation):
    """The code of `designed`: fixed point if there is a `law`, and else float.

    `rounded` is the linear law that its coefficients make, and `latency` what the board takes beyond the job's
    computation delay. `names` are its words in the label of a step, and of any other test.
    """

    names: tuple[str, str]
    hardware: Hardware
    designed: Controller
    rounded: Controller
    scales: Scales
    law: FixedLaw | None = None
    latency: float = 0.0
    figures: StepFigures = field(default_factory=StepFigures)
    is_survey: bool = False
    """Whether steps are read at fewer points between the samples, and their deviation is not wanted."""

    def words(self, test: Test) -> Sequence[str]:
        if isinstance(test, StepTest):
            return self.names[0], test.detail
        return self.names[1], "linear" if test == LINEAR else test.name, test.detail

    def linear_stand_in(self, plant: Variant) -> Variant:
        late = self.latency + self._speed_age if len(self._speeds) == self.designed.measurements else self.latency
        return plant.delayed(float(f"{late:.2g}")) if late > _NOTICEABLE_LATENCY * plant.sampled.dt else plant

    def for_many_steps(self) -> "Emitted":
        return replace(self, figures=StepFigures(), is_survey=True)

    def largest_step(self, sign: float) -> float:
        pairs = zip(self.scales.references, self.designed.operating_point[0], strict=True)
        return float(min(scale.max - level if sign > 0 else level - scale.min for scale, level in pairs))

    def findings(self, case: Case, controller: Controller, requirements: Sequence[Requirement]) -> Findings:
        """Judge the code. Each plant runs the same coefficients, after a start that absorbs its operating point."""
        plant, loop = self._around(case.plant)
        match case.test:
            case StepTest(size=size):
                return self._step_findings(case, plant, loop, plant.step_test(size), requirements)
            case Scenario() as scenario:
                runs = self._scenario_runs(plant, loop, scenario)
                found = joined(each.findings(case, requirements) for each in runs)
                encoder = self._check_encoder(case, loop, [each.run for each in runs if each.run is not None])
                return replace(found, checks=[*worst_checks(found.checks), *encoder])
        # A disturbance adds states to the plant itself, and measured points have none. There, a mean speed enters
        # as half a sample of delay.
        older = case.plant.delayed(self.latency + self._speed_age, self.hardware.period_s)
        if case.test != LINEAR:
            return case.own(case.test.findings(replace(case, plant=older), older.loop(self.rounded), requirements))
        apart = [each for each in requirements if self._speeds and isinstance(each.metric.origin, Disturbance)]
        checks = [*LINEAR.findings(case, loop, [each for each in requirements if each not in apart]).checks]
        if apart:
            checks += LINEAR.findings(case, older.loop(self.rounded), apart).checks[1:]
        return Findings(checks)

    def steps(self, plant: Variant, size: float) -> list[Step]:
        """Return the code's step in each reference, with any encoder starting mid-count. Raises DidNotSettle."""
        plant, loop = self._around(plant)
        if not loop.is_stable:
            raise DidNotSettle("the loop is unstable")
        loop = loop if plant.ode is None else for_long_runs(loop)
        return [self._steps(plant, loop, ideal)[0].step for ideal in plant.step_test(size).steps(plant, loop)]

    def scenario_run(self, plant: Variant, scenario: Scenario) -> ScenarioRun:
        """Run the code through a scenario, with any encoder starting mid-count."""
        plant, loop = self._around(plant)
        return scenario.run(plant, loop, self._code(plant))

    def _around(self, plant: Variant) -> tuple[Variant, Loop]:
        """Return the plant as the code sees it, late and through its speed sensors, and the linear loop on it."""
        late = plant.delayed(self.latency, self.hardware.period_s)
        plant = replace(late, sampled=with_mean_speeds(late.sampled, self.rounded.measures, self._speeds))
        if plant.is_slow:
            plant = replace(plant, ode=None)  # a Python function is too slow for runs this long
        return plant, Loop(late.grid if plant.sampled is late.sampled else plant.grid, plant.equip(self.rounded))

    @cached_property
    def _speeds(self) -> list[int]:
        """The measurements that are speeds from positions."""
        return [i for i, source in enumerate(self._sources) if source == "encoder-speed"]

    @cached_property
    def _sources(self) -> list[str]:
        return [each.source for each in self.hardware.sensors_of(self.designed.measurements)]

    @property
    def _speed_age(self) -> float:
        return self.hardware.period_s / 2 if self._speeds else 0.0

    @cached_property
    def _reference_scales(self) -> Sequence[Scale]:
        """Float code with no board takes its reference as the caller gives it, which may be between two counts."""
        is_in_counts = self.law is not None or self.hardware.wiring is not None
        return self.scales.references if is_in_counts else [Scale()] * self.designed.references

    def _code(self, plant: Variant) -> Code:
        there, scales, law = plant.equip(self.designed), self.scales, self.law
        if law is None:
            arrays = FloatModel(float_law(there, scales)).arrays()
        else:
            arrays = BitExactModel(
                law if plant.is_nominal or there.offsets is None else fixed_law(there, scales, law.bits)
            ).arrays()
        signals = [(each, False) for each in self._reference_scales]
        signals += [(each, i in self._speeds) for i, each in enumerate(scales.measurements)]
        signals += [(each, True) for each in scales.controls]
        return Code(
            arrays,
            [Converter(s.resolution, s.zero, s.nearest(s.min), s.nearest(s.max), carries) for s, carries in signals],
        )

    def _biases(self, step_size: float) -> list[Array]:
        """Return what to add to the measurements: nothing, then each place within a count where an encoder starts."""
        pairs = zip(self._sources, self.scales.measurements, strict=True)
        counts = np.array([scale.resolution if source == "encoder" else 0.0 for source, scale in pairs])
        if not counts.any():
            return [counts]
        # An encoder on a tracked output is fine if the step spans many counts; of any other, that is not known.
        is_fine = self.designed.measures == "output" and not counts[self.designed.references :].any()
        is_fine = is_fine and abs(step_size) >= _COARSE_COUNTS * counts.max()
        return [phase * counts for phase in (0.0, *_EDGES, *(() if is_fine else _BETWEEN))]

    def _scenario_runs(self, plant: Variant, loop: Loop, scenario: Scenario) -> list[ScenarioRun]:
        least = min((abs(step.after - step.before) for step in scenario.steps), default=np.inf)
        code = self._code(plant)
        return [scenario.run(plant, loop, code, biases) for biases in self._biases(least)]

    def _step_findings(
        self, case: Case, plant: Variant, loop: Loop, test: StepTest, requirements: Sequence[Requirement]
    ) -> Findings:
        if plant.ode is not None:
            loop = for_long_runs(loop)
        elif self.is_survey:
            loop = Loop(loop.grid.at(CLOSE), loop.controller)
        try:
            steps = [step for ideal in test.steps(plant, loop) for step in self._steps(plant, loop, ideal)]
        except DidNotSettle as cause:
            return test.did_not_settle(case, cause)
        self.figures.limit_cycles += [each.limit_cycle for each in steps]
        self.figures.control_limit_cycles += [each.control_limit_cycle for each in steps]
        encoder = self._check_encoder(case, loop, [each.run for each in steps])
        return Findings([*check_quantised(case, requirements, steps), *encoder])

    def _steps(self, plant: Variant, loop: Loop, ideal: Step) -> list[QuantisedStep]:
        """Run the code through one step, for each place where an encoder may start."""
        output, levels = ideal.output, loop.controller.operating_point[0]
        asked = levels + np.eye(len(levels))[output] * ideal.size
        references = np.array([each.nearest(r) for each, r in zip(self._reference_scales, asked, strict=True)]) - levels
        if not references[output]:
            raise DidNotSettle("the step is less than a count")
        code, designed = self._code(plant), plant.equip(self.designed)
        runs = [
            simulated_step(loop, ideal, references, loop.controller, plant.ode, code, b)
            for b in self._biases(ideal.size)
        ]
        unquantised = unrounded = simulated_step(loop, ideal, references, loop.controller, plant.ode)
        if not self.is_survey:
            if not all(np.array_equal(getattr(designed, name), getattr(self.rounded, name)) for name in "ABCD"):
                unrounded = simulated_step(loop, ideal, references, designed, plant.ode)
            self.figures.deviations.append(float(np.abs(runs[0].outputs - unrounded.outputs)[:, output].max()))
        last_bit = float(np.spacing(np.float32(abs(asked[output])))) if self.law is None else 0.0
        count = max(self.scales.references[output].resolution, last_bit)
        return [quantised_step(ideal, unquantised, run, float(references[output]), count) for run in runs]

    def _check_encoder(self, case: Case, loop: Loop, runs: Sequence[Run]) -> list[Check]:
        """Return a failed check if the encoder reaches the end of its range, where the board switches off, and one if
        its 16-bit counter moves further than half its range in a sample, and so seems to have gone backwards.
        """
        if self.hardware.wiring is None or not runs:
            return []
        checks, levels = [], loop.controller.operating_point[1]
        for i, (source, scale) in enumerate(zip(self._sources, self.scales.measurements, strict=True)):
            if source == "encoder":
                counts = (
                    np.concatenate([run.measurements[:, i] for run in runs]) + levels[i] - scale.zero
                ) / scale.resolution
                if round(counts.min()) <= scale.low or round(counts.max()) >= scale.high:
                    checks.append(Check(ENCODER_RANGE, case.label, 99.0, 100.0, False, unit="%", case=case))
            elif source == "encoder-speed":
                most = float(max(np.abs(run.sensed[:, i] + levels[i]).max() for run in runs) / scale.resolution)
                if most > MOST_COUNTS:
                    checks.append(Check(ENCODER_SPEED, case.label, float(MOST_COUNTS), most, False, case=case))
        return checks
