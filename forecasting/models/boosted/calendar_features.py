"""What the regressor is told about a day's place in the calendar. It is the same for all ATMs."""

import numpy as np
import pandas as pd

from forecasting.calendar import DAY, Calendar
from forecasting.models._pooled.occasions import Occasions

# The calendar is read so many days beyond each end, since the days near an end look that far.
_MARGIN = 30
# Holidays are looked for up to so many days away, and counted up to a week away.
_HOLIDAY_REACH = 14
_COUNTED_REACH = 7
# A week, and three days on each side of it.
_AROUND_WEEK = 13


class CalendarFeatures:
    """Days are counted from the first of `dates`.

    Attributes:
        names: the holidays and events. The code of each is its position plus 1, and 0 is an ordinary day.
        columns: days × features: the date, its event, and the holidays after and before it.
    """

    def __init__(
        self, dates: pd.DatetimeIndex, calendar: Calendar, days_known: int, names: list[str] | None
    ) -> None:
        padded = pd.date_range(dates[0] - _MARGIN * DAY, dates[-1] + _MARGIN * DAY)
        is_holiday = calendar.is_holiday(padded)
        is_weekend = padded.weekday.isin(calendar.weekend)
        self._is_rest = is_holiday | is_weekend
        self._days_off_around = np.convolve(is_holiday & ~is_weekend, np.ones(_AROUND_WEEK), "same")

        named = Occasions.of(padded, calendar)
        self.names = [*named.holidays, *named.events] if names is None else names
        holidays = self._codes(named.holidays, len(padded), days_known)
        events = self._codes(named.events, len(padded), days_known)
        self.columns = np.column_stack(
            [
                dates.weekday,
                dates.day,
                dates.days_in_month - dates.day,
                dates.dayofyear,
                events[_MARGIN:-_MARGIN],
                *_nearest_holidays(holidays, direction=1),
                *_nearest_holidays(holidays, direction=-1),
            ]
        )

    def is_rest(self, days: np.ndarray) -> np.ndarray:
        """Whether each is a holiday or on a weekend."""
        return self._is_rest[_MARGIN + days]

    def days_off(self, origins: np.ndarray, weeks: int) -> np.ndarray:
        """Origins × weeks: the holidays on working days in each week, and within three days of it."""
        midweek = origins[:, None] + 7 * np.arange(weeks) + 3
        return self._days_off_around[_MARGIN + midweek]

    def _codes(self, marks: dict[str, np.ndarray], n_days: int, days_known: int) -> np.ndarray:
        """For each day and the margins: the code of its rarest name, or 0. All new names share one code."""
        codes = np.zeros(n_days)
        commonest_first = sorted(marks, key=lambda name: -marks[name][:days_known].sum())
        for name in commonest_first:
            position = self.names.index(name) if name in self.names else len(self.names)
            codes[marks[name]] = 1 + position
        return codes


def _nearest_holidays(codes: np.ndarray, direction: int) -> list[np.ndarray]:
    """For each day, looking ahead (1) or back (−1): the nearest holiday's distance and code, and a count."""
    days = np.arange(len(codes) - 2 * _MARGIN)
    in_reach = codes[_MARGIN + days[:, None] + direction * np.arange(_HOLIDAY_REACH + 1)]
    is_holiday = in_reach > 0
    distance = np.where(is_holiday.any(axis=1), is_holiday.argmax(axis=1), _HOLIDAY_REACH)
    count = is_holiday[:, : _COUNTED_REACH + 1].sum(axis=1)
    return [distance, in_reach[days, distance], count]
