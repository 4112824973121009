"""Choosing a sample time for a job that gives none."""

import math
from collections.abc import Sequence

import numpy as np

from tuner.models.plant import Plant

_RADIANS_PER_SAMPLE = 0.1


def choose_sample_time(plants: Sequence[Plant], asked_rad_s: float | None) -> float:
    """A round period that is short against the wanted speed, unstable poles and nearby resonances."""
    speeds = []
    for plant in plants:
        poles = plant.poles_in_s()
        poles = poles[np.abs(poles) > 1e-9 * np.abs(poles).max(initial=0.0)]
        corners = np.sort(np.abs(poles))
        natural = 2 * corners[:2].max() if corners.size else 1.0
        if corners.size > 1:
            natural = min(natural, 30 * corners[0])
        if plant.delay:
            natural = 1.5 / plant.delay if corners.size < 2 else min(max(natural, 0.3 / plant.delay), 1.5 / plant.delay)
        speed = max(asked_rad_s, min(natural, 3 * asked_rad_s)) if asked_rad_s else natural
        resonant = (np.abs(poles.real) < 0.3 * np.abs(poles)) & (np.abs(poles) < 30 * speed)
        speeds += [speed, *2 * np.abs(poles[poles.real > 0]), *np.abs(poles[resonant]) / 5]
    period = max(_RADIANS_PER_SAMPLE / max(speeds), max(plant.delay for plant in plants) / 100)
    exponent = math.floor(math.log10(period) + 1e-9)
    return max(value for digit in (1, 2, 5) if (value := float(f"{digit}e{exponent}")) <= period * (1 + 1e-8))
