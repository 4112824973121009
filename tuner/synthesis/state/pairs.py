"""A pair (A, B): the part of it that feedback can move, and the modes that it cannot."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from tuner.analysis.impossible import hidden_modes
from tuner.models.arrays import Array, ComplexArray

_EDGE = 1e-9


class Split(NamedTuple):
    """`basis` spans the states that the input reaches, `onto` is a left inverse of it."""

    basis: Array
    onto: Array
    hidden: ComplexArray


@dataclass(frozen=True, eq=False)
class Pair:
    """x+ = A x + B u, or dx/dt if `dt` is None. `scale` holds a typical size for each state, if one is known."""

    A: Array
    B: Array
    dt: float | None
    scale: Array | None = None

    @property
    def order(self) -> int:
        return len(self.A)

    @property
    def inputs(self) -> int:
        return int(self.B.shape[1])

    @property
    def origin(self) -> float:
        """The pole of an integrator. Sampled poles crowd there, so sums are taken from it."""
        return 0.0 if self.dt is None else 1.0

    @cached_property
    def change(self) -> Array:
        return self.A - self.origin * np.eye(self.order)

    @cached_property
    def sizes(self) -> Array:
        """How far the input moves each state along all paths, so units drop out; 0 where no path leads."""
        if self.scale is not None:
            return self.scale
        links, direct = np.abs(self.change), np.abs(self.B)
        rate = 2 * np.abs(np.linalg.eigvals(links)).max(initial=0.0) or 1.0
        term = total = (direct / np.maximum(direct.max(axis=0, initial=0.0), 1e-300)).sum(axis=1)
        for _ in range(self.order):
            term = links @ term / rate
            total = total + term
        return total

    @cached_property
    def split(self) -> Split:
        reached = self.sizes > 0
        sizes = self.sizes[reached]
        change, B = self.change[np.ix_(reached, reached)] * sizes / sizes[:, None], self.B[reached] / sizes[:, None]
        kept = _controllable_basis(change, B, rounding=1e-14 * self.origin)
        lost = null_space(kept.T) if kept.size else np.eye(len(kept))
        blocks = lost.T @ change @ lost, self.change[np.ix_(~reached, ~reached)]
        hidden = (np.concatenate([np.linalg.eigvals(block) for block in blocks]) + self.origin).astype(complex)
        if not lost.size:
            kept = np.eye(len(kept))
        rows = np.eye(self.order)[reached]
        return Split(rows.T * sizes @ kept, kept.T / sizes @ rows, hidden)

    @property
    def movable(self) -> int:
        """The number of poles that feedback places."""
        return len(self.split.onto)

    def poles(self, K: Array) -> ComplexArray:
        """Those of A - B K."""
        return (np.linalg.eigvals(self.change - self.B @ K) + self.origin).astype(complex)

    def growth(self, poles: ComplexArray) -> Array:
        """Negative for a pole that decays."""
        return poles.real if self.dt is None else np.abs(poles) - 1

    def lasting(self, poles: ComplexArray) -> ComplexArray:
        """Those that do not decay, to within rounding."""
        edge = _EDGE * np.abs(np.linalg.eigvals(self.change)).max(initial=0.0) + 1e-13 * self.origin
        return poles[self.growth(poles) >= -edge]

    def named(self, poles: ComplexArray) -> str:
        """For a message; a conjugate pair is one entry."""
        return " and ".join(dict.fromkeys(pole_text(pole, self.dt) for pole in poles))


def pole_text(pole: complex, dt: float | None) -> str:
    def number(value: complex, digits: int) -> str:
        pair = f" +- {abs(value.imag):.{digits}g}j" if abs(value.imag) > 1e-7 * abs(value) else ""
        return f"{value.real + 0.0:.{digits}g}{pair}"

    if dt is None:
        return f"s = {number(pole, 6)}"
    if abs(pole) < 1e-7:
        return "z = 0"
    return f"z = {number(pole, 6)} (s = {number(np.log(complex(pole)) / dt if abs(pole - 1) > 1e-12 else 0j, 4)})"


def _controllable_basis(A: Array, B: Array, rounding: float) -> Array:
    """Orthonormal columns. The eigenvalue test misses a repeated mode, and the staircase one far down a chain."""
    size = np.abs(A).max(initial=0.0) or 1.0
    B = B / np.maximum(np.abs(B).max(axis=0, initial=0.0), 1e-300) * size
    tolerance = 1e-12 * size + rounding
    basis = np.eye(len(A))
    for mode in hidden_modes(np.eye(len(A)) + A / size, B):
        if mode.imag < 0 or not basis.size:
            continue
        left, values, _ = np.linalg.svd(basis.T @ np.hstack([A @ basis - (mode - 1) * size * basis, B]))
        if values[-1] < tolerance:
            unmoved = [left[:, -1].real, left[:, -1].imag] if mode.imag else [left[:, -1].real]
            basis = basis @ null_space(np.array(unmoved), rcond=1e-6)
    return basis @ _staircase(basis.T @ A @ basis, basis.T @ B, tolerance)


def _staircase(A: Array, B: Array, tolerance: float) -> Array:
    found, rest, newest = np.zeros((len(A), 0)), np.eye(len(A)), B
    while rest.size and newest.size:
        left, values, _ = np.linalg.svd(rest.T @ newest)
        step, rest = np.hsplit(rest @ left, [int(np.sum(values > tolerance))])
        found, newest = np.hstack([found, step]), A @ step
    return found
