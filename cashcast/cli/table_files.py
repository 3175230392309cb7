"""The files that `forecast` and `plan` write: checked before the work, and announced after it."""

from pathlib import Path

import pandas as pd

from cashcast.config.job import SOURCES
from cashcast.config.settings import Settings
from cashcast.output import check_file
from cashcast.reading.notes import counted
from forecasting.errors import InputError


def table_target(settings: Settings, ending: str = "") -> Path:
    """The checked file that a job's table goes to. A second table's name has an `ending`."""
    if settings.data is None:
        raise InputError("There is no data. Name a file of withdrawals, or synthetic for a made-up fleet.")
    if settings.out is None:
        raise InputError("There is no output file. Give --out FILE.csv.")
    target = settings.out
    if ending:
        target = target.with_stem(target.stem + ending)
    inputs = [getattr(settings, name) for name in (*SOURCES, "balances", "pending")]
    check_file(target, settings.overwrite, *inputs)
    return target


def announce(table: pd.DataFrame, what: str, target: Path) -> None:
    span = f"{table['date'].min():%Y-%m-%d} to {table['date'].max():%Y-%m-%d}"
    if "atm" not in table:
        print(f"Wrote {counted(len(table), 'row')} of {what}, {span}, to {target}.")
        return
    print(f"Wrote {len(table):,} {what} for {counted(table['atm'].nunique(), 'ATM')}, {span}, to {target}.")
    fallen_back = table.loc[table["fallback"] != "", "atm"].nunique()
    if fallen_back:
        print(f"{counted(fallen_back, 'ATM')} fell back to a simple model. The column fallback says why.")
