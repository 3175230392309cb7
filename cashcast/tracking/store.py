"""Logging finished work to MLflow. Results are on disk first, so a failure here only warns."""

import json
import logging
import math
import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from cashcast.tracking.provenance import Provenance, now, without_secrets
from cashcast.tracking.views import BACKTEST, EXPERIMENT_TAGS, LOGGED_AT, ROLE, save_views
from forecasting.errors import InputError


class _Unchosen(str):
    """A default that MLflow's variables override, as they do not the same name when it is given."""


EXPERIMENT = _Unchosen("cashcast")
_DATABASE = "mlflow.db"
_SQLITE = "sqlite:///"
_DATABASES = ("sqlite", "postgresql", "mysql", "mssql")
_BATCH = 100
_LONGEST_NAME = 250
_LONGEST_VALUE = 6000
_DIGEST_LENGTH = 16
_ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_LOGGING_LEVEL": "WARNING",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    # MLflow's own defaults wait four minutes for a server that is down.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
}


class TrackingWarning(UserWarning):
    """A run was not logged to MLflow."""


@dataclass(frozen=True)
class DatasetFacts:
    """What MLflow's UI shows of the data, and filters by. `source` is a file's URI, or empty."""

    name: str
    digest: str
    source: str
    profile: Mapping[str, Any]


@dataclass(frozen=True)
class Run:
    """One MLflow run. `curves` maps a metric's name to its value at each step.

    A child without a `provenance` has its parent's. Any other run without one is dated when it is logged.
    """

    name: str
    params: Mapping[str, Any]
    metrics: Mapping[str, float]
    curves: Mapping[str, Mapping[int, float]] = field(default_factory=dict)
    tags: Mapping[str, str] = field(default_factory=dict)
    folder: Path | None = None
    children: Sequence["Run"] = ()
    dataset: DatasetFacts | None = None
    provenance: Provenance | None = None


def tracking_uri() -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or _sqlite_uri(Path.cwd() / _DATABASE)


def _sqlite_uri(path: Path) -> str:
    from sqlalchemy import URL

    # Only SQLAlchemy knows how its own version wants % and ? in a path.
    if re.search("[%?]", str(path)):
        return str(URL.create("sqlite", database=path.as_posix()))
    return _SQLITE + path.as_posix()


def local_database() -> Path | None:
    """The store's file, if it is SQLite."""
    from sqlalchemy import make_url

    uri = tracking_uri()
    return Path(make_url(uri).database or "").resolve() if uri.startswith(_SQLITE) else None


def prepare_mlflow() -> None:
    """Defaults that suit bank data and a command line. Call it before MLflow is imported."""
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    logging.getLogger("urllib3.connectionpool").setLevel(logging.ERROR)


def open_store() -> Any:
    """An MLflow client. A SQLite store is created if need be."""
    prepare_mlflow()
    from mlflow import MlflowClient
    from sqlalchemy import NullPool, create_engine

    uri = tracking_uri()
    database = local_database()
    if database and not database.exists():
        _create_database(database)
    if uri.startswith(_DATABASES):
        # MLflow would keep trying a database that is down for 100 seconds.
        create_engine(uri, poolclass=NullPool).connect().close()
    return MlflowClient(uri)


def _create_database(database: Path) -> None:
    """Whole or not at all: a schema that was interrupted, or made by two processes at once, is unusable."""
    from filelock import FileLock
    from mlflow import MlflowClient

    database.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{database}.lock"), tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        if not database.exists():
            draft = Path(scratch) / _DATABASE
            MlflowClient(_sqlite_uri(draft)).search_experiments()
            # MLflow keeps the draft open, so it is a copy that takes the name.
            Path(shutil.copyfile(draft, f"{database}.new")).replace(database)


def open_experiment(name: str | None = None) -> tuple[Any, str]:
    """An MLflow client and the experiment's id. The experiment is created if need be."""
    client = open_store()
    database = local_database()
    # Left to itself, MLflow puts the files under whichever folder is the working one.
    artifacts = (database.parent / "mlartifacts").as_uri() if database else None
    if not name or name is EXPERIMENT:
        name = os.environ.get("MLFLOW_EXPERIMENT_NAME")
    chosen_id = os.environ.get("MLFLOW_EXPERIMENT_ID")
    if not name and chosen_id:
        return client, client.get_experiment(chosen_id).experiment_id
    return client, _experiment_id(client, name or str(EXPERIMENT), artifacts)


def _experiment_id(client: Any, name: str, artifacts: str | None) -> str:
    from mlflow.exceptions import MlflowException

    candidate = name
    number = 1
    found = client.get_experiment_by_name(candidate)
    # A deleted experiment keeps its name, and restoring it would undo the user's choice.
    while found and found.lifecycle_stage != "active":
        number += 1
        candidate = f"{name} {number}"
        found = client.get_experiment_by_name(candidate)
    if found:
        return str(found.experiment_id)
    try:
        return str(client.create_experiment(candidate, artifacts, EXPERIMENT_TAGS))
    except MlflowException:
        # Another process may have created it just now.
        found = client.get_experiment_by_name(candidate)
        if found:
            return str(found.experiment_id)
        raise


@contextmanager
def new_run(
    client: Any, experiment_id: str, name: str, tags: Mapping[str, str], provenance: Provenance
) -> Iterator[str]:
    """Yields a run's id. The run counts as killed until it is whole, so not even a kill leaves it running."""
    texts = {key: _text(value) for key, value in {**tags, **_source_tags(provenance)}.items()}
    start_time = _milliseconds(provenance.started)
    end_time = _milliseconds(provenance.ended)
    run = client.create_run(experiment_id, start_time, texts, run_name=_text(name, _LONGEST_NAME))
    run_id = run.info.run_id
    try:
        client.set_terminated(run_id, "KILLED", end_time)
        yield run_id
    except BaseException as error:
        status = "FAILED" if isinstance(error, Exception) else "KILLED"
        with suppress(Exception):
            client.set_terminated(run_id, status, end_time)
        raise
    client.set_terminated(run_id, "FINISHED", end_time)


def _source_tags(provenance: Provenance) -> dict[str, str]:
    return {
        "mlflow.source.name": provenance.command,
        # Of a source of any other type, the UI shows only what follows the last slash.
        "mlflow.source.type": "JOB",
        # This is the tag that the UI's column "Version" shows.
        "mlflow.source.git.commit": provenance.version,
        "cashcast_version": provenance.version,
    }


def _milliseconds(moment: datetime) -> int:
    return round(moment.timestamp() * 1000)


@contextmanager
def reachable() -> Iterator[None]:
    """Turns a failure of the store into a clear error, for work that is nothing but tracking."""
    try:
        yield
    except Exception as error:
        raise InputError(f"{explain(error)} Check MLFLOW_TRACKING_URI and the server.") from None


def log_tree(run: Run, experiment: str | None = None) -> str:
    """Logs a run and its children, and returns its id. Raises if the store cannot be reached."""
    client, experiment_id = open_experiment(experiment)
    logged_at = now()
    tags = {LOGGED_AT: logged_at.isoformat(timespec="milliseconds")}
    run_id = _log(client, experiment_id, run, tags, run.provenance or Provenance.since(logged_at))
    if run.tags.get(ROLE) == BACKTEST:
        # The run is whole by now, and a server may let a user log runs but not tag the experiment.
        with suppress(Exception):
            save_views(client, experiment_id, run_id)
    return run_id


def try_log(run: Run, experiment: str | None = None, remedy: str = "") -> str | None:
    try:
        return log_tree(run, experiment)
    except Exception as error:
        warnings.warn(
            f"The run was not logged to MLflow: {explain(error)} {remedy}", TrackingWarning, stacklevel=2
        )
        return None


def explain(error: Exception) -> str:
    """The store and what went wrong, in one sentence. Of a network's errors, the innermost says most."""
    inner: BaseException | None = error
    while inner is not None and not isinstance(inner, ConnectionError | TimeoutError):
        inner = inner.__cause__ or inner.__context__
    cause = (str(inner or error) or repr(error)).splitlines()[0]
    return without_secrets(f"{tracking_uri()} failed: {cause}")[:300].rstrip(".") + "."


def _log(client: Any, experiment_id: str, run: Run, tags: Mapping[str, str], provenance: Provenance) -> str:
    from mlflow.entities import Param

    metrics = _as_metrics(run, timestamp=_milliseconds(provenance.ended))
    params = [Param(name, value) for name, value in as_params(run.params).items()]
    with new_run(client, experiment_id, run.name, {**run.tags, **tags}, provenance) as run_id:
        for first in range(0, max(len(metrics), len(params)), _BATCH):
            client.log_batch(run_id, metrics[first : first + _BATCH], params[first : first + _BATCH])
        if run.dataset:
            client.log_inputs(run_id, [_as_input(run.dataset)])
        for child in run.children:
            _log(client, experiment_id, child, {"mlflow.parentRunId": run_id}, child.provenance or provenance)
        if run.folder:
            _log_files(client, run_id, run.folder)
    return run_id


def _as_metrics(run: Run, timestamp: int) -> list[Any]:
    """Every finite value of the run. A plain metric is a curve with the one step 0."""
    from mlflow.entities import Metric

    curves: dict[str, Mapping[int, float]] = {name: {0: value} for name, value in run.metrics.items()}
    curves.update(run.curves)
    return [
        Metric(_key(name), float(value), timestamp, int(step))
        for name, curve in curves.items()
        for step, value in curve.items()
        if not pd.isna(value) and math.isfinite(value)
    ]


def _log_files(client: Any, run_id: str, folder: Path) -> None:
    for path in sorted(folder.iterdir()):
        if path.is_dir():
            client.log_artifacts(run_id, str(path), path.name)
        elif not path.name.startswith("."):
            client.log_artifact(run_id, str(path))


def _as_input(facts: DatasetFacts) -> Any:
    """MLflow's own digest ignores dates and all but the first rows, so it gets ours."""
    from mlflow.entities import Dataset, DatasetInput, InputTag

    if facts.source:
        kind = "local"
        source = json.dumps({"uri": facts.source})
    else:
        kind = "code"
        source = json.dumps({"tags": {}})
    name = _text(facts.name, _LONGEST_NAME)
    digest = facts.digest[:_DIGEST_LENGTH]
    dataset = Dataset(name, digest, kind, source, profile=json.dumps(facts.profile))
    return DatasetInput(dataset, [InputTag("mlflow.data.context", "backtest")])


def as_params(values: Mapping[str, Any]) -> dict[str, str]:
    """Names and values that MLflow accepts, and that anyone who browses the store may see."""
    return {_key(name): without_secrets(_text(value)) for name, value in values.items() if value is not None}


def _key(name: str) -> str:
    """MLflow takes only names that would do as relative paths."""
    parts = re.sub(r"[^\w./ -]+", "_", name)[:_LONGEST_NAME].split("/")
    return "/".join(part.strip(".") or "_" for part in parts)[:_LONGEST_NAME]


def _text(value: Any, longest: int = _LONGEST_VALUE) -> str:
    # A file's name may hold bytes that are no text.
    return str(value).encode(errors="replace").decode()[:longest]
