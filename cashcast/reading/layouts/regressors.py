"""The columns that are known in advance. Their future comes from rows without an amount."""

import numpy as np
import pandas as pd

from cashcast.reading.cells.numbers import holds_numbers, parse_numbers
from cashcast.reading.cells.table import Column
from cashcast.reading.layouts.layout import Rows
from cashcast.reading.limits import check_limit
from cashcast.reading.notes import Notes
from cashcast.reading.options import Options
from forecasting.errors import InputError
from forecasting.regressors import Regressors

_FLAGS = {"true": 1, "false": 0, "yes": 1, "no": 0, "": np.nan}
# A column that follows the same day's amount this closely is that amount under another name.
_SUSPECT_CORRELATION = 0.95


def regressor_columns(rows: Rows, options: Options) -> list[Column]:
    named = [rows.table.need(name, "--regressors") for name in options.regressors]
    for column in named:
        if column not in rows.spare:
            raise InputError(
                f"'{column.name}' is the ATM, the date or the amount. Leave it out of --regressors."
            )
    return list(dict.fromkeys(named))


def read_regressors(rows: Rows, kept: list[int], shift: int, days_a_row: int, options: Options) -> Regressors:
    """Each day's mean, for the ATMs at `kept`. A row's period begins `shift` days before its date."""
    columns = regressor_columns(rows, options)
    first = rows.dates.days.min()
    n_atms = len(rows.atm.values)
    n_days = int(rows.dates.days.max() - first) + 1
    check_limit("ATM-days", n_atms * n_days, rows.table.name)
    day = (rows.dates.days - first).astype(np.int64)
    index = rows.atm.codes.astype(np.int64) * n_days + day

    grids = []
    for column in columns:
        means = _means(_numbers(rows, column, options), index, n_atms * n_days)
        grid = _shared_if_alike(means.reshape(n_atms, n_days)[kept])
        grids.append(grid[:, ::days_a_row].repeat(days_a_row, axis=1))
    names = tuple(column.name for column in columns)
    rows.table.notes.facts["Regressors"] = ", ".join(f"'{name}'" for name in names)
    return Regressors(names, pd.Timestamp(first - shift, unit="D"), np.stack(grids, axis=-1))


def _means(values: np.ndarray, index: np.ndarray, size: int) -> np.ndarray:
    """The mean of the known values at each place of a flat grid, or NaN."""
    is_known = np.isfinite(values)
    sums = np.bincount(index[is_known], weights=values[is_known], minlength=size)
    counts = np.bincount(index[is_known], minlength=size)
    return sums / np.where(counts > 0, counts, np.nan)


def _shared_if_alike(grid: np.ndarray) -> np.ndarray:
    """What no two ATMs disagree on is the whole fleet's, so that one row can give its future."""
    frame = pd.DataFrame(grid)
    highest = frame.max()
    if np.allclose(highest.dropna(), frame.min().dropna(), rtol=1e-9, atol=0):
        return frame.fillna(highest).to_numpy()
    return grid


def warn_of_hindsight(regressors: Regressors, start: pd.Timestamp, amounts: np.ndarray, notes: Notes) -> None:
    """Compares changes from week to week, so that a shared weekly pattern raises no alarm."""
    demand_changes = pd.DataFrame(amounts.T).diff(7)
    by_regressor = regressors.given(start, amounts.shape[1]).T
    for name, values in zip(regressors.names, by_regressor, strict=True):
        with np.errstate(all="ignore"):
            by_atm = demand_changes.corrwith(pd.DataFrame(values).diff(7))
            correlation = by_atm.abs().median()
        if correlation > _SUSPECT_CORRELATION:
            notes.warn(
                f"The regressor '{name}' moves almost exactly with the same day's amount. If it is known "
                "only afterwards, as a count of withdrawals is, a backtest with it is far too good."
            )


def _numbers(rows: Rows, column: Column, options: Options) -> np.ndarray:
    texts = [] if column.distinct > 4 else [text.lower() for text in column.text.to_pylist()]
    if texts and set(texts) <= set(_FLAGS):
        values = np.array([_FLAGS[text] for text in texts], dtype=float)[column.codes]
    elif holds_numbers(column):
        values = parse_numbers(rows.table, column, options.decimal, if_open="fractions")
    else:
        values = np.full(len(rows.table), np.nan)
    if np.isnan(values).all():
        raise InputError(
            f"Column '{column.name}' holds no numbers. Leave it out of --regressors; if it names events, "
            "give it to --event-columns."
        )
    return values
