"""The Solar Hijri calendar by its 33-year rule, which is exact from 1799 to 2256 CE."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

_MONTH_STARTS = np.array([0, 31, 62, 93, 124, 155, 186, 216, 246, 276, 306, 336])


def _new_year(year: np.ndarray) -> np.ndarray:
    def days_before(y: np.ndarray | int) -> np.ndarray:
        return np.asarray(365 * y + (8 * y + 21) // 33)

    return np.datetime64("2024-03-20") + (days_before(year) - days_before(1403))


def to_gregorian(year: ArrayLike, month: ArrayLike, day: ArrayLike) -> np.ndarray:
    """datetime64[D] values, NaT where the month has no such day."""
    y, m, d = (np.asarray(part, dtype=np.int64) for part in (year, month, day))
    dates = _new_year(y) + _MONTH_STARTS[np.clip(m, 1, 12) - 1] + (d - 1)
    exists = (m >= 1) & (m <= 12) & (d >= 1) & (d <= np.where(m <= 6, 31, 30)) & (dates < _new_year(y + 1))
    return np.where(exists, dates, np.datetime64("NaT", "D"))


def from_gregorian(dates: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Year, month and day."""
    days = dates.to_numpy().astype("datetime64[D]")
    year = dates.year.to_numpy().astype(np.int64) - 621
    year = year - (days < _new_year(year))
    day_of_year = (days - _new_year(year)).astype(np.int64)
    month = np.searchsorted(_MONTH_STARTS, day_of_year, side="right")
    return year, month, day_of_year - _MONTH_STARTS[month - 1] + 1
