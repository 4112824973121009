import json


def schema() -> None:
    """Print the JSON Schema of a job file."""
    from tuner.jobs.json_schema import job_schema

    print(json.dumps(job_schema(), indent=2))
