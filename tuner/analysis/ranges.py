"""Searching the ranges of a plant's parameters for their worst point, for stability and for each requirement.

Lines through the box of ranges are sampled first: evenly, then more closely wherever a sharp mode moves far against
its distance to another pole, or against the delay. That is where a narrow failure hides. From each peak that is near
its limit, a local search then climbs to the top. This finds worst points; it proves nothing.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from tuner.analysis.case import COMES_TO_REST, IDEAL, Check, Findings, Implementation, label
from tuner.analysis.linear_tests import StepTest
from tuner.analysis.loop import Loop
from tuner.analysis.variant import Variant
from tuner.errors import JobError, NoEquilibriumError
from tuner.models.arrays import Array, ComplexArray, discrete_poles
from tuner.models.controller import Controller
from tuner.models.diagram import Model, as_variant_of
from tuner.models.ode import Ode
from tuner.models.sampled_diagram import sample_model
from tuner.simulation.grid import CLOSE

Point = tuple[float, ...]
"""In the unit cube, with a coordinate for each parameter that moves."""

_MOST_POINTS = 1500
"""A few seconds' work for a plant of usual size."""
_SHARP = 0.2
"""A mode with less damping has a peak that even sampling could step over."""
_APPROACH = 0.35
"""The share of its distance to another pole that a sharp mode may move between two points. Its peak changes as much."""
_TURN = 0.4
"""The radians by which the delay may turn a sharp mode's peak between two points."""
_NOTABLE_GAIN = 0.03
"""A peak of the loop gain below this does no harm in any phase."""
_NEAR_A_LIMIT = 0.3
"""With the points that close, a peak between them is less than this above the nearest, in units of slack."""
_SAFE_SENSITIVITY = 1.6
"""Likewise a point next to an unstable one has a sensitivity peak well above this, and `_NEAR_A_LIMIT` below it."""
_UNDEFINED, _UNSTABLE = 50.0, 100.0
"""Above the excess of any figure, so that such a point is the worst."""
_STARTS = 3
"""Peaks to climb from, for stability and for each requirement."""
_SHORTEST = 1e-4
"""Of a range. Values are rounded to a tenth of this, so that a label names its point exactly."""


def name_of_point(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name}={value:.12g}" for name, value in values.items())


@dataclass(frozen=True, eq=False)
class ParameterBox:
    """The ranges of the plant named `plant`. `build` gives its model and any equations, or raises JobError."""

    plant: str
    ends: Mapping[str, tuple[float, float]]
    build: Callable[[Mapping[str, float]], tuple[Model, Ode | None]]
    _built: dict[str, Variant | None] = field(default_factory=dict, init=False, repr=False)
    faults: dict[str, JobError] = field(default_factory=dict, init=False, repr=False)
    """Why there is no plant, by the label of each point that was asked for and has none."""

    @cached_property
    def moving(self) -> list[str]:
        return [name for name, (low, high) in self.ends.items() if low != high]

    def variant(self, point: Point, listed: Mapping[str, Variant]) -> Variant | None:
        """Return the plant at a point, or None if there is none, as for a power that must be whole."""
        shares = dict(zip(self.moving, point, strict=True))
        values = {name: _value(*ends, shares.get(name, 0.0)) for name, ends in self.ends.items()}
        name, own = label(self.plant, name_of_point(values)), listed[self.plant]
        if name in listed:
            return listed[name]
        if name not in self._built:
            try:
                plant, ode = self.build(values)
                plant = as_variant_of(own.sampled.model, plant, own.latency)
                self._built[name] = Variant(name, sample_model(plant, own.sampled.dt), own.plan, ode, own.latency)
            except JobError as fault:
                self._built[name], self.faults[name] = None, fault.with_traceback(None)
        return self._built[name]

    def gaps(self) -> Findings:
        """Return a failed check if a point tried has no equilibrium, or a warning if one gives no valid plant."""
        unheld = [name for name, fault in self.faults.items() if isinstance(fault, NoEquilibriumError)]
        if unheld:
            return Findings([Check(COMES_TO_REST, unheld[0], 1.0, 0.0, False, "lower")], [str(self.faults[unheld[0]])])
        if first := next(iter(self.faults), None):
            return Findings(
                warnings=[f"some points of the ranges were not checked, such as {first}: {self.faults[first]}"]
            )
        return Findings()


def _value(low: float, high: float, share: float) -> float:
    """Return the value at a share of a range, which is logarithmic if it spans more than a factor of five."""
    if share in (0, 1):
        return high if share else low
    value, extent = low + share * (high - low), high - low
    if low * high > 0 and not 1 / 5 <= high / low <= 5:
        value = low * (high / low) ** share
        extent = abs(value)
    return min(max(round(value, -math.floor(math.log10(_SHORTEST / 10 * extent))), low), high)


@dataclass(frozen=True)
class RangeSearch:
    """The outcome on one box. `worst_plants` leaves out those that the job lists anyway."""

    box: ParameterBox
    points: int
    worst_plants: Sequence[Variant]
    warnings: Sequence[str]


def search_range(
    box: ParameterBox, listed: Sequence[Variant], controller: Controller, implementation: Implementation = IDEAL
) -> RangeSearch:
    """Find the worst points of a box for a controller, on the linear stand-in of its implementation."""
    survey = _Survey(box, {plant.name: plant for plant in listed}, controller, implementation)
    is_resolved = survey.sample_lines()
    for column in range(survey.columns):
        for start in survey.peaks(column):
            survey.climb(column, start)
    points = [point for point, sample in survey.samples.items() if sample is not None]
    # The corners come first, and so win a tie.
    worst = (max(points, key=lambda point: survey.badness(point, column)) for column in range(survey.columns))
    plants = dict.fromkeys(box.variant(point, survey.listed) for point in worst)
    unresolved = (
        f"{label(box.plant)}: sharp modes move so far over the ranges that {len(points)} points do not resolve them, "
        "and a narrow failure could be missed; narrow the ranges, or give fewer"
    )
    inside = [plant for plant in plants if plant is not None and plant.name not in survey.listed]
    return RangeSearch(box, len(points), inside, [] if is_resolved else [unresolved])


@dataclass(frozen=True, eq=False)
class _Sample:
    """The loop at one point. `badness` has an entry for stability and for each requirement, above zero for a miss."""

    badness: Array
    poles: ComplexArray
    """The plant's, in s."""
    delay: float
    sharp: Sequence[tuple[complex, float]]
    """Each sharp mode, and the closed loop's gain at its frequency."""


class _Survey:
    """The points of one box that have been measured with one controller."""

    def __init__(
        self, box: ParameterBox, listed: Mapping[str, Variant], controller: Controller, implementation: Implementation
    ) -> None:
        self.box, self.listed, self.controller, self.implementation = box, listed, controller, implementation
        self.requirements = [each for each in listed[box.plant].plan.requirements if not each.nominal_only]
        self.columns = 1 + len(self.requirements)
        self.controller_poles = discrete_poles(controller.A)
        self.samples: dict[Point, _Sample | None] = {}
        for corner in itertools.product((0.0, 1.0), repeat=len(box.moving)):
            self.at(corner)

    def at(self, point: Point) -> _Sample | None:
        if point not in self.samples:
            plant = self.box.variant(point, self.listed)
            self.samples[point] = None if plant is None else self._measure(self.implementation.linear_stand_in(plant))
        return self.samples[point]

    def badness(self, point: Point, column: int) -> float:
        sample = self.at(point)
        return -_UNSTABLE if sample is None else float(sample.badness[column])

    def _measure(self, plant: Variant) -> _Sample:
        # The steps of a Python function are too slow for this many points, and are run at the worst ones alone.
        further = [case for case in plant.further_cases if not (plant.is_slow and isinstance(case.test, StepTest))]
        loop = Loop(plant.grid.at(CLOSE), self.controller, [*plant.linear_cases, *further])
        poles, delay = plant.sampled.poles_in_s(), plant.sampled.model.delays[1]
        if not loop.is_stable:
            return _Sample(np.full(self.columns, _UNSTABLE + loop.spectral_radius), poles, delay, ())
        response = loop.frequency_response
        badness = [math.log(response.sensitivity.max() / _SAFE_SENSITIVITY) - _NEAR_A_LIMIT]
        badness += [each.excess([[loop]], 0.0).max() for each in self.requirements]
        sharp = poles[np.abs(poles.real) < _SHARP * poles.imag]
        folded = np.abs(np.angle(np.exp(1j * sharp.imag * plant.sampled.dt)))
        gains = np.interp(folded, response.angles, response.complementary)
        return _Sample(np.fmin(np.arcsinh(badness), _UNDEFINED), poles, delay, list(zip(sharp, gains, strict=True)))

    def sample_lines(self) -> bool:
        """Sample the lines, halving the coarsest interval first. Return whether all became fine enough."""
        intervals: list[tuple[float, Point, Point]] = []

        def add(first: Point, second: Point) -> None:
            ends = self.at(first), self.at(second)
            if ends[0] is not None and ends[1] is not None and math.dist(first, second) > _SHORTEST:
                coarseness = max(self._coarseness(ends[0], ends[1]), self._coarseness(ends[1], ends[0]))
                if coarseness > 1:
                    heapq.heappush(intervals, (-coarseness, first, second))

        for line in _lines(len(self.box.moving)):
            for first, second in itertools.pairwise(line):
                add(first, second)
        while intervals and len(self.samples) < _MOST_POINTS:
            _, first, second = heapq.heappop(intervals)
            middle = tuple((a + b) / 2 for a, b in zip(first, second, strict=True))
            add(first, middle)
            add(middle, second)
        return not intervals

    def _coarseness(self, here: _Sample, there: _Sample) -> float:
        """Return how far the sharp modes move to the next point, as a multiple of what is allowed."""
        dt, worst = self.controller.dt, 0.0
        if not len(there.poles):
            return worst
        neighbours = np.concatenate([np.exp(here.poles * dt), self.controller_poles])
        for mode, gain in here.sharp:
            moved = np.abs(there.poles - mode).min()
            # In z, where a mode also meets the aliases of others. The nearest is the mode itself.
            gap = np.partition(np.abs(neighbours - np.exp(mode * dt)), 1)[1] / dt
            worst = max(worst, moved / (_APPROACH * max(gap, abs(mode.real), 1e-3 * mode.imag)))
            if gain > _NOTABLE_GAIN:
                worst = max(worst, (moved * (here.delay + dt) + abs(there.delay - here.delay) * mode.imag) / _TURN)
        return worst

    def peaks(self, column: int) -> list[Point]:
        """Return the worst few points that are near a limit and no better than their neighbours."""
        points = list(self.samples)
        where, values = np.array(points), np.array([self.badness(point, column) for point in points])
        if values.max() >= _UNDEFINED:
            return []  # it cannot get worse in a way that matters
        found: list[Point] = []
        for i in np.argsort(-values, kind="stable"):
            if values[i] < -_NEAR_A_LIMIT or len(found) == _STARTS:
                break
            nearest = np.argsort(np.linalg.norm(where - where[i], axis=1))[: 1 + 2 * where.shape[1]]
            if values[i] >= values[nearest].max():
                found.append(points[i])
        return found

    def climb(self, column: int, start: Point) -> None:
        """Search for the top of a peak by Nelder and Mead's method, which follows a narrow ridge."""
        here, size = np.array(start), len(start)
        spacing = max(np.sort(np.linalg.norm(np.array(list(self.samples)) - here, axis=1))[1], 10 * _SHORTEST)
        inward = np.diag(np.where(here > 0.5, -spacing, spacing))

        def goodness(point: Array) -> float:
            return -self.badness(tuple(point.tolist()), column)

        gains = np.array([goodness(here) - goodness(here + step / 20) for step in inward])
        is_on_a_face = (here == 0) | (here == 1)
        if np.where(is_on_a_face, gains < 1e-6, np.abs(gains) < 1e-6).all():
            return  # a corner that is worse than all near it, or a plateau
        options = {"initial_simplex": here + np.vstack([0 * here, inward / 2]), "maxfev": 10 + 15 * size**2}
        options |= {"xatol": spacing / 10, "fatol": 5e-5}
        # Folded back at the faces: clipping would flatten the simplex against one.
        minimize(lambda point: goodness(1 - np.abs(1 - np.abs(point) % 2)), here, method="Nelder-Mead", options=options)


def _lines(size: int) -> Iterator[list[Point]]:
    """Yield lines along each axis of the unit cube, as the points at which each is sampled first."""
    along = np.linspace(0, 1, 17 if size == 1 else 5).tolist()
    for axis in range(size):
        if size <= 3:
            throughs = list(itertools.product(along[:: max(size - 1, 1)], repeat=size - 1))
        else:
            # Each edge by its ends alone, then a few lines that a seeded draw puts on edges and through the interior.
            for corner in itertools.product((0.0, 1.0), repeat=size - 1):
                yield [(*corner[:axis], end, *corner[axis:]) for end in (0.0, 1.0)]
            draws = np.random.default_rng(axis).random((3, size - 1))
            throughs = [tuple(row) for row in np.vstack([draws.round(), draws]).tolist()]
        for through in throughs:
            yield [(*through[:axis], share, *through[axis:]) for share in along]
