"""Many files as one table: a folder, a pattern, or a partitioned Parquet data set."""

import glob
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from cashcast.reading.cells.table import LINES_A_FILE, Column, Table, stacked_codes
from cashcast.reading.files.header import EmptyTable
from cashcast.reading.limits import check_limit
from cashcast.reading.notes import Notes, counted, listed
from forecasting.errors import InputError

# Notes and pictures that lie beside an export. Any other file that cannot be read is refused.
_NO_DATA = (".md", ".pdf", ".png", ".jpg", ".html", ".json", ".yaml", ".yml", ".docx", ".ini", ".crc", ".db")


def files_at(path: Path) -> list[Path]:
    """The files in a folder and its subfolders, or that match a pattern. Hidden ones do not count."""
    pattern = f"{glob.escape(str(path))}/**" if path.is_dir() else str(path)
    matches = glob.glob(pattern, recursive=True)  # noqa: PTH207, as the pattern may be absolute
    paths = map(Path, sorted(matches))
    return [file for file in paths if file.is_file() and not file.name.startswith(("_", "~$"))]


def read_files(path: Path, read: Callable[[Path], Table], is_wanted: Callable[[Table], object]) -> Table:
    """The wanted tables at a folder or a pattern, one under another."""
    files = files_at(path)
    if not files:
        problem = "has no files" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {problem}. Give a CSV, Excel, Parquet or .tsf file, or a folder of them.")
    check_limit("bytes", sum(file.stat().st_size for file in files), path.name)
    root = path.resolve() if path.is_dir() else _common_folder(files)

    tables, skipped = _read_each(files, root, read, is_wanted)
    if not tables:
        raise InputError(
            f"No file in {path} holds the table wanted: it has {listed(skipped)}. Name the right file."
        )
    notes = Notes()
    if skipped:
        notes.warn(
            f"Skipped {counted(len(skipped), 'file')} of {root.name} with no such table: {listed(skipped)}."
        )
    for table in tables.values():
        notes.cautions += [text for text in table.notes.cautions if text not in notes.cautions]
    first = next(iter(tables.values()))
    notes.facts["Format"] = f"{counted(len(tables), 'file')}; the first is {first.notes.facts.get('Format')}"

    check_limit("rows", sum(map(len, tables.values())), root.name)
    lines = [table.lines + LINES_A_FILE * place for place, table in enumerate(tables.values())]
    return Table(
        name=root.name,
        columns=_stacked(tables, notes),
        lines=np.concatenate(lines),
        separator=first.separator,
        notes=notes,
        files=tuple(tables),
    )


def _common_folder(files: list[Path]) -> Path:
    return Path(os.path.commonpath([file.resolve().parent for file in files]))


def _read_each(
    files: list[Path], root: Path, read: Callable[[Path], Table], is_wanted: Callable[[Table], object]
) -> tuple[dict[str, Table], list[str]]:
    """The wanted tables by their path from `root`, and the paths of the other files that are not empty."""
    tables = {}
    skipped = []
    for file in files:
        name = Path(os.path.relpath(file.parent.resolve() / file.name, root)).as_posix()
        if file.suffix.lower() in _NO_DATA:
            skipped.append(name)
            continue
        try:
            table = _with_partitions(read(file), name)
        except EmptyTable:
            continue
        if is_wanted(table):
            tables[name] = table
        else:
            skipped.append(name)
    return tables, skipped


def _with_partitions(table: Table, name: str) -> Table:
    """A folder named `atm=007` stands for a column."""
    *folders, _ = name.split("/")
    columns = []
    for folder in folders:
        if "=" not in folder:
            continue
        key, value = map(unquote, folder.split("=", 1))
        if value == "__HIVE_DEFAULT_PARTITION__":
            value = ""
        if table.find(key) is None:
            columns.append(Column.constant(key, value, len(table)))
    return replace(table, columns=[*columns, *table.columns])


def _stacked(tables: dict[str, Table], notes: Notes) -> list[Column]:
    """Columns are matched by name. A file may lack some, or have other ATMs or dates as its columns."""
    by_file: dict[str, dict[str, Column]] = {}
    for file, table in tables.items():
        by_file[file] = {column.name.casefold(): column for column in table.columns}
        if len(by_file[file]) < len(table.columns):
            raise InputError(f"{file} has several columns of one name. Rename all but one.")
    _check_columns_match(by_file, notes)

    titles = {key: column.name for own in by_file.values() for key, column in own.items()}
    stacked = []
    for key, title in titles.items():
        parts = [
            own.get(key) or Column.constant(title, "", len(tables[file])) for file, own in by_file.items()
        ]
        stacked.append(_joined(title, parts))
    return stacked


def _check_columns_match(by_file: dict[str, dict[str, Column]], notes: Notes) -> None:
    widest = max(by_file, key=lambda file: len(by_file[file]))
    for file, own in by_file.items():
        extra = [column for key, column in own.items() if key not in by_file[widest]]
        # A further ATM or date is harmless. A further 'amount' is likely to be a column that was renamed.
        if any(column.says.plain and column.says.meanings - {"atm"} for column in extra):
            raise InputError(
                f"{file} has the columns {listed(column.name for column in extra)}, which {widest} lacks. "
                "Name the columns alike in every file, or choose files with a pattern such as 'data/2024*'."
            )
    uneven = [file for file, own in by_file.items() if own.keys() != by_file[widest].keys()]
    if uneven:
        notes.warn(
            f"{listed(uneven, 3)} and '{widest}' differ in their columns. Those that a file lacks are empty."
        )


def _joined(name: str, parts: list[Column]) -> Column:
    have_one_type = len({part.values.type for part in parts}) == 1
    values = [part.values if have_one_type else part.unmistakable_text for part in parts]
    # The parts share many values, which are merged here.
    merged = Column.of(name, pa.concat_arrays(values))
    return replace(merged, codes=merged.codes[stacked_codes(parts)])
