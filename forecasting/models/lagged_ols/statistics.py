"""The statistics h1 to h4, for any target day as seen from any earlier origin."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from forecasting.calendar import Calendar

NAMES = ("h1", "h2", "h3", "h4")


class Lags:
    """The days that each statistic averages, newest first. One instance serves every ATM.

    Days are columns counted from `start`. No column is later than its row's origin: h1 ends at the origin,
    and h2 to h4 step back by whole weeks, months and years until they reach a day already seen.
    """

    def __init__(
        self, start: pd.Timestamp, origins: np.ndarray, targets: np.ndarray, longest: Sequence[int]
    ) -> None:
        self.origins = origins
        self.targets = targets
        self.dates = pd.DatetimeIndex(start + pd.to_timedelta(targets, unit="D"))
        self.months, self.weekdays = self.dates.month.to_numpy(), self.dates.weekday.to_numpy()
        self._marks: dict[str, dict[str, np.ndarray]] = {}
        first = np.datetime64(start.date())
        origin = origins[:, None]
        target = targets[:, None]
        month = (first + target).astype("datetime64[M]")
        day_of_month = first + target - month

        def months_back(count: np.ndarray) -> np.ndarray:
            begins, ends = ((month - count + later).astype("datetime64[D]") for later in (0, 1))
            return (np.minimum(begins + day_of_month, ends - 1) - first).astype(int)

        def every(months: int, count: int) -> np.ndarray:
            nearest = (month - (first + origin).astype("datetime64[M]")).astype(int) // months
            nearest += months_back(nearest * months) > origin
            return months_back((nearest + np.arange(count)) * months)

        days, weeks, months, years = longest
        nearest_week = (target - origin + 6) // 7
        self.columns = [
            origin - np.arange(days),
            target - 7 * (nearest_week + np.arange(weeks)),
            every(1, months),
            every(12, years),
        ]

    def means(self, history: np.ndarray, which: int, longest: int | None = None) -> np.ndarray:
        """Rows × lengths from 1: a statistic's mean over those of its days that the history has."""
        return _running_means(history, self.columns[which][:, :longest])

    def events(self, calendar: Calendar, atm: str) -> dict[str, Any]:
        """For each name among the fleet's and this ATM's events, the rows that fall on it."""
        if not self._marks:
            self._marks[""] = {}
            named = calendar.named_days(self.dates.min(), self.dates.max())
            for (owner, name), days in named.groupby(["atm", "name"])["date"]:
                self._marks.setdefault(owner, {})[name] = self.dates.isin(days)
        shared = self._marks[""]
        own = self._marks.get(atm, {})
        return {name: shared.get(name, False) | own.get(name, False) for name in sorted({*shared, *own})}

    def last_week(self, history: np.ndarray) -> np.ndarray:
        """Each row's mean of the 7 days up to its origin."""
        return _running_means(history, self.origins[:, None] - np.arange(7))[:, -1]


def _running_means(history: np.ndarray, columns: np.ndarray) -> np.ndarray:
    values = np.append(history, np.nan)[np.maximum(columns, -1)]
    exists = np.isfinite(values)
    counts = exists.cumsum(axis=1, dtype=float)
    counts[counts == 0] = np.nan
    return np.where(exists, values, 0).cumsum(axis=1) / counts
