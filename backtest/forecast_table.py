"""A model's stored pieces as one tidy table, beside what really happened."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from backtest.runner.pieces import MARKS, Question
from backtest.runner.run import StoredForecasts
from forecasting.calendar import DAY
from forecasting.panel import PERIOD_DAYS, Panel


def forecast_table(
    panel: Panel, name: str, stored: StoredForecasts, rows_by_question: Mapping[Question, np.ndarray]
) -> pd.DataFrame:
    """Ordered by cutoff, ATM and date. `scale` is the mean absolute one-period change up to the cutoff."""
    freq = next(iter(rows_by_question)).freq
    days, atms = PERIOD_DAYS[freq], np.array(panel.atms, dtype=object)
    series, starts = (panel.demand, panel.dates) if freq == "D" else (panel.weekly(), panel.weeks)
    changes = np.abs(np.diff(series, prepend=np.nan))
    change_sums, change_counts = np.nancumsum(changes, axis=1), np.isfinite(changes).cumsum(axis=1)
    tables = []
    for question, rows in rows_by_question.items():
        piece, horizon = (
            stored.read(question.cutoff, ("mean", "marks", "fallback", "method")),
            question.horizon,
        )
        first = question.cutoff + DAY
        first = (first if freq == "D" else panel.calendar.next_week_start(first)) + question.gap * days * DAY
        seen = int(starts.searchsorted(question.cutoff - (days - 1) * DAY, side="right"))
        scale = (
            change_sums[rows, seen - 1] / np.maximum(change_counts[rows, seen - 1], 1) if seen else 0.0 * rows
        )
        columns = {
            "model": name,
            "atm": atms[rows].repeat(horizon),
            "cutoff": question.cutoff,
            "date": np.tile(pd.date_range(first, periods=horizon, freq=f"{days}D"), len(rows)),
            "actual": panel.totals(first, horizon, days)[rows].ravel(),
            "mean": piece["mean"][rows].ravel(),
            **dict(zip(MARKS, piece["marks"][rows].reshape(-1, len(MARKS)).T, strict=True)),
            "fallback": piece["fallback"][rows].astype(object).repeat(horizon),
            "method": piece["method"][rows].astype(object).repeat(horizon),
            "horizon": np.tile(np.arange(1, horizon + 1), len(rows)),
            "scale": scale.repeat(horizon),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def quantile_table(stored: StoredForecasts, rows_by_question: Mapping[Question, np.ndarray]) -> np.ndarray:
    """For each row of `forecast_table`, the quantiles that load policies decide on."""
    parts = [
        stored.read(question.cutoff, ["quantiles"])["quantiles"][rows]
        for question, rows in rows_by_question.items()
    ]
    return np.concatenate([part.reshape(-1, part.shape[-1]) for part in parts])
