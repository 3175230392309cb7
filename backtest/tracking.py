"""Logging finished work to MLflow. Results are on disk first, so a failure here only warns."""

import logging
import math
import os
import re
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

EXPERIMENT = "cashcast"
_DATABASE = "mlflow.db"
_SQLITE = "sqlite:///"
_BATCH = 100
_LONGEST_VALUE = 6000


class TrackingWarning(UserWarning):
    """A run was not logged to MLflow."""


@dataclass(frozen=True)
class Run:
    """One MLflow run. `curves` maps a metric's name to its value at each step."""

    name: str
    params: Mapping[str, Any]
    metrics: Mapping[str, float]
    curves: Mapping[str, Mapping[int, float]] = field(default_factory=dict)
    tags: Mapping[str, str] = field(default_factory=dict)
    folder: Path | None = None
    children: Sequence["Run"] = ()


def tracking_uri() -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or _SQLITE + (Path.cwd() / _DATABASE).as_posix()


def local_database() -> Path | None:
    """The store's file, if it is SQLite."""
    uri = tracking_uri()
    return Path(uri.removeprefix(_SQLITE)).resolve() if uri.startswith(_SQLITE) else None


def prepare_mlflow() -> None:
    """Defaults that suit bank data and a command line. They take effect only before MLflow is imported."""
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "WARNING")
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
    # MLflow's own defaults wait four minutes for a server that is down.
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "2")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "30")
    logging.getLogger("urllib3.connectionpool").setLevel(logging.ERROR)


def open_experiment(name: str = EXPERIMENT) -> tuple[Any, str]:
    """An MLflow client and the experiment's id. The store and the experiment are created if need be."""
    prepare_mlflow()
    from filelock import FileLock
    from mlflow import MlflowClient

    uri, database = tracking_uri(), local_database()
    if database is None:
        client = MlflowClient(uri)
        return client, _experiment_id(client, name, None)
    # Two processes that create the same database at once would corrupt its schema.
    with FileLock(f"{database}.lock"):
        client = MlflowClient(uri)
        return client, _experiment_id(client, name, (database.parent / "mlartifacts").as_uri())


def _experiment_id(client: Any, name: str, artifacts: str | None) -> str:
    from mlflow.exceptions import MlflowException

    candidate, number = name, 1
    # A deleted experiment keeps its name, and restoring it would undo the user's choice.
    while (found := client.get_experiment_by_name(candidate)) and found.lifecycle_stage != "active":
        number += 1
        candidate = f"{name} {number}"
    try:
        return str(found.experiment_id if found else client.create_experiment(candidate, artifacts))
    except MlflowException:
        if found := client.get_experiment_by_name(candidate):
            return str(found.experiment_id)
        raise


@contextmanager
def new_run(client: Any, experiment_id: str, name: str, tags: Mapping[str, str]) -> Iterator[str]:
    """Yields a run's id. The run counts as killed until it is whole, so not even a kill leaves it running."""
    run_id = client.create_run(experiment_id, run_name=name[:250], tags=dict(tags)).info.run_id
    client.set_terminated(run_id, "KILLED")
    try:
        yield run_id
    except Exception:
        with suppress(Exception):
            client.set_terminated(run_id, "FAILED")
        raise
    client.set_terminated(run_id)


def log_tree(run: Run, experiment: str = EXPERIMENT) -> str:
    """Logs a run and its children, and returns its id. Raises if the store cannot be reached."""
    return _log(*open_experiment(experiment), run, {})


def try_log(run: Run, experiment: str = EXPERIMENT, remedy: str = "") -> str | None:
    try:
        return log_tree(run, experiment)
    except Exception as error:
        warnings.warn(
            f"The run was not logged to MLflow: {explain(error)} {remedy}", TrackingWarning, stacklevel=2
        )
        return None


def without_password(text: str) -> str:
    return re.sub(r"://[^/@\s]*@", "://", text)


def explain(error: Exception) -> str:
    cause = (str(error) or repr(error)).splitlines()[0]
    return without_password(f"{tracking_uri()} failed: {cause}")[:300].rstrip(".") + "."


def log_run(
    name: str, params: Mapping[str, Any], metrics: Mapping[str, float], folder: Path | None = None
) -> str | None:
    return try_log(Run(name, params, metrics, folder=folder))


def _log(client: Any, experiment_id: str, run: Run, tags: Mapping[str, str]) -> str:
    from mlflow.entities import Metric, Param

    now = int(time.time() * 1000)
    curves = {**{name: {0: value} for name, value in run.metrics.items()}, **run.curves}
    metrics = [
        Metric(_key(name), float(value), now, int(step))
        for name, curve in curves.items()
        for step, value in curve.items()
        if value is not None and math.isfinite(value)
    ]
    given = {_key(name): value for name, value in run.params.items() if value is not None}
    params = [Param(name, str(value)[:_LONGEST_VALUE]) for name, value in given.items()]
    with new_run(client, experiment_id, run.name, {**run.tags, **tags}) as run_id:
        for first in range(0, max(len(metrics), len(params)), _BATCH):
            client.log_batch(run_id, metrics[first : first + _BATCH], params[first : first + _BATCH])
        for path in sorted(run.folder.iterdir()) if run.folder else ():
            if path.is_dir():
                client.log_artifacts(run_id, str(path), path.name)
            elif not path.name.startswith("."):
                client.log_artifact(run_id, str(path))
        for child in run.children:
            _log(client, experiment_id, child, {"mlflow.parentRunId": run_id})
    return run_id


def _key(name: str) -> str:
    return re.sub(r"[^\w. -]+", "_", name)[:250]
