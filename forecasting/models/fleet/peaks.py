"""Peaks and troughs that come back each year, of the fleet or of one ATM, whether or not they have a name."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasting.calendar import DAY, Calendar
from forecasting.models._pooled.history import History
from forecasting.models._pooled.occasions import Occasions, runs

FLEET = -1
# Counting from March keeps every date but the leap day at one distance.
YEAR_ANCHOR = "1 March"
_LEAST_GAP, _DAYS_BEFORE, _DAYS_AFTER = 300, 456, 42


class Peak(NamedTuple):
    """A stretch of days at a fixed distance from a date of the year, a holiday or a feast.

    Args:
        row: the ATM's, or `FLEET`.
        offset: the days from the `anchor` to its first day.
        size: its log effect, negative for a trough.
    """

    row: int
    anchor: str
    offset: int
    days: int
    size: float


def peak_logs(
    peaks: Sequence[Peak], rows: Sequence[int], start: pd.Timestamp, days: int, calendar: Calendar
) -> np.ndarray:
    """Rows × days from `start`: the log effects."""
    logs, positions = np.zeros((len(rows), days), dtype=np.float32), {row: at for at, row in enumerate(rows)}
    peaks = [peak for peak in peaks if peak.row in positions]
    is_named = any(peak.anchor != YEAR_ANCHOR for peak in peaks)
    dates = anchors(start, days, calendar if is_named else None)
    for peak in peaks:
        for first in dates.get(peak.anchor, np.array([], dtype=int)) + peak.offset:
            logs[positions[peak.row], max(first, 0) : max(first + peak.days, 0)] += peak.size
    return logs


def peak_factors(
    peaks: Sequence[Peak], history: History, calendar: Calendar, n_steps: int, rows: np.ndarray
) -> np.ndarray:
    """The ATMs at `rows` × steps from the history's start: the fleet's peaks times each ATM's own."""
    has_own = np.isin(rows, [peak.row for peak in peaks])
    own = rows[has_own].tolist()
    logs = peak_logs(peaks, [FLEET, *own], history.start, n_steps * history.step_days, calendar)
    logs[1:] += logs[0]
    return np.exp(logs).reshape(len(logs), n_steps, -1).mean(axis=2)[has_own * has_own.cumsum()]


def anchors(start: pd.Timestamp, days: int, calendar: Calendar | None) -> dict[str, np.ndarray]:
    """For each name that comes once a year: its first days in and around a span, counted from `start`."""
    dates = pd.date_range(start - _DAYS_BEFORE * DAY, periods=_DAYS_BEFORE + days + _DAYS_AFTER)
    named = Occasions({}, {}, {}) if calendar is None else Occasions.of(dates, calendar)
    found = {YEAR_ANCHOR: np.flatnonzero((dates.month == 3) & (dates.day == 1))}
    for name, marks in (named.great_feasts | named.events | named.holidays).items():
        # A day off in lieu, or Easter Monday, belongs to the days just before it.
        firsts = np.array([first for first, _ in runs(np.convolve(marks, np.ones(7))[: len(marks)] > 0)])
        if len(firsts) and (np.diff(firsts) >= _LEAST_GAP).all():
            found.setdefault(name, firsts)
    return {name: firsts - _DAYS_BEFORE for name, firsts in found.items()}
