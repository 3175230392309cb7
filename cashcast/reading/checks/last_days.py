"""Finds where an export really ends: its last rows may be strays, or only part of a day or week.

The last few periods are compared with the same weekday of the weeks before, in two ways: by the number of
ATMs that report, and by how much those paid out.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasting.calendar import DAY
from forecasting.panel import Panel

_MOST_PERIODS = 3
_LEAST_HISTORY = 3
_LOOKBACK_DAYS = 364
_USUAL_WEEKS = 8
# A period is suspect below half the usual, and only if this fleet's ordinary days stay well clear of that.
_LOW = 0.5
_HIGH = 1.75
_CLEARANCE = 0.8
_TAIL = 0.01
_HOLIDAY_ALLOWANCE = 0.25
_STRAY_SHARE = 0.1


class LastDays(NamedTuple):
    """The days after `whole_until` are set aside. `kind` is '' if nothing is amiss."""

    kind: str
    whole_until: pd.Timestamp
    finding: str = ""


class _Comparison(NamedTuple):
    """For each of the last periods, its ratio to the usual and whether that is far too low or high.

    `was_low` says whether the period before them was too low already.
    """

    ratios: np.ndarray
    low: np.ndarray
    high: np.ndarray
    was_low: bool


def check_last_days(panel: Panel) -> LastDays:
    step = 7 if panel.weekly_source else 1
    unit = "week" if panel.weekly_source else "day"
    amounts = panel.amounts[:, ::step]
    starts = panel.dates[::step]
    filled = np.flatnonzero(np.isfinite(amounts).any(axis=0))

    # The longest suspect ending is tried first.
    for count in range(min(_MOST_PERIODS, len(filled) - 1), 0, -1):
        last = filled[-count:]
        stop = filled[-count - 1] + 1
        reporting, paid = _compare_ending(panel, step, stop, last)
        first_day = f"{starts[last[0]]:%Y-%m-%d}"
        since = f"from {first_day} on" if count > 1 else f"of {first_day}"
        of_amounts = f"the amounts {since} are {paid.ratios[-1]:.0%} of the usual"

        are_all_low = (reporting.low | paid.low).all()
        is_sudden = not reporting.was_low and not paid.was_low
        if are_all_low and is_sudden:
            whole_until = starts[stop] - DAY
            if not reporting.low[-1]:
                return LastDays(f"part {unit}", whole_until, of_amounts)
            share = reporting.ratios[-1]
            is_one_atm = np.isfinite(amounts[:, last[-1]]).sum() == 1
            are_strays = is_one_atm or paid.low[-1] or share < _STRAY_SHARE
            kind = "stray rows" if are_strays else f"part {unit}"
            return LastDays(kind, whole_until, f"the rows {since} cover {share:.0%} of the usual ATMs")
        if count == 1 and paid.high[0]:
            return LastDays(f"unusual {unit}", panel.end, of_amounts)
    return LastDays("", panel.end)


def _compare_ending(panel: Panel, step: int, stop: int, last: np.ndarray) -> tuple[_Comparison, _Comparison]:
    """Compares the periods `last` with those before `stop`: by the ATMs that report, and by their demand."""
    first = max(stop - _LOOKBACK_DAYS // step, 0)
    recent = np.s_[first * step :: step]
    # No week counts as a holiday.
    is_holiday = panel.calendar.is_holiday(panel.dates[recent]) & (step == 1)
    n_history = stop - first

    def compare(series: np.ndarray) -> _Comparison:
        return _against_usual(series, n_history, last - first, season=7 // step, is_holiday=is_holiday)

    n_reporting = np.isfinite(panel.amounts[:, recent]).sum(axis=0).astype(float)
    return compare(n_reporting), compare(_relative_demand(panel.demand[:, recent], n_history))


def _relative_demand(demand: np.ndarray, n_history: int) -> np.ndarray:
    """For each period, the demand of the ATMs that report, over the sum of their means in the history."""
    is_seen = np.isfinite(demand)
    values = np.nan_to_num(demand)
    n_seen = np.maximum(is_seen[:, :n_history].sum(axis=1), 1)
    means = values[:, :n_history].sum(axis=1) / n_seen
    expected = means @ is_seen
    # An ATM without a history has no part in either sum.
    actual = (means > 0) @ values
    return actual / np.where(expected > 0, expected, np.nan)


def _against_usual(
    series: np.ndarray, n_history: int, last: np.ndarray, season: int, is_holiday: np.ndarray
) -> _Comparison:
    """The usual is the median of the same weekday in the weeks before, as far as they are history."""

    def median_before(same_weekday: pd.Series) -> pd.Series:
        return same_weekday.rolling(_USUAL_WEEKS, min_periods=_LEAST_HISTORY).median().shift().ffill()

    history = pd.Series(series).where(np.arange(len(series)) < n_history)
    usual = history.groupby(history.index % season).transform(median_before)
    ratios = (series / usual.where(usual > 0)).to_numpy()

    ordinary = pd.Series(ratios[:n_history][~is_holiday[:n_history]])
    lowest, highest = ordinary.quantile([_TAIL, 1 - _TAIL]).fillna(1)
    low_bound = min(_LOW, _CLEARANCE * lowest) * np.where(is_holiday, _HOLIDAY_ALLOWANCE, 1)
    high_bound = max(_HIGH, highest / _CLEARANCE)
    low = ratios < low_bound
    high = ratios > high_bound
    return _Comparison(ratios[last], low[last], high[last], was_low=bool(low[n_history - 1]))
