"""Weekdays on which an ATM often has no amount, as when its shop is closed on Sundays."""

from collections import defaultdict

import numpy as np

from cashcast.reading.cells.dates import weekdays
from cashcast.reading.notes import listed
from forecasting.calendar import WEEKDAYS

_LEAST_WEEKS = 4
# A habit that began lately is lost in a long history, and yet it is the last weeks that are scored.
_RECENT_DAYS = 16 * 7
_NEARLY_ALWAYS = 0.9
# Holidays alone take up to an eighth of a year's Mondays.
_LEAST_EXCESS_SHARE = 0.25
_GROUPS_NAMED = 3


def between_first_and_last(flags: np.ndarray) -> np.ndarray:
    """For each ATM, the days from its first flagged one to its last."""
    has_begun = np.logical_or.accumulate(flags, axis=1)
    goes_on = np.logical_or.accumulate(flags[:, ::-1], axis=1)[:, ::-1]
    return has_begun & goes_on


def describe_closed_days(
    is_gap: np.ndarray, in_use: np.ndarray, atms: list[str], first_day: int, lacking: str
) -> str:
    """Which ATMs have no `lacking` on which weekdays, or nothing. The arrays are ATMs × days."""
    is_gap = is_gap & in_use
    if not is_gap.any():
        return ""
    weekday = weekdays(first_day + np.arange(is_gap.shape[1]))
    gaps = _by_weekday(is_gap, weekday)
    days = _by_weekday(in_use, weekday)
    recent = np.s_[:, -_RECENT_DAYS:]
    recent_gaps = _by_weekday(is_gap[recent], weekday[-_RECENT_DAYS:])
    recent_days = _by_weekday(in_use[recent], weekday[-_RECENT_DAYS:])

    is_closed = (gaps >= _NEARLY_ALWAYS * days) & (days >= _LEAST_WEEKS)
    is_closed |= _stands_out(gaps, days) | _stands_out(recent_gaps, recent_days)
    # If no ATM ever has that weekday, two weeks are enough to tell.
    is_never_seen = (gaps.sum(axis=0) == days.sum(axis=0)) & (days.max(axis=0) > 1)
    is_closed |= is_never_seen & (days > 0)

    rows_by_weekdays = defaultdict(list)
    for row in np.flatnonzero(is_closed.any(axis=1)):
        rows_by_weekdays[tuple(np.flatnonzero(is_closed[row]))].append(row)
    clauses = []
    for closed, rows in sorted(rows_by_weekdays.items(), key=lambda group: -len(group[1])):
        names = " or ".join(f"{WEEKDAYS[day].title()}s" for day in closed)
        cells = np.ix_(rows, closed)
        verb = "has" if len(rows) == 1 else "have"
        clauses.append(
            f"{listed((atms[row] for row in rows), 5)} often {verb} no {lacking} on {names} "
            f"({gaps[cells].sum():,} of {days[cells].sum():,})"
        )
    if len(clauses) > _GROUPS_NAMED:
        clauses[_GROUPS_NAMED:] = ["other ATMs lack other weekdays"]
    return "; ".join(clauses)


def _by_weekday(flags: np.ndarray, weekday: np.ndarray) -> np.ndarray:
    """ATMs × weekdays: how many days are flagged."""
    return np.column_stack([flags[:, weekday == day].sum(axis=1) for day in range(7)])


def _stands_out(gaps: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Far more gaps than the ATM's usual weekday has. Outages and chance spread theirs over the week."""
    usual = np.median(gaps, axis=1, keepdims=True)
    excess = gaps - usual
    # A count of chance gaps scatters by about its root. The margin keeps a large fleet from false alarms.
    beyond_chance = excess >= 4 + 4 * np.sqrt(usual + 1)
    return beyond_chance & (excess >= _LEAST_EXCESS_SHARE * days)
