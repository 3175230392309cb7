"""Weekdays on which an ATM often has no amount, as when its shop is closed on Sundays."""

from collections import defaultdict

import numpy as np

from cashcast.reading.cells.days import weekdays
from cashcast.reading.notes import listed
from forecasting.calendar import WEEKDAYS

_LEAST_WEEKS = 4
# A habit that began lately is lost in a long history, and yet it is the last weeks that are scored.
_RECENT_DAYS = 16 * 7
_NEARLY_ALWAYS = 0.9
# Holidays alone take up to an eighth of a year's Mondays.
_LEAST_EXCESS_SHARE = 0.25
_GROUPS_NAMED = 3


def describe_closed_days(
    is_gap: np.ndarray, in_use: np.ndarray, atms: list[str], first_day: int, lacking: str
) -> str:
    """Says which ATMs have no `lacking` on which weekdays, if any do. The arrays are ATMs × days."""
    is_gap = is_gap & in_use
    if not is_gap.any():
        return ""
    weekday = weekdays(first_day + np.arange(is_gap.shape[1]))
    gaps = _by_weekday(is_gap, weekday)
    days = _by_weekday(in_use, weekday)
    recent = slice(-_RECENT_DAYS, None)
    recent_gaps = _by_weekday(is_gap[:, recent], weekday[recent])
    recent_days = _by_weekday(in_use[:, recent], weekday[recent])

    is_closed = (gaps >= _NEARLY_ALWAYS * days) & (days >= _LEAST_WEEKS)
    is_closed |= _stands_out(gaps, days) | _stands_out(recent_gaps, recent_days)
    # If no ATM ever has that weekday, two weeks are enough to tell.
    is_never_seen = (gaps.sum(axis=0) == days.sum(axis=0)) & (days.max(axis=0) > 1)
    is_closed |= is_never_seen & (days > 0)

    clauses = []
    for closed, rows in _grouped_by_weekdays(is_closed):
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


def _grouped_by_weekdays(is_closed: np.ndarray) -> list[tuple[tuple, list]]:
    """Each set of closed weekdays with the rows of its ATMs, the largest group first."""
    groups = defaultdict(list)
    for row in np.flatnonzero(is_closed.any(axis=1)):
        closed = tuple(np.flatnonzero(is_closed[row]))
        groups[closed].append(row)
    return sorted(groups.items(), key=lambda group: -len(group[1]))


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
