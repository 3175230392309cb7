"""Finding the header under any title rows, and tidying the table below it."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from cashcast.reading.cells.dates import date_kinds
from cashcast.reading.cells.names import understand
from cashcast.reading.cells.numbers import is_missing, is_number, rough_numbers
from cashcast.reading.cells.table import Column, Table, mask
from cashcast.reading.notes import counted
from forecasting.errors import InputError

HEAD_ROWS = 200
_COLUMNS_LOOKED_AT = 40
_MOST_UPPER_ROWS = 3
# No heading, or the one that pandas gives to a column without any.
_UNNAMED = re.compile(r"|Unnamed: \d+|__index_level_\d+__")

#: For the place of each filled cell in a row: 'date', 'number' or 'text'.
_Kinds = dict[int, str]


class EmptyTable(InputError):
    """A file or sheet with no rows of data."""


def find_header(rows: list[list[str]]) -> tuple[list[str], int]:
    """The column names, none if there is no header, and the position of the first row after them.

    The rows above the first row of data are scored. A row scores for each filled cell, and more for a known
    word or for a cell that is unlike the data below it.
    """
    if not rows:
        return [], 0
    narrow = [row[:_COLUMNS_LOOKED_AT] for row in rows]
    kinds = _kinds_of_cells(narrow)
    # A row with one cell is a title.
    candidates = [position for position, own in enumerate(kinds) if len(own) > 1]
    lower_half = candidates[len(candidates) // 2 :]
    usual = _usual_kinds([kinds[position] for position in lower_half])

    scores: dict[int, int] = {}
    for position in candidates:
        row = narrow[position]
        own = kinds[position]
        as_usual = {kind for place, kind in own.items() if usual.get(place) == kind}
        is_data = {"date", "number"} <= as_usual or _starts_digit_dates(narrow[position : position + 2])
        if is_data and not scores:
            return [], position
        if is_data:
            break
        # A row that says the same of every column, such as its unit, names none.
        is_uniform = len(own) > 3 and len(set(row[1:]) - {""}) == 1
        if "date" in as_usual or is_uniform:
            continue
        n_known = sum(understand(row[place]).plain for place, kind in own.items() if kind == "text")
        n_unlike = sum(usual.get(place, "text") not in ("text", kind) for place, kind in own.items())
        scores[position] = len(own) + 2 * n_known + 2 * n_unlike
        # Numbers may be data, or the ids that head a column each. No header comes after either.
        is_like_data = "number" in as_usual and len(own) == len(usual) and not n_known and not n_unlike
        if is_like_data:
            break

    if scores:
        best = max(scores, key=lambda position: scores[position])
    else:
        best = next((position for position, own in enumerate(kinds) if own), 0)
        if "date" in kinds[best].values():
            return [], best
    return _with_upper_rows(rows[best], rows[:best]), best + 1


def _kinds_of_cells(rows: list[list[str]]) -> list[_Kinds]:
    texts = sorted({cell for row in rows for cell in row if not is_missing(cell)})
    kind_of = {}
    for text, as_date in zip(texts, date_kinds(texts), strict=True):
        if as_date == "date":
            kind_of[text] = "date"
        elif is_number(text):
            kind_of[text] = "number"
        else:
            kind_of[text] = "text"
    return [{place: kind_of[cell] for place, cell in enumerate(row) if cell in kind_of} for row in rows]


def _usual_kinds(rows: list[_Kinds]) -> _Kinds:
    """The most common kind of cell in each column."""
    tally = Counter(place_and_kind for row in rows for place_and_kind in row.items())
    usual: _Kinds = {}
    for (place, kind), _ in tally.most_common():
        usual.setdefault(place, kind)
    return usual


def _starts_digit_dates(rows: list[list[str]]) -> bool:
    """Whether two rows have nearby dates such as 20240101 in one column, and are alike in the others."""
    if len(rows) != 2:
        return False
    near = []
    for above, below in zip(*rows, strict=False):
        if understand(above).plain or _looks(above) != _looks(below):
            return False
        are_digits = above.isdecimal() and below.isdecimal() and len(above) < 9
        if are_digits and abs(int(above) - int(below)) <= 7:
            near.append(above)
    return any(date_kinds(near))


def _looks(cell: str) -> tuple[bool, bool]:
    """Whether the cell is a number, and whether it has any digit."""
    return is_number(cell), any(map(str.isdigit, cell))


def _with_upper_rows(names: list[str], above: list[list[str]]) -> list[str]:
    """'Count' and 'Amount', repeated under each ATM's heading, become 'ATM 1 Count' and so on.

    As few rows are joined as it takes to tell the columns apart.
    """
    if _are_distinct(names):
        return names
    for count in range(1, min(len(above), _MOST_UPPER_ROWS) + 1):
        joined = _joined(above[-count:], names)
        if _are_distinct(joined):
            return joined
    return names


def _are_distinct(names: list[str]) -> bool:
    filled = [name for name in names if name]
    return len(set(filled)) == len(filled)


def _joined(upper_rows: list[list[str]], names: list[str]) -> list[str]:
    """A merged heading is in its first cell alone. It holds until the next in its row, or above it."""
    headings = [""] * len(upper_rows)
    joined = []
    for place, name in enumerate(names):
        is_new_group = False
        for level, row in enumerate(upper_rows):
            cell = row[place] if place < len(row) else ""
            if cell and cell != headings[level]:
                is_new_group = True
            if is_new_group:
                headings[level] = cell
        joined.append(" ".join(filter(None, [*headings, name])))
    return joined


def is_unnamed(column: Column) -> bool:
    """Whether the column had no heading, so that `tidy` named it by its number."""
    return bool(re.fullmatch(r"column \d+", column.name))


def tidy(table: Table) -> Table:
    """Drops empty rows, repeats of the header, and unnamed columns that are empty or number the rows."""
    table = table.keep(_rows_of_data(table))
    if not len(table):
        raise EmptyTable(
            f"{table.name} has no rows of data. Give a table with a header and at least one row."
        )
    # Before a row of dates, the numbers 1, 2, 3 are ids.
    may_have_row_numbers = len(table.columns) > 2 and not date_kinds([table.columns[1].name])[0]
    columns = []
    for number, column in enumerate(table.columns, 1):
        if not _UNNAMED.fullmatch(column.name):
            columns.append(replace(column, number=number))
            continue
        if not column.distinct:
            continue
        if number == 1 and may_have_row_numbers and numbers_rows(column):
            continue
        columns.append(replace(column, name=f"column {number}", number=number))
    return replace(table, columns=columns)


def _rows_of_data(table: Table) -> np.ndarray:
    """Whether each row is filled and is no repeat of the header."""
    is_filled = np.zeros(len(table), dtype=bool)
    is_repeat = np.ones(len(table), dtype=bool)
    # The first column usually settles both, which spares a pass over each of the others.
    for column in table.columns:
        if not is_filled.all():
            is_filled |= ~column.blank_rows
        if not is_repeat.any():
            continue
        if column.is_text:
            is_repeat &= mask(pc.equal(column.text, column.name))[column.codes]
        else:
            is_repeat[:] = False
    is_repeat &= is_filled
    if is_repeat.any():
        table.notes.facts["Skipped"] = counted(is_repeat.sum(), "repeat") + " of the header"
    return is_filled & ~is_repeat


def numbers_rows(column: Column) -> bool:
    """Whether the column rises in whole numbers from 0 or 1, as a saved index does."""
    if column.distinct < len(column.codes):
        return False
    if not all(re.fullmatch(r"0|[1-9]\d*", text) for text in column.sample(20)):
        return False
    numbers = rough_numbers(column)
    return bool(numbers[0] <= 1 and (np.diff(numbers) > 0).all())
