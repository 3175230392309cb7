import os
import sys
from typing import Annotated

from typer import Option

from forecasting.errors import InputError

# Browsing runs needs neither background job workers, which take long to start, nor a gateway to other hosts.
_SERVER_DEFAULTS = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_ENABLE_AI_GATEWAY": "false"}


def command(port: Annotated[int, Option(min=1, max=65535, help="The port on 127.0.0.1.")] = 5000) -> None:
    """Browse the runs of this folder, or of MLFLOW_TRACKING_URI, in the MLflow UI.

    Example: cashcast ui --port 5001
    """
    import socket
    from pathlib import Path

    from cashcast.tracking.store import explain, local_database, open_store, tracking_uri, without_password
    from cashcast.tracking.views import links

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
    try:
        pages = links(open_store()) or {"All runs": ""}
    except Exception as error:
        raise InputError(f"{explain(error)} Check MLFLOW_TRACKING_URI and the store.") from None
    print(f"Starting the MLflow UI on {without_password(uri)}. In a few seconds, open one of these.\n")
    for title, page in pages.items():
        print(f"  {title}\n    http://127.0.0.1:{port}{page}")
    print("\nCtrl-C stops it.", flush=True)
    for name, value in _SERVER_DEFAULTS.items():
        os.environ.setdefault(name, value)
    # Other users of the machine could read a password among the arguments.
    os.environ["MLFLOW_BACKEND_STORE_URI"] = uri
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}"
    options = ["--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    quiet = ["--uvicorn-opts", "--log-level warning"]
    os.execv(sys.executable, [sys.executable, "-m", "mlflow", "server", *options, *quiet])
