"""The fixed-point C as tables for the kernels: the same bits, with no compiler."""

from collections.abc import Iterable, Sequence

import numpy as np

from tuner.firmware import kernels
from tuner.firmware.equations import indexed
from tuner.firmware.fixed import GUARD, FixedLaw, FixedSum
from tuner.firmware.kernels import Integers


class Model:
    """A controller_state with its three functions, on counts. It starts out reset."""

    def __init__(self, law: FixedLaw) -> None:
        equations = law.equations
        controls = indexed("control", len(equations.wanted))
        before = [*equations.inputs, *equations.signals, *equations.wanted]
        names = equations.states + equations.arguments + controls + equations.cuts + [each.name for each in before]
        slots = {name: i for i, name in enumerate(names)}
        terms: list[tuple[int, int, int]] = []

        def table(sums: Iterable[FixedSum]) -> Integers:
            rows = []
            for each in sums:
                first = len(terms)
                terms.extend((slots[product.term.signal], product.factor, product.shift) for product in each.products)
                rows.append((slots[each.name], first, len(terms), each.constant, each.largest, each.accumulates))
            return np.array(rows, np.int64).reshape(-1, 6)

        outputs = [
            (slots[wanted.name], slots[cut], slots[control], scale.low, scale.high, fraction)
            for wanted, cut, control, scale, fraction in zip(
                equations.wanted, equations.cuts, controls, law.scales.controls, law.fractions, strict=True
            )
        ]
        sums, updates = (table(law.sums[each.name] for each in group) for group in (before, equations.updates))
        self._starts = table([*(law.sums[each.name] for each in equations.inputs), *law.starts])
        self.tables = sums, np.array(outputs, np.int64), updates, np.array(terms, np.int64).reshape(-1, 3)
        self.values, self.carries = np.zeros(len(names), np.int64), np.zeros(len(names), np.int64)
        self._controls = slice(slots[controls[0]], slots[controls[-1]] + 1)
        self._fractions = np.array(law.fractions)
        self.reset()

    def reset(self) -> None:
        self.values[:], self.carries[:] = 0, 1 << (GUARD - 1)
        self.carries[self._controls] = 1 << (self._fractions - 1)

    def load(self, *signals: int) -> None:
        """Set the references, and then as many of the measurements and controls as are given."""
        first = len(self.tables[2])
        self.values[first : first + len(signals)] = signals

    def start(self, reference: Sequence[int], measurement: Sequence[int], control: Sequence[int]) -> None:
        self.reset()
        self.load(*reference, *measurement, *control)
        kernels.evaluate(self.values, self._starts, self.tables[3])

    def step(self, reference: Sequence[int], measurement: Sequence[int]) -> list[int]:
        self.load(*reference, *measurement)
        kernels.step(self.values, self.carries, *self.tables)
        return list(map(int, self.values[self._controls]))
