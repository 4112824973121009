"""The law R u = T r - S y, and its realisation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property, lru_cache
from itertools import chain

import numpy as np

from tuner.models.arrays import Array
from tuner.models.controller import Controller
from tuner.synthesis.rst.polynomial import (
    DIFFERENCE,
    ONE,
    ZERO,
    Coefficients,
    Polynomial,
    as_floats,
    divide,
    expand_about_one,
    precise,
)

FORMULA = (
    "R u = T r - S y, in ascending powers of the delay q^-1 (Landau calls this R his S, and this S his R); "
    "while u is clamped to v, Aw u = T r - S y + (Aw - R) v"
)


@dataclass(frozen=True, eq=False)
class Law:
    """Aw u = T r - S y + (Aw - R) clamp(u), with R and Aw monic.

    The other fields only guide the realisation. `modes` are factors of R with their roots on the unit
    circle, and `pole_distances` are typical distances of the closed-loop poles from z = 1.
    """

    R: Polynomial
    S: Polynomial
    T: Polynomial
    Aw: Polynomial = ONE
    modes: Sequence[Polynomial] = ()
    pole_distances: Sequence[float] = ()

    @property
    def order(self) -> int:
        return max(each.degree for each in (self.R, self.S, self.T, self.Aw))


@dataclass(frozen=True)
class LawWiring:
    """What lies around the law. An inner loop subtracts `inner_gain` times one measurement from u."""

    dt: float
    measurements: int = 1
    inner_gain: float = 0.0
    inner_output: int = 0
    preview: int = 0


@dataclass(frozen=True, eq=False)
class _NewtonBasis:
    """A basis N(0) = 1, N(k+1) = (z - nodes[k]) N(k), with each of `modes` completed at the end of its states."""

    nodes: Sequence[float]
    gains: Sequence[float]
    modes: Sequence[Polynomial]

    @cached_property
    def exact_nodes(self) -> list[Decimal]:
        return [Decimal(node) for node in self.nodes]

    @cached_property
    def scale(self) -> Array:
        """Takes each state to the units of u. The gains are powers of two, so that is exact."""
        return np.cumprod([1.0, *self.gains[:0:-1]], dtype=np.float64)[::-1][: len(self.nodes)]

    @cached_property
    def times_z(self) -> Array:
        """The matrix of multiplication by z in the scaled basis, with the term in the last N left out."""
        matrix = np.diag(self.nodes) + np.eye(len(self.nodes), k=-1)
        first = 0
        for mode in self.modes:
            last = first + mode.degree
            matrix[first:last, last - 1] -= np.array(_in_powers(mode.coefficients, self.nodes[first])[:-1], dtype=float)
            first = last
        return matrix * self.scale / self.scale[:, None]


@precise
def realise(law: Law, wiring: LawWiring) -> Controller:
    """Return the law in observer form, over a chain of lags that follows the closed-loop poles.

    Lags near z = 1 make it a delta form and lags at z = 0 a shift register, so no coefficient has to
    cancel another. The internal models come first in the chain, where rounding cannot move their poles.
    """
    n = law.order
    basis = _newton_basis(n, tuple(law.modes), tuple(sorted(map(_nearest_power_of_two, law.pole_distances))))
    R, S, T, Aw = (_expand(each.padded(n).coefficients, basis) for each in (law.R, law.S, law.T, law.Aw))
    rows = ((r, t - T[-1] * r, S[-1] * r - s, aw - r) for r, s, t, aw in zip(R[:n], S, T, Aw, strict=False))
    columns = np.array(as_floats(chain.from_iterable(rows))).reshape(n, 4).T
    A, columns = basis.times_z.copy(), columns / basis.scale
    A[:, n - 1 :] -= columns[:1].T
    B, D = np.zeros((n, 1 + wiring.measurements)), np.zeros((1, 1 + wiring.measurements))
    B[:, :2], D[0, :2] = columns[1:3].T, (float(T[-1]), -float(S[-1]))
    D[0, 1 + wiring.inner_output] -= wiring.inner_gain
    parameters: dict[str, object] = {name: getattr(law, name).floats() for name in ("R", "S", "T", "Aw")}
    formula = FORMULA
    if wiring.inner_gain:
        parameters["inner_gain"] = wiring.inner_gain
        formula += f"; the plant gets u less inner_gain times measurement {wiring.inner_output + 1}"
    if wiring.preview:
        parameters["preview"] = wiring.preview
        formula += "; r is the reference `preview` samples ahead"
    C = np.eye(1, n, n - 1)
    return Controller(A, B, C, D, columns[3:].T, wiring.dt, "rst", parameters | {"order": n}, formula)


def pole_distances_of(factors: Sequence[Polynomial]) -> list[float]:
    """Return roughly the distance from z = 1 of each root of factors of degree 1 or 2."""
    return [abs(as_floats([each.at_one()])[0]) ** (1 / each.degree) for each in factors for _ in range(each.degree)]


def given_law(R: Polynomial, S: Polynomial, T: Polynomial, Aw: Polynomial = ONE) -> Law:
    """Return the law with these coefficients, R[0] not zero. A root of R within rounding of 1 is an integrator."""
    lead = R.coefficients[0]
    quotient, modes = R / lead, []
    while quotient.degree and abs(float(quotient.at_one())) <= 4e-16 * np.abs(quotient.floats()).sum():
        quotient = quotient.without(DIFFERENCE)
        modes.append(DIFFERENCE)
    pole_distances = np.abs(quotient.offsets()).tolist()
    for mode in modes:
        quotient *= mode
    return Law(quotient, S / lead, T / lead, Aw, modes, pole_distances)


@precise
def pid_law(K: float, Ti: float, Td: float, N: float, dt: float, Aw: Polynomial = ONE) -> Law:
    """Return u = K (e + e/(Ti s) - Td s/(1 + Td s/N) y) by backward differences; Ti may be infinite and Td zero."""
    pole = Decimal(Td / (Td + N * dt))
    lag = Polynomial.of([1, -pole]) if Td else ONE
    modes = [DIFFERENCE] if math.isfinite(Ti) else []
    integrator = modes[0] if modes else ONE
    T = (integrator + Polynomial.of([dt / Ti])) * lag * K
    S = T + integrator * DIFFERENCE * (pole * Decimal(K * N)) if Td else T
    return Law(integrator * lag, S, T, Aw, modes, pole_distances_of([lag] if Td else []))


def _nearest_power_of_two(distance: float) -> float:
    return 2.0 ** round(math.log2(min(max(distance, 1e-9), 1.0)))


@lru_cache(maxsize=64)  # neighbouring laws have the same
def _newton_basis(order: int, modes: tuple[Polynomial, ...], pole_distances: tuple[float, ...]) -> _NewtonBasis:
    """Return the basis for a law: its internal models first, then a lag near each of its fastest poles.

    The `pole_distances` are powers of two, in rising order.
    """
    nodes, gains = list[float](), list[float]()
    for mode in modes:
        distance = pole_distances_of([mode])[0] or min(pole_distances, default=1.0)
        nodes += [float(distance < 1 or mode is DIFFERENCE)] * mode.degree
        gains += [_nearest_power_of_two(distance)] * mode.degree
    count = order - len(nodes)
    lags = [*pole_distances[max(len(pole_distances) - count, 0) :], *[1.0] * count][:count]
    return _NewtonBasis(nodes + [1 - distance for distance in lags], gains + lags, modes)


def _in_powers(descending: Coefficients, node: float) -> Coefficients:
    """Return the coefficients in ascending powers of z - node, for a node of 0 or 1."""
    return expand_about_one(descending) if node else descending[::-1]


def _expand(descending: Coefficients, basis: _NewtonBasis) -> list[Decimal]:
    """Return the coefficient of each N(k), the last being the polynomial's leading one."""
    quotient, found = list(descending), list[Decimal]()
    for mode in basis.modes:
        quotient, remainder = divide(quotient, mode.coefficients)
        found += _in_powers(remainder, basis.nodes[len(found)])
    for node in basis.exact_nodes[len(found) :]:
        for i in range(1, len(quotient) if node != ZERO else 0):
            quotient[i] += quotient[i - 1] * node
        found.append(quotient.pop())
    return found + quotient
