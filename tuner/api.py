"""The functions that Python programs call."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from tuner import tracking
from tuner.design import Design, design_files, read_design
from tuner.errors import JobError, TunerError
from tuner.jobs.reader import read_job
from tuner.jobs.resolve import resolve
from tuner.jobs.schema import Job
from tuner.pipeline import design_for

JobLike = Job | Mapping[str, Any] | str | os.PathLike[str]


def tune(job: JobLike | None = None, /, *, track: bool = False, **keys: Any) -> Design:
    """Design a controller for a job, given as a file's path, a mapping or a `Job`.

    Keyword arguments are keys of the job, and replace those in `job`. Nothing is written or logged
    unless `track` is set; if tracking then fails, the design says so in its warnings.

    Raises:
        JobError: the job is not valid.
        DesignError: the controller that the job asks for does not exist for its plant.
    """
    design = design_for(resolve(_as_job(job, keys)))
    if not track:
        return design
    try:
        return replace(design, run_id=tracking.log_design(design, design_files(design, report=True)))
    except TunerError as error:
        return replace(design, warnings=[*design.warnings, str(error)])


def load(source: str | os.PathLike[str], /) -> Design:
    """Read a design back from its folder, its design.json, or the id of its MLflow run.

    Raises:
        TunerError: there is no such design, or it is damaged.
    """
    if isinstance(source, str) and re.fullmatch(r"[0-9a-f]{32}", source) and not Path(source).exists():
        return tracking.load_design(source)
    return read_design(Path(source))


def _as_job(job: JobLike | None, keys: Mapping[str, Any]) -> Job:
    if isinstance(job, str | os.PathLike):
        job = read_job(Path(job))
    if isinstance(job, Job):
        return Job(**{name: getattr(job, name) for name in job.model_fields_set} | dict(keys)) if keys else job
    if job is not None and not isinstance(job, Mapping):
        raise JobError(f"a job is a path, a mapping or a Job, not a {type(job).__name__}; pass a plant as plant=")
    return Job(**{str(key): value for key, value in (job or {}).items()} | dict(keys))
