"""The ways of cutting daily history into time series (Broda and others, 2014, section 2.1)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from forecasting.panel import Freq

Arrangement = Literal["single", "weekday", "week_of_month", "average"]
# Day numbers count from 1 January 1970, a Thursday.
_FIRST_MONDAY = 4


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
        if self.kind == "week_of_month":
            # The month's last part has 7 to 10 days, and so no fixed cycle.
            return 7 if self.part < 3 else 1
        return {"day": 7, "month": 12}.get(self.kind, 1)

    @property
    def mixes_weekdays(self) -> bool:
        """Whether weekdays fall irregularly in the series, so that their effect must be taken out first."""
        return self.kind in ("month", "week_of_month")

    def periods(self, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For `datetime64[D]` days: the positions of those that belong, and their periods' numbers."""
        number = days.astype(int)
        belongs = np.ones(len(days), dtype=bool)
        if self.kind in ("week", "weekday"):
            number, weekday = np.divmod(number - _FIRST_MONDAY - self.part, 7)
            belongs = belongs if self.kind == "week" else weekday == 0
        elif self.kind != "day":
            months = days.astype("datetime64[M]")
            month = months.astype(int)
            day = (days - months).astype(int)
            if self.kind == "month":
                number = month
            else:
                belongs = np.minimum(day // 7, 3) == self.part
                number = 7 * month + day if self.part < 3 else number - 21 * month
        return np.flatnonzero(belongs), number[belongs]

    def values(
        self, days: np.ndarray, filled: np.ndarray, observed: np.ndarray
    ) -> tuple[int, np.ndarray, np.ndarray]:
        """The first whole period's number; each period's mean day; and whether any of its days was seen."""
        positions, numbers = self.periods(days)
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
    day = Series("day")
    week = Series("week", week_start)
    return {
        "single": [day if freq == "D" else week],
        "weekday": [Series("weekday", weekday) for weekday in range(7)],
        "week_of_month": [Series("week_of_month", part) for part in range(4)],
        "average": [day, week, Series("month")],
    }[arrangement]
