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
from forecasting.panel import Freq, Panel


def forecast_table(
    panel: Panel, by_model: Mapping[str, CachedForecasts], rows_by_fold: Mapping[Fold, np.ndarray]
) -> pd.DataFrame:
    """By model, cutoff, ATM and date. `scale` is the mean absolute one-period change up to the cutoff."""
    scales = _Scales(panel, next(iter(rows_by_fold)).freq)
    n_rows = len(by_model) * sum(len(rows) * fold.horizon for fold, rows in rows_by_fold.items())
    # The columns are filled in place, since joining parts would hold a large table twice.
    columns: dict[str, np.ndarray] = {}
    start = 0
    for model, own in by_model.items():
        for fold, rows in rows_by_fold.items():
            part = _one_forecast(panel, model, own, fold, rows)
            part["scale"] = scales.at(fold, rows)[:, None]
            stop = start + len(rows) * fold.horizon
            for name, values in part.items():
                if name not in columns:
                    columns[name] = np.empty(n_rows, values.dtype)
                by_atm = columns[name][start:stop].reshape(len(rows), fold.horizon)
                by_atm[:] = values
            start = stop
    table = pd.DataFrame(columns, copy=False)

    deposits = {model: own.deposits for model, own in by_model.items() if own.deposits}
    if deposits:
        inward = forecast_table(panel.of_deposits(), deposits, rows_by_fold)
        for name in ("actual", "mean", "lower", "upper"):
            table[f"deposits_{name}"] = inward[name]
    return table


def _one_forecast(
    panel: Panel, model: str, forecasts: CachedForecasts, fold: Fold, rows: np.ndarray
) -> dict[str, np.ndarray]:
    """Its columns, each of which can be broadcast to ATMs × periods."""
    arrays = forecasts.read(fold.cutoff, ("mean", "marks", "fallback", "method"))
    quantiles = np.moveaxis(arrays["marks"][rows], 2, 0)
    return {
        "model": np.array(model, dtype=object),
        "atm": panel.ids.to_numpy(object)[rows, None],
        "cutoff": np.array(fold.cutoff.as_unit("ns").to_datetime64()),
        "date": _dates(panel, fold).to_numpy(),
        "actual": _actual(panel, fold)[rows],
        "mean": arrays["mean"][rows],
        **dict(zip(marks_of(fold), quantiles, strict=True)),
        "fallback": _as_text(arrays["fallback"][rows])[:, None],
        "method": _as_text(arrays["method"][rows])[:, None],
        "horizon": np.arange(1, fold.horizon + 1),
    }


def _dates(panel: Panel, fold: Fold) -> pd.DatetimeIndex:
    return pd.date_range(fold.first_day(panel.calendar), periods=fold.horizon, freq=f"{fold.period_days}D")


def _actual(panel: Panel, fold: Fold) -> np.ndarray:
    return panel.totals(fold.first_day(panel.calendar), fold.horizon, fold.period_days)


class _Scales:
    """The denominator of MASE (Hyndman and Koehler, 2006), for any cutoff."""

    def __init__(self, panel: Panel, freq: Freq) -> None:
        series = panel.demand if freq == "D" else panel.weekly()
        self._first_days = panel.dates if freq == "D" else panel.weeks
        changes = np.abs(np.diff(series, prepend=np.nan))
        self._sums = np.nancumsum(changes, axis=1)
        self._counts = np.isfinite(changes).cumsum(axis=1)

    def at(self, fold: Fold, rows: np.ndarray) -> np.ndarray:
        last_whole_period = fold.cutoff - (fold.period_days - 1) * DAY
        periods_seen = int(self._first_days.searchsorted(last_whole_period, side="right"))
        if periods_seen == 0:
            return np.zeros(len(rows))
        last = periods_seen - 1
        return self._sums[rows, last] / np.maximum(self._counts[rows, last], 1)


def _as_text(values: np.ndarray) -> np.ndarray:
    """With one object for each distinct text."""
    distinct, which = np.unique(values, return_inverse=True)
    return distinct.astype(object)[which]


def totals_table(
    panel: Panel, by_model: Mapping[str, CachedForecasts], folds: Iterable[Fold]
) -> pd.DataFrame:
    """By model, cutoff, group and date. The whole fleet's group is '', and `atms` counts those in a total."""
    tables: dict[str, list[pd.DataFrame]] = {model: [] for model in by_model}
    for fold in folds:
        is_counted = counted(panel, fold)
        groups = groups_of(panel, fold.total_by)
        marks = marks_of(fold)
        dates = _dates(panel, fold)
        names, n_atms = by_group(is_counted, groups)
        _, actual = by_group(np.where(is_counted, _actual(panel, fold), 0), groups)
        for model, own in by_model.items():
            arrays = own.read(fold.cutoff, ("mean", *TOTALS))
            _, mean = by_group(arrays["mean"] * is_counted, groups)
            _, paths = merged(*(arrays[name] for name in TOTALS))
            # Single precision hides the order in which chunks were added.
            total = Forecast(tuple(names), fold.cutoff, dates[0], paths.astype(np.float32), fold.period_days)
            quantiles = total.quantile(list(marks.values())).reshape(-1, len(marks))
            columns = {
                "model": model,
                "group": names.astype(object).repeat(fold.horizon),
                "cutoff": fold.cutoff,
                "date": np.tile(dates, len(names)),
                "atms": n_atms.ravel().astype(int),
                "actual": actual.ravel(),
                "mean": mean.ravel(),
                **dict(zip(marks, quantiles.T, strict=True)),
                "horizon": np.tile(np.arange(1, fold.horizon + 1), len(names)),
            }
            tables[model].append(pd.DataFrame(columns))
    table = pd.concat(itertools.chain(*tables.values()))
    return table[table["atms"] > 0].reset_index(drop=True)


def quantile_table(own: CachedForecasts, rows_by_fold: Mapping[Fold, np.ndarray]) -> np.ndarray:
    """For each row of `forecast_table`, the quantiles that load policies decide on."""
    parts = [own.read(fold.cutoff, ["quantiles"])["quantiles"][rows] for fold, rows in rows_by_fold.items()]
    return np.concatenate([part.reshape(-1, part.shape[-1]) for part in parts])
