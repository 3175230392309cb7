"""Many files as one table: a folder, a pattern, or a partitioned Parquet data set."""

import glob
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from cashcast.reading.cells.table import LINES_A_FILE, TEXT, Column, Table
from cashcast.reading.files.header import EmptyTable
from cashcast.reading.limits import check_limit
from cashcast.reading.notes import Notes, counted, listed
from forecasting.errors import InputError

# Notes and pictures that lie beside an export. Any other file that cannot be read is refused.
_NO_DATA = (".md", ".pdf", ".png", ".jpg", ".html", ".json", ".yaml", ".yml", ".docx", ".ini", ".crc", ".db")


def files_at(path: Path) -> list[Path]:
    """Those in a folder or its subfolders, or that match a pattern. Hidden ones do not count."""
    pattern = f"{glob.escape(str(path))}/**" if path.is_dir() else str(path)
    found = map(Path, sorted(glob.glob(pattern, recursive=True)))  # noqa: PTH207, as the pattern may be absolute
    return [one for one in found if one.is_file() and not one.name.startswith(("_", "~$"))]


def read_files(path: Path, read: Callable[[Path], Table], is_wanted: Callable[[Table], object]) -> Table:
    if not (paths := files_at(path)):
        problem = "has no files" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {problem}. Give a CSV, Excel, Parquet or .tsf file, or a folder of them.")
    check_limit("bytes", sum(one.stat().st_size for one in paths), path.name)
    root = (
        path.resolve() if path.is_dir() else Path(os.path.commonpath([one.resolve().parent for one in paths]))
    )
    tables = {}
    skipped = []
    notes = Notes()
    for one in paths:
        name = Path(os.path.relpath(one.parent.resolve() / one.name, root)).as_posix()
        try:
            table = None if one.suffix.lower() in _NO_DATA else _with_partitions(read(one), name)
        except EmptyTable:
            continue
        if table is not None and is_wanted(table):
            tables[name] = table
        else:
            skipped.append(name)
    if not tables:
        raise InputError(
            f"No file in {path} holds the table wanted: it has {listed(skipped)}. Name the right file."
        )
    if skipped:
        notes.warn(
            f"Skipped {counted(len(skipped), 'file')} of {root.name} with no such table: {listed(skipped)}."
        )
    for table in tables.values():
        notes.cautions += [text for text in table.notes.cautions if text not in notes.cautions]
    first = next(iter(tables.values()))
    notes.facts["Format"] = f"{counted(len(tables), 'file')}; the first is {first.notes.facts.get('Format')}"
    check_limit("rows", sum(map(len, tables.values())), root.name)
    lines = np.concatenate(
        [table.lines + LINES_A_FILE * place for place, table in enumerate(tables.values())]
    )
    return Table(root.name, _stacked(tables, notes), lines, first.separator, notes, files=tuple(tables))


def _with_partitions(table: Table, name: str) -> Table:
    """A folder named `atm=007` stands for a column."""
    pairs = [map(unquote, part.split("=", 1)) for part in name.split("/")[:-1] if "=" in part]
    columns = [
        _constant(key, "" if value == "__HIVE_DEFAULT_PARTITION__" else value, len(table))
        for key, value in pairs
        if table.find(key) is None
    ]
    return replace(table, columns=[*columns, *table.columns])


def _constant(name: str, value: str, rows: int) -> Column:
    return Column(name, np.zeros(rows, dtype=np.int32), pa.array([value], TEXT))


def _stacked(tables: dict[str, Table], notes: Notes) -> list[Column]:
    """Columns are matched by name. A file may lack some, or have other ATMs or dates as its columns."""
    named: dict[str, dict[str, Column]] = {}
    for file, table in tables.items():
        named[file] = {column.name.casefold(): column for column in table.columns}
        if len(named[file]) < len(table.columns):
            raise InputError(f"{file} has several columns of one name. Rename all but one.")
    widest = max(named, key=lambda file: len(named[file]))
    for file, own in named.items():
        extra = [column for key, column in own.items() if key not in named[widest]]
        if any(column.says.plain and column.says.meanings - {"atm"} for column in extra):
            raise InputError(
                f"{file} has the columns {listed(column.name for column in extra)}, which {widest} lacks. "
                "Name the columns alike in every file, or choose files with a pattern such as 'data/2024*'."
            )
    if uneven := [file for file, own in named.items() if own.keys() != named[widest].keys()]:
        notes.warn(
            f"{listed(uneven, 3)} and '{widest}' differ in their columns. Those that a file lacks are empty."
        )
    titles = {key: column.name for own in named.values() for key, column in own.items()}
    return [
        _joined(title, [(own.get(key), len(tables[file])) for file, own in named.items()])
        for key, title in titles.items()
    ]


def _joined(name: str, parts: list[tuple[Column | None, int]]) -> Column:
    columns = [column or _constant(name, "", rows) for column, rows in parts]
    if len({column.values.type for column in columns}) == 1:
        values = [column.values for column in columns]
    else:
        values = [column.unmistakable_text for column in columns]
    offsets = np.cumsum([0, *map(len, values)], dtype=np.int32)
    distinct = Column.of(name, pa.concat_arrays(values))
    codes = np.concatenate([column.codes + offset for column, offset in zip(columns, offsets, strict=False)])
    return replace(distinct, codes=distinct.codes[codes])
