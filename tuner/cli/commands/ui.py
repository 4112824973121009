import os
import sys
from typing import Annotated

import typer

from tuner.text import printable


def ui(port: Annotated[int, typer.Option(min=1, max=65535, help="The port on this machine.")] = 5000) -> None:
    """Open the MLflow UI on the store that `tuner run` logs to."""
    from tuner import tracking

    uri = tracking.tracking_uri()
    if uri.startswith(("http://", "https://")):
        print(f"The runs are on a tracking server; open {printable(uri)}")
        return
    tracking.set_mlflow_defaults()
    print(f"Open http://127.0.0.1:{port} once the server is up; Ctrl-C stops it.", flush=True)
    options = ["--backend-store-uri", uri, "--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    os.execv(sys.executable, [sys.executable, "-m", "mlflow", "server", *options])
