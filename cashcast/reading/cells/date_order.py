"""Choosing one order of day, month and year for all the dates of a column.

The order under which the most dates exist is taken. Among equals, it is the one that clearly makes a run of
days or weeks. If that leaves a doubt, the user is asked.
"""

import re

import numpy as np
import pandas as pd

from cashcast.reading.cells.date_spellings import ANY_ORDER, Readings, readings
from cashcast.reading.cells.days import BUDDHIST_YEARS, SOLAR_YEARS, Day, day_numbers, iso
from cashcast.reading.cells.table import Column, Table
from cashcast.reading.options import DATE_ORDERS
from forecasting.errors import InputError

_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_OTHER_CALENDARS = {"Solar Hijri": SOLAR_YEARS, "Buddhist era": BUDDHIST_YEARS}
_NO_SUCH_DAY = (0, 0, 0)


def read_days(table: Table, column: Column, texts: list[str], order: str | None) -> tuple[np.ndarray, str]:
    """The day number of each text, and how they were read. `order` is the user's, if one was given."""
    spellings = [readings(text) for text in texts]
    candidates = [order] if order else DATE_ORDERS
    parts = {candidate: _parts_under(candidate, spellings) for candidate in candidates}
    days = {candidate: day_numbers(parts[candidate]) for candidate in candidates}
    # 20240526 needs no flag, so one that was meant for another file must not spoil it.
    if order and np.isnan(days[order]).all() and all(re.fullmatch(r"\d{8}", text) for text in texts):
        return read_days(table, column, texts, None)

    fewest_invalid = min(np.isnan(found).sum() for found in days.values())
    if fewest_invalid and "ymd" in parts:
        solar = _short_solar_days(parts["ymd"], spellings)
        if solar is not None:
            table.notes.warn(
                f"The dates in column '{column.name}' exist only as Solar Hijri, and were read so."
            )
            return solar, "year first, Solar Hijri"

    possible = _different_readings(days, fewest_invalid)
    chosen = _most_consecutive(possible)
    open_texts = [text for text, spelling in zip(texts, spellings, strict=True) if _needs_order(spelling)]
    # Six digits may as well be a year and a month.
    may_be_months = not order and any(re.fullmatch(r"\d{6}", text) for text in open_texts)
    if chosen is None or may_be_months:
        raise _ambiguous_order(table, column, texts, possible)

    found = days[chosen]
    # An order that is given for dates which need none says that they are right as they stand.
    is_vouched_for = order is not None and not open_texts
    if not is_vouched_for:
        found = unswapped(table, column, found, is_retyped=_is_retyped(spellings, parts[chosen]))
    order_name = _ORDER_NAMES[chosen] if open_texts else "unambiguous"
    return found, ", ".join([order_name, *_other_calendars(parts[chosen])])


def _needs_order(spelling: Readings) -> bool:
    return bool(spelling) and ANY_ORDER not in spelling


def _parts_under(order: str, spellings: list[Readings]) -> list[Day]:
    return [spelling.get(ANY_ORDER) or spelling.get(order, _NO_SUCH_DAY) for spelling in spellings]


def _other_calendars(parts: list[Day]) -> list[str]:
    years = {year for year, _, _ in parts}
    names = []
    for name, (first, last) in _OTHER_CALENDARS.items():
        if any(first <= year <= last for year in years):
            names.append(name)
    return names


def _short_solar_days(parts: list[Day], spellings: list[Readings]) -> np.ndarray | None:
    """The days, if all exist as Solar Hijri. 96/02/31 is no day of 1996, but one of the year 1396."""
    is_date = np.array([bool(spelling) for spelling in spellings])
    can_be_year_first = all("ymd" in spelling for spelling in spellings if spelling)
    latest_year = max(year for year, _, _ in parts)
    if not is_date.any() or not can_be_year_first or latest_year >= 2015:
        return None
    days = day_numbers([(year - 600, month, day) for year, month, day in parts])
    return None if np.isnan(days[is_date]).any() else days


def _different_readings(days: dict[str, np.ndarray], n_invalid: int) -> dict[str, np.ndarray]:
    """The orders that leave so many dates invalid. Of those that give the same days, the first is kept."""
    possible: dict[str, np.ndarray] = {}
    for order, found in days.items():
        is_new = not any(np.array_equal(found, other, equal_nan=True) for other in possible.values())
        if np.isnan(found).sum() == n_invalid and is_new:
            possible[order] = found
    return possible


def _most_consecutive(possible: dict[str, np.ndarray]) -> str | None:
    """The only reading, or the one that clearly makes a run of days or weeks."""
    if len(possible) == 1:
        return next(iter(possible))
    holes = {}
    is_run = {}
    for candidate, days in possible.items():
        steps = np.diff(np.unique(days[~np.isnan(days)]))
        is_weekly = len(steps) > 1 and not (steps % 7).any()
        period = 7 if is_weekly else 1
        holes[candidate] = (steps / period - 1).sum()
        is_run[candidate] = len(steps) > 0 and np.mean(steps == period) >= 0.5
    best, second, *_ = sorted(holes, key=lambda candidate: holes[candidate])
    if is_run[best] and holes[second] > 2 * holes[best]:
        return best
    return None


def _ambiguous_order(
    table: Table, column: Column, texts: list[str], possible: dict[str, np.ndarray]
) -> InputError:
    by_order = np.array(list(possible.values()))
    is_readable = ~np.isnan(by_order).any(axis=0)
    is_disputed = is_readable & (by_order != by_order[0]).any(axis=0)
    example = is_disputed.argmax() if is_disputed.any() else is_readable.argmax()
    choices = []
    for order, days in possible.items():
        meaning = f" if it is {iso(days[example])}" if is_readable[example] else ""
        choices.append(f"--date-order {order}{meaning}")
    return InputError(
        f"The date '{texts[example]}' in column '{column.name}' of {table.name} is ambiguous, and the other "
        f"dates do not settle the order of day and month. Add {' or '.join(choices)}, or write dates as "
        "YYYY-MM-DD."
    )


def _is_retyped(spellings: list[Readings], parts: list[Day]) -> bool:
    """A spreadsheet in another locale converts 02/01 the wrong way round, and leaves 13/01 as text."""
    converted = []
    left_as_text = []
    for spelling, (_, _, day) in zip(spellings, parts, strict=True):
        if ANY_ORDER in spelling:
            converted.append(day)
        elif spelling:
            left_as_text.append(day)
    if not converted or not left_as_text:
        return False
    return max(converted) <= 12 < min(left_as_text)


def unswapped(table: Table, column: Column, days: np.ndarray, is_retyped: bool = False) -> np.ndarray:
    """Undoes a program's swap of day and month in the dates where both fit.

    Args:
        days: day numbers, in the source's order.
        is_retyped: whether the spelling of the dates already hints at such a swap.
    """
    codes, written = pd.factorize(days)
    dates = pd.DatetimeIndex(written.astype("datetime64[D]"))
    can_swap = np.asarray(dates.day <= 12)
    swapped = np.where(can_swap, day_numbers(np.c_[dates.year, dates.day, dates.month]), written)
    n_moved = (swapped != written).sum()
    if not n_moved:
        return days
    # Where the spelling gives no hint, it takes a long, nearly unbroken run to overrule it.
    is_weak_evidence = n_moved < 10 or can_swap.mean() > 0.6 or len(swapped) < 0.8 * np.ptp(swapped)
    if is_weak_evidence and not is_retyped:
        return days

    best = _most_consecutive({"written": written, "swapped": swapped})
    # Over whole years both readings have the same days, and only the order of the rows tells them apart.
    written_jumps = _count_jumps(written)
    swapped_jumps = _count_jumps(swapped)
    problem = f"In column '{column.name}' of {table.name}, a program seems to have swapped day and month"
    if best == "swapped" or (best is None and written_jumps > 2 * swapped_jumps):
        table.notes.warn(
            f"{problem} up to the 12th of each month. They were swapped back, which makes a run of days."
        )
        # A missing day has the code -1, which picks the NaN at the end.
        return np.append(swapped, np.nan)[codes]
    if is_retyped and best is None and swapped_jumps <= 2 * written_jumps:
        raise InputError(f"{problem} up to the 12th of each month. Export the dates again as YYYY-MM-DD.")
    return days


def _count_jumps(days: np.ndarray) -> int:
    """How often a date is neither a day nor a week from the one before it."""
    steps = np.abs(np.diff(days))
    return int((~np.isin(steps, (1, 7))).sum())
