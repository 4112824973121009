import sys
from pathlib import Path
from typing import Annotated

import typer

from tuner.errors import JobError, TunerError
from tuner.text import printable


def run(
    jobs: Annotated[list[Path], typer.Argument(help="Job files, batch files or folders of them.")],
    out: Annotated[Path, typer.Option(help="Each design goes into a folder of its name in here.")] = Path("designs"),
    no_track: Annotated[bool, typer.Option("--no-track", help="Do not log to MLflow.")] = False,
    no_report: Annotated[bool, typer.Option("--no-report", help="Skip the plots and the report.")] = False,
) -> None:
    """Tune each job, print the verdict, write the design and log it to MLflow."""
    from rich.console import Console

    from tuner import tracking
    from tuner.analysis import kernels
    from tuner.design import design_files, write_folder
    from tuner.jobs.batch_file import list_jobs
    from tuner.jobs.resolve import resolve
    from tuner.pipeline import design_for
    from tuner.reports.terminal import verdict_parts

    resolved = {}
    for entry in list_jobs(jobs).entries:
        job, path = entry.job(), entry.origin
        if job.name.lower() in resolved:
            raise JobError(f"{path}: name: two jobs are named {job.name}; give each its own")
        try:
            resolved[job.name.lower()] = resolve(job)
        except JobError as error:
            raise JobError(f"{path}: {error}") from None
    if not kernels.is_cached():
        print("Compiling the simulator; only the first run does this.", file=sys.stderr)
    all_met = True
    for each in resolved.values():
        design = design_for(each)
        all_met &= design.status == "met"
        for part in verdict_parts(design):
            Console().print(part, soft_wrap=True)
        files = design_files(design, report=not no_report)
        write_folder(out / design.name, files)
        print(f"Wrote {printable(out / design.name)}")
        if not no_track:
            try:
                print(f"Logged MLflow run {tracking.log_design(design, files)}; to see it: tuner ui")
            except TunerError as error:
                print(printable(f"warning: {error}. The design is on disk in {out / design.name}"), file=sys.stderr)
    raise typer.Exit(0 if all_met else 1)
