"""Excel workbooks."""

import io
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from cashcast.reading.cells.table import PADDING, Column, Table, cell_text
from cashcast.reading.files.header import HEAD_ROWS, find_header, tidy
from cashcast.reading.limits import check_limit
from forecasting.errors import InputError


def open_sheets(data: bytes, name: str) -> dict[str, Any]:
    import openpyxl

    try:
        # Its warnings are about styles and extensions, which have no bearing on the values.
        with warnings.catch_warnings(action="ignore"):
            workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except Exception as error:
        raise _damaged(name, error) from None
    return {sheet.title: sheet for sheet in workbook.worksheets}


def read_sheet(sheet: Any, name: str) -> Table:
    rows = dict(_filled_rows(sheet, name))
    names, first = find_header(list(rows.values())[:HEAD_ROWS])
    lines, body = list(rows)[first:], list(rows.values())[first:]
    width = max(map(len, [names, *body]))
    check_limit("rows", width * len(body), name)
    columns = [
        Column.of_objects(title, [row[place] if place < len(row) else "" for row in body])
        for place, title in enumerate(names + [""] * (width - len(names)))
    ]
    table = Table(name, columns, np.array(lines, dtype=int))
    table.notes.facts["Format"] = f"workbook, sheet '{sheet.title}'"
    return tidy(table)


def _filled_rows(sheet: Any, name: str) -> Iterator[tuple[int, list[str]]]:
    # Some programs store a wrong size, which would cut the sheet short.
    sheet.reset_dimensions()
    try:
        for number, row in enumerate(sheet.iter_rows(), 1):
            cells = [_shown(cell) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield number, cells
    except Exception as error:
        raise _damaged(name, error) from None


def _shown(cell: Any) -> str:
    text = cell_text(cell.value).strip(PADDING)
    # An id such as 007 is often stored as 7, with a format that restores the zeros.
    if cell.data_type == "n" and text.isdecimal() and re.fullmatch("00+", cell.number_format or ""):
        return text.zfill(len(cell.number_format))
    return text


def _damaged(name: str, error: Exception) -> InputError:
    # openpyxl has no error type of its own for a damaged file.
    return InputError(f"{name} cannot be read as a workbook ({error}). Save it again as xlsx or CSV.")
