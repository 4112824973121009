"""Pole placement with fixed factors and cancellations, and the choice of T."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from tuner.errors import DesignError
from tuner.synthesis.rst.diophantine import Diophantine, FeedbackPolynomials, require_coprime, solve_congruence
from tuner.synthesis.rst.factors import SignalModel
from tuner.synthesis.rst.model import SAFE_DAMPING, PolynomialModel, damping
from tuner.synthesis.rst.polynomial import ONE, Polynomial, factors_of, product, root_text

Cancel = Literal["none", "safe", "all"]


def cancelled_factors(polynomial: Polynomial, which: Cancel, kind: str, fix: str = "") -> list[Polynomial]:
    """Return the monic factors of a plant's polynomial that the controller is to cancel.

    Raises:
        DesignError: `which` is all, and a root is not inside the unit circle. The message names it.
    """
    roots = [] if which == "none" else list(polynomial.offsets())
    if which == "safe":
        roots = [root for root in roots if damping(root) >= SAFE_DAMPING]
    for root in roots:
        if damping(root) <= 0:
            raise DesignError(
                f"the plant's {kind} at {root_text(root)} is not inside the unit circle, so cancelling it would "
                f"hide a mode that never fades; {fix or f'use cancel_{kind}s: safe'}"
            )
    return factors_of(roots)


@dataclass(frozen=True, eq=False)
class Placement:
    """R = B+ Rf R1 and S = A+ Sf S1, which give the closed loop A+ B+ Ac.

    Rf is the annihilator of `rejected`, Sf is `fixed_zeros`, and A+ and B+ are the cancelled factors.
    """

    model: PolynomialModel
    rejected: SignalModel
    fixed_zeros: Polynomial = ONE
    cancelled_poles: Sequence[Polynomial] = ()
    cancelled_zeros: Sequence[Polynomial] = ()

    @cached_property
    def modes(self) -> list[Polynomial]:
        """The factors of the internal model Rf."""
        return self.rejected.factors()

    @cached_property
    def fixed_R(self) -> Polynomial:
        return product([*self.modes, *self.cancelled_zeros])

    @cached_property
    def fixed_S(self) -> Polynomial:
        return product([self.fixed_zeros, *self.cancelled_poles])

    @cached_property
    def uncancelled(self) -> PolynomialModel:
        """What remains of the plant after the cancellations."""
        A, B = self.model.A, self.model.B
        return PolynomialModel(A.without(product(self.cancelled_poles)), B.without(product(self.cancelled_zeros)))

    @cached_property
    def equation(self) -> Diophantine:
        """The equation for R1 and S1. Raises DesignError, with the root, if the fixed factors leave it singular."""
        A, B, poles, zeros = self.uncancelled.A, self.uncancelled.B, "the plant's poles", "the plant's zeros"
        require_coprime(A, B, (poles, "its zeros"), "cancel it in the model, or measure or drive that mode")
        for mode in self.modes:
            require_coprime(mode, B, ("the internal model in R", zeros), "change integral or reject")
            require_coprime(mode, self.fixed_zeros, ("the internal model in R", "the fixed zeros of S"), "drop one")
        require_coprime(A, self.fixed_zeros, (poles, "the fixed zeros of S"), "move or damp the notch")
        return Diophantine(A * product(self.modes), B * self.fixed_zeros)

    def order_for(self, poles: int = 0) -> int:
        """Return the order of the controller that places this many poles; by default the least."""
        equation = self.equation
        free_R = equation.B.degree - 1 + max(poles - equation.capacity, 0)
        return max(self.fixed_R.degree + free_R, self.fixed_S.degree + equation.A.degree - 1)

    def max_poles(self, order: int) -> int:
        """Return the number of poles that a controller of this order can place."""
        return self.equation.A.degree + order - self.fixed_R.degree

    def place(self, Ac: Polynomial) -> FeedbackPolynomials:
        """Return R and S, fixed factors included, for the closed-loop polynomial Ac."""
        free = self.equation.solve(Ac)
        return FeedbackPolynomials(self.fixed_R * free.R.trimmed(), self.fixed_S * free.S.trimmed())


@dataclass(frozen=True, eq=False)
class Tracking:
    """The signals that y must follow with no lasting error, given the reference `preview` samples ahead.

    Raises:
        DesignError: the plant blocks one of the signals.
    """

    model: PolynomialModel
    followed: SignalModel
    preview: int = 0

    def __post_init__(self) -> None:
        for factor in self.followed.factors():
            names = ("the reference to follow", "the plant's zeros")
            require_coprime(factor, self.model.B, names, "the output cannot follow it, so change track or give T")

    @cached_property
    def annihilator(self) -> Polynomial:
        return self.followed.annihilator()

    @cached_property
    def _modulus(self) -> Polynomial:
        return self.annihilator / self.annihilator.coefficients[-1]

    @cached_property
    def _remainders(self) -> tuple[Polynomial, Polynomial]:
        """Of A and B. Nothing else of them matters to T1, and these are short."""
        return self.model.A.modulo(self._modulus), self.model.B.modulo(self._modulus)

    def feedforward(self, R: Polynomial, S: Polynomial, shape: Polynomial = ONE) -> Polynomial:
        """Return T = shape T1, with the T1 of least degree for which Phi divides B T - q^-preview (A R + B S).

        It is linear in R and S.
        """
        (A, B), Phi = self._remainders, self._modulus
        closed_loop = A * R.modulo(Phi) + B * S.modulo(Phi)
        return shape * solve_congruence(B * shape.modulo(Phi), closed_loop.delayed(self.preview), Phi)
