"""The optional columns of the data: counts, other banks' share, stock-outs and events."""

import numpy as np
import pandas as pd

from cashcast.reading.cells.numbers import parse_numbers
from cashcast.reading.cells.table import Column, Table, names_of
from cashcast.reading.columns import marks
from cashcast.reading.columns.measures import find_count, find_foreign
from cashcast.reading.layouts.layout import Rows
from cashcast.reading.options import Options
from forecasting.errors import InputError


def _given(table: Table, name: str, flag: str) -> Column | None:
    is_keyword = name.lower() in ("none", "rows" if flag == "--count" else "none") and not table.find(name)
    return None if is_keyword else table.need(name, flag)


def optional_layers(
    rows: Rows, amounts: np.ndarray, options: Options
) -> tuple[dict[str, np.ndarray], set[str]]:
    """For each row, the values of the panel's optional layers; and the names of the columns used."""
    table, layers, used = rows.table, {}, set()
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
    if stops := _stops(rows, options):
        layers["censored"] = np.any(list(stops.values()), axis=0).astype(float)
        table.notes.facts["Censored"] = names_of(stops)
    return layers, used | {column.name for column in stops}


def _stops(rows: Rows, options: Options) -> dict[Column, np.ndarray]:
    table = rows.table
    if options.censored:
        column = _given(table, options.censored, "--censored")
        return {column: marks.censored_rows(table, column)} if column else {}
    stops = {
        column: marks.censored_rows(table, column) for column in rows.spare if marks.is_censoring(column)
    }
    for column in [c for c, marked in stops.items() if marked.mean() > 0.5 and len(marked) >= 20]:
        table.notes.warn(
            f"Column '{column.name}' would censor {stops.pop(column).mean():.0%} of the rows, so it was not "
            "used. If it does mark stock-outs or downtime, name it with --censored COL."
        )
    return stops


def _checked(table: Table, column: Column, layer: str, amounts: np.ndarray, options: Options) -> np.ndarray:
    if layer == "counts":
        values = parse_numbers(table, column, None, if_open="whole")
        wrong, problem = values % 1 > 0, "is not a whole number"
    else:
        values = parse_numbers(
            table, column, options.decimal, if_open="," if "Decimal mark" in table.notes.facts else "."
        )
        wrong, problem = (values > amounts + 0.01) & (amounts >= 0), "is more than the whole amount"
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
    if columns:
        rows.table.notes.facts["Events"] = names_of(columns)
    events = [marks.events_of(rows.table, column, rows.dates.days, rows.atm) for column in columns]
    return [frame for frame in events if len(frame)], {column.name for column in columns}
