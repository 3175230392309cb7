"""What is known in advance of each day, as series that a network can read beside demand."""

import numpy as np
import pandas as pd

from forecasting.calendar import DAY, Calendar
from forecasting.panel import Panel

# The days in which the effect of a holiday or a payday falls to 1/e, and how far it is followed.
_BEFORE_HOLIDAY_DAYS = 4
_AFTER_DAYS = 3
_REACH_DAYS = 28
_MOST_NAMED_EVENTS = 8
_DAYS_IN_A_YEAR = 365.25


def calendar_covariates(calendar: Calendar, dates: pd.DatetimeIndex, cutoff: pd.Timestamp) -> np.ndarray:
    """Covariates × dates, for the whole fleet."""
    wider = pd.date_range(dates[0] - _REACH_DAYS * DAY, dates[-1] + _REACH_DAYS * DAY)
    is_holiday = calendar.is_holiday(wider)
    before_holiday = _fading_after(is_holiday[::-1], _BEFORE_HOLIDAY_DAYS)[::-1]
    after_holiday = _fading_after(is_holiday, _AFTER_DAYS)
    of_holidays = [is_holiday, before_holiday * ~is_holiday, after_holiday * ~is_holiday]
    of_paydays = [
        _fading_after(wider.day == np.minimum(payday, wider.days_in_month), _AFTER_DAYS)
        for payday in calendar.paydays
    ]
    fading = np.array([*of_holidays, *of_paydays])[:, _REACH_DAYS:-_REACH_DAYS]
    time_of_year = 2 * np.pi * dates.dayofyear / _DAYS_IN_A_YEAR
    cycles = [dates.weekday, dates.day, np.sin(time_of_year), np.cos(time_of_year)]
    return np.array([*fading, *cycles, *_event_flags(calendar, dates, cutoff)], dtype=float)


def _fading_after(is_marked: np.ndarray, days: float) -> np.ndarray:
    """1 on each marked day, and less on each day after it."""
    positions = np.arange(len(is_marked))
    days_since = positions - np.maximum.accumulate(np.where(is_marked, positions, -np.inf))
    return np.where(days_since <= _REACH_DAYS, np.exp(-days_since / days), 0)


def _event_flags(calendar: Calendar, dates: pd.DatetimeIndex, cutoff: pd.Timestamp) -> list[np.ndarray]:
    """One for each of the events that were seen most often, and one for all the others."""
    events = calendar.events
    events = events[(events["atm"] == "") & events["kind"].isin(["event", "special"])]
    seen = events[events["date"].between(dates[0], cutoff)]
    days_seen = seen.groupby("name").size()
    names = days_seen[days_seen > 1].nlargest(_MOST_NAMED_EVENTS).index
    flags = [dates.isin(events.loc[events["name"] == name, "date"]) for name in names]
    return [*flags, dates.isin(events.loc[~events["name"].isin(names), "date"])]


def atm_covariates(panel: Panel, dates: pd.DatetimeIndex, last_day: pd.Timestamp) -> np.ndarray:
    """ATMs × covariates × dates: a flag of the ATM's own events, and its regressors up to `last_day`.

    A network reads later steps too. A plan need not have regressors beyond its horizon, so no forecast does.
    """
    names = panel.regressors.names if panel.regressors else ()
    covariates = np.zeros((panel.n_atms, 1 + len(names), len(dates)), dtype=np.float32)
    events = panel.calendar.events
    local = events[events["atm"].isin(panel.atms) & events["date"].isin(dates)]
    covariates[panel.ids.get_indexer(local["atm"]), 0, dates.get_indexer(local["date"])] = 1
    if panel.regressors:
        covariates[:, 1:] = panel.regressors.given(dates[0], len(dates)).transpose(0, 2, 1)
        covariates[:, 1:, dates > last_day] = np.nan
    matters = _days_in_use(panel, dates)
    for values in covariates.transpose(1, 0, 2):
        # One that all ATMs in use agree on is the fleet's, so a new or a closed ATM stays with the others.
        in_use = np.where(matters, values, np.nan)
        highest = np.fmax.reduce(in_use)
        if np.array_equal(highest, np.fmin.reduce(in_use), equal_nan=True):
            values[:] = highest
    return covariates


def _days_in_use(panel: Panel, dates: pd.DatetimeIndex) -> np.ndarray:
    """ATMs × dates: the days that have an amount, and all later days of an ATM that has had one lately."""
    has_amount = np.isfinite(panel.amounts)
    past = has_amount[:, panel.column(dates[0]) :]
    goes_on = has_amount[:, -_REACH_DAYS:].any(axis=1, keepdims=True)
    return np.hstack([past, goes_on.repeat(len(dates) - past.shape[1], axis=1)])
