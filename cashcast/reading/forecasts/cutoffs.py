"""The last day that each row's forecast has seen. A wrong one lets a model see its own outcome."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cashcast.reading.cells.days import iso
from cashcast.reading.cells.table import Table
from cashcast.reading.forecasts.periods import Labels, day_number
from cashcast.reading.forecasts.statement import Statement
from forecasting.errors import InputError
from forecasting.panel import Panel

TODAY = "the data's last day"
JOB_CUTOFFS = "--cutoffs"


class Cutoffs(NamedTuple):
    """A day number for each row, and where they came from."""

    days: np.ndarray
    source: str


def find_cutoffs(
    table: Table, rows: pd.DataFrame, labels: Labels, statement: Statement, panel: Panel
) -> Cutoffs:
    """`rows` has `row`, `date` and `first`, and any of `cutoff`, `fold` and `horizon`."""
    if "cutoff" in rows:
        if statement.cutoffs is not None:
            table.notes.warn(f"forecast_cutoffs has no effect, since {table.name} has a column of cutoffs.")
        return Cutoffs(_last_days_seen(rows, labels), "its column of cutoffs")
    # Where each forecast begins. Without folds, every row may be a forecast of its own.
    begins = rows["first"].to_numpy()
    if "fold" in rows:
        own = rows.groupby(["fold", "row"])["first"].transform("min").to_numpy()
        shared = rows.groupby("fold")["first"].transform("min").to_numpy()
        begins = _shared_unless_seen(shared, own, rows, panel)
    if isinstance(statement.cutoffs, int):
        length = statement.cutoffs * labels.days
        own = pd.Series(begins).groupby(rows["row"]).transform("min").to_numpy()
        first = _shared_unless_seen(own - (own - own.min()) % length, own, rows, panel)
        return Cutoffs(begins - (begins - first) % length - 1, "--forecast-cutoffs")
    if statement.cutoffs is not None:
        return Cutoffs(_latest_before(begins, statement.cutoffs), "--forecast-cutoffs")
    if "horizon" in rows:
        ahead = rows["horizon"] - min(rows["horizon"].min(), 1)
        made = rows["first"] - ahead * labels.days - 1
        # A column that counts each row's periods ahead gives the rows of one forecast one cutoff.
        is_shared = (rows["first"].groupby([rows["row"], made]).nunique() > 1).any()
        if is_shared or not ahead.any() or "horizon" in statement.columns.values():
            return Cutoffs(made.to_numpy(), "its column of horizons")
    if "fold" in rows:
        return Cutoffs(begins - 1, "its column of folds, as the day before each")
    if statement.today is not None:
        return Cutoffs(np.full(len(rows), day_number(statement.today)), TODAY)
    if statement.job_cutoffs:
        return Cutoffs(_latest_before(begins, statement.job_cutoffs), JOB_CUTOFFS)
    period = "day" if labels.days == 1 else "week"
    raise InputError(
        f"{table.name} does not say when its forecasts were made: it has no column cutoff or fold. Add one, "
        f"or give --forecast-cutoffs: the last days seen, such as {iso(begins.min() - 1)} if all is one "
        f"forecast, or the number of {period}s from one forecast to the next, such as 1."
    )


def _shared_unless_seen(shared: np.ndarray, own: np.ndarray, rows: pd.DataFrame, panel: Panel) -> np.ndarray:
    """A forecast that begins late has seen more than the others, unless the days between are missing."""
    days_seen = np.pad(np.isfinite(panel.amounts).cumsum(axis=1), ((0, 0), (1, 0)))

    def seen_before(days: np.ndarray) -> np.ndarray:
        columns = np.clip(days - day_number(panel.start), 0, panel.n_days).astype(int)
        return days_seen[rows["row"], columns]

    return np.where(seen_before(own) > seen_before(shared), own, shared)


def _last_days_seen(rows: pd.DataFrame, labels: Labels) -> np.ndarray:
    """A cutoff on the dates' weekday is the label of the last week seen, as in Nixtla's tables."""
    cutoffs = rows["cutoff"].to_numpy()
    if labels.days == 7 and not ((rows["date"] - cutoffs) % 7).any():
        return cutoffs - labels.shift + 6
    return cutoffs


def _latest_before(begins: np.ndarray, stated: Collection[str]) -> np.ndarray:
    """Rows before all of them get the first, and are refused later as no forecasts."""
    days = np.sort([day_number(pd.Timestamp(day)) for day in stated])
    return days[np.maximum(days.searchsorted(begins) - 1, 0)]


def windows_of(rows: pd.DataFrame) -> Sequence[list[int]]:
    """The cutoffs in groups, oldest first. Those in a group are of different ATMs, and forecast shared days.

    Nixtla's libraries count cutoffs back from each series' own end, so one window may have several.
    """
    by_cutoff = rows.groupby("cutoff")
    last_days = by_cutoff["first"].max()
    windows: list[list[int]] = []
    taken: set[int] = set()
    for cutoff, atms in by_cutoff["row"].unique().iloc[::-1].items():
        if windows and taken.isdisjoint(atms) and last_days[cutoff] > windows[-1][-1]:
            windows[-1].insert(0, int(cutoff))
            taken.update(atms)
        else:
            windows.append([int(cutoff)])
            taken = set(atms)
    return windows[::-1]
