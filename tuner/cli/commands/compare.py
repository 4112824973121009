from pathlib import Path
from typing import Annotated

import typer


def compare(
    runs: Annotated[
        list[str] | None,
        typer.Argument(help="Ids or names of runs or batches, or folders of designs. By default, the 20 newest runs."),
    ] = None,
    sort: Annotated[str | None, typer.Option(metavar="METRIC", help="Best first by this metric.")] = None,
    out: Annotated[Path, typer.Option(help="The overlay is drawn as comparison.png in here.")] = Path("designs"),
) -> None:
    """Print a table of designs, and draw their step responses over one another."""
    from tuner.cli.comparing import show_comparison

    show_comparison(runs or [], sort, out / "comparison.png")
