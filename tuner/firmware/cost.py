"""Estimates of the cycles and RAM that a law takes on a 16-bit dsPIC. They are counted, not measured."""

from collections.abc import Sequence
from dataclasses import dataclass

from tuner.firmware.equations import Equations
from tuner.firmware.fixed import FixedLaw
from tuner.firmware.hardware import Sensor, Wiring

USABLE_SHARE = 0.8
"""Of the cycles of a tick. The rest is for the error of the estimate, and the main loop."""
_TICK_CYCLES = 250
_CONVERSION_S = 8e-6
_STACK_BYTES = 256
_FLOAT_ADD, _FLOAT_MULTIPLY = 125, 125
_SHIFT_AND_ADD, _SHORT_PRODUCT, _NARROWING = 40, 15, 45
_LONG_PRODUCT = 130
"""A 32-bit coefficient goes through the library's 64-bit multiplication."""


@dataclass(frozen=True)
class Cost:
    multiplications: int
    cycles: int
    ram_bytes: int


LEAST_COST = Cost(1, 2 * _SHORT_PRODUCT + _SHIFT_AND_ADD + 4 * _NARROWING, 10)
"""That of a proportional gain."""


def fixed_cost(law: FixedLaw) -> Cost:
    equations, products = law.equations, law.multiplications
    later = [each for each in law.sums.values() if each.name not in {whole.name for whole in equations.inputs}]
    cycles = _SHORT_PRODUCT * sum(products) if law.bits == 16 else _LONG_PRODUCT * len(products)
    cycles += _SHIFT_AND_ADD * sum(len(each.products) for each in later)
    cycles += _NARROWING * (len(law.sums) + 2 * len(equations.wanted) + _carries(equations))
    state = 4 * len(equations.updates) + 2 * (_carries(equations) + len(equations.wanted))
    return Cost(len(products), cycles, state + 4 * (len(law.sums) + _carries(equations)))


def float_cost(equations: Equations) -> Cost:
    sums, carries = equations.sums, _carries(equations)
    products = sum(abs(term.weight) != 1 for each in sums for term in each.terms)
    adds = sum(max(len(each.terms) - 1, 0) + bool(each.constant) for each in sums)
    adds += 5 * carries + len(equations.updates) + 4 * len(equations.wanted) + 2
    conversions = 3 * len(equations.arguments) + 7 * len(equations.wanted)
    cycles = _FLOAT_MULTIPLY * products + _FLOAT_ADD * (adds + conversions)
    return Cost(products, cycles, 4 * (len(equations.updates) + carries + len(sums)))


def on_board(law: Cost, wiring: Wiring, sensors: Sequence[Sensor]) -> Cost:
    """With the interrupt, the reading of the sensors and the stack."""
    converting = _CONVERSION_S * wiring.board.cycles_per_s * sum(each.source == "adc" for each in sensors)
    return Cost(law.multiplications, law.cycles + _TICK_CYCLES + round(converting), law.ram_bytes + _STACK_BYTES)


def _carries(equations: Equations) -> int:
    return sum(each.accumulates for each in equations.updates)
