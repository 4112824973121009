"""What rounding the coefficients does to the loop."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tuner.analysis.loop import Loop
from tuner.firmware.equations import Equations
from tuner.models.arrays import Array, ComplexArray
from tuner.models.controller import Controller
from tuner.models.sums import Sum
from tuner.simulation.grid import frequency_response

HARMLESS = 1e-5
"""A relative change of the closed loop that counts as the rounding of single precision."""
_SINGLE = np.finfo(np.float32)


def single(value: float) -> float:
    """The nearest normal float, or the largest: the dsPIC's library may flush smaller ones to zero."""
    size = min(abs(float(value)), float(_SINGLE.max))
    return float(np.float32(np.copysign(size, value))) if size >= _SINGLE.tiny else 0.0


def in_floats(equations: Equations) -> Equations:
    def rounded(each: Sum) -> Sum:
        terms = [replace(term, weight=single(term.weight)) for term in each.terms]
        return replace(each, terms=terms, constant=single(each.constant))

    return equations.mapped(rounded)


def drift(loops: Sequence[Loop], rounded: Controller) -> float:
    """The largest relative change, at any frequency, in how these stable loops answer a load, noise or reference.

    The first of its parts is the gain around the change itself, so a drift below 1 proves stability.
    """
    return float(np.max([_drift(loop, rounded) for loop in loops]))


def _drift(loop: Loop, rounded: Controller) -> float:
    law, count = loop.controller, loop.controller.references
    plant = loop.frequency_response.plant
    G = plant.sensors
    K, other = (frequency_response(each.A, each.B, each.C, plant.z_minus_one)[0] + each.D for each in (law, rounded))
    difference = np.eye(law.controls) - K[:, :, count:] @ G
    S = 1 / difference if law.controls == 1 else np.linalg.inv(difference)
    control, change = S @ K, S @ (other - K)
    around = change[:, :, count:] @ G
    following = plant.outputs[:, :count] @ (change[:, :, :count] + around @ control[:, :, :count])
    relative = _size(change.transpose(2, 0, 1)) / np.maximum(_size(control.transpose(2, 0, 1)), 1e-300)
    return float(np.max([_size(around).max(), _size(following).max(), relative.max()]))


def _size(responses: ComplexArray) -> Array:
    """Of each matrix in a stack: no less than its largest gain, and of a stack of curves, about their peak."""
    return np.abs(responses).max(axis=(1, 2)) * min(responses.shape[1:])
