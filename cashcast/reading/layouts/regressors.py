"""The columns that are known in advance. Their future comes from rows without an amount."""

import numpy as np
import pandas as pd

from cashcast.reading.cells.numbers import holds_numbers, parse_numbers
from cashcast.reading.cells.table import Column
from cashcast.reading.layouts.layout import Rows
from cashcast.reading.limits import check_limit
from cashcast.reading.options import Options
from forecasting.errors import InputError
from forecasting.regressors import Regressors

_FLAGS = {"true": 1, "false": 0, "yes": 1, "no": 0, "": np.nan}
# A column that follows the same day's amount this closely is that amount under another name.
_SUSPECT_CORRELATION = 0.95


def regressor_columns(rows: Rows, options: Options) -> list[Column]:
    columns = list(dict.fromkeys(rows.table.need(name, "--regressors") for name in options.regressors))
    if taken := [column.name for column in columns if column not in rows.spare]:
        raise InputError(f"'{taken[0]}' is the ATM, the date or the amount. Leave it out of --regressors.")
    return columns


def read_regressors(rows: Rows, kept: list[int], shift: int, days_a_row: int, options: Options) -> Regressors:
    """Each day's mean, for the ATMs at `kept`. A row's period begins `shift` days before its date."""
    columns = regressor_columns(rows, options)
    first = rows.dates.days.min()
    n_atms = len(rows.atm.values)
    n_days = int(rows.dates.days.max() - first) + 1
    check_limit("ATM-days", n_atms * n_days, rows.table.name)
    cells = rows.atm.codes.astype(np.int64) * n_days + (rows.dates.days - first).astype(np.int64)
    grids = []
    for column in columns:
        values = _numbers(rows, column, options)
        known = np.isfinite(values)
        sums, counts = (
            np.bincount(cells[known], weights, n_atms * n_days) for weights in (values[known], None)
        )
        grid = pd.DataFrame((sums / np.where(counts > 0, counts, np.nan)).reshape(n_atms, n_days)[kept])
        # What no two ATMs disagree on is the whole fleet's, so one row gives its future.
        if np.allclose(grid.max().dropna(), grid.min().dropna(), rtol=1e-9, atol=0):
            grid = grid.fillna(grid.max())
        grids.append(grid.to_numpy()[:, ::days_a_row].repeat(days_a_row, axis=1))
    names = tuple(column.name for column in columns)
    rows.table.notes.facts["Regressors"] = ", ".join(f"'{name}'" for name in names)
    return Regressors(names, pd.Timestamp(first - shift, unit="D"), np.stack(grids, axis=-1))


def warn_of_hindsight(regressors: Regressors, start: pd.Timestamp, amounts: np.ndarray, rows: Rows) -> None:
    demand = pd.DataFrame(amounts.T)
    for name, values in zip(regressors.names, regressors.given(start, amounts.shape[1]).T, strict=True):
        with np.errstate(all="ignore"):
            correlation = demand.diff(7).corrwith(pd.DataFrame(values).diff(7)).abs().median()
        if correlation > _SUSPECT_CORRELATION:
            rows.table.notes.warn(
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
