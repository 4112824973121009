"""The plants that a log cannot tell from the fitted one, where they differ most from it."""

from dataclasses import dataclass, replace

import numpy as np

from tuner.identify.kernels import filtered
from tuner.identify.noise import colour
from tuner.identify.output_error import Fit
from tuner.identify.regression import inverse_gram
from tuner.models.arrays import Array, ComplexArray
from tuner.models.plant import Plant

STANDARD_ERRORS = 4.0
_MOST_PAIRS = 4
_NEGLIGIBLE = 0.001
"""In nepers or radians."""
_COVERED = 0.7
_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """`gain` is the relative error of the gain at the slowest frequency of the log, at STANDARD_ERRORS."""

    variants: dict[str, Plant]
    gain: float
    worst: float
    """The same for gain or phase, at the frequency where it is largest while the plant still responds."""
    worst_rad_s: float


class Neighbourhood:
    """A change is one of the knobs, then of the weights away from those that are best for the changed knobs."""

    def __init__(self, fit: Fit) -> None:
        self._fit, self._knobs = fit, len(fit.knobs)
        own = np.kron(fit.as_errors(fit.columns), np.diag(-1 / fit.log.output_sizes))
        self._slopes = np.hstack([fit.slopes(), own])
        # The sandwich (J'J)^-1 J'RJ (J'J)^-1, since errors that are not white say less than their number suggests.
        inverse, outputs = inverse_gram(self._slopes), fit.log.outputs
        rows = int(fit.log.measured.sum())
        self.covariance = np.zeros_like(inverse)
        for i, errors in enumerate(fit.errors[fit.log.measured].T):
            a, variance = colour(errors)
            heard = filtered(np.ones(1), a, np.ascontiguousarray(self._slopes[i::outputs][::-1] @ inverse))
            self.covariance += variance * rows / max(rows - len(inverse), 1) * heard.T @ heard

    def plant(self, change: Array) -> Plant:
        moved = replace(self._fit, knobs=self._fit.knobs + change[: self._knobs])
        return moved.plant(change[self._knobs :].reshape(moved.weights.shape))

    def extreme(self, gradient: Array) -> Array:
        """The change that raises a quantity most, within the confidence ellipsoid and with no negative delay."""
        covariance, delay = self.covariance, self._knobs - 1
        change = _towards(covariance, gradient, STANDARD_ERRORS)
        if change[delay] < (room := -self._fit.knobs[delay]):
            along = covariance[delay] / covariance[delay, delay]
            radius = np.sqrt(max(STANDARD_ERRORS**2 - room**2 / covariance[delay, delay], 0))
            change = room * along + _towards(covariance - np.outer(along, covariance[delay]), gradient, radius)
        allowed = self._fit.cost + 3 * np.sum((self._slopes @ change) ** 2)
        for _ in range(8):  # a parameter that the log hardly fixes is far from linear
            moved = self._fit.at(self._fit.knobs + change[: self._knobs])
            if moved.cost <= allowed * (1 + 1e-9):
                break
            change = 0.7 * change
        return np.r_[moved.knobs - self._fit.knobs, change[self._knobs :]]


def uncertainty_of(fit: Fit) -> Uncertainty:
    """Takes the gain at low frequency, then whichever gain or phase the variants so far cover least."""
    near, frequencies = Neighbourhood(fit), _frequencies(fit)
    nominal = _response(fit.plant(), frequencies)
    # A weak path, or a notch, is judged against the strong ones around it.
    sizes = np.abs(nominal) * fit.log.u.std(axis=0)
    floor = 0.3 * sizes.max(axis=2, keepdims=True) / np.maximum(fit.log.u.std(axis=0), 1e-150)
    turn = np.exp(-1j * np.angle(nominal)) / np.maximum(np.maximum(np.abs(nominal), floor), 1e-300)
    steps = np.r_[np.full(len(fit.knobs), _STEP), np.tile(fit.log.output_sizes, len(fit.weights))]
    changes = [(_response(near.plant(step), frequencies) - nominal) * turn for step in np.diag(steps)]
    gradients = np.array([np.stack([change.real, -change.imag]).ravel() for change in changes]).T / steps
    errors = STANDARD_ERRORS * np.sqrt(np.maximum(np.einsum("ij,jk,ik->i", gradients, near.covariance, gradients), 0))
    places = list(np.ndindex(2, *nominal.shape))
    variants: dict[str, Plant] = {}
    reached = np.zeros(len(errors))
    at = int(np.argmax(errors[: nominal[0].size]))
    gain = float(errors[at])
    for _ in range(_MOST_PAIRS):
        kind, frequency, output, source = places[at]
        path = f" from input {source + 1} to output {output + 1}" if nominal[0].size > 1 else ""
        for sign, word in ((1, "more"), (-1, "less")):
            change = near.extreme(sign * gradients[at])
            shifts = np.abs(gradients @ change)
            if (shifts - reached).max() > _NEGLIGIBLE or (sign < 0 and shifts.max() > _NEGLIGIBLE):
                variants[f"{word} {('gain', 'lag')[kind]}{path} at {frequencies[frequency]:.3g} rad/s"] = near.plant(
                    change
                )
            reached = np.maximum(reached, shifts)
        reached[at] = errors[at]
        lacking = _COVERED * errors - reached
        at = int(np.argmax(lacking))
        if lacking[at] < _NEGLIGIBLE:
            break
    # Where the plant hardly responds any more, a large relative error is no lack of the experiment.
    responds = np.broadcast_to(sizes > 0.2 * sizes[0].max(axis=1, keepdims=True), (2, *sizes.shape))
    worst = int(np.argmax(errors * responds.ravel()))
    return Uncertainty(variants, gain, float(errors[worst]), float(frequencies[places[worst][1]]))


def _towards(covariance: Array, gradient: Array, radius: float) -> Array:
    return radius * covariance @ gradient / np.sqrt(max(float(gradient @ covariance @ gradient), 1e-300))


def _frequencies(fit: Fit) -> Array:
    """From the length of the log to where its period or the plant's own lag ends all control."""
    log, plant = fit.log, fit.plant()
    slow = 1 / log.duration
    grid = np.geomspace(slow, max(min(1 / log.period, 2 / (plant.delay + 1e-300)), 3 * slow), 24)
    poles = fit.shape.poles(fit.knobs)
    resonances = [abs(p) + side * p.real for p in poles if p.imag > 2 * abs(p.real) for side in (-1, 0, 1)]
    return np.unique([*grid, *(w for w in resonances if slow < w < np.pi / log.period)])


def _response(plant: Plant, frequencies: Array) -> ComplexArray:
    s = 1j * frequencies[:, None, None]
    return plant.C @ np.linalg.solve(s * np.eye(plant.order) - plant.A, plant.B) * np.exp(-s * plant.delay)
