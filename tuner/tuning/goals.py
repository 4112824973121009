"""What the local solver is asked for. Each goal is the least `level` at which its constraints hold."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from tuner.analysis.active_set import LEAST_SLACK
from tuner.analysis.loop import Batch, Loop
from tuner.analysis.problem import Objective
from tuner.analysis.requirement import Requirement
from tuner.models.arrays import Array
from tuner.models.caching import cached_property

WANTED_SLACK = 0.1
"""With no objective, the slack that the search tries to leave on every requirement."""
_LEAST_GAIN = 2e-3
"""A fifth of a percent of an objective."""
_SHARE_OF_THE_WAY = 0.05
"""Steps that mend less than this share of a miss will not end it, and so much more slack is not noticed."""


@dataclass(frozen=True)
class Goal(ABC):
    requirements: Sequence[Requirement]
    name: ClassVar[str]
    lowest: ClassVar[float] = -60.0

    @abstractmethod
    def level(self, loops: Sequence[Loop]) -> float:
        """Return how good these loops are; lower is better."""

    def levels(self, batch: Batch) -> list[float]:
        return [self.level(loops) for loops in batch]

    @abstractmethod
    def excess(self, batch: Batch, level: float) -> list[Array]:
        """Return blocks with a row for each controller, at most zero if it reaches `level` and keeps the limits."""

    @property
    def is_deadline(self) -> bool:
        """Whether the level is that of a time which jumps, such as the settling time."""
        return False

    def least_gain(self, level: float) -> float:
        """Return the gain in the level that is worth a few more steps of the solver."""
        return _LEAST_GAIN

    def shown(self, level: float) -> float:
        """Return the level as the record of the search gives it."""
        return level

    def least_slack(self, loops: Sequence[Loop]) -> float:
        return min((each.slack(each.value(loops)) for each in self.requirements), default=WANTED_SLACK)

    def kept(self, batch: Batch, slack: float) -> list[Array]:
        return [each.excess(batch, slack) for each in self.requirements]


@dataclass(frozen=True)
class MostSlack(Goal):
    """The most slack on the tightest requirement, up to WANTED_SLACK: the closest design, if that is a miss."""

    widen_bands: bool = True
    name: ClassVar = "room"
    lowest: ClassVar = -WANTED_SLACK

    def level(self, loops: Sequence[Loop]) -> float:
        return max(-self.least_slack(loops), self.lowest)

    def excess(self, batch: Batch, level: float) -> list[Array]:
        return [each.excess(batch, -level, widen_band=self.widen_bands) for each in self.requirements]

    def least_gain(self, level: float) -> float:
        return LEAST_SLACK / 5 + _SHARE_OF_THE_WAY * abs(level)  # near zero, a hair decides whether the job is met

    def shown(self, level: float) -> float:
        return -level


@dataclass(frozen=True)
class Best(Goal):
    """The best value of one metric, on its worst plant, while the requirements keep `slack`."""

    objective: Objective
    slack: float
    scenario: object = None
    """The one that the metric is read on, if any."""
    name: ClassVar = "objective"

    def level(self, loops: Sequence[Loop]) -> float:
        return self.level_of(self._figure.value(loops))

    @property
    def is_deadline(self) -> bool:
        return self.objective.metric.envelope is not None

    def level_of(self, value: float) -> float:
        metric = self.objective.metric
        if math.isnan(value):
            return -self.lowest
        size = value / metric.span if metric.span else math.log(min(max(value + metric.floor / 10, 1e-25), 1e25))
        return -size if self.objective.maximize else size

    def shown(self, level: float) -> float:
        metric, size = self.objective.metric, -level if self.objective.maximize else level
        return metric.span * size if metric.span else max(math.exp(size) - metric.floor / 10, 0.0)

    def excess(self, batch: Batch, level: float) -> list[Array]:
        metric = self.objective.metric
        if self.objective.maximize != (metric.bound == "lower"):  # against the grain: no parts to share the work
            own = np.array([[self.level(loops) - level] for loops in batch])
        elif metric.floor:
            own = (self._figure.all_parts(batch) + metric.floor / 10) / math.exp(level) - 1
        else:
            own = self._as_requirement(self.shown(level)).excess(batch, self.slack)
        return [own, *self.kept(batch, self.slack)]

    @cached_property
    def _figure(self) -> Requirement:
        """The objective as a requirement, whose limit is not read."""
        return self._as_requirement(1.0)

    def _as_requirement(self, limit: float) -> Requirement:
        return Requirement(self.objective.metric.name, self.objective.metric, limit, scenario=self.scenario)


def miss_size(slacks: Sequence[float]) -> float:
    """Return how far a design is from its limits: mostly by the worst, and a little by each."""
    misses = [max(0.0, -slack) for slack in slacks]
    return max(misses, default=0.0) + sum(misses) / 4
