"""The sections of a job that describe the hardware around the controller."""

from typing import Self

import numpy as np
from pydantic import model_validator

from tuner.errors import JobError
from tuner.fields import Numbers, Section
from tuner.models.controller import Limits


class Actuator(Section):
    """Each limit is one number, or one for each plant input."""

    min: Numbers | None = None
    max: Numbers | None = None

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if not self.min and not self.max:
            raise ValueError("give min, max or both")
        return self

    def limits(self, inputs: int) -> Limits:
        low, high = self.min or [-np.inf], self.max or [np.inf]
        if not {len(low), len(high)} <= {1, inputs}:
            raise JobError(f"actuator: the plant has {inputs} inputs; give one limit for all, or one for each")
        limits = Limits(np.full(inputs, low), np.full(inputs, high))
        if np.any(limits.low >= limits.high):
            raise JobError("actuator: min is not below max; swap or correct them")
        return limits
