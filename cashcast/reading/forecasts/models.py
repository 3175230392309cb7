"""From a table of forecasts to one forecaster for each model in it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from cashcast.reading.cells.dates import iso, parse_dates, weekdays
from cashcast.reading.cells.numbers import parse_numbers
from cashcast.reading.cells.table import Column, Table
from cashcast.reading.forecasts import columns, periods
from cashcast.reading.forecasts.doubts import warn_of_doubts
from cashcast.reading.notes import Notes, counted
from cashcast.reading.options import Options
from cashcast.reading.side_files import labels_of, open_side, report_unmatched, valid
from forecasting.errors import InputError
from forecasting.given import GivenForecasts
from forecasting.knots import Knots
from forecasting.panel import Panel

_EVEN_SCORES = ndtri((np.arange(200) + 0.5) / 200)


@dataclass(frozen=True, eq=False)
class ForecastFile:
    """`intervals` are the levels, in percent, that every model with bounds has."""

    name: str
    models: dict[str, GivenForecasts]
    intervals: set[float]
    week_start: int


def forecast_file(
    source: object, panel: Panel, options: Options, level: float, cutoff: pd.Timestamp | None, notes: Notes
) -> ForecastFile:
    """`level` is that of bounds that name none. `cutoff` stands in if the table has none."""
    table = open_side(source, options, "forecasts", columns.has_forecasts, notes)
    found = columns.key_columns(table, options)
    table = _of_known_atms(table, found.get("atm"), panel)
    found = columns.key_columns(table, options)
    models = columns.model_columns(table, found, options, level)
    keys = _keys(table, found, panel, options)
    values = {name: _numbers(table, own, "path" in found) for name, own in models.items()}

    labels = periods.find_labels(
        table, keys, next(iter(values.values())).point, panel, options.week_start is not None
    )
    keys["first"] = keys["date"] - labels.shift
    if "cutoff" in found:
        keys["cutoff"] = periods.last_days_seen(keys["date"].to_numpy(), keys["cutoff"].to_numpy(), labels)
    else:
        keys["cutoff"] = keys["first"].min() - 1 if cutoff is None else (cutoff - pd.Timestamp(0)).days
    _refuse_the_past(table, keys, found, labels)

    grid, made = _Grid(table, keys, labels.days, panel.n_atms), {}
    for label, chosen in keys.groupby("model", sort=False).indices.items():
        for column, own in values.items():
            if np.isfinite(own.point[chosen]).any():
                name = " ".join(filter(None, (label, column))) or columns.default_name(table)
                made[name] = grid.forecaster(own, chosen)
                _check(name, made[name], panel, table.notes)
    intervals = [own.intervals for own in models.values() if own.intervals]
    week_start = int(weekdays(keys["first"].iloc[0])) if labels.days == 7 else panel.calendar.week_start
    return ForecastFile(table.name, made, set.intersection(*intervals or [set()]), week_start)


def _of_known_atms(table: Table, ids: Column | None, panel: Panel) -> Table:
    if ids is None and panel.n_atms > 1:
        raise InputError(f"{table.name} has no column of ATM ids. Add one, named unique_id.")
    if ids is None:
        return table
    report_unmatched(ids.as_labels().text.to_pylist(), panel.atms, table.name, table.notes, need_all=True)
    return table.keep(pd.Index(panel.atms).get_indexer(labels_of(ids)) >= 0)


def _keys(table: Table, found: dict[str, Column], panel: Panel, options: Options) -> pd.DataFrame:
    def days(column: Column) -> np.ndarray:
        return valid(table, column, parse_dates(table, column, options.date_order)).days

    keys = pd.DataFrame({"date": days(found["date"])})
    keys["row"] = pd.Index(panel.atms).get_indexer(labels_of(found["atm"])) if "atm" in found else 0
    keys["cutoff"] = days(found["cutoff"]) if "cutoff" in found else np.nan
    keys["model"] = labels_of(found["model"]) if "model" in found else ""
    keys["path"] = pd.factorize(labels_of(found["path"]))[0] if "path" in found else 0
    if (repeats := keys.duplicated()).any():
        remedy = "Remove one." if "cutoff" in found else "Add a column cutoff, with each one's last day seen."
        raise InputError(f"The forecast on {table.at(repeats.argmax())} repeats an ATM and date. {remedy}")
    keys["actual"] = _parsed(table, found["actual"]) if "actual" in found else np.nan
    return keys


def _refuse_the_past(
    table: Table, keys: pd.DataFrame, found: dict[str, Column], labels: periods.Labels
) -> None:
    if (past := keys["first"] <= keys["cutoff"]).any():
        row = past.argmax()
        week = f"is the week from {iso(keys['first'][row])}, which " * (labels.days == 7)
        cutoff = "its cutoff" if "cutoff" in found else "the data's last day"
        raise InputError(
            f"{table.quote(found['date'], row)} {week}is not after {cutoff}, {iso(keys['cutoff'][row])}, so "
            f"it is no forecast ({counted(past.sum(), 'such row')}). Remove those rows, or correct their "
            "dates."
        )


@dataclass(frozen=True, eq=False)
class _Values:
    """One model's numbers in each row. `spread` is rows × quantiles at `scores`, or × paths."""

    point: np.ndarray
    spread: np.ndarray | None = None
    scores: np.ndarray | None = None


def _parsed(table: Table, column: Column) -> np.ndarray:
    return parse_numbers(table, column, None, if_open="fractions")


def _numbers(table: Table, own: columns.ModelColumns, has_path_rows: bool) -> _Values:
    point = None if own.point is None else _parsed(table, own.point)
    if has_path_rows and point is not None:
        return _Values(point, point[:, None])
    if len(own.paths) > 1:
        paths = np.column_stack([_parsed(table, column) for column in own.paths])
        return _Values(np.maximum(paths, 0).mean(axis=1) if point is None else point, paths)
    levels = sorted(own.quantiles)
    if point is not None and levels in ([], [0.5]):
        return _Values(point)
    if levels == [0.5]:
        return _Values(_parsed(table, own.quantiles[0.5]))
    if len(levels) + (point is not None) < 2:
        (column,) = [*own.quantiles.values(), *own.paths]
        raise InputError(f"'{column.name}' alone is no forecast. Add the model's mean, or more such columns.")
    quantiles = np.column_stack([_parsed(table, own.quantiles[level]) for level in levels])
    if (crossed := (np.diff(quantiles) < 0).any(axis=1)).any():
        table.notes.warn(
            f"The quantiles from '{own.quantiles[levels[0]].name}' up cross in "
            f"{counted(crossed.sum(), 'row')}, first on {table.at(crossed.argmax())}, and were sorted."
        )
        quantiles[crossed] = np.sort(quantiles[crossed])
    scores = ndtri(levels)
    if point is None:
        # In parts, since a large file's rows × scores would not fit.
        parts = (Knots(scores, quantiles[None]).at(part)[0].clip(0) for part in _EVEN_SCORES.reshape(-1, 10))
        return _Values(np.mean([part.mean(axis=1) for part in parts], axis=0), quantiles, scores)
    if 0.5 in levels:
        return _Values(point, quantiles, scores)
    # Without a median, the point stands for it, as far as the quantiles beside it allow.
    at, padded = (
        int(scores.searchsorted(0)),
        np.pad(quantiles, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf)),
    )
    median = np.clip(point, padded[:, at], padded[:, at + 1])
    return _Values(point, np.insert(quantiles, at, median, axis=1), np.insert(scores, at, 0))


class _Grid:
    """Where each row lies among cutoffs × ATMs × periods. The periods are those that most forecasts have."""

    def __init__(self, table: Table, keys: pd.DataFrame, days: int, n_atms: int) -> None:
        self._table, self._days, self._path = table, days, keys["path"].to_numpy()
        cutoffs, which = np.unique(keys["cutoff"], return_inverse=True)
        leads = ((keys["first"] - keys["cutoff"] - 1) // days).astype(int)
        spans = leads.groupby([which, keys["row"]]).agg(["min", "max"])
        low, high = spans["min"].mode().min(), spans["max"].mode().max()
        self._inside = leads.between(low, high).to_numpy()
        if not self._inside.all():
            table.notes.warn(
                f"{counted((~self._inside).sum(), 'row')} of {table.name} lie outside the horizon that most "
                f"of its forecasts have, first on {table.at(self._inside.argmin())}, and were not used."
            )
        self._cells = np.array([which, keys["row"], leads - low])
        starts = (keys["first"] - days * (leads - low)).groupby(which).first()
        self._dates = [pd.to_datetime(numbers, unit="D") for numbers in (cutoffs, starts.to_numpy())]
        self._shape = (len(cutoffs), n_atms, high - low + 1)

    def forecaster(self, values: _Values, chosen: np.ndarray) -> GivenForecasts:
        chosen = chosen[self._inside[chosen]]
        cells, has_row = tuple(self._cells[:, chosen]), np.zeros(self._shape, dtype=bool)
        has_row[cells] = True
        mean = np.full(self._shape, np.nan)
        mean[cells] = values.point[chosen]
        model = GivenForecasts(
            self._dates[0], self._dates[1], self._days, np.asarray(has_row.all(axis=2)), mean
        )
        if values.spread is None:
            return model
        if values.spread.shape[1] > 1:
            spread = np.full((*self._shape, values.spread.shape[1]), np.nan)
            spread[cells] = values.spread[chosen]
            return (
                replace(model, paths=spread)
                if values.scores is None
                else replace(model, scores=values.scores, quantiles=spread)
            )
        number = pd.factorize(self._path[chosen])[0]
        paths = np.full((*self._shape, number.max() + 1), np.nan)
        paths[(*cells, number)] = values.point[chosen]
        if has_row.sum() * paths.shape[3] != len(chosen):
            raise InputError(
                f"The forecasts in {self._table.name} do not all have the same paths. Number them alike, as "
                "0, 1, 2, … for every ATM, cutoff and date."
            )
        return replace(model, mean=np.maximum(paths, 0).mean(axis=3), paths=paths if number.any() else None)


def _check(name: str, model: GivenForecasts, panel: Panel, notes: Notes) -> None:
    cutoffs, rows, leads = np.nonzero(np.isfinite(model.mean))
    firsts = (model.starts - pd.Timestamp(0)).days.to_numpy()[cutoffs] + leads * model.period_days
    warn_of_doubts(name, model.mean[cutoffs, rows, leads], rows, firsts, model.period_days, panel, notes)
