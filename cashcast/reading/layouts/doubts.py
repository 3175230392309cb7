"""Signs that a table which could be read may still not mean what it seems to."""

import re
from collections import defaultdict

import numpy as np

from cashcast.reading.cells.dates import refuse_shifted_midnights
from cashcast.reading.cells.days import weekdays
from cashcast.reading.cells.names import fold
from cashcast.reading.cells.numbers import holds_numbers
from cashcast.reading.cells.table import names_of
from cashcast.reading.cells.times import holds_times
from cashcast.reading.columns.twins import find_twins
from cashcast.reading.layouts.entries import RowKind
from cashcast.reading.layouts.layout import Rows
from cashcast.reading.notes import Notes, counted, listed
from cashcast.reading.options import Options
from forecasting.calendar import WEEKDAYS
from forecasting.errors import InputError

_WEEKDAY_NUMBERS = {name[:size]: number for number, name in enumerate(WEEKDAYS) for size in range(3, 10)}


def loose_id(atm: str) -> str:
    """An id without what spreadsheets and typists change: case, accents, spacing and leading zeros."""
    without_zeros = re.sub(r"(?<!\d)0+(?=\d)|\.0$", "", fold(atm))
    return re.sub(r"\W|_", "", without_zeros) or atm


def refuse_misfits(rows: Rows, amounts: np.ndarray, kind: RowKind, options: Options) -> None:
    """Refuses dates that are a day off, signs that mark deposits, and a log whose ids were not found."""
    if kind == "day":
        refuse_shifted_midnights(rows.table, rows.date, rows.dates)
    _refuse_many_negatives(rows, amounts, kind)
    if kind != "day" and not rows.has_id_column and options.atm is None:
        _refuse_overlooked_ids(rows)


def _refuse_many_negatives(rows: Rows, amounts: np.ndarray, kind: RowKind) -> None:
    n_positive = max((amounts > 0).sum(), 1)
    most_negatives = n_positive if kind == "day" else n_positive / 3
    is_negative = amounts < 0
    if is_negative.sum() > most_negatives:
        raise InputError(
            f"{is_negative.mean():.0%} of the amounts in {rows.table.name} are negative, so the sign may "
            "mark withdrawals or deposits. Export only the withdrawals, as positive numbers. If the amounts "
            "are withdrawals less deposits, add --net."
        )


def _refuse_overlooked_ids(rows: Rows) -> None:
    recurring = [column for column in rows.spare if 1 < column.distinct <= len(rows.table) / 2]
    possible = [column for column in recurring if column.says.is_unknown and not holds_times(column)]
    if possible:
        text_first = sorted(possible, key=holds_numbers)
        raise InputError(
            f"No column of ATM ids was found in {rows.table.name}; it may be one of {names_of(text_first)}. "
            "Name it with --atm COL, or add --atm none if all rows are one ATM's."
        )


def warn_of_doubts(rows: Rows, kind: RowKind, blank_rows: int) -> None:
    notes = rows.table.notes
    _check_similar_ids(rows)
    if kind != "day" and blank_rows:
        notes.warn(f"Skipped {counted(blank_rows, 'row')} with no amount when summing the days.")
    if rows.dates.are_in_utc and rows.table.zone is None and rows.dates.have_times:
        notes.warn(
            "Times are in UTC, so days end at midnight UTC. If the ATMs are elsewhere, give --timezone."
        )
    _check_weekdays(rows)
    if kind == "day":
        _check_weekly_atms(rows)


def warn_of_twins(amounts: np.ndarray, atms: list[str], notes: Notes) -> None:
    groups = find_twins(amounts)
    if not groups:
        return
    others = f", and so do those of {counted(len(groups) - 1, 'more group')}" if len(groups) > 1 else ""
    notes.warn(
        f"The ATMs {listed(atms[row] for row in groups[0])} have the same amounts on every day{others}. "
        "All were kept. If one is a copy, remove it, or its cash counts twice."
    )


def _check_similar_ids(rows: Rows) -> None:
    alike = defaultdict(list)
    for atm in rows.atm.text.to_pylist():
        alike[loose_id(atm)].append(atm)
    groups = [ids for ids in alike.values() if len(ids) > 1]
    if groups:
        rows.table.notes.warn(
            f"The ids {listed(groups[0])} were kept as different ATMs. Spell them alike if they are one."
        )


def _check_weekdays(rows: Rows) -> None:
    """Compares the dates with any column that names the weekday."""
    for column in rows.spare:
        if not column.is_text or not 1 < column.distinct <= 14:
            continue
        names = [text.lower() for text in column.text.to_pylist()]
        if not all(name in _WEEKDAY_NUMBERS for name in names):
            continue
        stated = np.array([_WEEKDAY_NUMBERS[name] for name in names])[column.codes]
        is_wrong = stated != weekdays(rows.dates.days)
        if is_wrong.any():
            rows.table.notes.warn(
                f"The weekday disagrees with the date in {counted(is_wrong.sum(), 'row')}, first "
                f"{rows.table.quote(column, is_wrong.argmax())}. The dates were used; check them and "
                "--date-order."
            )


def _check_weekly_atms(rows: Rows) -> None:
    """Warns of ATMs that seem to have weekly totals, in a table that is not weekly as a whole."""
    atm_and_weekday = rows.atm.codes * 7 + weekdays(rows.dates.days)
    counts = np.bincount(atm_and_weekday, minlength=7 * len(rows.atm.values)).reshape(-1, 7)
    has_one_weekday = np.count_nonzero(counts, axis=1) == 1
    is_weekly = has_one_weekday & (counts.sum(axis=1) >= 4)
    weekdays_in_table = np.count_nonzero(counts.sum(axis=0))
    if is_weekly.any() and weekdays_in_table > 1:
        rows.table.notes.warn(
            f"{listed(rows.atm.text.filter(is_weekly).to_pylist())} have amounts on one weekday only. Each "
            "was taken as one day's; if they are weekly totals, give them in a file of their own, all on the "
            "same weekday."
        )
