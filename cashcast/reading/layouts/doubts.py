"""Signs that a table which could be read may still not mean what it seems to."""

import re
from collections import defaultdict

import numpy as np

from cashcast.reading.cells.dates import refuse_shifted_midnights, weekdays
from cashcast.reading.cells.names import fold
from cashcast.reading.cells.numbers import holds_numbers
from cashcast.reading.cells.table import names_of
from cashcast.reading.columns.keys import holds_times
from cashcast.reading.columns.twins import find_twins
from cashcast.reading.layouts.layout import Rows
from cashcast.reading.notes import Notes, counted, listed
from cashcast.reading.options import Options
from forecasting.calendar import WEEKDAYS
from forecasting.errors import InputError


def loose_id(atm: str) -> str:
    """An id without what spreadsheets and typists change: case, accents, spacing and leading zeros."""
    return re.sub(r"\W|_", "", re.sub(r"(?<!\d)0+(?=\d)|\.0$", "", fold(atm))) or atm


def refuse_misfits(rows: Rows, amounts: np.ndarray, kind: str, options: Options) -> None:
    name = rows.table.name
    if kind == "day":
        refuse_shifted_midnights(rows.table, rows.date, rows.dates)
    if (amounts < 0).sum() > max((amounts > 0).sum(), 1) / (1 if kind == "day" else 3):
        raise InputError(
            f"{(amounts < 0).mean():.0%} of the amounts in {name} are negative, so the sign may mark "
            "withdrawals or deposits. Export only the withdrawals, as positive numbers. If the amounts are "
            "withdrawals less deposits, add --net."
        )
    if kind != "day" and not rows.has_id_column and options.atm is None:
        maybe = [c for c in rows.spare if 1 < c.distinct <= len(amounts) / 2 and c.says.is_unknown]
        maybe = [column for column in maybe if not holds_times(column)]
        if maybe := sorted(maybe, key=holds_numbers):
            raise InputError(
                f"No column of ATM ids was found in {name}; it may be one of {names_of(maybe)}. "
                "Name it with --atm COL, or add --atm none if all rows are one ATM's."
            )


def warn_of_doubts(rows: Rows, kind: str, blank_rows: int) -> None:
    notes = rows.table.notes
    alike = defaultdict(list)
    for atm in rows.atm.text.to_pylist():
        alike[loose_id(atm)].append(atm)
    if twins := [ids for ids in alike.values() if len(ids) > 1]:
        notes.warn(
            f"The ids {listed(twins[0])} were kept as different ATMs. Spell them alike if they are one."
        )
    if kind != "day" and blank_rows:
        notes.warn(f"Skipped {counted(blank_rows, 'row')} with no amount when summing the days.")
    if rows.dates.are_in_utc and rows.table.zone is None and np.nansum(rows.dates.seconds):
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


def _check_weekdays(rows: Rows) -> None:
    names = {name[:size]: number for number, name in enumerate(WEEKDAYS) for size in range(3, 10)}
    for column in rows.spare:
        if column.is_text and 1 < column.distinct <= 14:
            stated = np.array([names.get(text.lower(), -1) for text in column.text.to_pylist()])
            if (stated >= 0).all() and (wrong := stated[column.codes] != weekdays(rows.dates.days)).any():
                rows.table.notes.warn(
                    f"The weekday disagrees with the date in {counted(wrong.sum(), 'row')}, first "
                    f"{rows.table.quote(column, wrong.argmax())}. The dates were used; check them and "
                    "--date-order."
                )


def _check_weekly_atms(rows: Rows) -> None:
    weekday = weekdays(rows.dates.days)
    seen = np.bincount(rows.atm.codes * 7 + weekday, minlength=7 * len(rows.atm.values)).reshape(-1, 7)
    weekly = ((seen > 0).sum(axis=1) == 1) & (seen.sum(axis=1) >= 4)
    if weekly.any() and (seen.sum(axis=0) > 0).sum() > 1:
        rows.table.notes.warn(
            f"{listed(rows.atm.text.filter(weekly).to_pylist())} have amounts on one weekday only. Each was "
            "taken as one day's; if they are weekly totals, give them in a file of their own, all on the "
            "same weekday."
        )
