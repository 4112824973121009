"""The `plant` section of a job, in each of its forms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from tuner.analysis.problem import Verifier
from tuner.errors import JobError
from tuner.fields import FieldError, Matrix, Number, Numbers, PositiveSeconds, Roots, Seconds, Section
from tuner.jobs.foreign import plant_keys
from tuner.models.expression import names_in, transfer_function
from tuner.models.plant import Plant
from tuner.models.rational import Rational, realise_plant

_FORMS = (("tf",), ("num", "den"), ("poles", "gain", "zeros"), ("A", "B", "C", "D"))
_OPTIONAL = {"zeros", "D"}


class ParameterSpec(Section):
    """A named value. With a range, the controller must meet the job at both ends too."""

    value: Number
    range: tuple[Number, Number] | None = None

    @model_validator(mode="after")
    def _value_in_range(self) -> Self:
        if self.range is not None and not self.range[0] <= self.value <= self.range[1]:
            raise FieldError("range", f"does not hold the value {self.value:g}; write [low, high] around it")
        return self


def _as_parameter(given: Any) -> Any:
    return given if isinstance(given, Mapping | ParameterSpec) else {"value": given}


def _as_text(given: Any) -> Any:
    return repr(given) if isinstance(given, int | float) and not isinstance(given, bool) else given


@dataclass(frozen=True, eq=False)
class PlantModel:
    """What a `plant` section stands for: a linear model, and what else a design must be checked on."""

    nominal: Plant
    variants: Mapping[str, Plant] = field(default_factory=dict)
    verifiers: Sequence[Verifier] = ()
    warnings: Sequence[str] = ()


class PlantSpec(Section):
    tf: Annotated[str, BeforeValidator(_as_text)] | None = None
    num: Numbers | None = None
    den: Numbers | None = None
    zeros: Roots | None = None
    poles: Roots | None = None
    gain: Number | None = None
    A: Matrix | None = None
    B: Matrix | None = None
    C: Matrix | None = None
    D: Matrix | None = None
    delay: Seconds = 0.0
    dt: PositiveSeconds | None = None
    tracked: Annotated[int, Field(ge=1)] | None = None
    parameters: dict[str, Annotated[ParameterSpec, BeforeValidator(_as_parameter)]] = {}

    @model_validator(mode="before")
    @classmethod
    def _from_text_or_object(cls, given: Any) -> Any:
        return given if isinstance(given, Mapping | cls) else plant_keys(given)

    @model_validator(mode="after")
    def _one_whole_form(self) -> Self:
        used = [form for form in _FORMS if any(getattr(self, key) is not None for key in form)]
        if len(used) != 1:
            forms = "; ".join(", ".join(form) for form in used or _FORMS)
            raise ValueError(f"give exactly one of these forms: {forms}")
        for key in used[0]:
            if getattr(self, key) is None and key not in _OPTIONAL:
                raise FieldError(key, f"is missing; this form of plant has {', '.join(used[0])}")
        for name in {"s", "z"} & set(self.parameters):
            raise FieldError(f"parameters.{name}", "is the variable of transfer functions; choose another name")
        return self

    def model(self) -> PlantModel:
        """Raises JobError if the numbers do not make a plant."""
        values = {name: parameter.value for name, parameter in self.parameters.items()}
        corners: list[dict[str, float]] = [{}]
        for name, parameter in self.parameters.items():
            if parameter.range is not None:
                corners = [corner | {name: end} for corner in corners for end in dict.fromkeys(parameter.range)]
                if len(corners) > 128:
                    raise JobError("more than 7 parameters have a range; keep the ranges that matter most")
        variants = {
            ", ".join(f"{name}={end:g}" for name, end in corner.items()): self._linear(values | corner)
            for corner in corners
            if corner
        }
        return PlantModel(self._linear(values), variants)

    def _linear(self, values: Mapping[str, float]) -> Plant:
        plant = self._from_matrices() if self.A is not None else realise_plant(self._transfer(values), self.dt)
        return replace(plant, delay=plant.delay + self.delay, tracked=self.tracked or 0)

    def _from_matrices(self) -> Plant:
        A, B, C = (np.array(rows, dtype=float, ndmin=2) for rows in (self.A, self.B, self.C))
        if B.shape == (1, len(A)):  # a flat list for the one input
            B = B.T
        D = np.array(0.0 if self.D is None else self.D, dtype=float, ndmin=2)
        if D.size == 1 and not D.any():
            D = np.zeros((len(C), B.shape[1]))
        return Plant(A, B, C, D, self.dt)

    def _transfer(self, values: Mapping[str, float]) -> Rational:
        if self.tf is not None:
            names = names_in(self.tf)
            if "z" in names and self.dt is None:
                raise JobError("tf is in z, so the plant needs its period; add dt")
            if "s" in names and self.dt is not None:
                raise JobError("tf is in s, and dt is for discrete plants; move that value to sample_time")
            return transfer_function(self.tf, "s" if self.dt is None else "z", values)
        if self.num is not None and self.den is not None:
            return Rational.polynomial(self.num) / Rational.polynomial(self.den)
        zeros, poles = (Rational.from_roots(complex(*r) for r in roots or ()) for roots in (self.zeros, self.poles))
        return Rational(self.gain or 0.0) * zeros / poles


class VariantSpec(PlantSpec):
    name: Annotated[str, Field(min_length=1, max_length=100)] | None = None
