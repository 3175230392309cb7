"""The optional columns of the data: counts, other banks' share, stock-outs, events and attributes.

Most functions also return the names of the columns that they used, so that the others can be listed.
"""

import numpy as np
import pandas as pd

from cashcast.reading.arrays import Layers
from cashcast.reading.cells.names import snake_case
from cashcast.reading.cells.numbers import has_decimal_commas, holds_numbers, parse_numbers
from cashcast.reading.cells.table import Column, Table, names_of
from cashcast.reading.columns import marks
from cashcast.reading.columns.measures import find_count, find_foreign
from cashcast.reading.columns.service import share_of_usual, time_in_service
from cashcast.reading.layouts.layout import Rows
from cashcast.reading.options import Options
from forecasting.errors import InputError

# The name of a layer of service begins so, and ends in its column's name.
_SERVICE = "service in "
_NEARLY_ALL = 0.9
_MOST_LEVELS = 20


def _given(table: Table, name: str, flag: str) -> Column | None:
    """The column that the user named, or None for a keyword that stands for no column."""
    keywords = ("none", "rows") if flag == "--count" else ("none",)
    if name.lower() in keywords and not table.find(name):
        return None
    return table.need(name, flag)


def optional_layers(rows: Rows, amounts: np.ndarray, options: Options) -> tuple[Layers, set[str]]:
    """Each row's count of withdrawals and amount on other banks' cards, as far as the table has them."""
    table = rows.table
    layers = {}
    used = set()
    for layer, flag, name in (
        ("counts", "--count", options.count),
        ("foreign", "--foreign", options.foreign),
    ):
        column = _given(table, name, flag) if name else _guess_column(rows, layer)
        if column is None:
            continue
        try:
            layers[layer] = _read_layer(table, column, layer, amounts, options)
        except InputError as error:
            if name:
                raise
            # A column that the user did not ask for must not stop the reading.
            table.notes.warn(f"Column '{column.name}' was not used for {flag}: {error}")
            continue
        table.notes.facts[layer.title()] = f"'{column.name}'"
        used.add(column.name)
    return layers, used


def _guess_column(rows: Rows, layer: str) -> Column | None:
    if rows.was_wide:
        return None
    return find_count(rows.spare, rows.amount) if layer == "counts" else find_foreign(rows.spare)


def _read_layer(
    table: Table, column: Column, layer: str, amounts: np.ndarray, options: Options
) -> np.ndarray:
    if layer == "counts":
        values = parse_numbers(table, column, None, if_open="whole")
        is_wrong = values % 1 > 0
        problem = "is not a whole number"
    else:
        mark = "," if has_decimal_commas(table) else "."
        values = parse_numbers(table, column, options.decimal, if_open=mark)
        is_wrong = (values > amounts + 0.01) & (amounts >= 0)
        problem = "is more than the whole amount"
    if is_wrong.any():
        raise InputError(
            f"{table.quote(column, is_wrong.argmax())} {problem}. Correct it, or name another column."
        )
    # A row whose amount is negative too gets a warning of its own.
    n_negative = ((values < 0) & (amounts >= 0)).sum()
    if n_negative:
        table.notes.warn(f"Column '{column.name}' is negative in {n_negative:,} of its rows, now unobserved.")
    return np.where(values < 0, np.nan, values)


def outage_layers(rows: Rows, row_days: int | None, options: Options) -> tuple[Layers, set[str]]:
    """Whether each row is censored, and its time in service, as far as the table says.

    `row_days` is the number of days that a row covers, or None for less than one.
    """
    table = rows.table
    stops = {}
    services = {}
    for column in _outage_columns(rows, options):
        service = time_in_service(table, column, row_days) if row_days else None
        is_stopped = marks.censored_rows(table, column) if service is None else _is_cut_short(service)
        is_implausible = is_stopped.mean() > 0.5 and len(is_stopped) >= 20
        if is_implausible and not options.censored:
            table.notes.warn(
                f"Column '{column.name}' would censor {is_stopped.mean():.0%} of the rows, so it was not "
                "used. If it does mark stock-outs or downtime, name it with --censored COL."
            )
        elif service is None:
            stops[column] = is_stopped
        else:
            services[column] = service

    layers = {_SERVICE + column.name: service for column, service in services.items()}
    if stops:
        layers["censored"] = np.any(list(stops.values()), axis=0).astype(float)
        table.notes.facts["Censored"] = names_of(stops)
    if services:
        table.notes.facts["Uptime"] = f"{names_of(services)}; amounts are scaled up to a usual day's service"
    return layers, {column.name for column in [*stops, *services]}


def _outage_columns(rows: Rows, options: Options) -> list[Column]:
    if not options.censored:
        return [column for column in rows.spare if marks.is_censoring(column)]
    column = _given(rows.table, options.censored, "--censored")
    return [column] if column else []


def _is_cut_short(service: np.ndarray) -> np.ndarray:
    """Whether each row has clearly less service than the most, by a value that is rare.

    Opening hours take few values. A column that wanders below its top is something else.
    """
    is_short = service < _NEARLY_ALL * np.nanmax(service, initial=0)
    rows_with_that_value = pd.Series(service).groupby(service).transform("size").to_numpy()
    return is_short & (rows_with_that_value < len(service) / 20)


def uptime_of(grids: Layers) -> np.ndarray | None:
    """The lowest share of the usual service that any column gives, for ATMs × days."""
    shares = [share_of_usual(grid) for name, grid in grids.items() if name.startswith(_SERVICE)]
    return np.fmin.reduce(shares) if shares else None


def column_events(rows: Rows, options: Options) -> tuple[list[pd.DataFrame], set[str]]:
    """The events of each column that marks any."""
    if options.event_columns is None:
        columns = [column for column in rows.spare if marks.is_event_column(column)]
    else:
        given = [_given(rows.table, name, "--event-columns") for name in options.event_columns]
        columns = [column for column in given if column]
    for column in columns:
        if holds_numbers(column) and column.distinct > _MOST_LEVELS:
            raise InputError(
                f"Column '{column.name}' holds {column.distinct:,} different numbers, so it marks no events. "
                "Leave it out of --event-columns; if it is known in advance, give "
                f"--regressors '{column.name}'."
            )
    if columns:
        rows.table.notes.facts["Events"] = names_of(columns)
    events = [marks.events_of(rows.table, column, rows.dates.days, rows.atm) for column in columns]
    return [frame for frame in events if len(frame)], {column.name for column in columns}


def attributes_in_rows(rows: Rows, names: tuple[str, ...]) -> pd.DataFrame | None:
    """The named columns, which hold one value for each ATM, as text by the ATM's id."""
    found = {}
    for name in names:
        column = rows.table.need(name, "--attribute-columns").as_labels()
        pairs = pd.DataFrame({"atm": rows.atm.codes, "value": column.codes})
        pairs = pairs[~column.blank_rows].drop_duplicates()
        is_changed = pairs.duplicated("atm")
        if is_changed.any():
            row = int(is_changed.idxmax())
            raise InputError(
                f"{rows.table.quote(column, row)} differs from an earlier row of ATM {rows.atm.cell(row)}. "
                "Give each ATM one value, or put it in an --attributes file."
            )
        atms = np.array(rows.atm.text.to_pylist(), dtype=object)
        values = np.array(column.text.to_pylist(), dtype=object)
        found[snake_case(column.name)] = pd.Series(values[pairs["value"]], index=atms[pairs["atm"]])
    return pd.DataFrame(found).rename_axis("atm") if found else None
