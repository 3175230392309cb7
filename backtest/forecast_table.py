"""Cached forecasts as one tidy table, beside what really happened."""

import itertools
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from backtest.folds import Fold
from backtest.runner.cached import CachedForecasts
from backtest.runner.fold_forecast import TOTALS, marks_of
from backtest.runner.totals import by_group, counted, groups_of, merged
from forecasting.calendar import DAY
from forecasting.forecast import Forecast
from forecasting.panel import PERIOD_DAYS, Panel


def forecast_table(
    panel: Panel, cached: Mapping[str, CachedForecasts], rows_by_fold: Mapping[Fold, np.ndarray]
) -> pd.DataFrame:
    """By model, cutoff, ATM and date. `scale` is the mean absolute one-period change up to the cutoff."""
    freq = next(iter(rows_by_fold)).freq
    days = PERIOD_DAYS[freq]
    atms = np.array(panel.atms, dtype=object)
    series, starts = (panel.demand, panel.dates) if freq == "D" else (panel.weekly(), panel.weeks)
    changes = np.abs(np.diff(series, prepend=np.nan))
    change_sums = np.nancumsum(changes, axis=1)
    change_counts = np.isfinite(changes).cumsum(axis=1)
    count = len(cached) * sum(len(rows) * fold.horizon for fold, rows in rows_by_fold.items())
    whole: dict[str, np.ndarray] = {}
    start = 0
    for (name, own), (fold, rows) in itertools.product(cached.items(), rows_by_fold.items()):
        arrays = own.read(fold.cutoff, ("mean", "marks", "fallback", "method"))
        horizon = fold.horizon
        first = fold.first_day(panel.calendar)
        marks = marks_of(fold)
        seen = int(starts.searchsorted(fold.cutoff - (days - 1) * DAY, side="right"))
        scale = (
            change_sums[rows, seen - 1] / np.maximum(change_counts[rows, seen - 1], 1) if seen else 0.0 * rows
        )
        columns = {
            "model": np.array(name, dtype=object),
            "atm": atms[rows, None],
            "cutoff": np.array(fold.cutoff.as_unit("ns").to_datetime64()),
            "date": pd.date_range(first, periods=horizon, freq=f"{days}D").to_numpy(),
            "actual": panel.totals(first, horizon, days)[rows],
            "mean": arrays["mean"][rows],
            **dict(zip(marks, np.moveaxis(arrays["marks"][rows], 2, 0), strict=True)),
            "fallback": _as_text(arrays["fallback"][rows])[:, None],
            "method": _as_text(arrays["method"][rows])[:, None],
            "horizon": np.arange(1, horizon + 1),
            "scale": scale[:, None],
        }
        # Filled in place: joining parts would hold a large table twice.
        whole = whole or {column: np.empty(count, values.dtype) for column, values in columns.items()}
        for column, values in columns.items():
            whole[column][start : start + len(rows) * horizon].reshape(-1, horizon)[:] = values
        start += len(rows) * horizon
    table = pd.DataFrame(whole, copy=False)
    if deposits := {name: own.deposits for name, own in cached.items() if own.deposits}:
        inward = forecast_table(panel.of_deposits(), deposits, rows_by_fold)
        for column in ("actual", "mean", "lower", "upper"):
            table[f"deposits_{column}"] = inward[column]
    return table


def _as_text(values: np.ndarray) -> np.ndarray:
    """With one object for each distinct text."""
    distinct, which = np.unique(values, return_inverse=True)
    return distinct.astype(object)[which]


def totals_table(panel: Panel, cached: Mapping[str, CachedForecasts], folds: Iterable[Fold]) -> pd.DataFrame:
    """By model, cutoff, group and date. The whole fleet's group is '', and `atms` counts those in a total."""
    tables: dict[str, list[pd.DataFrame]] = {name: [] for name in cached}
    for fold in folds:
        days = PERIOD_DAYS[fold.freq]
        first = fold.first_day(panel.calendar)
        included = counted(panel, fold)
        groups = groups_of(panel, fold.total_by)
        marks = marks_of(fold)
        names, atms = by_group(included, groups)
        actual = by_group(np.where(included, panel.totals(first, fold.horizon, days), 0), groups)[1]
        for model, own in cached.items():
            arrays = own.read(fold.cutoff, ("mean", *TOTALS))
            # Single precision hides the order in which chunks were added.
            paths = merged(*(arrays[name] for name in TOTALS))[1].astype(np.float32)
            quantiles = Forecast(tuple(names), fold.cutoff, first, paths, days).quantile([*marks.values()])
            columns = {
                "model": model,
                "group": names.astype(object).repeat(fold.horizon),
                "cutoff": fold.cutoff,
                "date": np.tile(pd.date_range(first, periods=fold.horizon, freq=f"{days}D"), len(names)),
                "atms": atms.ravel().astype(int),
                "actual": actual.ravel(),
                "mean": by_group(arrays["mean"] * included, groups)[1].ravel(),
                **dict(zip(marks, quantiles.reshape(-1, len(marks)).T, strict=True)),
                "horizon": np.tile(np.arange(1, fold.horizon + 1), len(names)),
            }
            tables[model].append(pd.DataFrame(columns))
    table = pd.concat(itertools.chain(*tables.values()))
    return table[table["atms"] > 0].reset_index(drop=True)


def quantile_table(own: CachedForecasts, rows_by_fold: Mapping[Fold, np.ndarray]) -> np.ndarray:
    """For each row of `forecast_table`, the quantiles that load policies decide on."""
    parts = [own.read(fold.cutoff, ["quantiles"])["quantiles"][rows] for fold, rows in rows_by_fold.items()]
    return np.concatenate([part.reshape(-1, part.shape[-1]) for part in parts])
