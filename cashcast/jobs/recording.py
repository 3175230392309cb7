"""How every job keeps its answer: in a folder first, and then in MLflow."""

import tempfile
from collections.abc import Callable, Mapping
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from cashcast.config.settings import RecordingSettings
from cashcast.output import new_folder, write_config, write_table
from cashcast.tracking.provenance import Provenance, now
from cashcast.tracking.store import Run, try_log

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def record(
    settings: RecordingSettings,
    write: Callable[[Path], None],
    as_run: Callable[[Path], Run],
    remedy: str = "",
) -> str | None:
    """Fills the folder `out`, if given, and logs a run with its files, if wanted. Returns that run's id.

    Args:
        write: fills a folder with the job's files.
        as_run: describes the run, given that folder.
        remedy: what to tell the user if the logging fails.
    """
    with tempfile.TemporaryDirectory(prefix="cashcast-") as scratch:
        folder = settings.out or Path(scratch, "result")
        if settings.out or settings.mlflow:
            with new_folder(folder, settings.overwrite) as draft:
                write(draft)
        if not settings.mlflow:
            return None
        return try_log(as_run(folder), settings.experiment, remedy)


def record_one_run(
    name: str,
    settings: RecordingSettings,
    metrics: Mapping[str, float],
    write: Callable[[Path], None],
    started: datetime | None = None,
) -> None:
    """For a job whose work has just ended. Without `started`, the run has no duration."""
    provenance = Provenance.since(started or now())
    params = pd.json_normalize(settings.recorded()).iloc[0].to_dict()
    record(settings, write, lambda folder: Run(name, params, metrics, folder=folder, provenance=provenance))


def save_files(
    folder: Path,
    tables: Mapping[str, pd.DataFrame],
    plots: Mapping[str, "Figure"],
    settings: RecordingSettings | None = None,
) -> None:
    from cashcast.plots.canvas import png

    for name, table in tables.items():
        write_table(table, folder / f"{name}.csv")
    for name, plot in plots.items():
        (folder / f"{name}.png").write_bytes(png(plot))
    if settings is not None:
        write_config(settings.recorded(), folder, default_flow_style=None)
