"""The calendar that a fleet's customers keep: finds the month that pay follows, and the weekend."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import pandas as pd

from forecasting import solar_hijri
from forecasting.calendar import Calendar
from forecasting.models._pooled.history import History
from forecasting.models._pooled.occasions import Occasions, lunar_hijri

Months = Literal["gregorian", "solar_hijri", "lunar_hijri"]
_SOLAR_HIJRI_COUNTRIES = ("IR", "AF")
_THURSDAY, _FRIDAY, _SATURDAY, _SUNDAY = range(3, 7)
# Three months show a pay cycle, and a mean over two removes the trend but not the cycle.
_LEAST_DAYS = 84
_TREND_DAYS = 61
# The gain in log likelihood by which another month must beat the country's own. Days are cut at so many
# standard deviations, so that no single one decides.
_OTHER_MONTH_MARGIN = 20
_PEAK_LIMIT = 4
# A closed day counts as this log fall. Another day must be so much quieter to overrule the country's weekend.
_CLOSED_FALL = 3
_QUIETER = 0.2


@dataclass(frozen=True)
class KeptCalendar:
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

    def holidays(self, occasions: Occasions) -> dict[str, np.ndarray]:
        """The days of each holiday that is kept, by name."""
        kept = {name: marks for name, marks in occasions.holidays.items() if name not in self.unheeded}
        for name in self.feasts:
            kept[name] = kept.get(name, False) | occasions.great_feasts[name]
        return kept


def months_and_weekend(history: History, calendar: Calendar, months: Months | None) -> KeptCalendar:
    """The country's, unless the data refutes them. `months` are the user's choice, if any."""
    is_solar = (calendar.country or "")[:2] in _SOLAR_HIJRI_COUNTRIES
    usual_months: Months = "solar_hijri" if is_solar else "gregorian"
    if history.step_days > 1 or history.n_steps < _LEAST_DAYS:
        return KeptCalendar(months or usual_months, calendar.weekend)

    dates = pd.date_range(history.start, periods=history.n_steps)
    logs = pd.DataFrame(history.log_demand.T)
    swings = logs - logs.rolling(_TREND_DAYS, center=True, min_periods=1).mean()
    weekday_effects = swings.groupby(dates.weekday).transform("mean")
    months = months or _likeliest_months(swings - weekday_effects, dates, usual_months)

    closed_share = (history.demand == 0).mean(axis=0)
    of_day = weekday_effects.mean(axis=1).fillna(0) - _CLOSED_FALL * closed_share
    busy = of_day.groupby(dates.weekday).mean().to_numpy()
    is_refuted = busy.argmin() >= _THURSDAY and busy[list(calendar.weekend)].min() > busy.min() + _QUIETER
    if calendar.country is None or is_refuted:
        return KeptCalendar(months, _weekend(busy))
    return KeptCalendar(months, calendar.weekend)


def day_of_month(dates: pd.DatetimeIndex, months: Months) -> np.ndarray:
    if months == "gregorian":
        return dates.day.to_numpy()
    if months == "solar_hijri":
        return solar_hijri.from_gregorian(dates)[2]
    return lunar_hijri(dates)[1]


def _likeliest_months(swings: pd.DataFrame, dates: pd.DatetimeIndex, usual: Months) -> Months:
    # Solar Hijri and Gregorian months drift apart by a few days only, so sharp peaks must decide.
    of_atms = swings - swings.rolling(7, center=True, min_periods=1).mean()
    of_fleet = of_atms.mean(axis=1).to_frame()
    peaks = []
    for table in (of_atms, of_fleet):
        limit = _PEAK_LIMIT * table.std()
        peaks.append(table.clip(-limit, limit, axis=1))

    def log_likelihood(months: Months) -> float:
        days = day_of_month(dates, months)
        total = _OTHER_MONTH_MARGIN if months == usual else 0.0
        for table in peaks:
            residuals = table - table.groupby(days).transform("mean")
            total -= len(dates) / 2 * np.log((residuals**2).sum().sum() + 1e-9)
        return total

    return max(get_args(Months), key=log_likelihood)


def _weekend(busy: np.ndarray) -> tuple[int, ...]:
    """Friday and its quieter neighbour if one of them is the quietest day, else Saturday and Sunday."""
    if busy.argmin() not in (_THURSDAY, _FRIDAY):
        return (_SATURDAY, _SUNDAY)
    neighbour = min(_THURSDAY, _SATURDAY, key=lambda day: busy[day])
    if busy[neighbour] < busy.mean():
        return tuple(sorted((neighbour, _FRIDAY)))
    return (_FRIDAY,)
