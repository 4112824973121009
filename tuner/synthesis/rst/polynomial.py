"""Polynomials in the delay q^-1, with enough digits to tell apart roots that crowd near z = 1.

Ten roots within 1e-4 of z = 1 leave a coefficient sum of 1e-40, which no double can show. With long
decimals the textbook algebra stays exact for every mix of slow poles and delay, and only the
realisation is rounded.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from decimal import Context, Decimal, getcontext, localcontext
from functools import cached_property, reduce, wraps
from itertools import accumulate, starmap, zip_longest
from operator import add, sub
from typing import ParamSpec, TypeVar

import numpy as np

from tuner.models.arrays import Array, ComplexArray

_CONTEXT = Context(prec=150)
"""Twenty roots within 1e-6 of z = 1 use up 120 digits, and 30 are left. More digits only cost time."""
_PRINTED = Context(prec=19)
"""Two digits more than tell any two doubles apart."""
_LONGEST_SHIFTED = 24
"""A longer polynomial holds a delay or a period, and expanding it about z = 1 would lose its roots' digits."""
ZERO = Decimal(0)

Coefficients = Sequence[Decimal]
P = ParamSpec("P")
Result = TypeVar("Result")


def precise(function: Callable[P, Result]) -> Callable[P, Result]:
    """Run `function` with long decimals, whatever the caller's context."""

    @wraps(function)
    def in_context(*arguments: P.args, **keys: P.kwargs) -> Result:
        if getcontext().prec == _CONTEXT.prec:  # called by another precise function
            return function(*arguments, **keys)
        with localcontext(_CONTEXT):
            return function(*arguments, **keys)

    return in_context


@dataclass(frozen=True, eq=False)
class Polynomial:
    """c0 + c1 q^-1 + ...; read as descending powers of z, the same list has the poles or zeros as its roots.

    Trailing zeros are kept: they are roots at z = 0, and count towards the degree.
    """

    coefficients: tuple[Decimal, ...]

    @staticmethod
    def of(values: Iterable[float | Decimal]) -> Polynomial:
        return Polynomial(tuple(value if isinstance(value, Decimal) else Decimal(float(value)) for value in values))

    @staticmethod
    @precise
    def with_root(offset: complex) -> Polynomial:
        """Return the monic factor with the root z = 1 + offset, and its conjugate if it has one."""
        real, imaginary = 1 + Decimal(offset.real), Decimal(offset.imag)
        return Polynomial.of([1, -2 * real, real**2 + imaginary**2] if imaginary else [1, -real])

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 1

    @property
    def delay(self) -> int:
        """The number of leading zeros."""
        return next((i for i, value in enumerate(self.coefficients) if value), len(self.coefficients))

    def floats(self) -> list[float]:
        return as_floats(self.coefficients)

    def padded(self, degree: int) -> Polynomial:
        """Append zero coefficients up to this degree."""
        return Polynomial(self.coefficients + (ZERO,) * (degree - self.degree))

    def delayed(self, samples: int) -> Polynomial:
        """Multiply by q^-samples; a negative count drops leading coefficients."""
        return Polynomial((ZERO,) * samples + self.coefficients[max(-samples, 0) :])

    @precise
    def trimmed(self, fraction: float = 1e-13) -> Polynomial:
        """Drop the trailing coefficients that are negligible, also beside the value at z = 1."""
        kept = list(self.coefficients)
        small = Decimal(fraction) * min(max(map(abs, kept)), abs(self.at_one()))
        while len(kept) > 1 and abs(kept[-1]) <= small:
            kept.pop()
        return Polynomial(tuple(kept))

    @precise
    def at_one(self) -> Decimal:
        """Return the value at z = 1, which is the sum of the coefficients."""
        return sum(self.coefficients, ZERO)

    @precise
    def __add__(self, other: Polynomial) -> Polynomial:
        return Polynomial(tuple(starmap(add, zip_longest(self.coefficients, other.coefficients, fillvalue=ZERO))))

    @precise
    def __sub__(self, other: Polynomial) -> Polynomial:
        return Polynomial(tuple(starmap(sub, zip_longest(self.coefficients, other.coefficients, fillvalue=ZERO))))

    @precise
    def __mul__(self, other: Polynomial | Decimal | float) -> Polynomial:
        if isinstance(other, Polynomial):
            return Polynomial(tuple(convolve(self.coefficients, other.coefficients)))
        factor = Decimal(other)
        return Polynomial(tuple(value * factor for value in self.coefficients))

    @precise
    def __truediv__(self, divisor: Decimal) -> Polynomial:
        return Polynomial(tuple(value / divisor for value in self.coefficients))

    @precise
    def without(self, factor: Polynomial) -> Polynomial:
        """Divide by a monic factor; the remainder is taken to be rounding."""
        return Polynomial(tuple(divide(self.coefficients, factor.coefficients)[0]))

    @precise
    def modulo(self, divisor: Polynomial) -> Polynomial:
        """Return the remainder in powers of q^-1. The divisor's last coefficient must be 1."""
        return Polynomial(tuple(divide(self.coefficients[::-1], divisor.coefficients[::-1])[1][::-1]))

    def offsets(self) -> ComplexArray:
        """Return z - 1 for each root, which keeps the digits of those near 1."""
        core = self.coefficients[self.delay :]
        if len(core) > _LONGEST_SHIFTED:  # a delay or a period: its roots are spread around the circle
            return np.roots([float(value) for value in core]).astype(complex) - 1
        return np.roots([float(value) for value in reversed(expand_about_one(core))]).astype(complex)

    def response(self, angles: Array) -> ComplexArray:
        """Return the values at q^-1 = exp(-i angle), each from the expansion that loses fewer digits there."""
        plain, shifted = self._expansions
        step = np.expm1(-1j * angles)
        near_one = np.polyval(np.abs(shifted), np.abs(step)) < np.abs(plain).sum()
        return np.where(near_one, np.polyval(shifted, step), np.polyval(plain, 1 + step))

    @cached_property
    def _expansions(self) -> tuple[Array, Array]:
        """The coefficients in descending powers of q^-1, and of q^-1 - 1."""
        descending = self.coefficients[::-1]
        return np.array(descending, dtype=float), np.array(expand_about_one(descending)[::-1], dtype=float)


ONE = Polynomial.of([1])
DIFFERENCE = Polynomial.of([1, -1])


@precise
def product(factors: Iterable[Polynomial]) -> Polynomial:
    first, *others = [*factors] or [ONE]
    return reduce(Polynomial.__mul__, others, first)


def as_floats(values: Iterable[Decimal]) -> list[float]:
    """Round to doubles. Python converts a decimal through its text, so the digits that cannot matter go first."""
    return list(map(float, map(_PRINTED.plus, values)))


def convolve(left: Coefficients, right: Coefficients) -> list[Decimal]:
    """Return the coefficients of the product. As for `divide`, the caller must already be `precise`."""
    if len(left) < len(right):
        left, right = right, left
    lead = right[0]
    result = (list(left) if lead == 1 else [lead * b for b in left]) + [ZERO] * (len(right) - 1)
    for i in range(1, len(right)):
        if a := right[i]:
            for j, b in enumerate(left, i):
                result[j] += a * b
    return result


def divide(dividend: Coefficients, monic: Coefficients) -> tuple[list[Decimal], list[Decimal]]:
    """Return quotient and remainder in descending powers; the remainder has one entry less than the divisor."""
    size = len(monic) - 1
    work = [ZERO] * (size - len(dividend)) + list(dividend)
    split = len(work) - size
    terms = [(j, value) for j, value in enumerate(monic) if j and value]
    for i in range(split):
        if lead := work[i]:
            for j, value in terms:
                work[i + j] -= lead * value
    return work[:split], work[split:]


@precise
def expand_about_one(descending: Coefficients) -> list[Decimal]:
    """Return the coefficients of the same polynomial in ascending powers of (variable - 1)."""
    quotient, found = list(descending), []
    while quotient:
        quotient = list(accumulate(quotient))
        found.append(quotient.pop())
    return found


def factors_of(offsets: Iterable[complex]) -> list[Polynomial]:
    """Return real factors with the roots 1 + offset; complex ones must come with their conjugates."""
    return [Polynomial.with_root(complex(offset)) for offset in offsets if offset.imag >= 0]


def root_text(offset: complex) -> str:
    """Format the root 1 + offset for a message, with enough digits to tell it from 1."""
    size = abs(offset)
    digits = 6 + (int(-np.log10(size)) if 1e-9 < size < 1 else 0)
    real = round(1 + offset.real, digits)
    pair = f" +- {abs(offset.imag):.6g}j" if abs(offset.imag) > 1e-6 * size + 1e-9 else ""
    return f"z = {real + 0.0:.{digits}g}{pair}"
