"""The reader's public functions."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from cashcast.config.keywords import Data, ReadingKeywords, Source
from cashcast.reading import datasets
from cashcast.reading.arrays import stack_frames
from cashcast.reading.attributes import attributes_table
from cashcast.reading.cash_files import balances_table, pending_table
from cashcast.reading.checks.inspection import Inspection
from cashcast.reading.checks.records import with_empty_days
from cashcast.reading.events import events_table
from cashcast.reading.files.containers import open_table
from cashcast.reading.forecasts import ForecastFile, Statement, forecast_file
from cashcast.reading.layouts.fleet import build_panel
from cashcast.reading.layouts.layout import has_series
from cashcast.reading.notes import Notes
from cashcast.reading.options import Options, Where, parse_paydays, parse_weekday, parse_where, split_list
from cashcast.reading.side_files import report_unmatched
from forecasting import synthetic_bank
from forecasting.calendar import Calendar
from forecasting.errors import InputError
from forecasting.panel import Panel
from forecasting.synthetic import synthetic_fleet

# The calendar is checked this far past the data, since plans reach there.
_PLANNED = pd.Timedelta(weeks=4)
# The options that make no sense for a Panel.
_FILE_OPTIONS = (
    "atm",
    "date",
    "amount",
    "where",
    "sheet",
    "count",
    "censored",
    "foreign",
    "event_columns",
    "regressors",
    "deposits",
    "net",
    "missing",
    "recorded_loads",
    "recorded_balance",
    "attribute_columns",
)


def read(
    source: Data = None,
    *,
    atm: str | None = None,
    date: str | None = None,
    amount: str | None = None,
    where: Where = None,
    sheet: str | None = None,
    count: str | None = None,
    censored: str | None = None,
    foreign: str | None = None,
    event_columns: Iterable[str] | str | None = None,
    regressors: Iterable[str] | str | None = None,
    deposits: str | None = None,
    net: bool | None = None,
    recorded_loads: str | None = None,
    recorded_balance: str | None = None,
    attribute_columns: Iterable[str] | str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    timezone: str | None = None,
    missing: str | None = None,
    attributes: Source | None = None,
    events: Source | None = None,
    country: str | None = None,
    paydays: Iterable[int] | str | None = None,
    week_start: str | int | None = None,
) -> Panel:
    """Reads withdrawals in any usual layout. What is left out is guessed, and what is ambiguous is refused.

    Args:
        source: a file, a folder or pattern of files, a table (pandas, polars or Arrow), a Panel,
            "nn5" (downloaded once), or, made up, "synthetic_bank" and "synthetic" or None.
        atm: the column of ids; "columns" if each column is an ATM, "files" if each file is, or "none" if
            all rows are one ATM's.
        date: the column of dates.
        amount: the column of amounts withdrawn.
        where: the rows to keep, as {column: value or list of values} or ["COL=VALUE", ...].
        sheet: the sheet of a workbook, or the file in a zip archive.
        count: the column of withdrawal counts; "rows" if each row is one withdrawal, or "none".
        censored: the column that marks stock-outs, or gives uptime or downtime; or "none".
        foreign: the column of amounts on other banks' cards, or "none".
        event_columns: the columns that mark events, or "none".
        regressors: numeric columns that are known in advance. Rows without an amount give their future.
        deposits: the column of cash paid in.
        net: whether the amounts are withdrawals less deposits, and so may be negative.
        recorded_loads, recorded_balance: the columns of the cash really delivered, and of each day's closing.
        attribute_columns: columns that have one value for each ATM, such as its type.
        date_order: "dmy", "mdy" or "ymd".
        decimal: "." or ",".
        encoding: for text that is not Unicode, such as "cp1254".
        timezone: the zone in which days begin, such as "Europe/Berlin", for times that state their offset.
        missing: what a day without a row means: "unobserved" or "zero".
        attributes: a table with one row for each ATM.
        events: a table of past and future events.
        country: for holidays, such as "TR" or "GB-ENG".
        paydays: days of the month.
        week_start: a weekday's name, or 0 for Monday to 6.
    """
    panel, notes = _read(**locals())
    notes.emit()
    return panel


def inspect(source: Data = None, **options: Unpack[ReadingKeywords]) -> Inspection:
    """Reads as `read` does, with the same options, and reports how and what it found."""
    panel, notes = _read(source, **options)
    notes.emit()
    return Inspection(panel, notes.facts, tuple(notes.cautions))


def read_attributes(source: Source, **options: Any) -> pd.DataFrame:
    """One row for each ATM, indexed by id. The options `atm`, `decimal` and `encoding` apply."""
    notes = Notes()
    frame = attributes_table(source, Options(**options), notes)
    notes.emit()
    return frame


def read_events(source: Source, **options: Any) -> pd.DataFrame:
    """Events as `date, name, kind, atm`. The options `atm`, `date_order` and `encoding` apply."""
    notes = Notes()
    frame = events_table(source, Options(**options), notes)
    notes.emit()
    return frame


def read_balances(source: Source | Mapping[str, float], atms: Iterable[str], **options: Any) -> pd.Series:
    """The balances of `read_cash` alone. `attrs["date"]` is the day of the newest, if known."""
    table = read_cash(source, atms, **options)
    balances = table["balance"].copy()
    balances.attrs = {}
    if table["time"].notna().any():
        balances.attrs["date"] = table["time"].max().normalize()
    return balances


def read_cash(source: Any, atms: Iterable[str], until: str | None = None, **options: Any) -> pd.DataFrame:
    """For each of `atms`: its latest `balance` up to `until`, and its `time`, `evening` and `last_visit`.

    The options `atm`, `date_order`, `decimal` and `encoding` apply.
    """
    notes = Notes()
    table = balances_table(source, list(map(str, atms)), until, Options(**options), notes)
    notes.emit()
    return table


def read_pending(source: Source, atms: Iterable[str], **options: Any) -> pd.DataFrame:
    """The orders for any of `atms`, as `atm, date, load`. The options are those of `read_cash`."""
    notes = Notes()
    table = pending_table(source, list(map(str, atms)), Options(**options), notes)
    notes.emit()
    return table


def read_forecasts(source: Source, panel: Panel, statement: Statement, **reading: Any) -> ForecastFile:
    """The models in a table of forecasts for this panel, and how it was read.

    Of the options of `read`, those for the names of columns, the dates and the encoding apply.
    """
    shared: dict[str, Any] = {
        name: reading.get(name) for name in ("atm", "date", "amount", "date_order", "encoding", "timezone")
    }
    week_start = None if reading.get("week_start") is None else parse_weekday(reading["week_start"])
    regressors = () if panel.regressors is None else panel.regressors.names
    options = Options(**shared, week_start=week_start, regressors=regressors)
    notes = Notes()
    file = forecast_file(source, panel, options, statement, notes)
    notes.emit()
    return file


def _read(
    source: Data,
    attributes: Source | None = None,
    events: Source | None = None,
    country: str | None = None,
    paydays: object = None,
    week_start: object = None,
    where: Where = None,
    event_columns: object = None,
    regressors: object = None,
    attribute_columns: object = None,
    **plain: Any,
) -> tuple[Panel, Notes]:
    """The panel with its side files and calendar, and how it was read. `plain` options need no parsing."""
    options = Options(
        where=parse_where(where),
        event_columns=None if event_columns is None else tuple(split_list(event_columns)),
        week_start=None if week_start is None else parse_weekday(week_start),
        regressors=tuple(split_list(regressors or ())),
        attribute_columns=tuple(split_list(attribute_columns or ())),
        **plain,
    )
    calendar_changes = _calendar_settings(country, paydays, options.week_start)

    panel, notes = _read_source(source, options)
    if panel.recorded_balance is not None:
        panel = with_empty_days(panel, notes)
    if attributes is not None:
        panel = _with_attributes(panel, attributes, options, notes)
    if events is not None:
        calendar_changes |= _added_events(panel, events, options, notes)
    if calendar_changes:
        panel = replace(panel, calendar=replace(panel.calendar, **calendar_changes))
    if country:
        for doubt in panel.calendar.doubts(panel.start, panel.end + _PLANNED):
            notes.warn(doubt)
    return panel, notes


def _calendar_settings(country: str | None, paydays: object, week_start: int | None) -> dict[str, Any]:
    """The fields of the calendar that the user gave."""
    fields = {
        "country": country,
        "paydays": None if paydays is None else parse_paydays(paydays),
        "week_start": week_start,
    }
    given: dict[str, Any] = {name: value for name, value in fields.items() if value is not None}
    # Mistakes in the calendar show before a long read.
    Calendar(**given)
    return given


def _with_attributes(panel: Panel, source: Source, options: Options, notes: Notes) -> Panel:
    """Adds a file's attributes. They win over the data's own columns of the same name."""
    table = attributes_table(source, options, notes)
    report_unmatched(table.index, panel.atms, _name(source, "attributes"), notes, need_all=True)
    notes.facts["Attributes"] = ", ".join(table.columns)
    if panel.attributes is not None:
        table = panel.attributes.drop(columns=table.columns, errors="ignore").join(table)
    return replace(panel, attributes=table)


def _added_events(panel: Panel, source: Source, options: Options, notes: Notes) -> dict[str, Any]:
    """The fields of the panel's calendar that a file of events changes."""
    table = events_table(source, options, notes)
    named_atms = table.loc[table["atm"] != "", "atm"]
    report_unmatched(named_atms, panel.atms, _name(source, "events"), notes, need_all=False)
    of_this_fleet = table[table["atm"].isin([*panel.atms, ""])]
    changes: dict[str, Any] = {"events": stack_frames([panel.calendar.events, of_this_fleet])}
    # A file that goes on past the data's own columns of events is taken to give their future.
    known_until = panel.calendar.events_until
    if known_until is not None and table["date"].max() > known_until:
        changes["events_until"] = None
    return changes


def _name(source: object, otherwise: str) -> str:
    return Path(source).name if isinstance(source, str | Path) else otherwise


def _read_source(source: Data, options: Options) -> tuple[Panel, Notes]:
    if isinstance(source, Panel):
        _refuse_file_options(source, options)
        return source, Notes({"Format": "a Panel"})

    keyword = _keyword(source)
    if keyword == "synthetic":
        panel = synthetic_fleet()
        _refuse_file_options(panel, options)
        return panel, Notes({"Format": "built in and made up"})
    if keyword == "synthetic_bank":
        table = open_table(synthetic_bank.synthetic_export(), options, has_series)
        table.notes.facts["Format"] = "built in and made up"
        return replace(build_panel(table, options), name=synthetic_bank.NAME), table.notes

    table = open_table(datasets.fetch_nn5() if keyword == "nn5" else source, options, has_series)
    name = table.name if table.files else _name(source, "data")
    panel = replace(build_panel(table, options), name=name)
    if keyword == "nn5":
        table.notes.facts["Source"] = datasets.NN5_CREDIT
        panel = replace(panel, calendar=replace(panel.calendar, country=datasets.NN5_COUNTRY))
    return panel, table.notes


def _keyword(source: Data) -> str | None:
    """The name of the built-in data that the source may stand for. A file of that name comes first."""
    if source is None:
        return "synthetic"
    if isinstance(source, str | Path) and not Path(source).is_file():
        return str(source).lower()
    return None


def _refuse_file_options(panel: Panel, options: Options) -> None:
    for name in _FILE_OPTIONS:
        if getattr(options, name):
            flag = f"--{name.replace('_', '-')}"
            raise InputError(f"{flag} does not apply to '{panel.name}'. Give a file to read.")
