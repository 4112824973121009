"""The `data` section of a plant: a log or a frequency response, and how to read and fit it."""

import hashlib
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Base64Bytes, BeforeValidator, Field, field_validator, model_validator

from tuner.common.fields import FieldError, Number, Numbers, PositiveSeconds, Section, path_as_text
from tuner.errors import JobError, faults_from
from tuner.identification.method import MAX_FITTED_ORDER, FitMethod, MethodName
from tuner.identification.reading.options import DecimalMark, ReadOptions, TimeUnit
from tuner.jobs.excerpt import excerpt_keys
from tuner.jobs.foreign import frequency_response_columns, is_frequency_response
from tuner.models.threads import one_thread

if TYPE_CHECKING:
    from tuner.identification.frequency.fitted import FittedResponse
    from tuner.identification.identified import Identified
    from tuner.identification.log import Log
    from tuner.identification.reading.bode import BodePlot

_MAX_LOG_BYTES = 500_000_000
"""Some twenty million rows, whose cells still fit the memory of a laptop."""
_SAID_IN_A_JOB = ("input", "output", "time", "frequency", "response", "dropped")
"""How the notes start that a design repeats: those on what was taken from the file."""
_AS_A_KEY = "data.{}"
_REMEMBERED = 32
_remembered: dict[str, dict[str, Any]] = {}
"""Fits by their content, since a batch resolves the same log for each of its jobs."""


def _as_column(given: Any) -> Any:
    if isinstance(given, bool) or not isinstance(given, str | int | np.integer):
        raise ValueError("must be a column's name, or its number from 1; values go under columns")
    return given if isinstance(given, str) else int(given)


def _as_word(given: Any) -> Any:
    return re.sub(r"[_ ]", "-", given.strip().lower()) if isinstance(given, str) else given


FileName = Annotated[str, BeforeValidator(path_as_text)]
ColumnName = Annotated[str | int, BeforeValidator(_as_column)]
ColumnNames = Annotated[list[ColumnName], BeforeValidator(lambda x: x if isinstance(x, list | tuple) else [x])]


class FeedbackSpec(Section):
    """The controller R u = T r - S y that ran during the log, in ascending powers of q^-1."""

    R: Numbers
    S: Numbers

    @model_validator(mode="after")
    def _is_causal(self) -> Self:
        if not (self.R and self.R[0] and self.S):
            raise ValueError("R and S need coefficients, and the first of R cannot be 0")
        return self


class LogSpec(Section):
    """A log or a frequency response: as a file, as a file's content or as columns of values."""

    file: FileName | None = None
    text: str | None = None
    base64: Base64Bytes | None = None
    """A file's content, for one that is not text or whose encoding is unknown."""
    columns: dict[str, list[Any]] | None = None
    time: ColumnName | None = None
    input: ColumnNames = []
    output: ColumnNames = []
    sample_time: PositiveSeconds | None = None
    time_unit: Annotated[TimeUnit, BeforeValidator(_as_word)] | None = None
    decimal: Annotated[DecimalMark, BeforeValidator(_as_word)] | None = None
    sheet: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None
    method: Annotated[MethodName, BeforeValidator(_as_word)] = "auto"
    order: Annotated[int, Field(ge=1, le=MAX_FITTED_ORDER)] | None = None
    forgetting: Annotated[Number, Field(gt=0, le=1)] = 1.0
    feedback: FeedbackSpec | None = None
    validation: FileName | None = None
    _fit: dict[str, Any] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_path_or_table(cls, given: Any) -> Any:
        if isinstance(given, str | os.PathLike):
            return {"text" if "\n" in str(given).strip() else "file": given}
        return {"columns": given} if _is_data_frame(given) or is_frequency_response(given) else given

    @field_validator("columns", mode="before")
    @classmethod
    def _as_lists(cls, given: Any) -> Any:
        if _is_data_frame(given):
            if given.columns.has_duplicates:
                raise ValueError("two columns have the same name; give each its own")
            if given.index.name is not None or given.index.dtype.kind in "mMf":
                given = given.reset_index(names=given.index.name or "time", allow_duplicates=True)
            given = dict(given.items())
        elif is_frequency_response(given):
            given = frequency_response_columns(given)
        elif isinstance(given, np.ndarray | list) and np.ndim(np.array(given, dtype=object)) == 2:
            given = {str(i): column for i, column in enumerate(np.array(given, dtype=object).T, 1)}
        if not isinstance(given, Mapping):
            return given
        columns: dict[str, Any] = {}
        for name, values in given.items():
            if getattr(getattr(values, "dtype", None), "kind", "") == "c":  # JSON has no complex numbers
                columns |= {f"{name} real": np.real(values), f"{name} imaginary": np.imag(values)}
            else:
                columns[str(name)] = values
        return {name: _plain(values) for name, values in columns.items()}

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if sum(source is not None for source in (self.file, self.text, self.base64, self.columns)) != 1:
            raise ValueError("give exactly one of file, text, base64 and columns")
        if self.order is not None and self.method in ("first-order", "second-order"):
            raise FieldError("order", f"is fixed by the method {self.method}; leave one out")
        if self.forgetting < 1 and self.method not in ("weighted-arx", "recursive-arx"):
            raise FieldError("forgetting", "is for the methods weighted-arx and recursive-arx; choose one")
        if self.feedback is not None and not self.method.endswith("arx"):
            raise FieldError("feedback", "is for the ARX methods; the others notice a closed loop by themselves")
        return self

    def files(self) -> dict[str, str]:
        """Return the paths that it names, by key."""
        return {key: path for key in ("file", "validation") if (path := getattr(self, key)) is not None}

    def identified(self) -> "Identified | FittedResponse":
        """Read the experiment and fit a model to it. Raises JobError, which names options as the command line does."""
        from tuner.identification.frequency.fitted import fit_response
        from tuner.identification.identify import identify
        from tuner.identification.reading.bode import BodePlot

        feedback = None if self.feedback is None else (tuple(self.feedback.R), tuple(self.feedback.S))
        method = FitMethod(self.method, self.order, self.forgetting, feedback)
        experiment = self._read(self.file)
        validation = None if self.validation is None else self._read(self.validation)
        with faults_from(self.file or "the log"), one_thread():
            if isinstance(experiment, BodePlot) and validation is None:
                return fit_response(experiment, method)
            if isinstance(experiment, BodePlot) or isinstance(validation, BodePlot):
                raise JobError("--validation is for two logs over time; give a second frequency response as a variant")
            return identify(experiment, method, validation)

    def with_fit(self, model: "Identified | FittedResponse") -> Self:
        """Return a copy that stands for this model, whatever becomes of its files."""
        copy = self.model_copy()
        copy._fit = _with_log(model)
        return copy

    def _read(self, path: str | None) -> "Log | BodePlot":
        from tuner.identification.reading.read import read_experiment

        options = ReadOptions(
            self.time, tuple(self.input), tuple(self.output), self.sample_time, self.time_unit, self.decimal, self.sheet
        )
        inline = self.columns or self.base64 or (self.text or "").encode(errors="replace")
        source = inline if path is None else _content(path)
        with faults_from(path or "the log"):
            return read_experiment(source, options)


def fitted_plants(spec: LogSpec, sample_time: float | None) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Return the keys of the plant with its warnings, and those of its variants, for a loop with this sample time.

    Raises:
        JobError: the message starts with `data`, and names options as keys.
    """
    try:
        found = spec._fit or _fitted(spec)
    except JobError as error:
        raise JobError(f"data: {with_options_as(_AS_A_KEY, str(error))}") from None
    plant, period = dict(found["plant"]), found["period"]
    told = "; ".join(note for note in found["notes"] if note.startswith(_SAID_IN_A_JOB))
    source = "a frequency response" if period is None else "a log"
    warnings = [f"the plant is fitted to {source} ({found['structure']}, fit {found['fit_pct']:.1f}%); {told}"]
    warnings += [with_options_as(_AS_A_KEY, warning) for warning in found["warnings"]]
    if sample_time is not None and period is not None and sample_time < period / 2:
        warnings.append(
            f"the loop runs every {sample_time:g} s but the log has a row every {period:.3g} s, so nothing is known "
            f"of the plant above {1 / period:.2g} rad/s; keep the loop slower than that, or log faster"
        )
    if "dt" in plant and sample_time is not None and abs(sample_time / period - 1) < 0.01:  # a clock with jitter
        plant |= {"dt": sample_time, "delay": round(plant["delay"] / period) * sample_time}
    return plant | {"warnings": warnings, "logged": found["logged"]}, found["variants"]


def _fitted(spec: LogSpec) -> dict[str, Any]:
    """Fit the log, unless the same one was fitted lately."""
    digest = hashlib.sha256(repr(spec).encode(errors="replace"))
    for path in spec.files().values():
        digest.update(_content(path))
    key = digest.hexdigest()
    found = _remembered.get(key)
    if found is None:
        model = spec.identified()
        if len(_remembered) >= _REMEMBERED:
            _remembered.clear()
        found = _remembered[key] = _with_log(model)
    return found


def _with_log(model: "Identified | FittedResponse") -> dict[str, Any]:
    """Return the fit as `tuner identify --json` prints it, and the `period` and an excerpt of its log if it has one."""
    from tuner.identification.identified import Identified

    played = model.played if isinstance(model, Identified) else None
    return model.to_dict() | {"period": played and played.log.period, "logged": played and excerpt_keys(played)}


def with_options_as(form: str, message: str) -> str:
    """Write each option of the command line in a message in another form: --time-unit as data.time_unit."""
    return re.sub(r"(?<![\w/-])--([a-z-]+)", lambda option: form.format(option[1].replace("-", "_")), message)


def _content(path: str) -> bytes:
    try:
        if Path(path).stat().st_size > _MAX_LOG_BYTES:
            raise JobError(f"{path}: is larger than {_MAX_LOG_BYTES // 10**6} MB; keep the part with the experiment")
        with Path(path).open("rb") as file:
            return file.read(_MAX_LOG_BYTES)
    except (OSError, ValueError) as error:
        if isinstance(error, JobError):
            raise
        raise JobError(f"{path}: cannot be read ({getattr(error, 'strerror', error)}); check the path") from None


def _is_data_frame(given: Any) -> bool:
    return hasattr(given, "columns") and hasattr(given, "reset_index")


def _plain(values: Any) -> Any:
    """Return an array or a series as a list that JSON can hold."""
    if not hasattr(values, "dtype"):
        return list(values) if isinstance(values, range) else values
    if values.dtype.kind == "m":
        return [f"{seconds!r} s" for seconds in (np.asarray(values) / np.timedelta64(1, "s")).tolist()]
    if values.dtype.kind == "M":
        return [str(moment) for moment in values]
    return (np.ravel(values) if np.shape(values)[1:] == (1,) else values).tolist()
