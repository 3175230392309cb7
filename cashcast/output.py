"""Writing files so that nothing is lost: whole or not at all, and never over earlier work unasked."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from forecasting.errors import InputError

# The start of a text that a spreadsheet would run as a formula, after any apostrophes.
_FORMULA_START = r"^(?='*[=+\-@\t\r])"
# Lists what cashcast wrote into a folder, which is all that --overwrite may replace.
_MANIFEST = ".cashcast-files"
_TABLE_SUFFIXES = (".csv", ".xlsx", ".parquet")
_SHEET_ROWS = 1_048_575


def check_file(path: Path, overwrite: bool, *inputs: object) -> None:
    """Refuses, before the long work, a table that could not or should not be written."""
    if path.suffix.lower() not in _TABLE_SUFFIXES or path.is_dir():
        raise InputError(
            f"Cannot write a table to {path}. Name a file that ends in {', '.join(_TABLE_SUFFIXES)}."
        )
    input_files = [Path(source).resolve() for source in inputs if isinstance(source, str | Path)]
    if path.resolve() in input_files:
        raise InputError(f"{path} is an input of this command. Choose another --out.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists. Choose another --out, or add --overwrite to replace it.")
    _check_writable(path.parent)


def check_folder(path: Path | None, overwrite: bool) -> None:
    """Refuses, before the long work, a folder that could not or should not be written."""
    if path is None:
        return
    if path.is_dir():
        _check_replaceable(path, overwrite)
    if path.resolve() == Path.cwd().resolve():
        raise InputError("The output folder is the working folder. Give a new one, such as --out runs/first.")
    _check_writable(path)


def _check_replaceable(folder: Path, overwrite: bool) -> None:
    names = {entry.name for entry in folder.iterdir()}
    if not names:
        return
    if not overwrite:
        raise InputError(
            f"{folder} already has files. Choose another --out, or add --overwrite to replace it."
        )
    ours = {_MANIFEST, ".DS_Store"}
    if _MANIFEST in names:
        ours.update((folder / _MANIFEST).read_text(encoding="utf-8").splitlines())
    others = sorted(names - ours)
    if others:
        raise InputError(
            f"{folder} holds {others[0]}, which cashcast did not write and will not replace. "
            "Move it, or choose another --out."
        )


def _check_writable(folder: Path) -> None:
    existing = next(parent for parent in (folder, *folder.absolute().parents) if parent.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"Cannot write under {existing}: it is not a writable folder. Choose another --out.")


@contextmanager
def _scratch_beside(path: Path) -> Iterator[Path]:
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=f".{path.name}-", dir=path.parent))
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def new_folder(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yields an empty folder that takes the place of `path` once all of it is written."""
    check_folder(path, overwrite)
    path = path.resolve()
    with _scratch_beside(path) as scratch:
        draft = scratch / "new"
        draft.mkdir()
        yield draft
        names = sorted(entry.name for entry in draft.iterdir())
        (draft / _MANIFEST).write_text("\n".join(names), encoding="utf-8")
        # Files may have come into the folder while the draft was written.
        check_folder(path, overwrite)
        backup = scratch / "old"
        try:
            if path.exists():
                path.rename(backup)
            draft.rename(path)
        finally:
            if not path.exists() and backup.exists():
                backup.rename(path)


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Writes CSV, xlsx or Parquet by the suffix. Text that looks like a formula stays text."""
    with _scratch_beside(path) as scratch:
        draft = scratch / path.name
        suffix = path.suffix.lower()
        if suffix == ".parquet":
            _write_parquet(table, draft)
        elif suffix == ".xlsx":
            _write_workbook(table, draft)
        else:
            _write_csv(table, draft)
        draft.replace(path)


def write_config(config: dict[str, Any], folder: Path, name: str = "config.yaml", **style: Any) -> None:
    text = yaml.safe_dump(config, sort_keys=False, allow_unicode=True, **style)
    (folder / name).write_text(text, "utf-8")


def _write_parquet(table: pd.DataFrame, path: Path) -> None:
    # Amounts seldom repeat, so summing them up or looking for repeats would only take long.
    repeating = [str(name) for name, dtype in table.dtypes.items() if dtype.kind != "f"]
    table.to_parquet(path, index=False, use_dictionary=repeating, write_statistics=repeating)


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    # CSV has no types, and a leading apostrophe is how spreadsheets mark text.
    text_columns = table.select_dtypes(["object", "category", "string"]).astype(object)
    guarded = table.copy(deep=False)
    for name, column in text_columns.items():
        distinct = pd.Series([value for value in column.unique() if isinstance(value, str)], dtype=object)
        like_formulas = distinct[distinct.str.contains(_FORMULA_START)]
        guarded[name] = column.replace({value: f"'{value}" for value in like_formulas})
    guarded.columns = guarded.columns.astype(str).str.replace(_FORMULA_START, "'", regex=True)
    guarded.to_csv(path, index=False, float_format="%.15g", lineterminator="\n")


def _write_workbook(table: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell
    from openpyxl.utils import get_column_letter

    if len(table) > _SHEET_ROWS:
        raise InputError(f"{len(table):,} rows do not fit in a worksheet. Write .csv or .parquet instead.")
    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet("cashcast")

    def cell(value: object) -> object:
        if isinstance(value, str):
            text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("?", value))
            text.data_type = "s"
            return text
        if pd.isna(value):
            return None
        if isinstance(value, pd.Timestamp):
            return value.date()
        return value

    for position in range(len(table.columns)):
        sheet.column_dimensions[get_column_letter(position + 1)].width = 16
    for row in (table.columns, *table.itertuples(index=False)):
        sheet.append([cell(value) for value in row])
    workbook.save(path)
