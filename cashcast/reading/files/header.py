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
_UNNAMED = re.compile(r"|Unnamed: \d+|__index_level_\d+__")


class EmptyTable(InputError):
    """A file or sheet with no rows of data."""


def find_header(rows: list[list[str]]) -> tuple[list[str], int]:
    """The column names, none if there is no header, and the position of the first row after them."""
    narrow = [row[:_COLUMNS_LOOKED_AT] for row in rows]
    texts = sorted({cell for row in narrow for cell in row if not is_missing(cell)})
    kind = {
        text: "date" if date == "date" else "number" if is_number(text) else "text"
        for text, date in zip(texts, date_kinds(texts), strict=True)
    }
    cells = [{place: kind[cell] for place, cell in enumerate(row) if cell in kind} for row in narrow]
    filled = [number for number, row in enumerate(cells) if len(row) > 1]
    usual: dict[int, str] = {}
    for (place, found), _ in Counter(
        c for n in filled[len(filled) // 2 :] for c in cells[n].items()
    ).most_common():
        usual.setdefault(place, found)
    scores: dict[int, int] = {}
    for number in filled:
        agreeing = {found for place, found in cells[number].items() if usual.get(place) == found}
        if {"date", "number"} <= agreeing or _starts_digit_dates(narrow[number : number + 2]):
            if not scores:
                return [], number
            break
        # A row that says the same of every column, such as its unit, names none.
        is_uniform = len(cells[number]) > 3 and len(set(narrow[number][1:]) - {""}) == 1
        if "date" not in agreeing and not is_uniform:
            known = sum(
                understand(narrow[number][p]).plain for p, found in cells[number].items() if found == "text"
            )
            unlike = sum(
                usual.get(place, "text") not in ("text", found) for place, found in cells[number].items()
            )
            scores[number] = len(cells[number]) + 2 * known + 2 * unlike
            if "number" in agreeing and not unlike and not known and len(cells[number]) == len(usual):
                break
    best = max(scores, key=scores.__getitem__, default=None)
    if best is None:
        best = next((number for number, row in enumerate(cells) if row), 0)
        if rows and "date" in cells[best].values():
            return [], best
    if not rows:
        return [], 0
    return _with_upper_rows(rows[best], rows[:best]), best + 1


def _starts_digit_dates(rows: list[list[str]]) -> bool:
    """Whether two rows have nearby dates such as 20240101 in one column, and are alike in the others."""
    pairs = list(zip(*rows, strict=False)) if len(rows) == 2 else []
    if any(understand(above).plain or _shape(above) != _shape(below) for above, below in pairs):
        return False
    near = [
        a for a, b in pairs if a.isdecimal() and b.isdecimal() and len(a) < 9 and abs(int(a) - int(b)) <= 7
    ]
    return any(date_kinds(near))


def _shape(cell: str) -> tuple[bool, bool]:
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
    return bool(re.fullmatch(r"column \d+", column.name))


def tidy(table: Table) -> Table:
    """Without empty rows, repeats of the header, and unnamed columns that are empty or number the rows."""
    filled = np.zeros(len(table), dtype=bool)
    repeats = np.ones(len(table), dtype=bool)
    for column in table.columns:
        if not filled.all():
            filled |= ~column.blank[column.codes]
        if repeats.any():
            repeats &= column.is_text and mask(pc.equal(column.text, column.name))[column.codes]
    if (repeats := repeats & filled).any():
        table.notes.facts["Skipped"] = counted(repeats.sum(), "repeat") + " of the header"
    table = table.keep(filled & ~repeats)
    if not len(table):
        raise EmptyTable(
            f"{table.name} has no rows of data. Give a table with a header and at least one row."
        )
    # Before a row of dates, the numbers 1, 2, 3 are ids.
    may_number = len(table.columns) > 2 and not date_kinds([table.columns[1].name])[0]
    columns = []
    for place, column in enumerate(table.columns, 1):
        if not _UNNAMED.fullmatch(column.name):
            columns.append(replace(column, number=place))
        elif column.distinct and not (place == 1 and may_number and numbers_rows(column)):
            columns.append(replace(column, name=f"column {place}", number=place))
    return replace(table, columns=columns)


def numbers_rows(column: Column) -> bool:
    if column.distinct < len(column.codes) or not all(
        re.fullmatch(r"0|[1-9]\d*", t) for t in column.sample(20)
    ):
        return False
    numbers = rough_numbers(column)
    return bool(numbers[0] <= 1 and (np.diff(numbers) > 0).all())
