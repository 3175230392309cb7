"""Libraries' layouts, brought into one: a single header, and a row for each ATM, cutoff and date."""

import csv
import os
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from cashcast.reading.cells.dates import date_kinds
from cashcast.reading.cells.table import TEXT, Column, Table

_FRACTION = re.compile(r"0\.\d+")
_STORED_FRACTION = re.compile(r"0,\d+|0\.\d+e0|\d([.,]\d+)?[eE]-0?[12]")
_WEEK_SPAN = re.compile(r"(\d{4}-\d\d-\d\d)/(\d{4}-\d\d-\d\d)")


def with_one_header(source: object) -> object:
    """sktime heads its columns with variable, level and side, in a DataFrame and in the CSV saved from it."""
    if isinstance(source, str | os.PathLike):
        return _csv_with_header_rows(source)
    if isinstance(source, pd.Series):
        source = source.to_frame(source.name or "value")
    if not isinstance(source, pd.DataFrame):
        return source
    frame = source.set_axis([_joined(name) for name in source.columns], axis=1)
    if isinstance(frame.index, pd.MultiIndex):
        levels = [_weeks_as_text(level) for level in frame.index.levels]
        return frame.set_axis(frame.index.set_levels(levels))
    return frame.set_axis(_weeks_as_text(frame.index))


def _joined(name: object) -> object:
    if isinstance(name, tuple):
        return "_".join(str(part) for part in name if str(part))
    return name


def _weeks_as_text(index: pd.Index) -> pd.Index:
    """As text, a weekly period names both its ends, which leaves no doubt about its days."""
    if isinstance(index, pd.PeriodIndex) and index.freqstr.startswith("W"):
        return index.astype(str)
    return index


def _csv_with_header_rows(source: str | os.PathLike) -> object:
    path = Path(source).expanduser()
    if path.suffix.lower() != ".csv" or not path.is_file():
        return source
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        try:
            head = [[cell.strip() for cell in row] for row in islice(csv.reader(file), 4)]
        except csv.Error:
            return source
    if len(head) < 2 or len({len(row) for row in head}) > 1 or not head[0]:
        return source
    if _is_week_span(head[1][0]):
        # Such a row would not be known for one of data.
        return _below_header(path, head[0], 1)
    if len(head) < 4:
        return source
    # pandas leaves the headings of the index empty, and may put its names on a row of their own.
    n_keys = next((place for place, cell in enumerate(head[1]) if cell), 0)
    if not n_keys or not all(map(_FRACTION.fullmatch, head[1][n_keys:])):
        return source
    n_header = 3 if head[2][-1] in ("lower", "upper") else 2
    names = [_joined(parts) for parts in zip(*head[:n_header], strict=True)]
    if not any(head[n_header][n_keys:]):
        names[:n_keys] = head[n_header][:n_keys]
        n_header += 1
    return _below_header(path, names, n_header)


def _below_header(path: Path, names: Sequence[object], n_header: int) -> pd.DataFrame | Path:
    """The path again if it is no plain CSV file. The usual reader then says what is wrong."""
    try:
        frame = pd.read_csv(path, header=None, skiprows=n_header, dtype=str, keep_default_na=False)
    except ValueError:
        return path
    return frame.set_axis(names, axis=1) if frame.shape[1] == len(names) else path


def with_plain_names(table: Table) -> Table:
    """A heading that is a level, such as 0.9, may have been stored as a number or with a decimal comma."""
    columns = []
    for column in table.columns:
        name = column.name
        if _STORED_FRACTION.fullmatch(name):
            name = f"{float(name.replace(',', '.')):g}"
        columns.append(replace(column, name=name))
    return replace(table, columns=columns)


def without_week_spans(table: Table) -> tuple[Table, bool]:
    """Dates such as 2024-07-29/2024-08-04 become their first day. Also tells whether there were any."""
    columns = []
    for column in table.columns:
        if column.is_text and column.distinct and all(map(_is_week_span, column.sample(20))):
            first_days = [text.partition("/")[0] for text in column.text.to_pylist()]
            column = column.respelt(pa.array(first_days, TEXT))
        columns.append(column)
    return replace(table, columns=columns), columns != table.columns


def _is_week_span(text: str) -> bool:
    if not _WEEK_SPAN.fullmatch(text):
        return False
    first, last = pd.to_datetime(text.split("/"), errors="coerce")
    return last - first == pd.Timedelta(days=6)


def with_cutoffs_stacked(table: Table) -> Table:
    """sktime's `update_predict` has a column for each cutoff."""
    kinds = date_kinds([column.name for column in table.columns])
    dated = [column for column, kind in zip(table.columns, kinds, strict=True) if kind == "date"]
    if not dated:
        return table
    stacked = _stacked(table, "cutoff", {column.name: {"forecast": column} for column in dated})
    values = stacked.columns[-1]
    return stacked.keep(~values.blank_rows)


def with_atms_stacked(table: Table, atms: Collection[str]) -> Table:
    """darts names its columns after the series: `A`, `A_q0.9` or `A_s0`. Unchanged if none is so named."""
    groups: dict[str, dict[str, Column]] = {}
    for column in table.columns:
        series, _, ending = column.name.rpartition("_")
        if column.name in atms:
            groups.setdefault(column.name, {})["forecast"] = column
        elif series in atms:
            groups.setdefault(series, {})[ending] = column
    if len({tuple(group) for group in groups.values()}) != 1:
        return table
    return _stacked(table, "unique_id", groups)


def _stacked(table: Table, key: str, groups: dict[str, dict[str, Column]]) -> Table:
    """The groups' columns, one group under another, and a column `key` that names each row's group."""
    taken = [column for group in groups.values() for column in group.values()]
    rows = np.tile(np.arange(len(table)), len(groups))
    columns = [column.take(rows) for column in table.besides(*taken)]
    codes = np.repeat(np.arange(len(groups)), len(table))
    columns.append(Column(key, codes, pa.array(list(groups), TEXT)))
    for name in next(iter(groups.values())):
        parts = [group[name].unmistakable_text.take(group[name].codes) for group in groups.values()]
        # Messages about a cell name the column that the user sees.
        headings = Column(name, codes, pa.array([group[name].name for group in groups.values()], TEXT))
        columns.append(replace(Column.of(name, pa.concat_arrays(parts)), headings=headings))
    return replace(table, columns=columns, lines=table.lines[rows])
