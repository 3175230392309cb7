"""Tables with a column for each ATM or for each date."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from cashcast.reading.cells.dates import date_kinds
from cashcast.reading.cells.numbers import holds_numbers, is_missing, is_number, rough_numbers
from cashcast.reading.cells.table import TEXT, Column, Table, names_of
from cashcast.reading.columns.aggregates import is_total_label
from cashcast.reading.columns.keys import date_columns
from cashcast.reading.columns.measures import is_flag
from cashcast.reading.files.header import is_unnamed, numbers_rows
from cashcast.reading.limits import check_limit
from forecasting.errors import InputError

# ATMs of one fleet differ less than a count does from an amount.
_UNLIKE_SIZES = 20
_BANKNOTE = re.compile(r"\D*(5|[125]0+)\D*")
_CALENDAR = ("year", "month", "day", "week", "weekday", "hour", "time", "date")


def date_headings(table: Table) -> list[Column]:
    """The columns that are headed by dates, if the table is laid out that way."""
    kinds = date_kinds([column.name for column in table.columns])
    headings = [column for column, kind in zip(table.columns, kinds, strict=True) if kind]
    if len(headings) < 2 or ("date" not in kinds and date_columns(table)):
        return []
    return headings


def atm_columns(table: Table, columns: list[Column], is_told: bool) -> list[Column]:
    """The columns that are ATMs in a table with no ids, or none if it describes one ATM."""
    numeric = [c for c in columns if holds_numbers(c) or all(map(is_missing, c.sample(20)))]
    totals = [column for column in numeric if is_total_label(column.name)]
    labelled = [c for c in numeric if not is_total_label(c.name) and _is_label(c, is_told)]
    labelled = labelled if is_told else _without_companions(labelled)
    # Among the headings X, Y and Z, the Y is not statsforecast's name for the amount.
    if len(letters := [c for c in numeric if len(c.name) == 1]) > 1 and table.find("ds") is None:
        labelled = list(dict.fromkeys([*labelled, *letters]))
    if not is_told and (len(labelled) + bool(totals) < 2 or not _is_fleet(table, labelled, numeric, totals)):
        return []
    if unnamed := [column for column in labelled if is_unnamed(column)]:
        raise InputError(
            f"In {table.name}, {unnamed[0].name} has numbers but no heading. "
            "Add a header that names every column, or say which is which with --atm and --amount."
        )
    kept = {*labelled, *totals}
    # A column of mostly unreadable cells is kept, so that the first of them is reported.
    kept |= {c for c in columns if c not in kept and _is_garbled(c)}
    if others := [c for c in numeric if c not in kept and c.distinct > 2 and not c.says.has(*_CALENDAR)]:
        table.notes.warn(
            f"Not taken for ATMs: {names_of(others)}. If every column is one, add --atm columns."
        )
    return [column for column in columns if column in kept]


def _without_companions(columns: list[Column]) -> list[Column]:
    """Beside ATM1 and ATM2, neither 'ATM1 count' nor a far smaller 'Rainfall' is an ATM."""

    def number(column: Column) -> tuple[str, ...]:
        return tuple(re.findall(r"\d+", column.name))

    others = {c for c in columns if c.says.is_count or c.says.has("balance", "deposit")}
    numbers = {number(column) for column in columns if column not in others} - {()}
    columns = [column for column in columns if column not in others or number(column) not in numbers]
    numbered = [column for column in columns if number(column)]
    if 2 * len(numbered) <= len(columns):
        return columns
    least = min(filter(None, map(_size, numbered[:20])), default=0) / _UNLIKE_SIZES
    return [c for c in columns if number(c) or c.says.has("atm") or not 0 < _size(c) < least]


def _is_garbled(column: Column) -> bool:
    return column.says.is_unknown and not holds_numbers(column) and any(map(is_number, column.sample()))


def _is_label(column: Column, is_told: bool) -> bool:
    says = column.says
    if says.has("holiday", "festival", "event", "working", "weekday", "censored") and is_flag(column):
        return False
    if says.plain and says.has(*_CALENDAR):
        return False
    if says.has("id", "number") and numbers_rows(column):
        return False
    if is_told or not says.plain:
        return is_told or _has_digit(column.name) or not (is_flag(column) and column.distinct == 2)
    return says.meanings <= {"atm", "place", "filler", "money", "total"}


def _is_fleet(table: Table, labelled: list[Column], numeric: list[Column], totals: list[Column]) -> bool:
    known = {*labelled, *totals}
    measures = [
        column for column in numeric if column not in known and column.says.plain and column.says.is_measure
    ]
    worded = [column for column in labelled if column.says.is_measure and len(column.name) > 1]
    numbered = sum(_has_digit(c.name) or c.says.has("atm") for c in labelled) > len(labelled) / 2
    if not measures and len(labelled) == 1:
        return numbered and not worded
    if not measures and 2 * len(worded) < len(labelled):
        may_be_notes = all(_BANKNOTE.fullmatch(c.name) and not c.says.has("atm") for c in labelled)
        if not may_be_notes and (numbered or len(labelled) > 8 or _size_ratio(labelled) < _UNLIKE_SIZES):
            return True
    elif not measures and numbered and all(column.says.is_amount for column in worded):
        return True
    else:
        unknown = [
            c
            for c in labelled
            if c not in worded and not c.says.has("other", "average", "foreign", "failure")
        ]
        amounts = [column for column in (*measures, *worded, *totals) if column.says.is_amount][:1]
        if numbered and len(unknown) > 1 and not any(c.says.is_amount for c in (*measures, *worded)):
            return True
        alike = [column for column in unknown[:20] if _size_ratio([column, *amounts]) < 5]
        if len(alike) < (2 if measures else 1):
            return False
    raise InputError(
        f"{table.name} has no column of ATM ids, and {names_of([*measures, *labelled])} may be ATMs or facts "
        "about one ATM. Add --atm columns if each is an ATM, or --amount COL to name the amount withdrawn."
    )


def _has_digit(name: str) -> bool:
    return bool(re.search(r"\d", name))


def _size(column: Column) -> float:
    numbers = rough_numbers(column)
    return float(np.median(numbers[numbers > 0])) if (numbers > 0).any() else 0


def _size_ratio(columns: list[Column]) -> float:
    sizes = list(filter(None, map(_size, columns)))
    return max(sizes) / min(sizes) if sizes else 1


def melt(table: Table, series: list[Column], heading_name: str) -> tuple[Table, Column, Column]:
    """The other columns repeated for each of `series`, then the headings and the cells of `series`."""
    check_limit("rows", len(table) * len(series), table.name)
    headings = Column.of(heading_name, pa.array([column.name for column in series], TEXT))
    headings = replace(headings, codes=np.repeat(headings.codes, len(table)))
    if all(column.is_number for column in series):
        values = [column.values.cast(pa.float64(), safe=False) for column in series]
    else:
        values = [column.unmistakable_text for column in series]
    offsets = np.cumsum([0, *map(len, values)], dtype=np.int32)
    codes = np.concatenate([column.codes + offset for column, offset in zip(series, offsets, strict=False)])
    melted = set(series)
    repeated = [replace(c, codes=np.tile(c.codes, len(series))) for c in table.columns if c not in melted]
    long = replace(table, columns=repeated, lines=np.tile(table.lines, len(series)))
    return long, headings, Column("", codes, pa.concat_arrays(values), headings)
