"""The ways of cutting daily history into time series (Broda and others, 2014, section 2.1)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from forecasting.panel import Freq

Arrangement = Literal["single", "weekday", "week_of_month", "average"]
# Day numbers count from 1 January 1970, a Thursday.
_FIRST_MONDAY = 4
# A month has three parts of seven days, and a last part with the rest.
_LAST_PART = 3


@dataclass(frozen=True)
class Series:
    """A rule that gives some or all days a period. Consecutive periods have consecutive numbers.

    Args:
        part: which weekday or week of the month; for weeks, the weekday on which they begin.
    """

    kind: Literal["day", "week", "month", "weekday", "week_of_month"]
    part: int = 0

    @property
    def season(self) -> int:
        """The periods in one seasonal cycle, or 1 if the series has none."""
        if self.kind == "week_of_month":
            # The month's last part has 7 to 10 days, and so no fixed cycle.
            return 7 if self.part < _LAST_PART else 1
        return {"day": 7, "month": 12}.get(self.kind, 1)

    @property
    def mixes_weekdays(self) -> bool:
        """Whether weekdays fall irregularly in the series, so that their effect must be taken out first."""
        return self.kind in ("month", "week_of_month")

    def periods(self, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For `datetime64[D]` days: the positions of those that belong, and their periods' numbers."""
        day_numbers = days.astype(int)
        every_day = np.arange(len(days))
        if self.kind == "day":
            return every_day, day_numbers

        if self.kind in ("week", "weekday"):
            week_numbers, days_into_week = np.divmod(day_numbers - _FIRST_MONDAY - self.part, 7)
            positions = every_day if self.kind == "week" else np.flatnonzero(days_into_week == 0)
            return positions, week_numbers[positions]

        months = days.astype("datetime64[M]")
        month_numbers = months.astype(int)
        if self.kind == "month":
            return every_day, month_numbers

        days_into_month = (days - months).astype(int)
        positions = np.flatnonzero(np.minimum(days_into_month // 7, _LAST_PART) == self.part)
        if self.part < _LAST_PART:
            numbers = 7 * month_numbers + days_into_month
        else:
            # Counting all days but the first 21 of each month leaves no holes.
            numbers = day_numbers - 21 * month_numbers
        return positions, numbers[positions]

    def values(
        self, days: np.ndarray, filled: np.ndarray, observed: np.ndarray
    ) -> tuple[int, np.ndarray, np.ndarray]:
        """The first whole period's number; each period's mean day; and whether any of its days was seen."""
        positions, numbers = self.periods(days)
        # A period that also holds a day outside the history is not whole.
        _, cut_short = self.periods(np.array([days[0] - 1, days[-1] + 1]))
        whole = ~np.isin(numbers, cut_short)
        positions = positions[whole]
        numbers = numbers[whole]
        if not len(positions):
            return 0, filled[:, :0], observed[:, :0]
        _, starts, lengths = np.unique(numbers, return_index=True, return_counts=True)
        means = np.add.reduceat(filled[:, positions], starts, axis=1) / lengths
        seen = np.logical_or.reduceat(observed[:, positions], starts, axis=1)
        return int(numbers[0]), means, seen & np.isfinite(means)


def series_of(arrangement: Arrangement, freq: Freq, week_start: int) -> list[Series]:
    """The series into which an arrangement cuts each ATM's history."""
    day = Series("day")
    week = Series("week", week_start)
    return {
        "single": [day if freq == "D" else week],
        "weekday": [Series("weekday", weekday) for weekday in range(7)],
        "week_of_month": [Series("week_of_month", part) for part in range(4)],
        "average": [day, week, Series("month")],
    }[arrangement]
