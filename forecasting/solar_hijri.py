"""The Solar Hijri calendar by its 33-year rule, which is exact from 1799 to 2256 CE."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

# The days of the year before each month.
_MONTH_STARTS = np.array([0, 31, 62, 93, 124, 155, 186, 216, 246, 276, 306, 336])
_KNOWN_YEAR = 1403
_KNOWN_NEW_YEAR = np.datetime64("2024-03-20")


def _days_before(year: np.ndarray | int) -> np.ndarray:
    """Up to a constant. Eight years in every 33 are leap years."""
    leap_days = (8 * year + 21) // 33
    return np.asarray(365 * year + leap_days)


def _new_year(year: np.ndarray) -> np.ndarray:
    return _KNOWN_NEW_YEAR + (_days_before(year) - _days_before(_KNOWN_YEAR))


def to_gregorian(year: ArrayLike, month: ArrayLike, day: ArrayLike) -> np.ndarray:
    """datetime64[D] values, NaT where the month has no such day."""
    years = np.asarray(year, dtype=np.int64)
    months = np.asarray(month, dtype=np.int64)
    days = np.asarray(day, dtype=np.int64)
    dates = _new_year(years) + _MONTH_STARTS[np.clip(months, 1, 12) - 1] + (days - 1)
    month_exists = (months >= 1) & (months <= 12)
    day_exists = (days >= 1) & (days <= np.where(months <= 6, 31, 30))
    # The last month has its 30th day only in a leap year.
    exists = month_exists & day_exists & (dates < _new_year(years + 1))
    return np.where(exists, dates, np.datetime64("NaT", "D"))


def from_gregorian(dates: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Year, month and day."""
    days = dates.to_numpy().astype("datetime64[D]")
    year = dates.year.to_numpy().astype(np.int64) - 621
    year = np.where(days < _new_year(year), year - 1, year)
    day_of_year = (days - _new_year(year)).astype(np.int64)
    month = np.searchsorted(_MONTH_STARTS, day_of_year, side="right")
    return year, month, day_of_year - _MONTH_STARTS[month - 1] + 1
