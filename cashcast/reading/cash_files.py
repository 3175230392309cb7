"""The files that say where the cash is tonight: balances with last visits, and orders on their way."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cashcast.config.keywords import Source
from cashcast.config.term_names import TERM_NAMES
from cashcast.reading.cells.dates import SECONDS_A_DAY, Dates, parse_dates
from cashcast.reading.cells.names import fold, snake_case
from cashcast.reading.cells.numbers import holds_numbers, is_missing, parse_numbers
from cashcast.reading.cells.table import Column, Table, names_of
from cashcast.reading.cells.words import OPENING
from cashcast.reading.columns.keys import date_columns, find_dates
from cashcast.reading.columns.row_filters import refuse_currencies
from cashcast.reading.files.header import EmptyTable
from cashcast.reading.notes import Notes, listed
from cashcast.reading.options import Options
from cashcast.reading.side_files import by_atm, labels_of, one_row_each, open_side, report_unmatched, valid
from forecasting.calendar import DAY
from forecasting.errors import InputError

_LAST_VISIT = re.compile(r"(last|prev|previous|latest)_?(visit|(re)?fill|(re)?load|replenish|servic|deliver)")
# A balance read before this hour is that of the night before.
_MORNING = pd.Timedelta(hours=10)
_READ_AT = re.compile(r"updat|seen|read|sync|poll|report|contact|balance")
_WISHED = re.compile(
    r"(^|_)(target|ideal|desired|wanted|requir|recommend|optim|threshold|reorder|safety|plan|soll|ziel|objeti|hedef)"
)
# The statuses of an order list's rows that stand for no delivery, and those of orders that were called off.
_NOT_ORDERED = ("no visit", "expected", "cancelled", "canceled")
_ORDERED = ("order", "pending", "ordered", "")


def balances_table(
    source: Any, atms: list[str], until: str | None, options: Options, notes: Notes
) -> pd.DataFrame:
    if isinstance(source, Mapping | pd.Series):
        source = pd.Series(source).rename("balance").rename_axis("atm").reset_index()
    table = by_atm(open_side(source, options, "balances", _balance_columns, notes), options)
    visits = [column for column in table.columns[1:] if _LAST_VISIT.search(snake_case(column.name))]
    visits = [c for c in visits if c in date_columns(table) or snake_case(c.name) == "last_visit"]
    bin = table.find("bin") or table.find("deposit_bin")
    ids = table.columns[0]
    rest = replace(table, columns=table.besides(table.columns[0], bin, *visits))
    refuse_currencies(table, rest.columns)
    column = _balance_column(table, rest)
    frame = pd.DataFrame({"atm": labels_of(ids), "balance": _cash(table, column, options), "time": pd.NaT})
    dated = date_columns(rest)
    others = [c for c in dated if c.says.has("other") and not _READ_AT.search(snake_case(c.name))]
    if len(others) < len(dated):
        date, dates = find_dates(replace(rest, columns=rest.besides(*others)), None, options.date_order)
        frame["time"] = _times(valid(table, date, dates))
    frame["last_visit"] = _last_visits(table, visits, options)
    frame["bin"] = np.nan if bin is None else _cash(table, bin, options)
    frame = one_row_each(table, frame.dropna(subset="balance"), ["atm", "time"])
    if OPENING.search(snake_case(fold(column.name))):
        frame["time"] = _evening_before(table, column, frame["time"])
    days = frame["time"].dt.normalize()
    frame["evening"] = days.where(frame["time"] == days, (frame["time"] - _MORNING).dt.normalize())
    if until is not None:
        # The next day's balance is kept only where there is none of that evening.
        has_it = (frame["evening"] == until).groupby(frame["atm"]).transform("any")
        frame = frame[~(frame["evening"] > until) | (~has_it & (days == pd.Timestamp(until) + DAY))]
        if frame.empty:
            raise InputError(f"{table.name} has no balance up to {until}. Give that evening's.")
    latest = frame.sort_values("time").drop_duplicates("atm", keep="last").set_index("atm")
    report_unmatched(latest.index, atms, table.name, notes, need_all=True)
    latest = latest.reindex(pd.Index(atms, name="atm"))
    days = latest["time"].dt.normalize()
    if len(stale := days.index[days < days.max()]):
        notes.warn(f"In {table.name}, the balances of {listed(stale)} are older than {days.max():%Y-%m-%d}.")
    if terms := [other for other in rest.besides(column) if snake_case(other.name) in TERM_NAMES]:
        notes.warn(f"{names_of(terms)} in {table.name} has no effect. Give it in the --attributes file.")
    return latest


def _balance_column(table: Table, rest: Table) -> Column:
    if not rest.columns:
        raise InputError(f"{table.name} has one column only. Give the ATM's id and its balance.")
    if len(candidates := _balance_columns(rest)) != 1:
        raise InputError(
            f"It is unclear which column of {table.name} is the balance: "
            f"{names_of(candidates or table.columns)}. Name the right one 'balance'."
        )
    return candidates[0]


def _balance_columns(table: Table) -> list[Column]:
    dated = date_columns(table)
    numeric = [c for c in table.columns if (holds_numbers(c) or c.says.only("balance")) and c not in dated]
    numeric = [c for c in numeric if not _WISHED.search(snake_case(fold(c.name)))]
    named = [c for c in numeric if c.says.has("balance") and not c.says.has("other", "count", "average")]
    others = ("withdrawal", "other", "count", "average", "id", "number", "name", "place")
    vague = [column for column in numeric if not column.says.has(*others) and not column.says.only("deposit")]
    return [column for column in named if column.name.lower() == "balance"] or named or vague


def _evening_before(table: Table, column: Column, times: pd.Series) -> pd.Series:
    """A day opens with the cash that the day before closed with."""
    if times.isna().any():
        raise InputError(
            f"'{column.name}' in {table.name} is the cash at the start of a day, and the day is not given. "
            "Add a date, or name the column 'balance' if it is the cash after the data's last day."
        )
    return times.dt.normalize() - pd.Timedelta(seconds=1)


def _cash(table: Table, column: Column, options: Options) -> np.ndarray:
    values = parse_numbers(table, column, None, options.decimal or "")
    if (values < 0).any():
        raise InputError(f"{table.quote(column, np.argmax(values < 0))} is negative. Correct it.")
    return values


def _times(dates: Dates) -> pd.DatetimeIndex:
    return pd.to_datetime(dates.days * SECONDS_A_DAY + np.nan_to_num(dates.seconds), unit="s")


def _last_visits(table: Table, columns: list[Column], options: Options) -> pd.DatetimeIndex:
    if len(columns) > 1:
        raise InputError(f"{table.name} has several last visits: {names_of(columns)}. Keep one.")
    days = np.full(len(table), np.nan)
    if columns and (given := ~np.vectorize(is_missing)(labels_of(columns[0]))).any():
        rows = table.keep(given)
        column = columns[0].take(given)
        days[given] = valid(rows, column, parse_dates(rows, column, options.date_order)).days
    return pd.DatetimeIndex(days.astype("datetime64[D]")).as_unit("ns")


def pending_table(source: Source, atms: list[str], options: Options, notes: Notes) -> pd.DataFrame:
    """The visits that were ordered, as `atm, date, load`. An order list's other rows are left out."""
    nothing = pd.DataFrame({"atm": [], "date": pd.to_datetime([]), "load": []})
    try:
        table = open_side(source, options, "pending orders", date_columns, notes)
    except EmptyTable:
        if isinstance(source, str | Path) and not Path(source).expanduser().stat().st_size:
            raise InputError(f"{source} is empty. For no orders, give the header alone.") from None
        return nothing
    table = by_atm(table, options)
    if (status := table.find("status")) is not None:
        said = np.array([text.lower() for text in labels_of(status)])
        if (unknown := ~np.isin(said, _NOT_ORDERED + _ORDERED)).any():
            raise InputError(
                f"{table.quote(status, unknown.argmax())} does not say whether the order is on its way. "
                "Write 'order' if it is, and else remove the row."
            )
        if not len(table := table.keep(np.isin(said, _ORDERED))):
            return nothing
    rest = replace(table, columns=table.columns[1:])
    date, dates = find_dates(rest, "date" if rest.find("date") else None, options.date_order)
    others = ("id", "number", "balance")
    numeric = [c for c in rest.besides(date) if holds_numbers(c) and not c.says.has(*others)]
    if len(loads := [load] if (load := rest.find("load")) else numeric) != 1:
        raise InputError(f"It is unclear which column of {table.name} is the cash ordered. Name it 'load'.")
    ids = labels_of(table.columns[0])
    days = _times(valid(table, date, dates)).normalize()
    frame = pd.DataFrame(
        {"atm": ids, "date": days, "load": parse_numbers(table, loads[0], None, options.decimal or "")}
    )
    if frame["load"].isna().any():
        raise InputError(f"The order on {table.at(frame['load'].isna().argmax())} has no load. Give it.")
    frame = one_row_each(table, frame[(frame["load"] != 0) | (status is not None)], ["atm", "date"])
    if len(frame) and not frame["atm"].isin(atms).all():
        # An order that goes unseen would be placed twice.
        report_unmatched(frame["atm"], atms, table.name, notes, need_all=not frame["atm"].isin(atms).any())
    return frame[frame["atm"].isin(atms)]
