"""The statistics h1 to h4, for any target day as seen from any earlier origin."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from forecasting.calendar import Calendar

NAMES = ("h1", "h2", "h3", "h4")


class Lags:
    """The days that each statistic averages, newest first. One instance serves every ATM.

    Days are columns counted from `start`. No column is later than its row's origin: h1 ends at the origin,
    and h2 to h4 step back by whole weeks, months and years until they reach a day already seen.

    Args:
        origins, targets: for each row, the last day known and the day to forecast.
        longest: the greatest length that is wanted of each statistic.
    """

    def __init__(
        self, start: pd.Timestamp, origins: np.ndarray, targets: np.ndarray, longest: Sequence[int]
    ) -> None:
        self.origins = origins
        self.targets = targets
        self.dates = pd.DatetimeIndex(start + pd.to_timedelta(targets, unit="D"))
        self.months = self.dates.month.to_numpy()
        self.weekdays = self.dates.weekday.to_numpy()
        self._events_by_owner: dict[str, dict[str, np.ndarray]] = {}

        n_days, n_weeks, n_months, n_years = longest
        first = np.datetime64(start.date())
        origin = origins[:, None]
        target = targets[:, None]
        weeks_to_known_day = (target - origin + 6) // 7
        # For each of h1 to h4, rows × its days.
        self.columns = [
            origin - np.arange(n_days),
            target - 7 * (weeks_to_known_day + np.arange(n_weeks)),
            _same_dates(first, origin, target, step_months=1, count=n_months),
            _same_dates(first, origin, target, step_months=12, count=n_years),
        ]

    def means(self, history: np.ndarray, which: int, longest: int | None = None) -> np.ndarray:
        """Rows × lengths from 1: a statistic's mean over those of its days that the history has."""
        return _running_means(history, self.columns[which][:, :longest])

    def events(self, calendar: Calendar, atm: str) -> dict[str, np.ndarray]:
        """For each name among the fleet's and this ATM's events, the rows that fall on it."""
        if not self._events_by_owner:
            self._events_by_owner[""] = {}
            named = calendar.named_days(self.dates.min(), self.dates.max())
            for (owner, name), days in named.groupby(["atm", "name"])["date"]:
                self._events_by_owner.setdefault(owner, {})[name] = self.dates.isin(days)
        shared = self._events_by_owner[""]
        own = self._events_by_owner.get(atm, {})
        never = np.zeros(len(self.dates), dtype=bool)
        return {name: shared.get(name, never) | own.get(name, never) for name in sorted({*shared, *own})}

    def last_week(self, history: np.ndarray) -> np.ndarray:
        """Each row's mean of the 7 days up to its origin."""
        return _running_means(history, self.origins[:, None] - np.arange(7))[:, -1]


def _same_dates(
    first: np.datetime64, origin: np.ndarray, target: np.ndarray, step_months: int, count: int
) -> np.ndarray:
    """Rows × `count`: the latest known days with the target's day of the month, `step_months` apart.

    As in the paper, a month without that day gives its last. All days are columns counted from `first`.
    """
    target_month = (first + target).astype("datetime64[M]")
    origin_month = (first + origin).astype("datetime64[M]")
    days_into_month = first + target - target_month

    def steps_back(steps: np.ndarray) -> np.ndarray:
        month = target_month - steps * step_months
        same_day = month.astype("datetime64[D]") + days_into_month
        last_day = (month + 1).astype("datetime64[D]") - 1
        return (np.minimum(same_day, last_day) - first).astype(int)

    nearest = (target_month - origin_month).astype(int) // step_months
    is_unknown = steps_back(nearest) > origin
    nearest[is_unknown] += 1
    return steps_back(nearest + np.arange(count))


def _running_means(history: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Along each row of `columns`, the mean so far of the history's values there. NaN until there is one."""
    # Every column before the history points to the NaN that is put at its end.
    values = np.append(history, np.nan)[np.maximum(columns, -1)]
    exists = np.isfinite(values)
    counts = exists.cumsum(axis=1, dtype=float)
    counts[counts == 0] = np.nan
    return np.where(exists, values, 0).cumsum(axis=1) / counts
