"""From a table of forecasts to one forecaster for each model in it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np
import pandas as pd

from cashcast.reading.cells.dates import parse_dates
from cashcast.reading.cells.days import iso, weekdays
from cashcast.reading.cells.numbers import rough_numbers
from cashcast.reading.cells.table import Column, Table
from cashcast.reading.columns.aggregates import total_rows
from cashcast.reading.forecasts import columns, cutoffs, keys, layouts, periods
from cashcast.reading.forecasts.doubts import warn_of_doubts
from cashcast.reading.forecasts.grid import Grid
from cashcast.reading.forecasts.statement import Statement
from cashcast.reading.forecasts.values import NumberReader, Values
from cashcast.reading.notes import Notes, counted
from cashcast.reading.options import Options
from cashcast.reading.side_files import labels_of, open_side, report_unmatched, valid
from forecasting.errors import InputError
from forecasting.given import GivenForecasts
from forecasting.panel import Panel

_RECENT_DAYS = 364
# Why rows are not used.
STRANGERS = "of ids that the data lacks"
NOT_AHEAD = "not after their cutoff"
ODD_HORIZON = "outside the horizon that most forecasts have"


@dataclass(frozen=True, eq=False)
class ForecastFile:
    """A table's models, and how it was read.

    Args:
        kinds: for each model, points, bounds, quantiles or paths; and its levels or number of paths.
        week_start: the weekday on which its weeks begin, or the data's if it has days.
        periods, cutoff_source: in words.
        bare_level: the level that bounds without one were given, 'none' if unused, and None if none is bare.
        windows: its cutoffs, in groups that are one window of different ATMs.
        rows: for each that was used, the panel's `row` and the day numbers `cutoff` and `first`.
        unused: the number of its other rows, by cause.
    """

    name: str
    models: dict[str, GivenForecasts]
    kinds: dict[str, tuple[str, str]]
    week_start: int
    periods: str
    cutoff_source: str
    bare_level: float | str | None
    windows: Sequence[Sequence[pd.Timestamp]]
    rows: pd.DataFrame
    unused: dict[str, int]


def forecast_file(
    source: object, panel: Panel, options: Options, statement: Statement, notes: Notes
) -> ForecastFile:
    table, has_week_spans = _open(source, options, notes)
    if has_week_spans:
        statement = replace(statement, dates="week_start")
    stated = keys.stated_columns(table, statement.columns)
    table, found, strangers = _keyed(table, stated, options, panel)

    numbers = columns.number_columns(table, found, stated, options)
    # darts and sktime name a forecast after the series that it is of.
    y_is_forecast = not numbers and "actual" in found and found["actual"].name not in stated
    if y_is_forecast:
        numbers = [found.pop("actual")]
    models, bare_level = columns.model_columns(table, numbers, stated, statement)
    rows = _rows(table, found, panel, options)
    usual_days = pd.DataFrame(panel.amounts[:, -_RECENT_DAYS:]).mean(axis=1).to_numpy()
    reader = NumberReader(table, usual_days[rows["row"]])
    rows["actual"] = reader.read(found["actual"]) if "actual" in found else np.nan
    values = {name: reader.values(own, "path" in found) for name, own in models.items()}

    points = next(iter(values.values())).point
    sizes = periods.Sizes(points, reader.usual_day)
    labels, evidence = periods.find_labels(
        table, rows, sizes, panel, options.week_start is not None, statement
    )
    if y_is_forecast and periods.are_outcomes(rows.assign(actual=points), labels, panel):
        raise InputError(f"{table.name} has no forecasts. Add a column of numbers for each model.")
    rows["first"] = rows["date"] - labels.shift
    rows["cutoff"], cutoff_source = cutoffs.find_cutoffs(table, rows, labels, statement, panel)
    is_ahead = _check_rows(table, rows, found["date"], labels, cutoff_source)
    windows = cutoffs.windows_of(rows[is_ahead])
    if statement.in_step:
        # An ATM whose series ended a little earlier is served with the rest, from its older forecast.
        rows["cutoff"] = rows["cutoff"].replace({day: own[-1] for own in windows for day in own[:-1]})
        windows = [own[-1:] for own in windows]
        is_ahead = (rows["first"] > rows["cutoff"]).to_numpy()
    table = table.keep(is_ahead)
    rows = rows[is_ahead].reset_index(drop=True)

    grid = Grid(table, rows, labels.days, panel, statement.in_step)
    values = {name: own.take(is_ahead) for name, own in values.items()}
    made, kinds = _forecasters(table, rows, values, grid, labels.days, panel)
    week_start = int(weekdays(rows["first"].iloc[0])) if labels.days == 7 else panel.calendar.week_start
    return ForecastFile(
        name=table.name,
        models=made,
        kinds=kinds,
        week_start=week_start,
        periods=periods.in_words(labels, week_start, evidence),
        cutoff_source=cutoff_source,
        bare_level=bare_level,
        windows=[list(pd.to_datetime(own, unit="D")) for own in windows],
        rows=rows.loc[grid.inside, ["row", "cutoff", "first"]].astype(int),
        unused={
            STRANGERS: strangers,
            NOT_AHEAD: int((~is_ahead).sum()),
            ODD_HORIZON: int((~grid.inside).sum()),
        },
    )


def _open(source: object, options: Options, notes: Notes) -> tuple[Table, bool]:
    """Also tells whether its dates were spans of a week."""
    flat = layouts.with_one_header(source)
    table = open_side(flat, options, "forecasts", keys.has_forecasts, notes)
    if isinstance(source, str | PurePath) and isinstance(flat, pd.DataFrame):
        table = replace(table, name=PurePath(source).name)
    table = layouts.with_cutoffs_stacked(layouts.with_plain_names(table))
    return layouts.without_week_spans(table)


def _keyed(
    table: Table, stated: dict[str, str], options: Options, panel: Panel
) -> tuple[Table, dict[str, Column], int]:
    """The rows of the panel's ATMs, their key columns by role, and the number of other ids' rows."""
    atms = set(panel.atms)
    found = keys.key_columns(table, stated, options, atms)
    if "atm" not in found:
        table = layouts.with_atms_stacked(table, atms)
        found = keys.key_columns(table, stated, options, atms)
    places = {role: table.columns.index(column) for role, column in found.items()}
    table = table.keep(~total_rows(found["date"]))
    ids = table.columns[places["atm"]] if "atm" in places else None
    kept = _of_known_atms(table, ids, table.columns[places["date"]], panel)
    return kept, {role: kept.columns[place] for role, place in places.items()}, len(table) - len(kept)


def _of_known_atms(table: Table, ids: Column | None, dates: Column, panel: Panel) -> Table:
    if ids is None and panel.n_atms > 1:
        raise InputError(
            f"{table.name} has no column of ATM ids, and the data has {panel.n_atms:,} ATMs. Add one, named "
            "unique_id, or give --forecast-columns COLUMN=atm."
        )
    if ids is None:
        return table
    is_nobodys = ids.blank_rows & ~dates.blank_rows
    if is_nobodys.any():
        raise InputError(f"There is no ATM id on {table.at(is_nobodys.argmax())}. Give every row its id.")
    report_unmatched(ids.as_labels().text.to_pylist(), panel.atms, table.name, table.notes, need_all=True)
    return table.keep(panel.ids.get_indexer(labels_of(ids)) >= 0)


def _rows(table: Table, found: dict[str, Column], panel: Panel, options: Options) -> pd.DataFrame:
    """Each row's keys. Dates are day numbers, and `row` is the ATM's place in the panel."""
    rows = pd.DataFrame(index=range(len(table)))
    for role in ("date", "cutoff"):
        if role in found:
            rows[role] = valid(table, found[role], parse_dates(table, found[role], options.date_order)).days
    rows["row"] = panel.ids.get_indexer(labels_of(found["atm"])) if "atm" in found else 0
    for role in ("model", "path", "fold"):
        if role not in found or (role == "fold" and "cutoff" in found):
            continue
        is_blank = found[role].blank_rows
        if is_blank.any():
            raise InputError(f"'{found[role].name}' is empty on {table.at(is_blank.argmax())}. Fill it in.")
        rows[role] = labels_of(found[role])
    if "horizon" in found:
        ahead = rough_numbers(found["horizon"])
        if (ahead >= 0).all() and not (ahead % 1).any():
            rows["horizon"] = ahead
    return rows.assign(**{role: "" for role in ("model", "path") if role not in rows})


def _check_rows(
    table: Table, rows: pd.DataFrame, dates: Column, labels: periods.Labels, cutoff_source: str
) -> np.ndarray:
    """Refuses repeats and fitted values. Gives the rows that lie after their cutoff."""
    repeats = rows.duplicated(["row", "date", "cutoff", "model", "path"])
    if repeats.any():
        raise InputError(
            f"The forecast on {table.at(repeats.argmax())} repeats an ATM and date. Remove one, or add a "
            "column that tells them apart: cutoff, with each one's last day seen, or model, or path."
        )
    past = (rows["first"] <= rows["cutoff"]).to_numpy()
    if not past.any():
        return ~past
    if columns.is_prophet_prediction(table) and not past.all():
        table.notes.warn(
            f"{counted(past.sum(), 'row')} of {table.name} were taken as Prophet's fit to its history, and "
            f"were not used. Check that it saw nothing after {iso(rows['cutoff'].min())}."
        )
        return ~past
    row = past.argmax()
    week = f"is the week from {iso(rows['first'][row])}, which " if labels.days == 7 else ""
    cutoff = cutoffs.TODAY if cutoff_source == cutoffs.TODAY else "its cutoff"
    raise InputError(
        f"{table.quote(dates, row)} {week}is not after {cutoff}, {iso(rows['cutoff'][row])}, so it is no "
        f"forecast ({counted(past.sum(), 'such row')}). Remove those rows, or correct their dates."
    )


def _forecasters(
    table: Table, rows: pd.DataFrame, values: dict[str, Values], grid: Grid, days: int, panel: Panel
) -> tuple[dict[str, GivenForecasts], dict[str, tuple[str, str]]]:
    """By name, the models and their kinds."""
    made = {}
    kinds = {}
    places = rows[["row", "first"]].to_numpy()
    for label, chosen in rows.groupby("model", sort=False).indices.items():
        for column, of_all_labels in values.items():
            own = of_all_labels.as_given_in(chosen)
            if np.isfinite(own.point[chosen]).any():
                name = _model_name(table, str(label), column)
                made[name] = grid.forecaster(own, chosen)
                kinds[name] = _kind(own, made[name])
                warn_of_doubts(name, own, chosen, places, days, panel, table.notes)
    if not made:
        raise InputError(f"{table.name} has no forecasts for the data's ATMs: all their cells are empty.")
    return made, kinds


def _model_name(table: Table, label: str, column: str) -> str:
    """From the column `model` and the column's own name. With neither, the file's."""
    parts = [part for part in (label, "" if column == "y" else column) if part]
    return " ".join(parts) or PurePath(table.name).name.partition(".")[0] or "forecasts"


def _kind(values: Values, model: GivenForecasts) -> tuple[str, str]:
    if values.kind != "paths":
        return values.kind, values.detail
    return ("points", "") if model.paths is None else ("paths", f"{model.paths.shape[3]:,}")
