"""A backtest's origins as tables, so that a model can be run elsewhere."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from backtest import Experiment
from cashcast.config.job import Job, resolve
from cashcast.config.keywords import Data, JobKeywords
from cashcast.config.loading import load_config
from cashcast.config.no_effect import warn_of_settings
from cashcast.config.settings import OF_FORECASTS, Settings
from cashcast.jobs.backtesting import DEFAULTS
from cashcast.jobs.data import Loader, read_fleet
from cashcast.output import check_folder, new_folder, write_config, write_table
from cashcast.reading import read
from forecasting.long_tables import future_table, history_table


class FoldTables(NamedTuple):
    """`history` has `unique_id, ds, y`, and `future` has `unique_id, ds, cutoff`. Both add regressors."""

    cutoff: pd.Timestamp
    history: pd.DataFrame
    future: pd.DataFrame


def folds(
    data: Data = None, *, config: Path | str | None = None, **settings: Unpack[JobKeywords]
) -> Iterator[FoldTables]:
    """For each origin of `run_backtest` with these settings: its `cutoff`, `history` and `future`.

    Gaps are filled from earlier days. Add a column of forecasts to each `future`, and give them all to
    `run_backtest` as `forecasts`.
    """
    job, experiment = _prepared(load_config(Settings, config, data=data, **settings), read)
    return _tables(experiment, experiment.origins(job.replay))


def export_folds(given: Settings, out: Path, load: Loader) -> pd.DataFrame:
    """Writes each origin's history, all their futures, and the config that scores them. Gives the futures."""
    check_folder(out, given.overwrite)
    job, experiment = _prepared(given, load)
    origins = experiment.origins(job.replay)
    futures = []
    with new_folder(out, given.overwrite) as draft:
        for cutoff, history, future in _tables(experiment, origins):
            write_table(history, draft / f"history_{cutoff:%Y-%m-%d}.parquet")
            futures.append(future)
        all_futures = pd.concat(futures, ignore_index=True)
        write_table(all_futures, draft / "future.parquet")
        config = job.recorded(windows=len(origins))
        del config["models"]
        if "level" not in given.model_fields_set:
            # A level in the config would be taken for that of the forecasts' bounds.
            del config["level"]
        write_config(config, draft)
    return all_futures


def _prepared(given: Settings, load: Loader) -> tuple[Job, Experiment]:
    warn_of_settings(given, ["forecasts", *OF_FORECASTS], "on the folds")
    # No model runs. This one stands for any that reads the calendar and the regressors.
    given = given.model_copy(update={"models": ["fleet"], "forecasts": None, "baseline": None})
    job = resolve(given, DEFAULTS)
    panel, _ = read_fleet(job, load, forward=False)
    return job, job.experiment(panel)


def _tables(experiment: Experiment, origins: list[pd.Timestamp]) -> Iterator[FoldTables]:
    days = experiment.period_days
    for fold in map(experiment.fold, origins):
        known = experiment.panel.until(fold.cutoff, fold.history_days)
        takes_part = fold.reasons_to_skip(experiment.panel) == ""
        known = known.take(np.flatnonzero(takes_part))
        future = future_table(known, fold.first_day(known.calendar), fold.horizon, days)
        future.insert(2, "cutoff", fold.cutoff)
        yield FoldTables(fold.cutoff, history_table(known, days), future)
