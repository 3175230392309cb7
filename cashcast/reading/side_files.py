"""What the smaller files beside the data share: how they are opened, and how their ids are matched."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from cashcast.reading.cells.dates import Dates
from cashcast.reading.cells.table import Column, Table
from cashcast.reading.columns.aggregates import total_rows
from cashcast.reading.columns.ids import named_id_columns
from cashcast.reading.files.containers import open_table
from cashcast.reading.layouts.doubts import loose_id
from cashcast.reading.notes import Notes, counted, listed
from cashcast.reading.options import Options
from forecasting.errors import InputError


def open_side(
    source: object, options: Options, what: str, is_wanted: Callable[[Table], object], notes: Notes
) -> Table:
    """Opens a side file. Its warnings go to `notes`, but its facts do not, since those describe the data."""
    # --sheet names a sheet of the data.
    options = replace(options, sheet=None)
    table = open_table(source, options, lambda table: bool(is_wanted(table)), what)
    notes.cautions += table.notes.cautions
    return replace(table, notes=Notes(cautions=notes.cautions))


def id_column(table: Table, options: Options) -> Column | None:
    """The column that has the name of the data's ids, or else the one that is most surely named as ids."""
    as_in_data = table.find(options.atm) if options.atm else None
    if as_in_data:
        return as_in_data
    groups = named_id_columns(table.columns)
    return groups[0][0] if groups else None


def by_atm(table: Table, options: Options) -> Table:
    """The table with its ids first, and without totals. They are its first column unless another is named."""
    written = id_column(table, options) or table.columns[0]
    ids = written.as_labels()
    if ids.blank_rows.any():
        raise InputError(
            f"There is no ATM id on {table.at(ids.blank_rows.argmax())}. Add the id, or remove the row."
        )
    table = replace(table, columns=[ids, *table.besides(written)])
    return table.keep(~total_rows(ids))


def labels_of(column: Column) -> np.ndarray:
    """Each row's text."""
    labels = column.as_labels()
    return np.array(labels.text.to_pylist(), dtype=object)[labels.codes]


def valid(table: Table, column: Column, dates: Dates) -> Dates:
    """The dates, unless a row has none."""
    is_undated = np.isnan(dates.days)
    if is_undated.any():
        raise InputError(
            f"{table.quote(column, is_undated.argmax())} is not a valid date. Write it as YYYY-MM-DD."
        )
    return dates


def one_row_each(table: Table, frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Drops exact duplicates, and refuses other rows with the same keys. The index is the table's rows."""
    is_repeat = frame.duplicated()
    if is_repeat.any():
        table.notes.warn(f"Dropped {counted(is_repeat.sum(), 'duplicate row')} from {table.name}.")
    frame = frame[~is_repeat]
    is_conflict = frame.duplicated(keys)
    if is_conflict.any():
        row = is_conflict.idxmax()
        raise InputError(
            f"ATM {frame['atm'][row]} has other values on {table.at(row)} than before. Keep one row."
        )
    return frame


def report_unmatched(
    found: Iterable[str], atms: Iterable[str], name: str, notes: Notes, need_all: bool
) -> None:
    """Warns of the ids `found` in a file that the data lacks.

    With `need_all`, it also warns of the ATMs that the file lacks, and refuses a file that has none of them.
    """
    in_file = dict.fromkeys(found)
    in_data = dict.fromkeys(atms)
    strangers = [atm for atm in in_file if atm not in in_data]
    lacking = [atm for atm in in_data if atm not in in_file]
    hint = _near_miss(strangers, lacking)
    if need_all and len(strangers) == len(in_file):
        raise InputError(
            f"No id in {name} matches the data: it has {listed(strangers, 3)} and the data has "
            f"{listed(lacking, 3)}.{hint} Write the ids the same way in both."
        )
    if strangers:
        notes.warn(
            f"{name} has {counted(len(strangers), 'id')} that the data lacks: {listed(strangers)}.{hint}"
        )
    if need_all and lacking:
        notes.warn(f"{name} has nothing for {counted(len(lacking), 'ATM')}: {listed(lacking)}.")


def _near_miss(strangers: list[str], lacking: list[str]) -> str:
    """A question about the first stranger that is another spelling of a lacking id, or nothing."""
    by_loose_id = {loose_id(atm): atm for atm in lacking}
    for stranger in strangers:
        meant = by_loose_id.get(loose_id(stranger))
        if meant is not None:
            return f" Is '{stranger}' meant as '{meant}'?"
    return ""
