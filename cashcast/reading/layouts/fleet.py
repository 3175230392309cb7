"""From a table to a panel: `build_panel` has the steps in their order."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cashcast.reading.arrays import Layers
from cashcast.reading.cells.days import weekdays
from cashcast.reading.cells.numbers import parse_numbers
from cashcast.reading.cells.table import Column, Table, names_of
from cashcast.reading.columns.numbered import with_names_for_numbers
from cashcast.reading.columns.row_filters import (
    apply_where,
    refuse_currencies,
    refuse_event_types,
    refuse_failures,
)
from cashcast.reading.files.header import is_unnamed
from cashcast.reading.files.workbook import RECALCULATE, UNSAVED
from cashcast.reading.layouts import missing, timeline
from cashcast.reading.layouts.atms import real_atms, with_ids_and_dates
from cashcast.reading.layouts.cash import BALANCE, cash_columns, cash_fields, cash_layers
from cashcast.reading.layouts.doubts import refuse_misfits, warn_of_doubts, warn_of_twins
from cashcast.reading.layouts.entries import Entries, RowKind, find_entries, row_kind
from cashcast.reading.layouts.extras import attributes_in_rows, column_events, outage_layers, uptime_of
from cashcast.reading.layouts.layout import Rows, arrange
from cashcast.reading.layouts.regressors import read_regressors, regressor_columns, warn_of_hindsight
from cashcast.reading.layouts.repeats import without_summaries
from cashcast.reading.layouts.totals import totals_by_day
from cashcast.reading.options import Options
from forecasting.calendar import WEEKDAYS, Calendar
from forecasting.errors import InputError
from forecasting.panel import Panel

_ROW_KINDS = {
    "day": "one day's total",
    "transaction": "one transaction, summed by day",
    "interval": "part of a day, summed by day",
}


def build_panel(table: Table, options: Options) -> Panel:
    """Reads the table as a fleet's withdrawals. The table's notes say how, and what was assumed."""
    table, options = with_names_for_numbers(table, options)
    notes = table.notes
    notes.facts["Rows"] = f"{len(table):,}"

    # Bring the table to long rows, and read the columns that say something of every row.
    # Rows without an amount still name their ATM and their events, which may lie in the future.
    all_rows = with_ids_and_dates(_arranged(apply_where(table, options.where), options))
    known_ahead = regressor_columns(all_rows, options)
    attributes = attributes_in_rows(all_rows, options.attribute_columns)
    amounts = parse_numbers(all_rows.table, all_rows.amount, options.decimal)
    of_cash = _cash_columns(all_rows, options)
    cash = cash_layers(all_rows.table, of_cash, options)
    rows = _without_claimed(all_rows, [*known_ahead, *of_cash.values()], options)
    events, event_names = column_events(rows, options)
    _refuse_lacking_amounts(rows, amounts, options)
    if options.net:
        cash["deposits"] = np.maximum(-amounts, 0)
        amounts = np.maximum(amounts, 0)
        notes.facts["Deposits"] = "the negative amounts"

    # Find what a row with cash is: a week, a day, a part of one, or a transaction.
    entries, days, optional_names = find_entries(rows, amounts, cash, options)
    kind = row_kind(entries, options)
    if kind == "day":
        row_days = _days_a_row(entries, days)
    else:
        row_days = None
        entries = _ready_to_sum(entries, cash)
    is_weekly = row_days == 7
    outages, outage_names = outage_layers(entries.rows, row_days, options)
    entries = entries.with_layers(outages)

    # The columns that are left may show that not all rows are withdrawals.
    used = event_names | optional_names | outage_names
    unused = [column for column in entries.rows.spare if column.name not in used]
    filtered_by = [table.need(name, "--where").name for name in options.where]
    _refuse_mixed_rows(entries, kind, unused, filtered_by)
    refuse_misfits(entries.rows, entries.amounts, kind, options)
    warn_of_doubts(entries.rows, kind, blank_rows=len(rows.table) - len(entries.index))

    # Sum the rows into grids of the real ATMs × days.
    flat_grids, transactions = totals_by_day(entries, kind)
    notes.facts["Each amount"] = _ROW_KINDS[kind]
    if unused:
        notes.facts["Not used"] = names_of(unused)
    ids = rows.atm.text.to_pylist()
    kept = real_atms(ids, flat_grids["amounts"].reshape(len(ids), -1), kind, notes)
    atms = [ids[row] for row in kept]
    grids = {name: flat.reshape(len(ids), -1)[kept] for name, flat in flat_grids.items()}

    # Settle the days without a row, and those before an ATM's first withdrawal.
    first_day = int(days[0])
    if not options.known_demand or options.missing:
        has_row = missing.days_with_a_row(rows, entries, days)[kept]
        if options.missing is None and kind != "transaction" and not is_weekly:
            missing.warn_of_closed_weekdays(grids["amounts"], has_row, atms, first_day, notes)
        missing.fill_in_zeros(grids, has_row, kind, row_days or 1, options.missing, notes)
    if not options.known_demand:
        grids, days_cut = missing.observed_span(grids, table.name, notes)
        first_day += days_cut
    warn_of_twins(grids["amounts"], atms, notes)

    # Date the grids. A week's total is spread evenly over its days.
    calendar = _calendar(events, rows)
    shift = 0
    if is_weekly:
        shift = timeline.days_since_week_start(entries.rows, first_day, options.week_start)
        first_day -= shift
        grids = {name: np.repeat(grid[:, ::7] / 7, 7, axis=1) for name, grid in grids.items()}
        calendar = _weekly_calendar(calendar, first_day)
        notes.facts["Each amount"] = f"one week's total, from {WEEKDAYS[calendar.week_start].title()}"
    start = pd.Timestamp(first_day, unit="D")
    regressors = None
    if known_ahead:
        regressors = read_regressors(all_rows, kept, shift, days_a_row=row_days or 1, options=options)
        warn_of_hindsight(regressors, start, grids["amounts"], notes)

    return Panel(
        atms=tuple(atms),
        start=start,
        amounts=grids["amounts"],
        counts=grids.get("counts"),
        foreign=grids.get("foreign"),
        censored=grids["censored"] > 0 if "censored" in grids else None,
        transactions=transactions,
        calendar=calendar,
        weekly_source=is_weekly,
        uptime=uptime_of(grids),
        regressors=regressors,
        attributes=attributes,
        net=bool(options.net) and kind == "day",
        **cash_fields(grids, notes),
    )


def _arranged(table: Table, options: Options) -> Rows:
    """Like `arrange`, but where the cause of a failure is formulas or a missing header, the error says so."""
    is_sheet = "workbook" in table.notes.facts.get("Format", "")
    unsaved = InputError(
        f"{table.name} has formulas with no saved value where its data should be. {RECALCULATE}"
    )

    def has_unsaved(columns: list[Column]) -> bool:
        return is_sheet and any(UNSAVED in column.text.to_pylist() for column in columns)

    try:
        rows = arrange(table, options)
    except InputError as error:
        if has_unsaved(table.columns):
            raise unsaved from None
        if all(map(is_unnamed, table.columns)) and "header" not in str(error):
            raise InputError(f"{error} The file has no header, so give a column by its number.") from None
        raise
    # In a wide table, a column of such formulas may be an ATM that was passed over.
    needed = rows.table.columns if rows.was_wide else [rows.atm, rows.date, rows.amount]
    if has_unsaved(needed):
        raise unsaved
    return rows


def _cash_columns(rows: Rows, options: Options) -> dict[str, Column]:
    columns = cash_columns(replace(rows.table, columns=rows.spare), options)
    if columns and rows.was_wide:
        raise InputError("Deposits, loads and balances need a row for each ATM and day. Export them so.")
    return columns


def _without_claimed(rows: Rows, claimed: list[Column], options: Options) -> Rows:
    """The rows without these columns and the attributes, so that no other role is guessed for them."""
    named = [rows.table.find(name) for name in options.attribute_columns]
    attributes = [column for column in named if column in rows.spare]
    return replace(rows, table=rows.table.without(*claimed, *attributes))


def _refuse_lacking_amounts(rows: Rows, amounts: np.ndarray, options: Options) -> None:
    is_blank = np.isnan(amounts)
    if is_blank.all():
        raise InputError(f"{rows.table.name} has no amounts. Check --amount and --where, or export it again.")
    if options.known_demand and is_blank.any():
        raise InputError(f"There is no demand on {rows.table.at(is_blank.argmax())}. Give a value, even 0.")


def _days_a_row(entries: Entries, days: np.ndarray) -> int:
    """1 or 7, for rows that are totals over whole days."""
    if not timeline.is_weekly(entries.rows, days):
        return 1
    if "deposits" in entries.layers or BALANCE in entries.layers:
        raise InputError(
            "Deposits and recorded balances need daily data, and this has weekly totals. Export days."
        )
    return 7


def _ready_to_sum(entries: Entries, cash: Layers) -> Entries:
    """Drops a journal's subtotals, and writes 0 for the blanks in a row with a deposit or a load alone."""
    entries = without_summaries(entries)
    flows = [name for name in ("amounts", *cash) if name != BALANCE]
    return entries.with_layers({name: np.nan_to_num(entries.layers[name]) for name in flows})


def _refuse_mixed_rows(entries: Entries, kind: RowKind, unused: list[Column], filtered_by: list[str]) -> None:
    """Refuses mixed currencies, and mixed types or outcomes unless the user chose them with --where."""
    table = entries.rows.table
    refuse_currencies(table, unused)
    unchosen = [column for column in unused if column.name not in filtered_by]
    refuse_event_types(table, unchosen, entries.rows.atm, is_log=kind != "day")
    if kind == "transaction":
        refuse_failures(table, unchosen, entries.amounts)


def _calendar(events: list[pd.DataFrame], rows: Rows) -> Calendar:
    if not events:
        return Calendar()
    known_until = pd.Timestamp(rows.dates.days.max(), unit="D")
    return Calendar(events=pd.concat(events), events_until=known_until)


def _weekly_calendar(calendar: Calendar, first_day: int) -> Calendar:
    # A mark on a week does not say which of its days is the holiday.
    events = calendar.events.assign(kind="event")
    return replace(calendar, events=events, week_start=int(weekdays(first_day)))
