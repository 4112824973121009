"""The table of runs that `tuner ui` opens on."""

import json

from tuner.tracking.store import ensure_experiment, open_store, store_faults

_KEY = "verdicts"
_METRICS = ("overshoot_pct", "settling_time_s", "phase_margin_deg", "gain_margin_db", "noise_sensitivity", "load_iae")
# MLflow's own columns give an unmet design a green tick, and show no verdict beside it.
_COLUMNS = ["tags.`status`", "params.`controller`", *(f"metrics.`{name}`" for name in _METRICS)]


def prepare_view() -> str:
    """Save the view in the store, and return its path in the UI. Raises TrackingError if the store fails."""
    with store_faults("open its store"):
        client = open_store(create=True)
        experiment = ensure_experiment(client)
        view = json.dumps({"selectedColumns": _COLUMNS})
        client.set_experiment_tag(experiment, f"mlflow.sharedViewState.{_KEY}", view)
    return f"/#/experiments/{experiment}/runs?workflowType=machine_learning&viewStateShareKey={_KEY}"
