"""A table of cells that have not been given a meaning yet.

Each column keeps its distinct values once, so that parsing costs per value and not per row.
"""

import datetime
import decimal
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
        cells = _simple_type(cells)
        encoded = pc.dictionary_encode(cells, null_encoding="encode")
        encoded = encoded.combine_chunks() if isinstance(encoded, pa.ChunkedArray) else encoded
        column = cls(name, encoded.indices.to_numpy(), encoded.dictionary)
        return column.respelt(pc.utf8_trim(column.text, PADDING)) if column.is_text else column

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
        return understand(self.name)

    @cached_property
    def text(self) -> pa.Array:
        return self.values.cast(TEXT).fill_null("")

    @property
    def unmistakable_text(self) -> pa.Array:
        """As `cell_text` writes stored fractions."""
        is_fraction = pa.types.is_floating(self.values.type)
        return pc.replace_substring_regex(self.text, r"(\.\d+)$", r"\1e0") if is_fraction else self.text

    @cached_property
    def blank(self) -> np.ndarray:
        """For each value."""
        return mask(pc.equal(self.text, "") if self.is_text else self.values.is_null())

    @property
    def distinct(self) -> int:
        return int((~self.blank).sum())

    def sample(self, size: int = 200) -> list[str]:
        """Some of the distinct values, from all over the column."""
        filled = np.flatnonzero(~self.blank)
        return list(self.values.take(filled[:: -(-len(filled) // size) or 1]).cast(TEXT).to_pylist())

    def cell(self, row: int | np.integer) -> str:
        return str(self.values.slice(self.codes[row], 1).cast(TEXT)[0].as_py() or "")[:80]

    def respelt(self, values: pa.Array) -> "Column":
        """With each value replaced. Those that now agree are merged."""
        if values.equals(self.values):
            return self
        encoded = pc.dictionary_encode(values)
        return Column(self.name, encoded.indices.to_numpy()[self.codes], encoded.dictionary)

    def as_labels(self) -> "Column":
        texts = [unicodedata.normalize("NFC", text).replace("\xa0", " ") for text in self.text.to_pylist()]
        return self.respelt(pa.array(texts, TEXT))

    def take(self, rows: np.ndarray | slice) -> "Column":
        codes = self.codes[rows]
        used = np.zeros(len(self.values), dtype=bool)
        used[codes] = True
        headings = self.headings and self.headings.take(rows)
        return Column(
            self.name, (np.cumsum(used, dtype=np.int32) - 1)[codes], self.values.filter(used), headings
        )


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
        file, line = divmod(int(self.lines[row]), LINES_A_FILE)
        return (
            f"{'line' if self.separator else 'row'} {line} of {self.files[file] if self.files else self.name}"
        )

    def quote(self, column: Column, row: int | np.integer) -> str:
        """A cell and where to find it."""
        heading = column.headings.cell(row) if column.headings else column.name
        return f"'{column.cell(row)}' in column '{heading}' on {self.at(row)}"

    def keep(self, wanted: np.ndarray) -> "Table":
        if wanted.all():
            return self
        return replace(self, columns=[c.take(wanted) for c in self.columns], lines=self.lines[wanted])

    def find(self, name: str) -> Column | None:
        """The column of that name, in any letter case. One without a heading is known by its number."""
        for simplify in (str, lambda text: "".join(filter(str.isalnum, fold(text))) or text):
            if matches := [c for c in self.columns if simplify(c.name) == simplify(name.strip())]:
                if len(matches) > 1:
                    raise InputError(f"{self.name} has several columns named '{name}'. {_one_of(matches)}")
                return matches[0]
        return self.find(f"column {name}") if name.isdecimal() else None

    def need(self, name: str, flag: str) -> Column:
        if (column := self.find(name)) is None:
            raise InputError(
                f"{self.name} has no column '{name}'. Give {flag} one of: {names_of(self.columns, 30)}."
            )
        return column

    def besides(self, *taken: Column | None) -> list[Column]:
        return [column for column in self.columns if column not in taken]


def _one_of(namesakes: list[Column]) -> str:
    numbers = [str(column.number) for column in namesakes if column.number]
    by_number = f", or give one by its number: {', '.join(numbers)}" if numbers else ""
    return f"Rename all but one{by_number}."


def names_of(columns: Iterable[Column], most: int = 12) -> str:
    return listed((column.name for column in columns), most)


def mask(flags: pa.Array) -> np.ndarray:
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
        text = repr(float(cell))
        # The exponent keeps a stored 12.345 from being taken for twelve thousand.
        return text[:-2] if text.endswith(".0") else text if "e" in text else f"{text}e0"
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ", "seconds").removesuffix(" 00:00:00")
    return str(cell)


def _simple_type(cells: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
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
        if pa.types.is_floating(cells.type):
            return cells
    return pa.array([cell_text(cell) for cell in cells.to_pylist()], TEXT)
