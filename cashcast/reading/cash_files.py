"""The files that say where the cash is tonight: balances with last visits, and orders on their way."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cashcast.config.keywords import Source
from cashcast.config.term_names import TERM_NAMES
from cashcast.reading.cells.dates import Dates, parse_dates
from cashcast.reading.cells.days import SECONDS_A_DAY
from cashcast.reading.cells.names import fold, snake_case
from cashcast.reading.cells.numbers import holds_numbers, is_missing, parse_numbers
from cashcast.reading.cells.table import Column, Table, names_of
from cashcast.reading.columns.row_filters import refuse_currencies
from cashcast.reading.columns.when import date_columns, find_dates
from cashcast.reading.files.header import EmptyTable
from cashcast.reading.layouts.cash import is_opening_balance
from cashcast.reading.notes import Notes, listed
from cashcast.reading.options import Options
from cashcast.reading.side_files import by_atm, labels_of, one_row_each, open_side, report_unmatched, valid
from forecasting.calendar import DAY
from forecasting.errors import InputError

_LAST_VISIT = re.compile(r"(last|prev|previous|latest)_?(visit|(re)?fill|(re)?load|replenish|servic|deliver)")
# A balance read before this hour is that of the night before.
_MORNING = pd.Timedelta(hours=10)
# In the name of the date on which a balance was read, such as 'last_updated'.
_READ_AT = re.compile(r"updat|seen|read|sync|poll|report|contact|balance")
# In the name of a balance that is aimed at, and not held.
_WISHED = re.compile(
    r"(^|_)(target|ideal|desired|wanted|requir|recommend|optim|threshold|reorder|safety|plan|soll|ziel|objeti|hedef)"
)
# The statuses of an order list's rows that stand for no delivery, and those of orders that were called off.
_NOT_ORDERED = ("no visit", "expected", "cancelled", "canceled")
_ORDERED = ("order", "pending", "ordered", "")


def balances_table(
    source: Any, atms: list[str], until: str | None, options: Options, notes: Notes
) -> pd.DataFrame:
    """For each of `atms`, its latest `balance` up to `until`, with `time, last_visit, bin, evening`."""
    if isinstance(source, Mapping | pd.Series):
        source = pd.Series(source).rename("balance").rename_axis("atm").reset_index()
    table = by_atm(open_side(source, options, "balances", _balance_columns, notes), options)
    ids = table.columns[0]
    visits = _last_visit_columns(table)
    deposit_bin = table.find("bin") or table.find("deposit_bin")
    rest = table.without(ids, deposit_bin, *visits)
    refuse_currencies(table, rest.columns)
    balance = _balance_column(table, rest)

    frame = pd.DataFrame({"atm": labels_of(ids), "balance": _cash(table, balance, options)})
    frame["time"] = _times_read(rest, options)
    frame["last_visit"] = _last_visits(table, visits, options)
    frame["bin"] = np.nan if deposit_bin is None else _cash(table, deposit_bin, options)
    frame = one_row_each(table, frame.dropna(subset="balance"), ["atm", "time"])
    if is_opening_balance(balance):
        frame["time"] = _evening_before(table, balance, frame["time"])
    frame["evening"] = _evenings(frame["time"])
    if until is not None:
        frame = _up_to(until, frame, table.name)

    latest = frame.sort_values("time").drop_duplicates("atm", keep="last").set_index("atm")
    report_unmatched(latest.index, atms, table.name, notes, need_all=True)
    latest = latest.reindex(pd.Index(atms, name="atm"))
    _warn_of_stale(latest["time"], table.name, notes)
    terms = [column for column in rest.besides(balance) if snake_case(column.name) in TERM_NAMES]
    if terms:
        notes.warn(f"{names_of(terms)} in {table.name} has no effect. Give it in the --attributes file.")
    return latest


def _last_visit_columns(table: Table) -> list[Column]:
    named = [column for column in table.columns[1:] if _LAST_VISIT.search(snake_case(column.name))]
    # 'last_load' may be an amount. 'last_visit' is a date even if it is empty or unreadable.
    return [
        column for column in named if column in date_columns(table) or snake_case(column.name) == "last_visit"
    ]


def _balance_column(table: Table, rest: Table) -> Column:
    if not rest.columns:
        raise InputError(f"{table.name} has one column only. Give the ATM's id and its balance.")
    candidates = _balance_columns(rest)
    if len(candidates) != 1:
        raise InputError(
            f"It is unclear which column of {table.name} is the balance: "
            f"{names_of(candidates or table.columns)}. Name the right one 'balance'."
        )
    return candidates[0]


def _balance_columns(table: Table) -> list[Column]:
    """The columns that are most surely balances: named exactly so, named like one, or named as no other."""
    undated = table.besides(*date_columns(table))
    numeric = [column for column in undated if holds_numbers(column) or column.says.only("balance")]
    held = [column for column in numeric if not _WISHED.search(snake_case(fold(column.name)))]
    single = [column for column in held if not column.says.has("other", "count", "average")]

    named = [column for column in single if column.says.has("balance")]
    if named:
        return [column for column in named if column.name.lower() == "balance"] or named
    not_balances = ("withdrawal", "id", "number", "name", "place")
    return [
        column for column in single if not column.says.has(*not_balances) and not column.says.only("deposit")
    ]


def _times_read(table: Table, options: Options) -> Any:
    """When each balance was read, or NaT if the table does not say."""
    dated = date_columns(table)
    # Such as the date of the next visit.
    unrelated = [
        column
        for column in dated
        if column.says.has("other") and not _READ_AT.search(snake_case(column.name))
    ]
    if len(unrelated) == len(dated):
        return pd.NaT
    date, dates = find_dates(table.without(*unrelated), None, options.date_order)
    return _times(valid(table, date, dates))


def _evenings(times: pd.Series) -> pd.Series:
    """The day whose closing cash each balance stands for. A date without a time is that day's close."""
    days = times.dt.normalize()
    return days.where(times == days, (times - _MORNING).dt.normalize())


def _up_to(until: str, frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """Drops the balances of later evenings. The next day's is kept where an ATM has none of that evening."""
    is_later = frame["evening"] > until
    has_that_evening = (frame["evening"] == until).groupby(frame["atm"]).transform("any")
    is_next_day = frame["time"].dt.normalize() == pd.Timestamp(until) + DAY
    kept = frame[~is_later | (is_next_day & ~has_that_evening)]
    if kept.empty:
        raise InputError(f"{name} has no balance up to {until}. Give that evening's.")
    return kept


def _warn_of_stale(times: pd.Series, name: str, notes: Notes) -> None:
    days = times.dt.normalize()
    stale = days.index[days < days.max()]
    if len(stale):
        notes.warn(f"In {name}, the balances of {listed(stale)} are older than {days.max():%Y-%m-%d}.")


def _evening_before(table: Table, column: Column, times: pd.Series) -> pd.Series:
    """A day opens with the cash that the day before closed with."""
    if times.isna().any():
        raise InputError(
            f"'{column.name}' in {table.name} is the cash at the start of a day, and the day is not given. "
            "Add a date, or name the column 'balance' if it is the cash after the data's last day."
        )
    return times.dt.normalize() - pd.Timedelta(seconds=1)


def _cash(table: Table, column: Column, options: Options) -> np.ndarray:
    values = parse_numbers(table, column, None, if_open=options.decimal or "")
    if (values < 0).any():
        raise InputError(f"{table.quote(column, np.argmax(values < 0))} is negative. Correct it.")
    return values


def _times(dates: Dates) -> pd.DatetimeIndex:
    return pd.to_datetime(dates.days * SECONDS_A_DAY + np.nan_to_num(dates.seconds), unit="s")


def _last_visits(table: Table, columns: list[Column], options: Options) -> pd.DatetimeIndex:
    if len(columns) > 1:
        raise InputError(f"{table.name} has several last visits: {names_of(columns)}. Keep one.")
    days = np.full(len(table), np.nan)
    if columns:
        is_given = ~np.vectorize(is_missing)(labels_of(columns[0]))
        if is_given.any():
            rows = table.keep(is_given)
            column = columns[0].take(is_given)
            days[is_given] = valid(rows, column, parse_dates(rows, column, options.date_order)).days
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
    status = table.find("status")
    if status is not None:
        table = table.keep(_is_on_its_way(table, status))
        if not len(table):
            return nothing

    orders = _orders(table, options)
    # Without a status, a load of 0 stands for no visit.
    if status is None:
        orders = orders[orders["load"] != 0]
    orders = one_row_each(table, orders, ["atm", "date"])
    is_known = orders["atm"].isin(atms)
    if not is_known.all():
        # An order that goes unseen would be placed twice.
        report_unmatched(orders["atm"], atms, table.name, notes, need_all=not is_known.any())
    return orders[is_known]


def _is_on_its_way(table: Table, status: Column) -> np.ndarray:
    said = np.array([text.lower() for text in labels_of(status)])
    is_unknown = ~np.isin(said, _NOT_ORDERED + _ORDERED)
    if is_unknown.any():
        raise InputError(
            f"{table.quote(status, is_unknown.argmax())} does not say whether the order is on its way. "
            "Write 'order' if it is, and else remove the row."
        )
    return np.isin(said, _ORDERED)


def _orders(table: Table, options: Options) -> pd.DataFrame:
    """Each row as `atm, date, load`."""
    ids = table.columns[0]
    rest = table.without(ids)
    date_name = "date" if rest.find("date") else None
    date, dates = find_dates(rest, date_name, options.date_order)
    load = rest.find("load") or _only_amount(rest.without(date))
    days = _times(valid(table, date, dates)).normalize()
    loads = parse_numbers(table, load, None, if_open=options.decimal or "")
    if np.isnan(loads).any():
        raise InputError(f"The order on {table.at(np.isnan(loads).argmax())} has no load. Give it.")
    return pd.DataFrame({"atm": labels_of(ids), "date": days, "load": loads})


def _only_amount(table: Table) -> Column:
    numeric = [column for column in table.columns if holds_numbers(column)]
    amounts = [column for column in numeric if not column.says.has("id", "number", "balance")]
    if len(amounts) != 1:
        raise InputError(f"It is unclear which column of {table.name} is the cash ordered. Name it 'load'.")
    return amounts[0]
