"""Starts the MLflow UI on the store."""

import os
import socket
import subprocess
import sys
from pathlib import Path

from cashcast.tracking.provenance import without_secrets
from cashcast.tracking.store import local_database, open_store, reachable, tracking_uri
from cashcast.tracking.views import links
from forecasting.errors import InputError

# Browsing runs needs neither background job workers, which take long to start, nor a gateway to other hosts.
_SERVER_DEFAULTS = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_ENABLE_AI_GATEWAY": "false"}


def serve(port: int) -> None:
    """Prints where to look, and then becomes the server."""
    uri = tracking_uri()
    database = local_database()
    if uri.startswith(("http://", "https://")):
        print(f"MLFLOW_TRACKING_URI is a server with its own UI. Open {without_secrets(uri)}")
        return
    if database and not database.exists():
        raise InputError(
            f"There are no runs in {database}. Run a backtest here first, or change to its folder."
        )
    with socket.socket() as probe:
        if probe.connect_ex(("127.0.0.1", port)) == 0:
            raise InputError(f"Port {port} is in use. Choose another with --port.")
    with reachable():
        pages = links(open_store()) or {"All runs": ""}
    print(f"Starting the MLflow UI on {without_secrets(uri)}. In a few seconds, open one of these.\n")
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
    command = [sys.executable, "-m", "mlflow", "server", *options, *quiet]
    if os.name == "nt":
        # There, exec would split an argument at its space, and leave the server behind.
        sys.exit(subprocess.call(command))
    os.execv(sys.executable, command)
