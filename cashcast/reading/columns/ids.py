"""Finding the column that says which ATM a row is of: by its name, or else by how its values recur."""

import numpy as np
import pandas as pd

from cashcast.reading.cells.dates import date_kind
from cashcast.reading.cells.names import Name
from cashcast.reading.cells.numbers import holds_numbers
from cashcast.reading.cells.table import Column, Table, names_of
from cashcast.reading.cells.times import holds_times
from forecasting.errors import InputError

_ID_WORDS = frozenset({"atm", "place", "id", "name", "number", "filler"})
# With fewer rows a day than this, a table is one ATM's, with a few rows repeated.
_SEVERAL_ROWS = 1.1


def named_id_columns(columns: list[Column]) -> list[list[Column]]:
    """The columns that are named like an ATM's id, in groups from the surest name to the vaguest."""
    groups: dict[int, list[Column]] = {}
    for column in columns:
        meanings = column.says.meanings
        is_named = bool(meanings - {"filler"}) and meanings <= _ID_WORDS
        if is_named and column.distinct:
            groups.setdefault(_vagueness(column.says), []).append(column)
    return [groups[vagueness] for vagueness in sorted(groups)]


def _vagueness(says: Name) -> int:
    """From 0 to 4, as in 'ATM id', 'ATM name', 'XYZ ATM', 'branch' and 'XYZ branch'."""
    if not _names_the_atm(says):
        return 3 if says.plain or says.has("id", "name") else 4
    if not says.plain:
        return 2
    return 1 if says.has("name") else 0


def _names_the_atm(says: Name) -> bool:
    return says.has("atm") and not says.has("place")


def find_atm(table: Table, columns: list[Column], days: np.ndarray | None) -> Column | None:
    """The column of ids, if there is one. `days` is None where each row is one ATM's whole series."""
    if days is None:
        day_codes = np.zeros(len(table), dtype=np.int64)
    else:
        day_codes, _ = pd.factorize(days, use_na_sentinel=False)
    rows_a_day = len(table) / (day_codes.max() + 1)
    if days is not None:
        has_amount = any(column.says.is_amount for column in table.columns)
        columns = [column for column in columns if _could_be_id(column, rows_a_day, has_amount)]

    groups = named_id_columns(columns)
    named = [column for group in groups for column in group]
    if named and _names_the_atm(named[0].says):
        candidates = groups[0]
    elif rows_a_day < _SEVERAL_ROWS:
        candidates = named[:1]
    else:
        candidates = _likely_keys(columns, named, day_codes)
    return _only_candidate(table, candidates, day_codes) if candidates else None


def _could_be_id(column: Column, rows_a_day: float, has_amount: bool) -> bool:
    """Amounts under a heading such as 'ATM 1', and the numbers of rows, change far more than ids do."""
    says = column.says
    says_id = says.has("id", "name")
    if says.plain and says.has("atm") and (has_amount or says_id or not holds_numbers(column)):
        return True
    if rows_a_day < _SEVERAL_ROWS and not says.plain and not says_id and holds_numbers(column):
        return False
    return column.distinct <= max(1, len(column.codes) / 2)


def _likely_keys(columns: list[Column], named: list[Column], day_codes: np.ndarray) -> list[Column]:
    """The columns that tell a day's rows apart: vaguely named ones first, then text, then numbers."""
    unnamed = [column for column in columns if column not in named and _may_hold_labels(column)]
    texts = [column for column in unnamed if not holds_numbers(column)]
    for group in (named, texts, unnamed):
        keys = [column for column in group if _is_key(column, day_codes)]
        if keys:
            return keys
    # In a log, no column has each value once a day.
    varying = [column for column in named if column.distinct > 1]
    return varying or named[:1]


def _may_hold_labels(column: Column) -> bool:
    return (
        column.says.is_unknown and column.distinct > 1 and not date_kind(column) and not holds_times(column)
    )


def _only_candidate(table: Table, candidates: list[Column], day_codes: np.ndarray) -> Column:
    """The first, if all group the rows alike, as an id and a name do. Else the only one that is a key."""
    first, *others = candidates
    if all(_match_one_to_one(first, other) for other in others):
        return first
    keys = [column for column in candidates if _is_key(column, day_codes)]
    if len(keys) != 1:
        raise InputError(
            f"{table.name} has several columns that could name the ATM: {names_of(candidates)}. "
            "Choose one with --atm COL."
        )
    return keys[0]


def _match_one_to_one(one: Column, other: Column) -> bool:
    return _count_pairs(one, other.codes) == len(one.values) == len(other.values)


def _count_pairs(column: Column, codes: np.ndarray) -> int:
    """The number of different pairs that the column's cells make with these codes, row by row."""
    return len(pd.unique(codes.astype(np.int64) * len(column.values) + column.codes))


def _is_key(column: Column, day_codes: np.ndarray) -> bool:
    """Whether nearly every value occurs once a day, and there are about as many as a day has rows."""
    most_rows_a_day = np.bincount(day_codes).max()
    if column.distinct > 1.5 * most_rows_a_day:
        return False
    return _count_pairs(column, day_codes) >= 0.9 * len(day_codes)
