"""What the dates of a table say about it: its span, and whether a row is a day or a week."""

import numpy as np

from cashcast.reading.cells.days import iso, weekdays
from cashcast.reading.layouts.layout import Rows
from cashcast.reading.limits import check_limit
from forecasting.calendar import WEEKDAYS
from forecasting.errors import InputError

# Up to `_STRAY_DAYS` dates that lie more than `_STRAY_GAP` days from the others are taken for mistakes.
_STRAY_GAP = 300
_STRAY_DAYS = 3


def distinct_days(rows: Rows) -> np.ndarray:
    """The days that occur, in order. Refuses a span past the limit, and a date with a mistyped year."""
    days = rows.dates.days
    # Counting is quicker than sorting millions of rows.
    rows_a_day = np.bincount((days - days.min()).astype(np.int64))
    distinct = np.flatnonzero(rows_a_day) + days.min()
    for gap in np.flatnonzero(np.diff(distinct) > _STRAY_GAP):
        before = distinct[: gap + 1]
        after = distinct[gap + 1 :]
        stray, rest = (before, after) if len(before) < len(after) else (after, before)
        if len(stray) <= _STRAY_DAYS and len(rest) > 2 * len(stray):
            raise InputError(
                f"{rows.table.quote(rows.date, np.argmax(days == stray[0]))} is far outside the span of the "
                f"other dates, {iso(rest[0])} to {iso(rest[-1])}. Correct the year, or remove the row."
            )
    span = f"{rows.table.name}, from {iso(distinct[0])} to {iso(distinct[-1])},"
    check_limit("days", int(distinct[-1] - distinct[0]) + 1, span)
    return distinct


def is_weekly(rows: Rows, distinct: np.ndarray) -> bool:
    """Whether each row is a week's total. Refuses totals over periods that are neither days nor weeks."""
    steps = np.diff(distinct)
    table = rows.table
    least_steps = 1 if rows.date.says.has("week") else 2
    if len(steps) < least_steps:
        return False
    # The lower median, which is a step that occurs.
    usual = np.sort(steps)[(len(steps) - 1) // 2]
    if usual == 7 and not (steps % 7).any():
        return True
    if usual == 7:
        weekday = weekdays(rows.dates.days)
        common = np.bincount(weekday).argmax()
        raise InputError(
            f"{table.name} looks weekly, with dates on {WEEKDAYS[common].title()}s, but "
            f"{table.quote(rows.date, np.argmax(weekday != common))} is another weekday. Correct it."
        )
    if steps.min() >= 13 or usual >= 28:
        raise InputError(
            f"The dates in {table.name} are about {usual:.0f} days apart, so it holds neither daily nor "
            "weekly totals. Export those, or check the order of day and month (--date-order)."
        )
    if usual > 1 and len(steps) >= 10:
        table.notes.warn(
            f"The dates in {table.name} are mostly {usual:.0f} days apart. Each amount was taken as one "
            "day's."
        )
    return False


def days_since_week_start(rows: Rows, first: float, week_start: int | None) -> int:
    """0 if a weekly row is dated by its first day, and 6 if by its last. `first` is the first date."""
    name = rows.table.name
    weekday = int(weekdays(first))
    dated_on = WEEKDAYS[weekday]
    day_after = WEEKDAYS[(weekday + 1) % 7]
    if week_start is not None:
        shift = (weekday - week_start) % 7
        if shift not in (0, 6):
            raise InputError(
                f"{name} is weekly and dated on {dated_on.title()}s. Give --week-start {dated_on} "
                f"if those begin the weeks, or --week-start {day_after} if they end them."
            )
        return shift

    if rows.date.says.has("end"):
        return 6
    is_monday = weekday == 0
    if not is_monday and not rows.date.says.has("start"):
        rows.table.notes.warn(
            f"{name} is weekly and its {dated_on.title()}s were taken as first days. "
            f"If they are last days, add --week-start {day_after}."
        )
    return 0
