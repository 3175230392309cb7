"""The days that have names: a calendar's holidays and events, and the feasts that many countries keep."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from dateutil.easter import EASTER_ORTHODOX, EASTER_WESTERN, easter

from forecasting import solar_hijri
from forecasting.calendar import DAY, Calendar

_LUNATION = 29.530589
_REMARK = re.compile(r"\s*\(.*?\)")


@dataclass(frozen=True, eq=False)
class Occasions:
    """For a span of days, the marks of each name, and of the days that are only given `in_lieu` of one."""

    holidays: dict[str, np.ndarray]
    events: dict[str, np.ndarray]
    great_feasts: dict[str, np.ndarray]
    in_lieu: np.ndarray

    @classmethod
    def of(cls, dates: pd.DatetimeIndex, calendar: Calendar) -> "Occasions":
        """Only those of the whole fleet."""
        named = calendar.named_days(dates[0], dates[-1])
        named = named[named["atm"] == ""]
        is_observed = named["name"].str.contains("observed").groupby(named["date"]).all()
        found = cls({}, {}, _great_feasts(dates), dates.isin(is_observed.index[is_observed]))
        for day, name, kind, _ in named.itertuples(index=False):
            marks = found.holidays if kind in ("holiday", "festival") else found.events
            name = _plain(name) if kind == "holiday" else name
            marks.setdefault(name, np.zeros(len(dates), dtype=bool))[(day - dates[0]).days] = True
        return found


def runs(marks: np.ndarray) -> Iterator[tuple[int, int]]:
    """The start and the stop of each run of marks."""
    edges = np.diff(marks.astype(int), prepend=0, append=0)
    return zip(np.flatnonzero(edges > 0).tolist(), np.flatnonzero(edges < 0).tolist(), strict=True)


def widened(marks: np.ndarray, days: int) -> np.ndarray:
    return np.convolve(marks, np.ones(2 * days + 1))[days : len(marks) + days] > 0


def lunar_hijri(dates: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
    """Month and day by the moon's mean period, which is within a day or two of the sighted calendar."""
    lunations = (dates - pd.Timestamp("2000-04-05 12:00")) / pd.Timedelta(days=_LUNATION)
    whole, part = np.divmod(lunations.to_numpy(), 1)
    return whole.astype(int) % 12 + 1, (part * _LUNATION).astype(int) + 1


def _plain(name: str) -> str:
    """ "(observed)" and "(estimated)" come and go between years, but the holiday is the same."""
    return _REMARK.sub("", name)


def _great_feasts(dates: pd.DatetimeIndex) -> dict[str, np.ndarray]:
    lunar_month, lunar_day = lunar_hijri(dates)
    _, solar_month, solar_day = solar_hijri.from_gregorian(dates)

    def around_easter(method: int) -> np.ndarray:
        sundays = pd.DatetimeIndex([easter(year, method) for year in dates.year.unique()])  # type: ignore[arg-type]
        return dates.isin(sundays - 2 * DAY) | dates.isin(sundays + DAY)

    def from_new_moon(earliest: int, days: int) -> np.ndarray:
        """From the first new moon on or after this day of the year. A lunar month begins a day after it."""
        age = lunar_hijri(dates + DAY)[1] - 1
        since = dates.dayofyear.to_numpy() - age - earliest
        return (age < days) & (since >= 0) & (since < 30)

    return {
        "New Year": dates.dayofyear == 1,
        "Christmas": (dates.month == 12) & dates.day.isin([25, 26]),
        "Easter": around_easter(EASTER_WESTERN),
        "Orthodox Easter": around_easter(EASTER_ORTHODOX),
        "Eid al-Fitr": (lunar_month == 10) & (lunar_day <= 3),
        "Eid al-Adha": (lunar_month == 12) & (lunar_day >= 10) & (lunar_day <= 12),
        "Ashura": (lunar_month == 1) & np.isin(lunar_day, [9, 10]),
        "Nowruz": (solar_month == 1) & (solar_day <= 4),
        "Lunar New Year": from_new_moon(21, 3),
        "Diwali": from_new_moon(290, 2),
    }
