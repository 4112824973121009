"""A case is a plant, a test and an implementation. A check is one requirement in one case."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from tuner.analysis.loop import Loop
from tuner.analysis.metrics import Metric
from tuner.analysis.requirement import Requirement
from tuner.models.controller import Controller

if TYPE_CHECKING:
    from tuner.analysis.variant import Variant

NOMINAL = "nominal"
STABILITY = "spectral_radius"
COMES_TO_REST = "comes_to_rest"


@dataclass(frozen=True)
class Check:
    """One requirement in one case. `value` is NaN if it is undefined there, and `loop` is only for printing."""

    requirement: str
    loop: str
    limit: float
    value: float
    met: bool
    bound: str = "upper"
    unit: str = ""
    case: Case | None = field(default=None, compare=False, repr=False)
    """None in a finished design, and for a check that is a family's or a board's own."""


def worst_checks(checks: Sequence[Check]) -> list[Check]:
    """Return for each requirement the check where it does worst; the first in a tie."""

    def badness(check: Check) -> tuple[bool, float]:
        return not check.met, -check.value if check.bound == "lower" else check.value

    names = dict.fromkeys(check.requirement for check in checks)
    return [max((check for check in checks if check.requirement == name), key=badness) for name in names]


@dataclass(frozen=True)
class Findings:
    """What one look at a controller adds to its verdict."""

    checks: Sequence[Check] = ()
    warnings: Sequence[str] = ()
    certificates: Sequence[Mapping[str, Any]] = ()
    """JSON values; the `statement` of each says in words what is proved, and of which plants."""


def joined(findings: Iterable[Findings]) -> Findings:
    """Put several findings together, with each warning once."""
    parts = list(findings)
    return Findings(
        [check for part in parts for check in part.checks],
        list(dict.fromkeys(warning for part in parts for warning in part.warnings)),
        [certificate for part in parts for certificate in part.certificates],
    )


class Test(ABC):
    """What is done to a loop: the linear analysis, a step of some size, a scenario."""

    name: ClassVar[str] = ""
    """Its word in a label."""

    @property
    def detail(self) -> str:
        """What tells it from other tests of its kind."""
        return ""

    @abstractmethod
    def applies(self, requirement: Requirement) -> bool:
        """Return whether the requirement is read in this test."""

    @abstractmethod
    def subjects(self, plant: Variant, loop: Loop, metric: Metric) -> Sequence[Any]:
        """Return what the search reads a metric from, on a stable loop around `plant`."""

    @abstractmethod
    def findings(self, case: Case, loop: Loop, requirements: Sequence[Requirement]) -> Findings:
        """Judge the requirements, which all apply, on an exact loop around the case's plant."""


@dataclass(frozen=True, eq=False)
class Implementation:
    """How the controller is computed. This one is ideal: in double precision, on exact signals, with no latency."""

    def words(self, test: Test) -> Sequence[str]:
        """Return the words that follow the plant's name in a label."""
        return test.name, test.detail

    def findings(self, case: Case, controller: Controller, requirements: Sequence[Requirement]) -> Findings:
        return case.test.findings(case, case.plant.loop(controller), requirements)

    def linear_stand_in(self, plant: Variant) -> Variant:
        """Return the plant on which an ideal controller comes nearest to this implementation."""
        return plant

    def for_many_steps(self) -> Implementation:
        """Return the implementation to try many sizes of step with, which may look less closely than a verdict."""
        return self

    def largest_step(self, sign: float) -> float:
        """Return the size of the largest step in this direction that the sensors can show."""
        return np.inf


IDEAL = Implementation()


@dataclass(frozen=True)
class Case:
    plant: Variant
    test: Test
    implementation: Implementation = IDEAL

    @property
    def label(self) -> str:
        return label(self.plant.name, *self.implementation.words(self.test))

    def applies(self, requirement: Requirement) -> bool:
        return self.test.applies(requirement) and (self.plant.is_nominal or not requirement.nominal_only)

    def findings(self, controller: Controller, requirements: Iterable[Requirement]) -> Findings:
        """Judge the controller by those of the requirements that apply here."""
        return self.implementation.findings(self, controller, [each for each in requirements if self.applies(each)])

    @property
    def stand_in(self) -> Case:
        """The smooth case that the search adds once this one has failed: itself, if its controller is ideal."""
        return Case(self.implementation.linear_stand_in(self.plant), self.test)

    def check(self, requirement: Requirement, value: float) -> Check:
        metric, limit = requirement.metric, requirement.limit
        return Check(
            requirement.name, self.label, limit, value, requirement.holds(value), metric.bound, metric.unit, self
        )

    def check_stability(self, spectral_radius: float, is_stable: bool) -> Check:
        return Check(STABILITY, self.label, 1.0, spectral_radius, is_stable, case=self)

    def check_rest(self, comes_to_rest: bool) -> Check:
        return Check(COMES_TO_REST, self.label, 1.0, float(comes_to_rest), comes_to_rest, "lower", case=self)

    def own(self, findings: Findings) -> Findings:
        """Return findings that were made on a transformed plant as this case's."""
        return replace(findings, checks=[replace(check, loop=self.label, case=self) for check in findings.checks])


def label(plant: str, *words: str) -> str:
    """Join a plant's name and further words into the label of a check."""
    return ", ".join(filter(None, ["" if plant == NOMINAL else plant, *words])) or NOMINAL
