"""Finds the month that pay follows and, where no country is given, the weekend and the great feasts."""

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
import pandas as pd
from dateutil.easter import easter

from forecasting import solar_hijri
from forecasting.calendar import DAY, Calendar
from forecasting.models.fleet.history import History

Months = Literal["gregorian", "solar_hijri", "lunar_hijri"]
_SOLAR_HIJRI_COUNTRIES = ("IR", "AF")
_LEAST_DAYS = 84
# The gain in log likelihood by which another month must beat the country's own.
_OTHER_MONTH_MARGIN = 20
# The mean squared standard score that makes the days around a feast more than chance.
_FEAST_SCORE = 7
_TREND_DAYS, _CLOSED_WEIGHT, _PEAK_LIMIT, _SCORE_LIMIT = 61, 3, 4, 5
_THURSDAY, _FRIDAY, _SATURDAY = 3, 4, 5


@dataclass(frozen=True)
class Customs:
    """The calendar that a fleet's customers live by.

    Args:
        months: the months that pay follows.
        weekend: the days of rest, 0 for Monday.
        feasts: holidays that the data shows although no country was given.
    """

    months: Months
    weekend: tuple[int, ...]
    feasts: tuple[str, ...] = ()


def find_customs(history: History, calendar: Calendar, months: Months | None) -> Customs:
    solar = (calendar.country or "")[:2] in _SOLAR_HIJRI_COUNTRIES
    customs = Customs(months or ("solar_hijri" if solar else "gregorian"), calendar.weekend)
    if history.step_days > 1 or history.n_steps < _LEAST_DAYS:
        return customs
    dates, demand = pd.date_range(history.start, periods=history.n_steps), history.demand.T
    logs = pd.DataFrame(np.log(np.where(demand > 0, demand, np.nan)))
    swings = logs - logs.rolling(_TREND_DAYS, center=True, min_periods=1).mean()
    by_weekday = swings.groupby(dates.weekday).transform("mean")
    swings -= by_weekday
    if months is None:
        customs = replace(customs, months=_likeliest_months(swings, dates, customs.months))
    if calendar.country is not None:
        return customs
    closed = (demand == 0).mean(axis=1)
    busy = (
        (by_weekday.mean(axis=1).fillna(0) - _CLOSED_WEIGHT * closed).groupby(dates.weekday).mean().to_numpy()
    )
    feasts = _visible_feasts(swings.median(axis=1), dates, customs.months)
    return replace(customs, weekend=_weekend(busy), feasts=feasts)


def day_of_month(dates: pd.DatetimeIndex, months: Months) -> np.ndarray:
    if months == "gregorian":
        return dates.day.to_numpy()
    return solar_hijri.from_gregorian(dates)[2] if months == "solar_hijri" else _lunar_hijri(dates)[1]


def feast_days(dates: pd.DatetimeIndex) -> dict[str, np.ndarray]:
    """Marks the feasts that many countries keep."""
    lunar_month, lunar_day = _lunar_hijri(dates)
    _, solar_month, solar_day = solar_hijri.from_gregorian(dates)
    easters = pd.DatetimeIndex([easter(year) for year in dates.year.unique()])
    return {
        "New Year": dates.dayofyear == 1,
        "Christmas": (dates.month == 12) & dates.day.isin([25, 26]),
        "Easter": dates.isin(easters - 2 * DAY) | dates.isin(easters + DAY),
        "Eid al-Fitr": (lunar_month == 10) & (lunar_day <= 3),
        "Eid al-Adha": (lunar_month == 12) & (lunar_day >= 10) & (lunar_day <= 12),
        "Ashura": (lunar_month == 1) & np.isin(lunar_day, [9, 10]),
        "Nowruz": (solar_month == 1) & (solar_day <= 4),
    }


def _lunar_hijri(dates: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
    """Month and day by the moon's mean period, which is within a day or two of the sighted calendar."""
    lunations = (dates - pd.Timestamp("2000-04-05 12:00")) / pd.Timedelta(days=29.530589)
    whole, part = np.divmod(lunations.to_numpy(), 1)
    return whole.astype(int) % 12 + 1, (part * 29.530589).astype(int) + 1


def _likeliest_months(swings: pd.DataFrame, dates: pd.DatetimeIndex, usual: Months) -> Months:
    # Solar Hijri and Gregorian months drift apart by a few days only, so sharp peaks must decide.
    peaks = swings - swings.rolling(7, center=True, min_periods=1).mean()
    series = [peaks, peaks.mean(axis=1).to_frame()]
    series = [table.clip(-_PEAK_LIMIT * table.std(), _PEAK_LIMIT * table.std(), axis=1) for table in series]

    def score(months: Months) -> float:
        days = day_of_month(dates, months)
        misses = [((table - table.groupby(days).transform("mean")) ** 2).sum().sum() for table in series]
        likelihood = -len(dates) / 2 * np.log(np.array(misses) + 1e-9).sum()
        return float(likelihood) + _OTHER_MONTH_MARGIN * (months == usual)

    return max(get_args(Months), key=score)


def _weekend(busy: np.ndarray) -> tuple[int, ...]:
    """Friday and its quieter neighbour if one of them is the quietest day, else Saturday and Sunday."""
    if busy.argmin() not in (_THURSDAY, _FRIDAY):
        return (5, 6)
    neighbour = min(_THURSDAY, _SATURDAY, key=lambda day: busy[day])
    return tuple(sorted((neighbour, _FRIDAY))) if busy[neighbour] < busy.mean() else (_FRIDAY,)


def _visible_feasts(swings: pd.Series, dates: pd.DatetimeIndex, months: Months) -> tuple[str, ...]:
    misses = (swings - swings.groupby(day_of_month(dates, months)).transform("median")).abs()
    scores = np.minimum(misses / (1.48 * misses.median() + 0.01), _SCORE_LIMIT) ** 2
    visible = []
    for name, marks in feast_days(dates).items():
        around = scores[marks | np.roll(marks, -1)]
        if around.count() >= 2 and around.mean() > _FEAST_SCORE:
            visible.append(name)
    return tuple(visible)
