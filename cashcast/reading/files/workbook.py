"""Workbooks: xlsx through openpyxl, which knows each cell's format, and xls and ods through calamine."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from cashcast.reading.cells.table import PADDING, Column, Table, cell_text
from cashcast.reading.files.header import HEAD_ROWS, find_header, tidy
from cashcast.reading.limits import check_limit
from forecasting.errors import InputError

#: Stands in a cell whose formula was never calculated.
UNSAVED = "(a formula with no saved value)"
RECALCULATE = "Open the workbook in a spreadsheet program and save it again."
# A cell with a formula: its coordinate, its other attributes and its saved value.
_XLSX_FORMULA = re.compile(rb'<c r="([A-Z]+\d+)"([^>]*)><f\b(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v>([^<]*)</v>)?')
# A cell with a formula and no saved value.
_ODS_FORMULA = re.compile(rb"<table:table-cell(?![^>]*value-type)[^>]*table:formula=[^>]*/>")
# A number that is shown with leading zeros: the cell's attributes, and its text.
_ODS_PADDED = re.compile(rb'<table:table-cell\b([^>]*value-type="float"[^>]*)>(\s*<text:p>0\d+</text:p>)')
_ODS_VALUE = re.compile(rb' [\w-]+:value(-type)?="[^"]*"')
# A FORMAT record of xls whose text is two zeros or more, in bytes or in UTF-16, after the text's length.
_XLS_PADDED = re.compile(rb"\x1e\x04.\x00..([\x02-\x20])\x00(?:\x00(00+)|\x01((?:0\x00){2,}))", re.DOTALL)

#: For each sheet's title, a function that reads it.
Sheets = dict[str, Callable[[], Table]]


def xlsx_sheets(data: bytes, name: str, hidden_too: bool) -> Sheets:
    import openpyxl

    # Its warnings are about styles and extensions, which have no bearing on the values.
    with _readable(name), warnings.catch_warnings(action="ignore"):
        workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    archive = zipfile.ZipFile(io.BytesIO(data))

    def read(sheet: Any) -> Table:
        return _table(_xlsx_rows(sheet, archive), sheet.title, name)

    return {
        sheet.title: partial(read, sheet)
        for sheet in workbook.worksheets
        if hidden_too or sheet.sheet_state == "visible"
    }


def other_sheets(data: bytes, name: str, hidden_too: bool) -> Sheets:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    cautions = []
    if data.startswith(b"PK"):
        data = _prepared_ods(data, name)
    elif zeros := _padded_format(data):
        cautions.append(
            f"{name} has cells in the format {zeros}, whose leading zeros cannot be read from xls. "
            "If those cells are ids, save the workbook as xlsx."
        )
    with _readable(name):
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def rows(title: str) -> Iterator[list[str]]:
        for row in workbook.get_sheet_by_name(title).to_python(skip_empty_area=False):
            yield [cell_text(cell).strip(PADDING) for cell in row]

    def read(title: str) -> Table:
        return _table(rows(title), title, name, cautions)

    return {
        sheet.name: partial(read, sheet.name)
        for sheet in workbook.sheets_metadata
        if hidden_too or sheet.visible == SheetVisibleEnum.Visible
    }


def _prepared_ods(data: bytes, name: str) -> bytes:
    """With numbers that are shown as 007 turned into that text, since calamine would give their value."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    if "content.xml" not in archive.namelist():
        return data
    content = archive.read("content.xml")
    if _ODS_FORMULA.search(content):
        raise InputError(f"{name} has formulas with no saved value. {RECALCULATE}")

    def as_text(cell: re.Match[bytes]) -> bytes:
        attributes = _ODS_VALUE.sub(b"", cell[1])
        return b'<table:table-cell office:value-type="string"' + attributes + b">" + cell[2]

    content, changes = _ODS_PADDED.subn(as_text, content)
    if not changes:
        return data
    rewritten = io.BytesIO()
    with _readable(name), zipfile.ZipFile(rewritten, "w") as copy:
        for member in archive.namelist():
            copy.writestr(member, content if member == "content.xml" else archive.read(member))
    return rewritten.getvalue()


def _padded_format(xls: bytes) -> str:
    """The first number format such as 000, or nothing. Calamine does not say which cells have it."""
    for length, narrow, wide in _XLS_PADDED.findall(xls):
        if (narrow + wide).count(b"0") == ord(length):
            return "0" * ord(length)
    return ""


def _table(sheet: Iterator[list[str]], title: str, name: str, cautions: Iterable[str] = ()) -> Table:
    with _readable(name):
        rows = _filled_rows(sheet)
    names, first = find_header(list(rows.values())[:HEAD_ROWS])
    lines = list(rows)[first:]
    body = list(rows.values())[first:]
    width = max(map(len, [names, *body]))
    check_limit("rows", width * len(body), name)

    columns = []
    for place in range(width):
        heading = names[place] if place < len(names) else ""
        cells = [row[place] if place < len(row) else "" for row in body]
        columns.append(Column.of_objects(heading, cells))
    table = Table(name, columns, np.array(lines, dtype=int))
    table.notes.facts["Format"] = f"workbook, sheet '{title}'"
    table.notes.cautions.extend(cautions)
    unsaved = next((number for number, cells in rows.items() if UNSAVED in cells), None)
    if unsaved is not None:
        table.notes.warn(f"{name} has formulas with no saved value, first in row {unsaved}. {RECALCULATE}")
    return tidy(table)


def _filled_rows(sheet: Iterator[list[str]]) -> dict[int, list[str]]:
    """By its number, each row that has any text, up to its last filled cell."""
    rows = {}
    for number, cells in enumerate(sheet, 1):
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows[number] = cells
    return rows


def _xlsx_rows(sheet: Any, archive: zipfile.ZipFile) -> Iterator[list[str]]:
    unsaved = _unsaved(archive.read(sheet._worksheet_path))
    # Some programs store a wrong size, which would cut the sheet short.
    sheet.reset_dimensions()
    for row in sheet.iter_rows():
        yield [
            UNSAVED if unsaved and getattr(cell, "coordinate", "") in unsaved else _shown(cell)
            for cell in row
        ]


def _unsaved(xml: bytes) -> set[str]:
    """The coordinates of the formulas that were never calculated.

    Libraries that write workbooks leave a formula's value out, or write 0 for every one.
    """
    formulas = _XLSX_FORMULA.findall(xml) if b"<f" in xml else []
    are_all_zero = len(formulas) > 2 and {value for _, _, value in formulas} == {b"0"}
    unsaved = set()
    for coordinate, attributes, value in formulas:
        # A formula whose result is text may rightly be empty.
        has_result = bool(value) or b't="str"' in attributes
        if are_all_zero or not has_result:
            unsaved.add(coordinate.decode())
    return unsaved


def _shown(cell: Any) -> str:
    text = cell_text(cell.value).strip(PADDING)
    # An id such as 007 is often stored as 7, with a format that restores the zeros.
    if cell.data_type == "n" and text.isdecimal() and re.fullmatch("00+", cell.number_format or ""):
        return text.zfill(len(cell.number_format))
    return text


@contextmanager
def _readable(name: str) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    # Neither library has one error type for a damaged or locked file, and a panic in Rust is no Exception.
    except BaseException as error:
        raise InputError(
            f"{name} cannot be read as a workbook ({error}). Save it as xlsx or CSV, without a password."
        ) from None
