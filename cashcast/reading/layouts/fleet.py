"""From a table to a panel."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from cashcast.reading.cells.dates import weekdays
from cashcast.reading.cells.numbers import is_missing, parse_numbers, rough_numbers
from cashcast.reading.cells.table import Column, Table, names_of
from cashcast.reading.columns.aggregates import find_aggregates, is_total_label
from cashcast.reading.columns.numbered import with_names_for_numbers
from cashcast.reading.columns.row_filters import (
    apply_where,
    refuse_currencies,
    refuse_event_types,
    refuse_failures,
)
from cashcast.reading.files.header import is_unnamed
from cashcast.reading.files.workbook import RECALCULATE, UNSAVED
from cashcast.reading.layouts import timeline, totals
from cashcast.reading.layouts.cash import (
    BALANCE,
    NOTES,
    attributes_in_rows,
    cash_columns,
    cash_layers,
    panel_layers,
)
from cashcast.reading.layouts.doubts import refuse_misfits, warn_of_doubts, warn_of_twins
from cashcast.reading.layouts.extras import (
    column_events,
    optional_layers,
    stop_columns,
    stop_layers,
    uptime_of,
)
from cashcast.reading.layouts.layout import Rows, arrange
from cashcast.reading.layouts.missing import (
    days_without_withdrawals,
    has_few_gaps,
    warn_of_closed_weekdays,
    warn_of_no_zeros,
)
from cashcast.reading.layouts.regressors import read_regressors, regressor_columns, warn_of_hindsight
from cashcast.reading.limits import check_limit
from cashcast.reading.notes import Notes, counted, listed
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
    table, options = with_names_for_numbers(table, options)
    table.notes.facts["Rows"] = f"{len(table):,}"
    rows = _identified(_arranged(apply_where(table, options.where), options))
    # Rows without an amount still name their ATM and their events, which may lie in the future.
    atms = rows.atm.text.to_pylist()
    given = rows
    known = regressor_columns(rows, options)
    attributes = attributes_in_rows(rows.table, rows.atm, options.attribute_columns)
    amounts = parse_numbers(rows.table, rows.amount, options.decimal)
    of_cash = cash_columns(replace(rows.table, columns=rows.spare), options)
    if rows.amount.headings is not None and of_cash:
        raise InputError("Deposits, loads and balances need a row for each ATM and day. Export them so.")
    cash = cash_layers(rows.table, of_cash, options)
    described = [
        column for name in options.attribute_columns if (column := rows.table.find(name)) in rows.spare
    ]
    claimed = (*known, *of_cash.values(), *described)
    rows = replace(rows, table=replace(rows.table, columns=rows.table.besides(*claimed)))
    events, event_names = column_events(rows, options)
    cells, days, used = _filled_cells(rows, amounts, cash, options)
    is_log = options.count == "rows" and "counts" not in cells.layers
    kind = "transaction" if is_log else totals.row_kind(cells)
    cells = cells if kind == "day" else totals.without_summaries(cells)
    is_weekly = kind == "day" and timeline.is_weekly(cells.rows, days)
    if is_weekly and {"deposits", BALANCE} & set(cash):
        raise InputError(
            "Deposits and recorded balances need daily data, and this has weekly totals. Export days."
        )
    if kind != "day":
        # A row of a log may hold a deposit or a load alone.
        flows = {name: np.nan_to_num(cells.layers[name]) for name in ("amounts", *cash) if name != BALANCE}
        cells = replace(cells, layers=cells.layers | flows)
    row_days = None if kind != "day" else 7 if is_weekly else 1
    stops, names = stop_layers(
        cells.rows.table, stop_columns(cells.rows, options), row_days, bool(options.censored)
    )
    cells = replace(cells, layers=cells.layers | stops)
    used = used | names
    unused = [column for column in cells.rows.spare if column.name not in used | event_names]
    narrowed = [table.need(name, "--where").name for name in options.where]
    unchosen = [column for column in unused if column.name not in narrowed]
    refuse_currencies(cells.rows.table, unused)
    refuse_event_types(cells.rows.table, unchosen, cells.rows.atm, is_log=kind != "day")
    if kind == "transaction":
        refuse_failures(cells.rows.table, unchosen, cells.layers["amounts"])
    refuse_misfits(cells.rows, cells.layers["amounts"], kind, options)
    warn_of_doubts(cells.rows, kind, blank_rows=len(rows.table) - len(cells.index))
    flat, log = totals.totals_by_day(cells, kind)
    table.notes.facts["Each amount"] = _ROW_KINDS[kind]
    table.notes.facts |= {"Not used": names_of(unused)} if unused else {}

    kept = _real_atms(atms, flat["amounts"].reshape(len(atms), -1), rows, kind)
    grids = {name: values.reshape(len(atms), -1)[kept] for name, values in flat.items()}
    ids = [atms[row] for row in kept]
    if not options.known_demand or options.missing:
        has_row = _has_row(rows, cells, days)[kept]
        if options.missing is None and kind != "transaction" and not is_weekly:
            warn_of_closed_weekdays(grids["amounts"], has_row, ids, int(days[0]), table.notes)
        _fill_missing(grids, has_row, kind, row_days, options, table.notes)
    grids, skipped = (grids, 0) if options.known_demand else _observed_span(grids, table.name, table.notes)
    warn_of_twins(grids["amounts"], ids, table.notes)
    first = int(days[0]) + skipped
    known_until = pd.Timestamp(rows.dates.days.max(), unit="D")
    calendar = Calendar(events=pd.concat(events), events_until=known_until) if events else Calendar()
    shift = timeline.days_since_week_start(cells.rows, first, options.week_start) if is_weekly else 0
    if is_weekly:
        first -= shift
        grids = {name: np.repeat(grid[:, ::7] / 7, 7, axis=1) for name, grid in grids.items()}
        # A mark on a week does not say which of its days is the holiday.
        calendar = replace(
            calendar, events=calendar.events.assign(kind="event"), week_start=int(weekdays(first))
        )
        table.notes.facts["Each amount"] = f"one week's total, from {WEEKDAYS[calendar.week_start].title()}"
    start = pd.Timestamp(first, unit="D")
    regressors = None
    if known:
        regressors = read_regressors(given, kept, shift, 7 if is_weekly else 1, options)
        warn_of_hindsight(regressors, start, grids["amounts"], rows)
    return Panel(
        atms=tuple(ids),
        start=start,
        amounts=grids["amounts"],
        counts=grids.get("counts"),
        foreign=grids.get("foreign"),
        censored=grids["censored"] > 0 if "censored" in grids else None,
        transactions=log,
        calendar=calendar,
        weekly_source=is_weekly,
        uptime=uptime_of(grids),
        regressors=regressors,
        attributes=attributes,
        net=bool(options.net) and kind == "day",
        **panel_layers(grids, table.notes),
    )


def _arranged(table: Table, options: Options) -> Rows:
    """Where the cause of a failure is formulas or a missing header, the error says so."""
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
    if has_unsaved(rows.table.columns[: None if rows.amount.headings else 3]):
        raise unsaved
    return rows


def _has_row(rows: Rows, cells: totals.Cells, days: np.ndarray) -> np.ndarray:
    """ATMs × days. A row without an amount counts, but an empty cell of a wide table does not."""
    has_row = np.zeros(cells.size, dtype=bool).reshape(len(rows.atm.values), -1)
    has_row.ravel()[cells.index] = True
    if rows.amount.headings is None and len(cells.index) < len(rows.table):
        inside = (rows.dates.days >= days[0]) & (rows.dates.days <= days[-1])
        has_row[rows.atm.codes[inside], (rows.dates.days[inside] - days[0]).astype(int)] = True
    return has_row


def _fill_missing(
    grids: totals.Layers,
    has_row: np.ndarray,
    kind: str,
    row_days: int | None,
    options: Options,
    notes: Notes,
) -> None:
    periods = np.s_[:, :: row_days or 1]
    if has_row[periods].all() or (row_days == 7 and options.missing is None):
        return
    counts = grids["counts"] if kind == "transaction" else None
    if options.missing is None and counts is None and has_few_gaps(has_row):
        return
    zero = days_without_withdrawals(has_row[periods], counts, options.missing, notes)
    if options.missing is None and counts is None:
        warn_of_no_zeros(grids["amounts"], has_row, notes)
    for name, grid in grids.items() if zero.any() else ():
        if name in ("amounts", "counts", "foreign", "deposits") or name.startswith(NOTES):
            grid[periods][zero] = 0


def _filled_cells(
    rows: Rows, amounts: np.ndarray, cash: totals.Layers, options: Options
) -> tuple[totals.Cells, np.ndarray, set[str]]:
    """The rows with any cash, their distinct days, and the names of the optional columns used."""
    if not (is_filled := ~np.isnan(amounts)).any():
        raise InputError(f"{rows.table.name} has no amounts. Check --amount and --where, or export it again.")
    if options.known_demand and not is_filled.all():
        raise InputError(f"There is no demand on {rows.table.at(is_filled.argmin())}. Give a value, even 0.")
    if options.net:
        amounts, cash["deposits"] = np.maximum(amounts, 0), np.maximum(-amounts, 0)
        rows.table.notes.facts["Deposits"] = "the negative amounts"
    for values in cash.values():
        is_filled |= ~np.isnan(values)
    filled = rows.keep(is_filled)
    amounts = amounts[is_filled]
    if rows.amount.says.has("withdrawal") and np.nanmax(amounts) <= 0 and len(np.unique(amounts)) > 2:
        rows.table.notes.warn(
            f"No amount in '{rows.amount.name}' is positive, so the minus signs were dropped."
        )
        amounts = np.abs(amounts)
    days = timeline.distinct_days(filled)
    n_days = int(days[-1] - days[0]) + 1
    check_limit("ATM-days", size := len(rows.atm.values) * n_days, rows.table.name)
    day = (filled.dates.days - days[0]).astype(np.int64)
    index = rows.atm.codes[is_filled].astype(np.int64) * n_days + day
    layers, used = optional_layers(filled, amounts, options)
    layers |= {name: values[is_filled] for name, values in cash.items()}
    return totals.Cells(filled, index, size, {"amounts": amounts} | layers), days, used


def _identified(rows: Rows) -> Rows:
    """The rows of real ATMs with valid dates. An amount without either is refused."""
    check_limit("ATMs", rows.atm.distinct, f"Column '{rows.atm.name}' of {rows.table.name}")
    ids = _filled_down(rows.table, rows.atm.as_labels())
    rows = replace(rows, table=replace(rows.table, columns=[ids, *rows.table.columns[1:]]))
    labels = rows.atm.text.to_pylist()
    is_total = np.array([is_total_label(label) for label in labels])
    if is_total.any() and not is_total.all():
        rows.table.notes.warn(
            f"Left out {listed(np.array(labels)[is_total])}: a total or an average is not an ATM."
        )
        rows = rows.keep(~is_total[rows.atm.codes])
    undated = np.isnan(rows.dates.days)
    unnamed = rows.atm.blank[rows.atm.codes]
    # R writes an absent id as NA, but an id with amounts is a name.
    if (is_mark := np.array([is_missing(label) for label in rows.atm.text.to_pylist()])).any():
        filled = np.bincount(rows.atm.codes, ~np.isnan(rough_numbers(rows.amount)), len(is_mark))
        unnamed |= (is_mark & (filled == 0))[rows.atm.codes]
    if (undated | unnamed).any():
        lacking = rows.keep(undated | unnamed)
        if (has_amount := ~np.isnan(rough_numbers(lacking.amount))).any() or undated.all():
            row = has_amount.argmax()
            if not np.isnan(lacking.dates.days[row]):
                raise InputError(
                    f"The amount on {lacking.table.at(row)} has no ATM id. Add the id, or remove the row."
                )
            if not lacking.date.cell(row):
                raise InputError(
                    f"The amount on {lacking.table.at(row)} has no date. Add the date, or remove the row."
                )
            if week := re.fullmatch(r"(?i)(\d{4})[- ]?w?(53)(-\d)?", lacking.date.cell(row)):
                found = lacking.table.quote(lacking.date, row)
                raise InputError(
                    f"{found} is no ISO week: {week[1]} has no week 53. Date each week by its first day."
                )
            raise InputError(
                f"{lacking.table.quote(lacking.date, row)} is not a valid date (the column is read as: "
                f"{rows.dates.description}). Correct it, or set the order of day and month with --date-order."
            )
    return rows.keep(~undated & ~unnamed)


def _filled_down(table: Table, ids: Column) -> Column:
    """Merged cells and pivot tables write each id once, on the first of its rows."""
    is_written = ~ids.blank[ids.codes]
    if not is_written[0] or is_written.sum() != ids.distinct or is_written.mean() > 0.2:
        return ids
    table.notes.warn(f"Each id is written once in '{ids.name}', and was taken to hold for the rows below it.")
    return ids.take(np.flatnonzero(is_written)[np.cumsum(is_written) - 1])


def _real_atms(atms: list[str], amounts: np.ndarray, rows: Rows, kind: str) -> list[int]:
    """Their positions, in the natural order of ids, so that the order of the source does not matter."""
    sure, doubtful = find_aggregates(atms, amounts) if kind != "transaction" else ([], [])
    if sure:
        subject = "it" if len(sure) == 1 else "each"
        rows.table.notes.warn(
            f"Left out {listed(atms[row] for row in sure)}: {subject} totals or averages other ATMs."
        )
    if doubtful:
        rows.table.notes.warn(
            f"{listed(atms[row] for row in doubtful)} may be a total or an average of the others, "
            "but was kept as an ATM. Remove it if it is not one."
        )

    def natural(row: int) -> tuple[str, str]:
        return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(24), atms[row]), atms[row]

    return sorted(set(range(len(atms))) - set(sure), key=natural)


def _observed_span(grids: totals.Layers, name: str, notes: Notes) -> tuple[totals.Layers, int]:
    """Without the zeros before each ATM's first withdrawal, and cut to the days that have any amount."""
    amounts = grids["amounts"]
    is_used = amounts > 0
    for layer in {"deposits", BALANCE} & set(grids):
        is_used |= grids[layer] > 0
    not_installed = ~np.logical_or.accumulate(is_used, axis=1)
    if (zeros := not_installed & (amounts == 0)).any():
        notes.facts["Not yet installed"] = (
            f"{counted(zeros.sum(), 'zero')} before the first withdrawal of "
            f"{counted(zeros.any(axis=1).sum(), 'ATM')}"
        )
    unobserved = not_installed | np.isnan(amounts)
    if unobserved.all():
        raise InputError(f"{name} has no withdrawal above zero. Check --amount and --where.")
    for layer, grid in grids.items():
        grid[not_installed if layer in ("deposits", "recorded_loads", BALANCE) else unobserved] = np.nan
    first, last = np.flatnonzero(~unobserved.all(axis=0))[[0, -1]]
    cut = {layer: np.ascontiguousarray(grid[:, first : last + 1]) for layer, grid in grids.items()}
    return cut, int(first)
