"""Which rows are of a real ATM on a real day, and which ids are totals."""

import re
from dataclasses import replace

import numpy as np

from cashcast.reading.cells.numbers import is_missing, rough_numbers
from cashcast.reading.cells.table import Column, Table
from cashcast.reading.columns.aggregates import find_aggregates, is_total_label
from cashcast.reading.layouts.entries import RowKind
from cashcast.reading.layouts.layout import Rows
from cashcast.reading.limits import check_limit
from cashcast.reading.notes import Notes, listed
from forecasting.errors import InputError


def with_ids_and_dates(rows: Rows) -> Rows:
    """The rows of real ATMs with valid dates. An amount without either is refused."""
    check_limit("ATMs", rows.atm.distinct, f"Column '{rows.atm.name}' of {rows.table.name}")
    ids = _filled_down(rows.table, rows.atm.as_labels())
    rows = replace(rows, table=replace(rows.table, columns=[ids, *rows.table.columns[1:]]))
    rows = _without_labelled_totals(rows)

    is_undated = np.isnan(rows.dates.days)
    is_incomplete = is_undated | _lacks_id(rows)
    if is_incomplete.any():
        incomplete = rows.keep(is_incomplete)
        has_amount = ~np.isnan(rough_numbers(incomplete.amount))
        if has_amount.any() or is_undated.all():
            raise _incomplete_row(incomplete, int(has_amount.argmax()))
    return rows.keep(~is_incomplete)


def _filled_down(table: Table, ids: Column) -> Column:
    """Merged cells and pivot tables write each id once, on the first of its rows."""
    is_written = ~ids.blank_rows
    is_each_written_once = is_written.sum() == ids.distinct
    if not is_written[0] or not is_each_written_once or is_written.mean() > 0.2:
        return ids
    table.notes.warn(f"Each id is written once in '{ids.name}', and was taken to hold for the rows below it.")
    latest_written = np.flatnonzero(is_written)[np.cumsum(is_written) - 1]
    return ids.take(latest_written)


def _without_labelled_totals(rows: Rows) -> Rows:
    labels = rows.atm.text.to_pylist()
    is_total = np.array([is_total_label(label) for label in labels])
    if not is_total.any() or is_total.all():
        return rows
    rows.table.notes.warn(
        f"Left out {listed(np.array(labels)[is_total])}: a total or an average is not an ATM."
    )
    return rows.keep(~is_total[rows.atm.codes])


def _lacks_id(rows: Rows) -> np.ndarray:
    ids = rows.atm
    looks_missing = np.array([is_missing(label) for label in ids.text.to_pylist()])
    if not looks_missing.any():
        return ids.blank_rows
    # R writes an absent id as NA, but an id with amounts is a name.
    has_amount = ~np.isnan(rough_numbers(rows.amount))
    n_amounts = np.bincount(ids.codes, weights=has_amount, minlength=len(looks_missing))
    is_absent = ids.blank | (looks_missing & (n_amounts == 0))
    return is_absent[ids.codes]


def _incomplete_row(rows: Rows, row: int) -> InputError:
    table = rows.table
    if not np.isnan(rows.dates.days[row]):
        return InputError(f"The amount on {table.at(row)} has no ATM id. Add the id, or remove the row.")
    written = rows.date.cell(row)
    if not written:
        return InputError(f"The amount on {table.at(row)} has no date. Add the date, or remove the row.")
    quoted = table.quote(rows.date, row)
    if week := re.fullmatch(r"(?i)(?P<year>\d{4})[- ]?w?53(-\d)?", written):
        return InputError(
            f"{quoted} is no ISO week: {week['year']} has no week 53. Date each week by its first day."
        )
    return InputError(
        f"{quoted} is not a valid date (the column is read as: {rows.dates.description}). "
        "Correct it, or set the order of day and month with --date-order."
    )


def real_atms(ids: list[str], amounts: np.ndarray, kind: RowKind, notes: Notes) -> list[int]:
    """The positions of the ids whose amounts are no total or average of others.

    They come in the natural order of the ids, so that the order of the source does not matter.
    """
    sure: list[int] = []
    doubtful: list[int] = []
    if kind != "transaction":
        sure, doubtful = find_aggregates(ids, amounts)
    if sure:
        subject = "it" if len(sure) == 1 else "each"
        notes.warn(f"Left out {listed(ids[row] for row in sure)}: {subject} totals or averages other ATMs.")
    if doubtful:
        notes.warn(
            f"{listed(ids[row] for row in doubtful)} may be a total or an average of the others, "
            "but was kept as an ATM. Remove it if it is not one."
        )
    kept = set(range(len(ids))) - set(sure)
    return sorted(kept, key=lambda row: _natural_order(ids[row]))


def _natural_order(atm: str) -> tuple[str, str]:
    """Puts ATM2 before ATM10."""
    padded = re.sub(r"[0-9]+", lambda digits: digits[0].zfill(24), atm)
    return padded, atm
