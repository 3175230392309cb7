"""Finds the month that pay follows, and the weekend."""

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
import pandas as pd

from forecasting import solar_hijri
from forecasting.calendar import Calendar
from forecasting.models._pooled.history import History
from forecasting.models._pooled.occasions import lunar_hijri

Months = Literal["gregorian", "solar_hijri", "lunar_hijri"]
_SOLAR_HIJRI_COUNTRIES = ("IR", "AF")
_LEAST_DAYS = 84
# The gain in log likelihood by which another month must beat the country's own.
_OTHER_MONTH_MARGIN = 20
_TREND_DAYS, _CLOSED_WEIGHT, _PEAK_LIMIT, _QUIETER = 61, 3, 4, 0.2
_THURSDAY, _FRIDAY, _SATURDAY = 3, 4, 5


@dataclass(frozen=True)
class Customs:
    """The calendar that a fleet's customers live by.

    Args:
        months: the months that pay follows.
        weekend: the days of rest, 0 for Monday.
        feasts: great feasts that the data shows although the calendar lacks them, or some of their days.
        unheeded: holidays of the calendar that the data shows to be ordinary days.
    """

    months: Months
    weekend: tuple[int, ...]
    feasts: tuple[str, ...] = ()
    unheeded: tuple[str, ...] = ()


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
    closed = (demand == 0).mean(axis=1)
    busy = (
        (by_weekday.mean(axis=1).fillna(0) - _CLOSED_WEIGHT * closed).groupby(dates.weekday).mean().to_numpy()
    )
    is_refuted = busy.argmin() >= _THURSDAY and busy[list(customs.weekend)].min() > busy.min() + _QUIETER
    return replace(customs, weekend=_weekend(busy)) if calendar.country is None or is_refuted else customs


def day_of_month(dates: pd.DatetimeIndex, months: Months) -> np.ndarray:
    if months == "gregorian":
        return dates.day.to_numpy()
    return solar_hijri.from_gregorian(dates)[2] if months == "solar_hijri" else lunar_hijri(dates)[1]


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
