import json


def schema() -> None:
    """Print the JSON Schema of a job file."""
    from tuner.jobs.schema import Job

    print(json.dumps(Job.model_json_schema(), indent=2))
