"""CSV and its relatives."""

import csv
import io
import re
from collections import Counter
from dataclasses import replace
from itertools import islice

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
_SPLIT_AMOUNT = re.compile(
    r"[-(]?(?:[A-Z]{0,2}[$£€¥₹] *-?\d{1,3}(?:,\d{3})+(?:\.\d\d)?|\d{1,3},\d{3}\.\d\d)\)?"
)
# Excel's ="007", and the apostrophe that cashcast puts before a formula.
_WRAPPERS = {r'^="(.*)"$': r"\1", r"^'('*[=+\-@\t\r])": r"\1"}


def read_delimited(data: bytes, name: str, encoding: str | None) -> Table:
    notes = Notes()
    data = to_utf8(data, name, encoding, notes)
    if data[:4096].rstrip(b"\x00").count(0) > 2 or re.match(
        rb"\s*(\[\s*[{\[]|\{\s*\"|<[?!a-zA-Z]+[ >]|%PDF)", data
    ):
        raise InputError(f"{name} is not a table that cashcast reads. Export it as CSV, xlsx or Parquet.")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    check_limit("rows", data.count(b"\n"), name)
    lines = _first_lines(data)
    separator = _find_separator(lines)
    if separator == " ":
        data = re.sub(rb"(?m)^ +| +$|(?<= ) +", b"", data)
    elif separator != "\t" and any(f'{separator} "' in line for line in lines):
        data = re.sub(b"(?<=[" + separator.encode() + b']) +(?="[^\n' + separator.encode() + b"])", b"", data)
    lines = _first_lines(data)
    try:
        reader = csv.reader(lines, delimiter=separator)
        head = [([cell.strip(PADDING) for cell in row], reader.line_num) for row in reader]
        names, first = find_header([row for row, _ in head])
        skipped = head[first - 1][1] if first else 0
        body_rows = [row for row, _ in head[first:] if any(row) and not any(map(is_summary_label, row[:8]))]
        # Where most amounts are split, the rows that are not say how many columns there are.
        least = len(names) or min(map(len, body_rows), default=0)
        widths = Counter(len(_mended(row, least, separator)) for row in body_rows)
        while names and not names[-1] and len(names) not in widths:
            names = names[:-1]
        # R's write.table puts no heading over its quoted row numbers.
        is_one_short = names and len(names) not in widths and len(names) + 1 in widths
        if is_one_short and "".join(lines[skipped : skipped + 1]).startswith(f'"1"{separator}'):
            names = ["", *names]
        width = max(len(names), max(widths, key=widths.__getitem__, default=1))
        body = pa.py_buffer(data).slice(sum(len(line.encode()) for line in lines[:skipped]))
        table = _read_rows(Table(name, [], np.array([skipped]), separator, notes), body, width)
    except (csv.Error, pa.ArrowInvalid) as error:
        raise InputError(
            f"{name} is not well-formed ({str(error)[:120]}). Check its quotes and export it again."
        ) from None
    for column in table.columns[len(names) :] if names else []:
        if column.distinct:
            raise _too_many_cells(table.at(int((~column.blank)[column.codes].argmax())), separator)
    if b'"' in data:
        _refuse_swallowed_rows(table)
    names = _unwrap(pa.array(names, TEXT)).to_pylist() + [""] * (width - len(names))
    columns = [replace(column, name=title) for column, title in zip(table.columns, names, strict=True)]
    if b"=" in data or b"'" in data:
        columns = [column.respelt(_unwrap(column.text)) for column in columns]
    notes.facts["Format"] = f"text separated by {_SEPARATORS.get(separator, 'spaces')}, " + (
        f"header on line {skipped}" if any(names) else "no header"
    )
    return tidy(replace(table, columns=columns))


def _first_lines(data: bytes) -> list[str]:
    blank = len(data) - len(data.lstrip(b"\n")) if data.startswith(b"\n") else 0
    return [line.decode() for line in islice(io.BytesIO(data), blank + HEAD_ROWS)]


def _find_separator(lines: list[str]) -> str:
    """The one that cuts most lines into equally many cells. A comma loses ties: it also occurs in numbers."""
    if lines and (declared := re.fullmatch(r'"?sep=([ -~\t])"?\s*', lines[0])):
        return declared[1]
    bare = [line for line in re.sub(r'"[^"]*"', "text", "".join(lines)).split("\n") if line.strip()]

    def agreeing(separator: str) -> int:
        counts = Counter(line.count(separator) for line in bare if separator in line)
        return max(counts.values(), default=0) + counts.total()

    best = max(_SEPARATORS, key=lambda mark: agreeing(mark) * (0.75 if mark == "," else 1))
    return " " if not agreeing(best) and all(" " in line.strip() for line in bare[-2:]) else best


def _read_rows(table: Table, body: pa.Buffer, width: int) -> Table:
    """Fills a table whose only line number is the header's."""
    separator = table.separator
    skipped = int(table.lines[0])
    if not body.size:
        return replace(table, columns=[Column.of_objects("", [])] * width, lines=np.arange(0))
    ragged: dict[int, str] = {}

    def set_aside(row: arrow_csv.InvalidRow) -> str:
        ragged[row.number] = row.text
        return "skip"

    keys = [str(place) for place in range(width)]
    cells = arrow_csv.read_csv(
        body,
        arrow_csv.ReadOptions(column_names=keys, use_threads=False, block_size=2**25),
        arrow_csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(keys, TEXT)),
    )
    table = replace(table, lines=np.arange(1, len(cells) + len(ragged) + 1) + skipped)
    if ragged:
        places = np.array(list(ragged)) - 1
        rows = [next(csv.reader([text], delimiter=separator), []) for text in ragged.values()]
        rows = [_mended(row, width, separator) for row in rows]
        for place, row in zip(places, rows, strict=True):
            if any(cell.strip(PADDING) for cell in row[width:]):
                raise _too_many_cells(table.at(place), separator)
        if short := [p for p, row in zip(places, rows, strict=True) if 1 < len(row) < width and any(row)]:
            table.notes.warn(
                f"{counted(len(short), 'row')} had too few cells, first {table.at(short[0])}. "
                "The last cells were taken as empty."
            )
        padded = zip(*((row + [""] * width)[:width] for row in rows), strict=True)
        cells = pa.concat_tables([cells, pa.table([pa.array(part, TEXT) for part in padded], names=keys)])
        order = np.concatenate([np.delete(np.arange(len(table)), places), places])
        cells = cells.take(np.argsort(order, kind="stable"))
    return replace(table, columns=[Column.of("", column) for column in cells.columns])


def _mended(row: list[str], width: int, separator: str) -> list[str]:
    """A terminal writes $ 1,000.00 without quotes, and anything at all in the lines that sum a day up."""
    if not any(cell.strip(PADDING) for cell in row[width:]):
        return row
    cells: list[str] = []
    for cell in row:
        if separator == "," and cells and _SPLIT_AMOUNT.fullmatch(f"{cells[-1]},{cell}".strip()):
            cells[-1] += f",{cell}"
        else:
            cells.append(cell)
    if len(cells) == width:
        return cells
    return [""] * width if any(map(is_summary_label, row)) else row


def _too_many_cells(place: str, separator: str) -> InputError:
    return InputError(
        f"There are more cells than column names on {place}. "
        f"Put quotes around values that contain {separator!r}, or name every column."
    )


def _refuse_swallowed_rows(table: Table) -> None:
    for column in table.columns:
        if mask(pc.match_substring(column.text, "\n")).any():
            whole_row = "\n" + f"[^\n]*[{table.separator}]" * (len(table.columns) - 1)
            if (swallowed := mask(pc.match_substring_regex(column.text, whole_row))).any():
                row = swallowed[column.codes].argmax()
                raise InputError(
                    f"A quote on {table.at(row)} is not closed and hides the next rows. Close it."
                )


def _unwrap(text: pa.Array) -> pa.Array:
    for pattern, replacement in _WRAPPERS.items():
        if mask(pc.starts_with(text, pattern[1])).any():
            text = pc.replace_substring_regex(text, pattern, replacement)
    return text
