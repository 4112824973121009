"""A limit on a metric, as the verdict judges it and as the search steers by it."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tuner.analysis.loop import Batch, Loop
from tuner.analysis.metrics import Metric
from tuner.models.arrays import Array
from tuner.models.caching import cached_property

_FAR = 20.0
"""The slack of what is undefined or infinite: beyond any real one, and still a number to rank by."""
_INSIDE_THE_BAND = 0.997
"""A swing that grazes the band would make the time jump if the verdict read it a hair higher."""
_SLACK_ON_A_LIMIT = 0.2
"""A signal that sits exactly on its bound starts there or is clamped there. No tuning leaves it slack, or needs to."""


@dataclass(frozen=True)
class Requirement:
    """A limit on a metric. `name` is the key in the job, such as overshoot_pct or pole_region.min_damping.

    Slack is the logarithm of the factor by which the limit could be tightened; negative for a miss.
    """

    name: str
    metric: Metric
    limit: float
    nominal_only: bool = False
    scenario: object = None
    """The scenario that it is read on, if it is one's."""
    band_share: float = 1.0
    """The share of a deadline's band that the search may use."""

    @property
    def needs_integrator(self) -> bool:
        """Whether any error at rest misses it."""
        return self.metric.needs_integrator is not None and not (self.metric.floor and self.limit)

    @property
    def is_structural(self) -> bool:
        """Whether an internal model meets it or nothing does."""
        return self.limit == 0 and self.metric.needs_integrator is not None

    @cached_property
    def _rounding(self) -> float:
        return 1e-12 * (abs(self.limit) + self.metric.span)

    @cached_property
    def _sign(self) -> float:
        return -1.0 if self.metric.bound == "lower" else 1.0

    def holds(self, value: float) -> bool:
        """Judge a value. An undefined one never holds. Only the last bits are forgiven, as in 3 * 0.1 against 0.3."""
        return self._sign * (value - self.limit) <= self._rounding

    def slack(self, value: float) -> float:
        metric, limit = self.metric, self.limit
        if math.isnan(value):
            return -_FAR
        if metric.span:
            is_on_it = abs(value - limit) <= self._rounding
            slack = _SLACK_ON_A_LIMIT if is_on_it else self._sign * (limit - value) / metric.span
        elif metric.bound == "lower":
            slack = _log_ratio(value, limit)
        else:
            origin = self._origin(is_miss=value > limit)
            slack = _log_ratio(limit - origin, value - origin)
        return min(max(slack, -_FAR), _FAR)

    def tightened(self, slack: float) -> float:
        """Return the limit that leaves `slack`."""
        if self.metric.span:
            return self.limit - self._sign * self.metric.span * slack
        if self.metric.bound == "lower":
            return self.limit * math.exp(slack)
        origin = self._origin(is_miss=slack < 0)
        return (self.limit - origin) * math.exp(-slack) + origin

    def _origin(self, *, is_miss: bool) -> float:
        """Return what slack is a factor from: zero, but below a small limit for a miss, and near the metric's ideal."""
        gap = self.limit - self.metric.ideal
        if self.metric.ideal and gap >= 0:
            return max(self.limit - 3 * max(gap, 1e-3 * is_miss), 0.0)
        return -self.metric.floor * is_miss

    def subjects(self, loops: Sequence[Loop]) -> list[Any]:
        """Return all that the requirement must hold on, in the cases of these loops."""
        return [
            subject
            for loop in loops
            for case in loop.cases
            if case.applies(self)
            for subject in case.test.subjects(case.plant, loop, self.metric)
        ]

    def parts(self, loops: Sequence[Loop]) -> Array:
        """Return the metric's parts on all subjects. A loop keeps them, since the search asks for them many times."""
        metric, key = self.metric, self._key
        found: list[Array] = []
        for loop in loops:
            if loop.twin is not None and not metric.depends_on_reference:
                loop = loop.twin
            if (parts := loop.memo.get(key)) is None:
                parts = loop.memo[key] = [metric.parts(each) for each in self.subjects([loop])]
            found += parts
        return _joined(found)

    @cached_property
    def _key(self) -> Hashable:
        """All that the parts depend on, which a limit is not."""
        return self.metric.read, self.nominal_only, id(self.scenario)

    def value(self, loops: Sequence[Loop]) -> float:
        """Return the worst value in the cases of these loops."""
        return self.metric.worst_part(self.parts(loops))

    def all_parts(self, batch: Batch) -> Array:
        """Return a row of parts for each controller."""
        return _stacked([self.parts(loops) for loops in batch])

    def excess(self, batch: Batch, slack: float, *, widen_band: bool = True) -> Array:
        """Return, for each controller, a row of numbers that are all at most zero if the limit holds with `slack`.

        Slack applies to a deadline's band too. With `widen_band` so does a miss, which smooths the way to a design.
        """
        metric, limit = self.metric, self.tightened(slack)
        if (envelope := metric.envelope) is not None:
            share = self.band_share * _INSIDE_THE_BAND * math.exp(-slack if widen_band else -max(slack, 0.0))
            subjects = [self.subjects(loops) for loops in batch]
            return _stacked([_joined([envelope(each, limit, share) for each in own]) for own in subjects])
        parts = self.all_parts(batch)
        if metric.span:
            is_on_it = np.abs(parts - self.limit) <= self._rounding
            return self._sign * (parts - limit) / metric.span - _SLACK_ON_A_LIMIT * is_on_it
        scale = limit + metric.floor / 10 or batch[0][0].grid.sampled.dt
        if metric.bound == "lower":
            return (limit - parts) / scale
        if metric.ideal:
            scale = max(limit - self._origin(is_miss=False), 0.01)
        if limit == 0:
            # No slack can be left under zero: so zero itself looks safe, and the least excess clearly not.
            return parts / scale + np.where(parts > 0, 1e-3, -1e-3)
        return (parts - limit) / scale


def _joined(parts: Sequence[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _stacked(rows: Sequence[Array]) -> Array:
    """Return the rows as a matrix. A short one lacks the parts of an undefined subject, and is all undefined."""
    if len(rows) == 1:
        return rows[0][None]
    size = max(map(len, rows))
    return np.array([row if len(row) == size else np.full(size, np.nan) for row in rows])


def _log_ratio(numerator: float, denominator: float) -> float:
    if denominator <= 0 or numerator == math.inf:
        return _FAR
    return math.log(numerator / denominator) if numerator > 0 and denominator < math.inf else -_FAR
