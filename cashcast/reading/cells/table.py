"""A table of cells that have not been given a meaning yet.

Each column keeps its distinct values once, so that parsing costs per value and not per row.
"""

import datetime
import decimal
import math
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cashcast.reading.cells.names import Name, fold, understand
from cashcast.reading.notes import Notes, listed
from forecasting.errors import InputError

PADDING = " \t\r\n\xa0\u202f\u3000\ufeff\u200b\u200e\u200f\x00\x1a"
TEXT = pa.large_string()
#: In a table of many files, `lines` hold the file's place times this, plus the line.
LINES_A_FILE = 2**32


@dataclass(frozen=True, eq=False)
class Column:
    """Row `i` holds `values[codes[i]]`: trimmed text, or a number or time that the source stored as one.

    A column that was stacked from many keeps each row's own heading in `headings`. One that is as
    its file has it knows its `number` there, counted from 1.
    """

    name: str
    codes: np.ndarray
    values: pa.Array
    headings: "Column | None" = None
    number: int | None = None

    @classmethod
    def of(cls, name: str, cells: pa.Array | pa.ChunkedArray) -> "Column":
        encoded = pc.dictionary_encode(_simple_type(cells), null_encoding="encode")
        if isinstance(encoded, pa.ChunkedArray):
            encoded = encoded.combine_chunks()
        column = cls(name, encoded.indices.to_numpy(), encoded.dictionary)
        if column.is_text:
            return column.respelt(pc.utf8_trim(column.text, PADDING))
        return column

    @classmethod
    def constant(cls, name: str, text: str, n_rows: int) -> "Column":
        return cls(name, np.zeros(n_rows, dtype=np.int32), pa.array([text], TEXT))

    @classmethod
    def of_objects(cls, name: str, cells: Sequence[object] | np.ndarray) -> "Column":
        return cls.of(name, pa.array([cell_text(cell) for cell in cells], TEXT))

    @property
    def is_text(self) -> bool:
        return bool(self.values.type == TEXT)

    @property
    def is_number(self) -> bool:
        return bool(pa.types.is_integer(self.values.type) or pa.types.is_floating(self.values.type))

    @property
    def says(self) -> Name:
        """What the column's name says about it."""
        return understand(self.name)

    @cached_property
    def text(self) -> pa.Array:
        """The distinct values as text."""
        return self.values.cast(TEXT).fill_null("")

    @property
    def unmistakable_text(self) -> pa.Array:
        """Like `text`, but a stored fraction gets an exponent, as it does in `cell_text`."""
        if pa.types.is_floating(self.values.type):
            return pc.replace_substring_regex(self.text, r"(\.\d+)$", r"\1e0")
        return self.text

    @cached_property
    def blank(self) -> np.ndarray:
        """Whether each distinct value is empty."""
        return mask(pc.equal(self.text, "") if self.is_text else self.values.is_null())

    @property
    def blank_rows(self) -> np.ndarray:
        """Whether each row's cell is empty."""
        return self.blank[self.codes]

    @property
    def distinct(self) -> int:
        """The number of distinct values that are not empty."""
        return int((~self.blank).sum())

    def sample(self, size: int = 200) -> list[str]:
        """At most `size` of the distinct values that are not empty, from all over the column."""
        filled = np.flatnonzero(~self.blank)
        step = max(math.ceil(len(filled) / size), 1)
        return list(self.values.take(filled[::step]).cast(TEXT).to_pylist())

    def cell(self, row: int | np.integer) -> str:
        """The row's text, cut short for a message."""
        value = self.values.slice(self.codes[row], 1).cast(TEXT)[0].as_py()
        return str(value or "")[:80]

    def respelt(self, values: pa.Array) -> "Column":
        """The column with each distinct value replaced. Those that then agree are merged."""
        if values.equals(self.values):
            return self
        encoded = pc.dictionary_encode(values)
        return Column(self.name, encoded.indices.to_numpy()[self.codes], encoded.dictionary)

    def as_labels(self) -> "Column":
        """The column as text, in which labels that look alike are one value."""
        texts = [unicodedata.normalize("NFC", text).replace("\xa0", " ") for text in self.text.to_pylist()]
        return self.respelt(pa.array(texts, TEXT))

    def take(self, rows: np.ndarray | slice) -> "Column":
        """These rows, with only the values that occur in them."""
        codes = self.codes[rows]
        is_used = np.zeros(len(self.values), dtype=bool)
        is_used[codes] = True
        new_codes = np.cumsum(is_used, dtype=np.int32) - 1
        headings = None if self.headings is None else self.headings.take(rows)
        return Column(self.name, new_codes[codes], self.values.filter(is_used), headings)


@dataclass(frozen=True, eq=False)
class Table:
    """`lines` are the rows' numbers as the user sees them. `separator` is empty unless the source is text.

    `files` are the names of many that were read as one, and `zone` is where the user's days begin.
    """

    name: str
    columns: list[Column]
    lines: np.ndarray
    separator: str = ""
    notes: Notes = field(default_factory=Notes)
    files: tuple[str, ...] = ()
    zone: str | None = None

    def __len__(self) -> int:
        return len(self.lines)

    def at(self, row: int | np.integer) -> str:
        """Where the user finds the row, such as 'line 7 of march.csv'."""
        file, line = divmod(int(self.lines[row]), LINES_A_FILE)
        unit = "line" if self.separator else "row"
        source = self.files[file] if self.files else self.name
        return f"{unit} {line} of {source}"

    def quote(self, column: Column, row: int | np.integer) -> str:
        """A cell and where to find it."""
        heading = column.headings.cell(row) if column.headings else column.name
        return f"'{column.cell(row)}' in column '{heading}' on {self.at(row)}"

    def keep(self, wanted: np.ndarray) -> "Table":
        if wanted.all():
            return self
        columns = [column.take(wanted) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[wanted])

    def find(self, name: str) -> Column | None:
        """The column of that name, in any letter case. One without a heading is known by its number."""
        exact = name.strip()
        matches = [column for column in self.columns if column.name == exact]
        if not matches:
            loose = _loose_name(exact)
            matches = [column for column in self.columns if _loose_name(column.name) == loose]
        if len(matches) > 1:
            raise InputError(f"{self.name} has several columns named '{name}'. {_how_to_choose(matches)}")
        if matches:
            return matches[0]
        return self.find(f"column {name}") if name.isdecimal() else None

    def need(self, name: str, flag: str) -> Column:
        """The column that the user named with this flag."""
        column = self.find(name)
        if column is None:
            raise InputError(
                f"{self.name} has no column '{name}'. Give {flag} one of: {names_of(self.columns, 30)}."
            )
        return column

    def besides(self, *taken: Column | None) -> list[Column]:
        return [column for column in self.columns if column not in taken]

    def without(self, *taken: Column | None) -> "Table":
        return replace(self, columns=self.besides(*taken))


def _loose_name(name: str) -> str:
    """The name without case, accents, spaces and punctuation, unless that leaves nothing."""
    return "".join(filter(str.isalnum, fold(name))) or name


def _how_to_choose(namesakes: list[Column]) -> str:
    numbers = [str(column.number) for column in namesakes if column.number]
    by_number = f", or give one by its number: {', '.join(numbers)}" if numbers else ""
    return f"Rename all but one{by_number}."


def stacked_codes(columns: list[Column]) -> np.ndarray:
    """The codes of the columns, one under another, into the concatenation of their values."""
    starts = np.cumsum([0, *(len(column.values) for column in columns[:-1])], dtype=np.int32)
    return np.concatenate([column.codes + start for column, start in zip(columns, starts, strict=True)])


def names_of(columns: Iterable[Column], most: int = 12) -> str:
    return listed((column.name for column in columns), most)


def mask(flags: pa.Array) -> np.ndarray:
    """Arrow's truth values as numpy's. A null is false."""
    return np.asarray(flags.fill_null(False).to_numpy(zero_copy_only=False))


def cell_text(cell: object) -> str:
    """Text that can be read back in only one way."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, pd.Period):
        cell = cell.start_time
    if cell is None or pd.isna(cell) is True:
        return ""
    if isinstance(cell, bytes):
        text = cell.decode(errors="replace").strip(PADDING)
        return text if text.isprintable() and "\ufffd" not in text else cell.hex()
    if isinstance(cell, decimal.Decimal) and cell.is_finite() and cell == int(cell):
        return str(int(cell))
    if isinstance(cell, float | np.floating | decimal.Decimal):
        return _float_text(float(cell))
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ", "seconds").removesuffix(" 00:00:00")
    return str(cell)


def _float_text(number: float) -> str:
    text = repr(number)
    if text.endswith(".0"):
        return text.removesuffix(".0")
    # The exponent keeps a stored 12.345 from being taken for twelve thousand.
    return text if "e" in text else f"{text}e0"


def _simple_type(cells: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """The cells as timestamps in seconds, as integers if all are whole, as floats, or else as text."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    if pa.types.is_timestamp(cells.type):
        return cells.cast(pa.timestamp("s", cells.type.tz), safe=False)
    if pa.types.is_decimal(cells.type):
        # A long id would lose its last digits as a float.
        cells = cells.cast(TEXT) if cells.type.scale == 0 else cells.cast(TEXT).cast(pa.float64())
    if pa.types.is_floating(cells.type):
        cells = cells.cast(pa.float64())
        cells = pc.if_else(pc.is_nan(cells), None, cells)
    try:
        if pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type):
            return cells.cast(pa.int64())
        if not pa.types.is_duration(cells.type):
            return cells.cast(TEXT).fill_null("")
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        # Floats that are not all whole stay as they are.
        if pa.types.is_floating(cells.type):
            return cells
    return pa.array([cell_text(cell) for cell in cells.to_pylist()], TEXT)
