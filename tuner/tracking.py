"""Designs as MLflow runs."""

import json
import logging
import math
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from tuner import __version__
from tuner.design import DESIGN_FILE, Design, read_design, write_folder
from tuner.errors import TunerError

if TYPE_CHECKING:
    from mlflow import MlflowClient

EXPERIMENT = "tuner"
_STORE = Path("mlruns")


def tracking_uri() -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{(_STORE / 'mlflow.db').resolve().as_posix()}"


def set_mlflow_defaults() -> None:
    """No usage telemetry and no minutes of retries, unless the user has asked for them."""
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "1")
    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")


@contextmanager
def _client(action: str) -> Iterator["MlflowClient"]:
    set_mlflow_defaults()
    try:
        from mlflow import MlflowClient

        logging.getLogger("mlflow.store").setLevel(logging.WARNING)
        yield MlflowClient(tracking_uri())
    except TunerError:
        raise
    except Exception as error:  # a store can fail in the ways of SQL, HTTP and the file system
        raise TunerError(f"MLflow could not {action}: {str(error).splitlines()[0][:300]}") from error


def log_design(design: Design, files: dict[str, bytes]) -> str:
    """Log one finished run and return its id. Raises TunerError if the store fails."""
    with _client("log the run") as client:
        from mlflow.entities import Metric, Param

        tags = {"status": design.status, "tuner.version": __version__}
        run_id: str = client.create_run(_experiment_id(client), run_name=design.name, tags=tags).info.run_id
        now = int(time.time() * 1000)
        figures = {**design.metrics, "tune_s": design.elapsed_s["tune"]}
        points = [(0, name, value) for name, value in figures.items()]
        points += [(count, f"search.{goal}", value) for count, goal, value in design.progress]
        metrics = [Metric(name, value, now, step) for step, name, value in points if math.isfinite(value)]
        client.log_batch(run_id, metrics, [Param(key, value) for key, value in _parameters(design).items()])
        with tempfile.TemporaryDirectory() as folder:
            write_folder(Path(folder), files | {"job.json": json.dumps(design.job.to_dict(), indent=2).encode()})
            client.log_artifacts(run_id, folder)
        client.set_terminated(run_id)
        return run_id


def load_design(run_id: str) -> Design:
    with _client(f"open run {run_id}") as client, tempfile.TemporaryDirectory() as folder:
        return replace(read_design(Path(client.download_artifacts(run_id, DESIGN_FILE, folder))), run_id=run_id)


def _experiment_id(client: "MlflowClient") -> str:
    experiment = client.get_experiment_by_name(EXPERIMENT)
    if experiment is not None:
        return str(experiment.experiment_id)
    uri = tracking_uri()
    beside_the_store = Path(uri.removeprefix("sqlite:///")).resolve().with_name("artifacts").as_uri()
    return str(client.create_experiment(EXPERIMENT, beside_the_store if uri.startswith("sqlite:///") else None))


def _parameters(design: Design) -> dict[str, str]:
    values: dict[str, object] = {"sample_time": design.job.sample_time, "seed": design.job.seed}
    values |= {f"limit.{name}": limit for name, limit in design.job.requirements.plain().items()}
    if design.controller is not None:
        values |= {"controller": design.controller.type, "controller_order": design.controller.order}
        values |= {f"controller.{name}": value for name, value in design.controller.parameters.items()}
    return {key: str(value)[:500] for key, value in values.items()}
