"""Day numbers: the reader holds a date as the days since 1970, in a float that is NaN for no date."""

import numpy as np

from forecasting import solar_hijri

#: A year, a month and a day.
Day = tuple[int, int, int]

SECONDS_A_DAY = 86400
QUARTER_HOUR = 900
# The first and last year that is taken to be of each calendar.
GREGORIAN_YEARS = (1900, 2199)
BUDDHIST_YEARS = (2510, 2620)
# Solar Hijri years stop short of today's lunar ones, which would be misread by decades.
SOLAR_YEARS = (1340, 1424)
_BUDDHIST_LEAD = 543
_NO_DAY = np.datetime64("NaT", "D")


def iso(day: float) -> str:
    """The day number as YYYY-MM-DD."""
    return str(np.datetime64(int(day), "D"))


def weekdays(days: np.ndarray | float) -> np.ndarray:
    """The weekday of each day number, from 0 for Monday. Day 0 was a Thursday."""
    return (np.asarray(days, dtype=np.int64) + 3) % 7


def day_numbers(parts: list[Day] | np.ndarray) -> np.ndarray:
    """The number of each day, or NaN if there is no such day. The year tells which calendar is meant."""
    year, month, day = np.array(parts, dtype=np.int64).reshape(-1, 3).T
    is_solar = _is_within(year, SOLAR_YEARS)
    year = np.where(_is_within(year, BUDDHIST_YEARS), year - _BUDDHIST_LEAD, year)

    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    gregorian = months.astype("datetime64[D]") + (day - 1)
    # The 30th of February has run over into March.
    stays_in_month = gregorian.astype("datetime64[M]") == months
    exists = stays_in_month & _is_within(month, (1, 12)) & _is_within(year, GREGORIAN_YEARS)
    gregorian = np.where(exists, gregorian, _NO_DAY)

    dates = np.where(is_solar, solar_hijri.to_gregorian(year, month, day), gregorian)
    return np.where(np.isnat(dates), np.nan, dates.astype(np.int64))


def _is_within(values: np.ndarray, span: tuple[int, int]) -> np.ndarray:
    first, last = span
    return (values >= first) & (values <= last)
