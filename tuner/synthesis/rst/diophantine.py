"""The linear equations of polynomial design."""

from dataclasses import dataclass
from decimal import Decimal

from tuner.errors import DesignError
from tuner.models.arrays import ComplexArray
from tuner.synthesis.rst.polynomial import ZERO, Coefficients, Polynomial, convolve, divide, precise, root_text

_SAME_ROOT = 1e-4
"""Two roots are one if they differ by this fraction of their distance from z = 1. The gains that would move one and not
the other grow as the inverse of that difference."""


@dataclass(frozen=True, eq=False)
class FeedbackPolynomials:
    R: Polynomial
    S: Polynomial


class Diophantine:
    """A R + B S = Ac for one monic A and one B with B[0] = 0, and any number of right-hand sides.

    Raises:
        DesignError: A and B share a root. The message names it.
    """

    def __init__(self, A: Polynomial, B: Polynomial, names: tuple[str, str] = ("A", "B")) -> None:
        require_coprime(A, B, names)
        self.A, self.B = A.padded(1), B
        self._inverses: dict[int, list[Decimal]] = {}

    @property
    def capacity(self) -> int:
        """The number of poles that the solution of least degree places."""
        return self.A.degree + self.B.degree - 1

    @precise
    def solve(self, Ac: Polynomial) -> FeedbackPolynomials:
        """Return R and S for a monic Ac, with deg S = deg A - 1.

        Poles that Ac leaves out lie at z = 0; those beyond `capacity` lengthen R.
        """
        surplus = max(Ac.degree - self.capacity, 0)
        A, B = self.A.coefficients, self.B.padded(self.B.degree + surplus)
        if surplus not in self._inverses:
            self._inverses[surplus] = _quotient_modulo([Decimal(1)], B.coefficients, A)
        Ac = Ac.padded(self.capacity)
        residue = divide(Ac.coefficients, A)[1]
        S = Polynomial(tuple(divide(convolve(residue, self._inverses[surplus]), A)[1]))
        return FeedbackPolynomials((Ac - B * S).without(self.A), S)


@precise
def solve_congruence(known: Polynomial, target: Polynomial, modulus: Polynomial) -> Polynomial:
    """Return the X of degree below that of `modulus` for which `modulus` divides known X - target.

    The last coefficient of `modulus` is 1. Its roots lie on the unit circle, and `known` has none of them.
    """
    monic = modulus.coefficients[::-1]
    return Polynomial(tuple(_quotient_modulo(target.coefficients[::-1], known.coefficients[::-1], monic)[::-1]))


def common_roots(first: ComplexArray, second: ComplexArray) -> list[tuple[complex, complex]]:
    """Return the pairs, one from each list of offsets z - 1, that are the same root."""
    unmatched, pairs = list(second), []
    for root in first:
        partner = min(unmatched, key=lambda other: abs(other - root), default=None)
        if partner is not None and abs(partner - root) <= _SAME_ROOT * abs(root) + 1e-10:
            unmatched.remove(partner)
            pairs.append((complex(root), complex(partner)))
    return pairs


def require_coprime(first: Polynomial, second: Polynomial, names: tuple[str, str], fix: str = "") -> None:
    """Raise DesignError, with the root and the `fix`, if the two polynomials share one."""
    for root, _ in common_roots(first.offsets(), second.offsets()):
        raise DesignError(
            f"{names[0]} and {names[1]} share the root {root_text(root)}, which no controller can move; "
            + (fix or "take it out of one of them")
        )


def _quotient_modulo(target: Coefficients, known: Coefficients, monic: Coefficients) -> list[Decimal]:
    """Return X with known X = target modulo `monic`, all in descending powers, by Gauss-Jordan elimination."""
    size = len(monic) - 1
    columns = [divide(known, monic)[1]]
    while len(columns) < size:
        columns.insert(0, divide([*columns[0], ZERO], monic)[1])
    rows = [list(row) for row in zip(*columns, divide(target, monic)[1], strict=False)]
    for i in range(size):
        pivot = max(range(i, size), key=lambda row: abs(rows[row][i]))
        if not rows[pivot][i]:
            raise DesignError("the polynomial equation is singular, since its two sides share a root")
        rows[pivot], rows[i] = rows[i], [value / rows[pivot][i] for value in rows[pivot]]
        for row in rows:
            if row is not rows[i] and (factor := row[i]):
                row[i:] = [value - factor * other for value, other in zip(row[i:], rows[i][i:], strict=True)]
    return [row[-1] for row in rows]
