"""Tables with a column for each ATM or for each date."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from cashcast.reading.cells.dates import date_kinds
from cashcast.reading.cells.numbers import holds_numbers, is_missing, is_number, rough_numbers
from cashcast.reading.cells.table import TEXT, Column, Table, names_of, stacked_codes
from cashcast.reading.columns.aggregates import is_total_label
from cashcast.reading.columns.measures import is_flag
from cashcast.reading.columns.when import date_columns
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
    dated = [column for column, kind in zip(table.columns, kinds, strict=True) if kind]
    if len(dated) < 2:
        return []
    # Beside a column of dates, headings such as 45292 are ids.
    if "date" not in kinds and date_columns(table):
        return []
    return dated


def atm_columns(table: Table, columns: list[Column], is_told: bool) -> list[Column]:
    """The columns that are ATMs in a table with no ids, or none if it describes one ATM.

    Totals are among them, and are left out later. `is_told` says that the user gave --atm columns.
    """
    numeric = [column for column in columns if holds_numbers(column) or _is_empty(column)]
    totals = [column for column in numeric if is_total_label(column.name)]
    atms = _headed_like_atms(table, numeric, is_told)
    if not is_told and not _is_fleet(table, atms, numeric, totals):
        return []
    for column in atms:
        if is_unnamed(column):
            raise InputError(
                f"In {table.name}, {column.name} has numbers but no heading. "
                "Add a header that names every column, or say which is which with --atm and --amount."
            )

    kept = {*atms, *totals}
    # A column of mostly unreadable cells is kept, so that the first of them is reported.
    kept |= {column for column in columns if column not in kept and _is_garbled(column)}
    left_out = [column for column in numeric if column not in kept]
    notable = [column for column in left_out if column.distinct > 2 and not column.says.has(*_CALENDAR)]
    if notable:
        table.notes.warn(
            f"Not taken for ATMs: {names_of(notable)}. If every column is one, add --atm columns."
        )
    return [column for column in columns if column in kept]


def _headed_like_atms(table: Table, numeric: list[Column], is_told: bool) -> list[Column]:
    atms = [column for column in numeric if not is_total_label(column.name) and _may_be_atm(column, is_told)]
    if not is_told:
        atms = _without_companions(atms)
    # Among the headings X, Y and Z, the Y is not statsforecast's name for the amount.
    letters = [column for column in numeric if len(column.name) == 1]
    if len(letters) > 1 and table.find("ds") is None:
        atms = list(dict.fromkeys([*atms, *letters]))
    return atms


def _may_be_atm(column: Column, is_told: bool) -> bool:
    says = column.says
    if says.has("holiday", "festival", "event", "working", "weekday", "censored") and is_flag(column):
        return False
    if says.plain and says.has(*_CALENDAR):
        return False
    if says.has("id", "number") and numbers_rows(column):
        return False
    if is_told:
        return True
    if says.plain:
        return says.meanings <= {"atm", "place", "filler", "money", "total"}
    if _has_digit(column.name):
        return True
    holds_zeros_and_ones = is_flag(column) and column.distinct == 2
    return not holds_zeros_and_ones


def _without_companions(columns: list[Column]) -> list[Column]:
    """Beside ATM1 and ATM2, neither 'ATM1 count' nor a far smaller 'Rainfall' is an ATM."""
    numbers = {column: tuple(re.findall(r"\d+", column.name)) for column in columns}
    not_amounts = {
        column for column in columns if column.says.is_count or column.says.has("balance", "deposit")
    }
    atm_numbers = {numbers[column] for column in columns if column not in not_amounts and numbers[column]}
    companions = {column for column in not_amounts if numbers[column] in atm_numbers}
    columns = [column for column in columns if column not in companions]

    numbered = [column for column in columns if numbers[column]]
    if len(numbered) <= len(columns) / 2:
        return columns
    least_size = min(_known_sizes(numbered[:20]), default=0) / _UNLIKE_SIZES

    def is_too_small(column: Column) -> bool:
        is_named_as_atm = bool(numbers[column]) or column.says.has("atm")
        return not is_named_as_atm and 0 < _size(column) < least_size

    return [column for column in columns if not is_too_small(column)]


def _is_empty(column: Column) -> bool:
    return all(map(is_missing, column.sample(20)))


def _is_garbled(column: Column) -> bool:
    return column.says.is_unknown and not holds_numbers(column) and any(map(is_number, column.sample()))


def _is_fleet(table: Table, atms: list[Column], numeric: list[Column], totals: list[Column]) -> bool:
    """Whether the columns `atms` are indeed ATMs, and not facts about one. A doubtful table is refused."""
    if not atms or (len(atms) == 1 and not totals):
        return False
    # Columns such as 'amount' or 'balance', and possible ATMs with such a word, as in 'Cash Point North'.
    taken = {*atms, *totals}
    measures = [
        column for column in numeric if column not in taken and column.says.plain and column.says.is_measure
    ]
    worded = [column for column in atms if column.says.is_measure and len(column.name) > 1]
    are_numbered = sum(_has_digit(column.name) or column.says.has("atm") for column in atms) > len(atms) / 2

    if not measures and len(atms) == 1:
        return are_numbered and not worded
    if not measures and len(worded) < len(atms) / 2:
        if _look_like_a_fleet(atms, are_numbered):
            return True
        raise _atms_or_facts(table, atms)
    if not measures and are_numbered and all(column.says.is_amount for column in worded):
        return True

    unknown = [
        column
        for column in atms
        if column not in worded and not column.says.has("other", "average", "foreign", "failure")
    ]
    amounts = [column for column in (*measures, *worded) if column.says.is_amount]
    if are_numbered and len(unknown) > 1 and not amounts:
        return True
    # The table is one ATM's, unless columns of unknown meaning are about as large as its amount.
    amounts += [column for column in totals if column.says.is_amount]
    as_large = [column for column in unknown[:20] if _size_ratio([column, *amounts[:1]]) < 5]
    least_for_doubt = 2 if measures else 1
    if len(as_large) < least_for_doubt:
        return False
    raise _atms_or_facts(table, [*measures, *atms])


def _look_like_a_fleet(atms: list[Column], are_numbered: bool) -> bool:
    # Columns headed 10, 20 and 50 may count banknotes.
    if all(_BANKNOTE.fullmatch(column.name) and not column.says.has("atm") for column in atms):
        return False
    return are_numbered or len(atms) > 8 or _size_ratio(atms) < _UNLIKE_SIZES


def _atms_or_facts(table: Table, columns: list[Column]) -> InputError:
    return InputError(
        f"{table.name} has no column of ATM ids, and {names_of(columns)} may be ATMs or facts "
        "about one ATM. Add --atm columns if each is an ATM, or --amount COL to name the amount withdrawn."
    )


def _has_digit(name: str) -> bool:
    return bool(re.search(r"\d", name))


def _size(column: Column) -> float:
    """The median of the column's positive numbers, or 0 if it has none."""
    numbers = rough_numbers(column)
    positive = numbers[numbers > 0]
    return float(np.median(positive)) if len(positive) else 0


def _known_sizes(columns: list[Column]) -> list[float]:
    return [size for size in map(_size, columns) if size]


def _size_ratio(columns: list[Column]) -> float:
    sizes = _known_sizes(columns)
    return max(sizes) / min(sizes) if sizes else 1


def melt(table: Table, series: list[Column], heading_name: str) -> tuple[Table, Column, Column]:
    """Puts the columns `series` one under another.

    It gives a table of the other columns, repeated for each; a column of the headings; and one of the cells.
    """
    check_limit("rows", len(table) * len(series), table.name)
    headings = Column.of(heading_name, pa.array([column.name for column in series], TEXT))
    headings = replace(headings, codes=np.repeat(headings.codes, len(table)))
    if all(column.is_number for column in series):
        values = [column.values.cast(pa.float64(), safe=False) for column in series]
    else:
        values = [column.unmistakable_text for column in series]
    cells = Column("", stacked_codes(series), pa.concat_arrays(values), headings)

    melted = set(series)
    others = [column for column in table.columns if column not in melted]
    repeated = [replace(column, codes=np.tile(column.codes, len(series))) for column in others]
    long = replace(table, columns=repeated, lines=np.tile(table.lines, len(series)))
    return long, headings, cells
