from typing import Annotated

from typer import Option


def command(port: Annotated[int, Option(min=1, max=65535, help="The port on 127.0.0.1.")] = 5000) -> None:
    """Browse the runs of this folder, or of MLFLOW_TRACKING_URI, in the MLflow UI.

    Example: cashcast ui --port 5001
    """
    from cashcast.tracking.ui import serve

    serve(port)
