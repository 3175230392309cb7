"""The optional columns of the data: counts, other banks' share, stock-outs and events."""

import numpy as np
import pandas as pd

from cashcast.reading.cells.numbers import holds_numbers, parse_numbers
from cashcast.reading.cells.table import Column, Table, names_of
from cashcast.reading.columns import marks
from cashcast.reading.columns.measures import find_count, find_foreign
from cashcast.reading.columns.service import share_of_usual, time_in_service
from cashcast.reading.layouts.layout import Rows
from cashcast.reading.options import Options
from forecasting.errors import InputError

_SERVICE = "service in "
_NEARLY_ALL = 0.9
_MOST_LEVELS = 20


def _given(table: Table, name: str, flag: str) -> Column | None:
    is_keyword = name.lower() in ("none", "rows" if flag == "--count" else "none") and not table.find(name)
    return None if is_keyword else table.need(name, flag)


def optional_layers(
    rows: Rows, amounts: np.ndarray, options: Options
) -> tuple[dict[str, np.ndarray], set[str]]:
    """For each row, the values of the panel's optional layers; and the names of the columns used."""
    table = rows.table
    layers = {}
    used = set()
    is_stacked = rows.amount.headings is not None
    for layer, flag, name, guess in (
        ("counts", "--count", options.count, lambda: find_count(rows.spare, rows.amount)),
        ("foreign", "--foreign", options.foreign, lambda: find_foreign(rows.spare)),
    ):
        if (column := _given(table, name, flag) if name else None if is_stacked else guess()) is None:
            continue
        try:
            layers[layer] = _checked(table, column, layer, amounts, options)
        except InputError as error:
            if name:
                raise
            table.notes.warn(f"Column '{column.name}' was not used for {flag}: {error}")
            continue
        table.notes.facts[layer.title()] = f"'{column.name}'"
        used.add(column.name)
    return layers, used


def stop_columns(rows: Rows, options: Options) -> list[Column]:
    """Those that say when an ATM was empty or down."""
    if options.censored:
        return list(filter(None, [_given(rows.table, options.censored, "--censored")]))
    return [column for column in rows.spare if marks.is_censoring(column)]


def stop_layers(
    table: Table, columns: list[Column], row_days: float | None, is_named: bool
) -> tuple[dict[str, np.ndarray], set[str]]:
    """Like `optional_layers`. `row_days` are the days that a row covers, or None for less than one."""
    stops = {}
    services = {}
    for column in columns:
        service = time_in_service(table, column, row_days) if row_days else None
        if service is None:
            stopped = marks.censored_rows(table, column)
        else:
            # Opening hours take few values. A column that wanders below its top is something else.
            stopped = service < _NEARLY_ALL * np.nanmax(service, initial=0)
            stopped &= pd.Series(service).groupby(service).transform("size").to_numpy() < len(service) / 20
        if stopped.mean() > 0.5 and len(stopped) >= 20 and not is_named:
            table.notes.warn(
                f"Column '{column.name}' would censor {stopped.mean():.0%} of the rows, so it was not "
                "used. If it does mark stock-outs or downtime, name it with --censored COL."
            )
        elif service is None:
            stops[column] = stopped
        else:
            services[column] = service
    layers = {_SERVICE + column.name: service for column, service in services.items()}
    if stops:
        layers["censored"] = np.any(list(stops.values()), axis=0).astype(float)
        table.notes.facts["Censored"] = names_of(stops)
    if services:
        table.notes.facts["Uptime"] = f"{names_of(services)}; amounts are scaled up to a usual day's service"
    return layers, {column.name for column in stops | services}


def uptime_of(grids: dict[str, np.ndarray]) -> np.ndarray | None:
    shares = [share_of_usual(grid) for name, grid in grids.items() if name.startswith(_SERVICE)]
    return np.fmin.reduce(shares) if shares else None


def _checked(table: Table, column: Column, layer: str, amounts: np.ndarray, options: Options) -> np.ndarray:
    if layer == "counts":
        values = parse_numbers(table, column, None, if_open="whole")
        wrong = values % 1 > 0
        problem = "is not a whole number"
    else:
        values = parse_numbers(
            table, column, options.decimal, if_open="," if "Decimal mark" in table.notes.facts else "."
        )
        wrong = (values > amounts + 0.01) & (amounts >= 0)
        problem = "is more than the whole amount"
    if wrong.any():
        raise InputError(
            f"{table.quote(column, wrong.argmax())} {problem}. Correct it, or name another column."
        )
    if (negative := (values < 0) & (amounts >= 0)).any():
        table.notes.warn(
            f"Column '{column.name}' is negative in {negative.sum():,} of its rows, now unobserved."
        )
    return np.where(values < 0, np.nan, values)


def column_events(rows: Rows, options: Options) -> tuple[list[pd.DataFrame], set[str]]:
    if options.event_columns is None:
        columns = [column for column in rows.spare if marks.is_event_column(column)]
    else:
        columns = list(
            filter(None, (_given(rows.table, name, "--event-columns") for name in options.event_columns))
        )
    if measured := [column for column in columns if holds_numbers(column) and column.distinct > _MOST_LEVELS]:
        name = measured[0].name
        raise InputError(
            f"Column '{name}' holds {measured[0].distinct:,} different numbers, so it marks no events. "
            f"Leave it out of --event-columns; if it is known in advance, give --regressors '{name}'."
        )
    if columns:
        rows.table.notes.facts["Events"] = names_of(columns)
    events = [marks.events_of(rows.table, column, rows.dates.days, rows.atm) for column in columns]
    return [frame for frame in events if len(frame)], {column.name for column in columns}
