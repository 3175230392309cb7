"""CSV and its relatives. The first lines show the separator and the header, and Arrow reads the rest."""

import csv
import io
import re
from collections import Counter
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from cashcast.reading.cells.names import is_summary_label
from cashcast.reading.cells.table import PADDING, TEXT, Column, Table, mask
from cashcast.reading.files.encodings import to_utf8
from cashcast.reading.files.header import HEAD_ROWS, find_header, tidy
from cashcast.reading.limits import check_limit
from cashcast.reading.notes import Notes, counted
from forecasting.errors import InputError

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
# The beginnings of JSON, of XML or HTML, and of PDF.
_OTHER_FORMAT = re.compile(rb"\s*(\[\s*[{\[]|\{\s*\"|<[?!a-zA-Z]+[ >]|%PDF)")
# An amount such as $1,000 or 1,000.00, whose comma passes for a separator if it has no quotes.
_SPLIT_AMOUNT = re.compile(
    r"[-(]?(?:[A-Z]{0,2}[$£€¥₹] *-?\d{1,3}(?:,\d{3})+(?:\.\d\d)?|\d{1,3},\d{3}\.\d\d)\)?"
)
# Excel's ="007", and the apostrophe that cashcast puts before a formula.
_WRAPPERS = {r'^="(.*)"$': r"\1", r"^'('*[=+\-@\t\r])": r"\1"}


class _Header(NamedTuple):
    """The columns' `names`, if any; the number of lines above the data; and the number of cells in a row."""

    names: list[str]
    n_lines: int
    width: int


def read_delimited(data: bytes, name: str, encoding: str | None) -> Table:
    notes = Notes()
    data = _plain_text(data, name, encoding, notes)
    check_limit("rows", data.count(b"\n"), name)
    lines = _first_lines(data)
    separator = _find_separator(lines)
    data = _without_alignment(data, lines, separator)
    lines = _first_lines(data)

    try:
        header = _read_header(lines, separator)
        header_bytes = sum(len(line.encode()) for line in lines[: header.n_lines])
        body = pa.py_buffer(data).slice(header_bytes)
        empty = Table(name, columns=[], lines=np.arange(0), separator=separator, notes=notes)
        table = _with_rows(empty, body, header)
    except (csv.Error, pa.ArrowInvalid) as error:
        raise InputError(
            f"{name} is not well-formed ({str(error)[:120]}). Check its quotes and export it again."
        ) from None
    if header.names:
        _refuse_cells_past(len(header.names), table)
    if b'"' in data:
        _refuse_swallowed_rows(table)

    names = _padded(_unwrap(pa.array(header.names, TEXT)).to_pylist(), header.width)
    columns = [replace(column, name=title) for column, title in zip(table.columns, names, strict=True)]
    if b"=" in data or b"'" in data:
        columns = [column.respelt(_unwrap(column.text)) for column in columns]
    where = f"header on line {header.n_lines}" if any(names) else "no header"
    notes.facts["Format"] = f"text separated by {_SEPARATORS.get(separator, 'spaces')}, {where}"
    return tidy(replace(table, columns=columns))


def _plain_text(data: bytes, name: str, encoding: str | None, notes: Notes) -> bytes:
    """The file in UTF-8, with one kind of line end."""
    data = to_utf8(data, name, encoding, notes)
    is_binary = data[:4096].rstrip(b"\x00").count(0) > 2
    if is_binary or _OTHER_FORMAT.match(data):
        raise InputError(f"{name} is not a table that cashcast reads. Export it as CSV, xlsx or Parquet.")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data


def _first_lines(data: bytes) -> list[str]:
    """Enough lines to find the header in, however many blank ones come first."""
    n_blank = len(data) - len(data.lstrip(b"\n")) if data.startswith(b"\n") else 0
    return [line.decode() for line in islice(io.BytesIO(data), n_blank + HEAD_ROWS)]


def _find_separator(lines: list[str]) -> str:
    """The one that the file declares for Excel, or else that cuts most lines into equally many cells."""
    declared = re.fullmatch(r'"?sep=([ -~\t])"?\s*', lines[0]) if lines else None
    if declared:
        return declared[1]
    unquoted = re.sub(r'"[^"]*"', "text", "".join(lines))
    filled = [line for line in unquoted.split("\n") if line.strip()]

    def score(separator: str) -> float:
        lines_by_count = Counter(line.count(separator) for line in filled if separator in line)
        agreeing = max(lines_by_count.values(), default=0)
        # A comma loses ties, since it also occurs in numbers.
        weight = 0.75 if separator == "," else 1
        return weight * (agreeing + lines_by_count.total())

    best = max(_SEPARATORS, key=score)
    if score(best) == 0 and all(" " in line.strip() for line in filled[-2:]):
        return " "
    return best


def _without_alignment(data: bytes, lines: list[str], separator: str) -> bytes:
    """Removes the spaces that would make empty cells, or hide the quote that opens a cell."""
    if separator == " ":
        return re.sub(rb"(?m)^ +| +$|(?<= ) +", b"", data)
    if separator != "\t" and any(f'{separator} "' in line for line in lines):
        spaces_before_quote = f'(?<=[{separator}]) +(?="[^\n{separator}])'
        return re.sub(spaces_before_quote.encode(), b"", data)
    return data


def _read_header(lines: list[str], separator: str) -> _Header:
    rows = []
    # A quoted cell may run over several lines.
    lines_above = [0]
    reader = csv.reader(lines, delimiter=separator)
    for row in reader:
        rows.append([cell.strip(PADDING) for cell in row])
        lines_above.append(reader.line_num)
    names, first = find_header(rows)
    n_lines = lines_above[first]

    body = [row for row in rows[first:] if any(row) and not any(map(is_summary_label, row[:8]))]
    # Where most amounts are split, the rows that are not say how many columns there are.
    least_width = len(names) or min(map(len, body), default=0)
    widths = Counter(len(_mended(row, least_width, separator)) for row in body)
    # A header may end in separators that the rows lack.
    while names and not names[-1] and len(names) not in widths:
        names = names[:-1]
    # R's write.table puts no heading over its quoted row numbers.
    is_one_short = bool(names) and len(names) not in widths and len(names) + 1 in widths
    first_line = lines[n_lines] if n_lines < len(lines) else ""
    if is_one_short and first_line.startswith(f'"1"{separator}'):
        names = ["", *names]
    usual_width = max(widths, key=lambda width: widths[width], default=1)
    return _Header(names, n_lines, max(len(names), usual_width))


def _with_rows(table: Table, body: pa.Buffer, header: _Header) -> Table:
    """Fills an empty table with the rows below the header. Its columns have no names yet."""
    if not body.size:
        return replace(table, columns=[Column.of_objects("", [])] * header.width)
    ragged: dict[int, str] = {}

    def set_aside(row: arrow_csv.InvalidRow) -> str:
        ragged[row.number - 1] = row.text
        return "skip"

    keys = [str(place) for place in range(header.width)]
    cells = arrow_csv.read_csv(
        body,
        arrow_csv.ReadOptions(column_names=keys, use_threads=False, block_size=2**25),
        arrow_csv.ParseOptions(
            delimiter=table.separator,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(keys, TEXT)),
    )
    n_rows = len(cells) + len(ragged)
    table = replace(table, lines=np.arange(1, n_rows + 1) + header.n_lines)
    if ragged:
        cells = _with_ragged_rows(table, cells, ragged)
    return replace(table, columns=[Column.of("", column) for column in cells.columns])


def _with_ragged_rows(table: Table, cells: pa.Table, ragged: dict[int, str]) -> pa.Table:
    """Puts back the rows that had too few or too many cells. `ragged` has their text by their position."""
    width = cells.num_columns
    separator = table.separator
    rows = {}
    for position, text in ragged.items():
        row = next(csv.reader([text], delimiter=separator), [])
        rows[position] = _mended(row, width, separator)
    for position, row in rows.items():
        if _is_too_long(row, width):
            raise _too_many_cells(table, position)
    short = [position for position, row in rows.items() if 1 < len(row) < width and any(row)]
    if short:
        table.notes.warn(
            f"{counted(len(short), 'row')} had too few cells, first {table.at(short[0])}. "
            "The last cells were taken as empty."
        )

    columns = zip(*(_padded(row[:width], width) for row in rows.values()), strict=True)
    added = pa.table([pa.array(column, TEXT) for column in columns], names=cells.column_names)
    added_positions = np.array(list(rows))
    other_positions = np.delete(np.arange(len(table)), added_positions)
    order = np.argsort(np.concatenate([other_positions, added_positions]), kind="stable")
    return pa.concat_tables([cells, added]).take(order)


def _padded(cells: list[str], width: int) -> list[str]:
    return cells + [""] * (width - len(cells))


def _is_too_long(row: list[str], width: int) -> bool:
    return any(cell.strip(PADDING) for cell in row[width:])


def _mended(row: list[str], width: int, separator: str) -> list[str]:
    """Mends a row with too many cells, if the cause is known.

    A terminal writes $ 1,000.00 without quotes, and anything at all in the lines that sum a day up.
    """
    if not _is_too_long(row, width):
        return row
    cells: list[str] = []
    for cell in row:
        if separator == "," and cells and _SPLIT_AMOUNT.fullmatch(f"{cells[-1]},{cell}".strip()):
            cells[-1] += f",{cell}"
        else:
            cells.append(cell)
    if len(cells) == width:
        return cells
    if any(map(is_summary_label, row)):
        return [""] * width
    return row


def _refuse_cells_past(n_names: int, table: Table) -> None:
    for column in table.columns[n_names:]:
        if column.distinct:
            first_filled = int(column.blank_rows.argmin())
            raise _too_many_cells(table, first_filled)


def _too_many_cells(table: Table, row: int) -> InputError:
    return InputError(
        f"There are more cells than column names on {table.at(row)}. "
        f"Put quotes around values that contain {table.separator!r}, or name every column."
    )


def _refuse_swallowed_rows(table: Table) -> None:
    """Refuses a cell that holds a whole further row, as it does after a quote that is not closed."""
    whole_row = "\n" + f"[^\n]*[{table.separator}]" * (len(table.columns) - 1)
    for column in table.columns:
        if not mask(pc.match_substring(column.text, "\n")).any():
            continue
        has_row = mask(pc.match_substring_regex(column.text, whole_row))
        if has_row.any():
            row = has_row[column.codes].argmax()
            raise InputError(f"A quote on {table.at(row)} is not closed and hides the next rows. Close it.")


def _unwrap(text: pa.Array) -> pa.Array:
    for pattern, replacement in _WRAPPERS.items():
        # Looking for the sign after the pattern's ^ is much quicker than matching the pattern.
        first_sign = pattern[1]
        if mask(pc.starts_with(text, first_sign)).any():
            text = pc.replace_substring_regex(text, pattern, replacement)
    return text
