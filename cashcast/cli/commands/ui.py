import os
import sys
from typing import Annotated

from typer import Option

from forecasting.errors import InputError


def command(port: Annotated[int, Option(min=1, max=65535, help="The port on 127.0.0.1.")] = 5000) -> None:
    """Browse the runs of this folder, or of MLFLOW_TRACKING_URI, in the MLflow UI.

    Example: cashcast ui --port 5001
    """
    import socket
    from pathlib import Path

    from backtest.tracking import local_database, prepare_mlflow, tracking_uri, without_password

    uri, database = tracking_uri(), local_database()
    if uri.startswith(("http://", "https://")):
        print(f"MLFLOW_TRACKING_URI is a server with its own UI. Open {without_password(uri)}")
        return
    if database and not database.exists():
        raise InputError(
            f"There are no runs in {database}. Run a backtest here first, or change to its folder."
        )
    with socket.socket() as probe:
        if probe.connect_ex(("127.0.0.1", port)) == 0:
            raise InputError(f"Port {port} is in use. Choose another with --port.")
    prepare_mlflow()
    # Nothing here needs MLflow's background job workers, which take long to start.
    os.environ.setdefault("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}"
    print(f"Open http://127.0.0.1:{port} once the server has started. Ctrl-C stops it.", flush=True)
    store = ["--backend-store-uri", uri, "--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    os.execv(sys.executable, [sys.executable, "-m", "mlflow", "server", *store])
