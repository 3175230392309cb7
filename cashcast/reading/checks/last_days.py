"""Finds where an export really ends: its last rows may be strays, or only part of a day or week."""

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


def check_last_days(panel: Panel) -> LastDays:
    step, unit = (7, "week") if panel.weekly_source else (1, "day")
    amounts = panel.amounts[:, ::step]
    demand = panel.demand[:, ::step]
    starts = panel.dates[::step]
    filled = np.flatnonzero(np.isfinite(amounts).any(axis=0))
    for count in range(min(_MOST_PERIODS, len(filled) - 1), 0, -1):
        stop = filled[-count - 1] + 1
        last = filled[-count:]
        first = max(stop - _LOOKBACK_DAYS // step, 0)
        end = starts[stop] - DAY
        holiday = panel.calendar.is_holiday(starts[first:]) & (step == 1)
        reporting, paid = (
            _against_usual(series, stop - first, last - first, 7 // step, holiday)
            for series in _fleet_series(amounts[:, first:], demand[:, first:], stop - first)
        )
        since = f"from {starts[last[0]]:%Y-%m-%d} on" if count > 1 else f"of {starts[last[0]]:%Y-%m-%d}"
        finding = f"the amounts {since} are {paid.ratios[-1]:.0%} of the usual"
        if (reporting.low | paid.low).all() and not (reporting.was_low or paid.was_low):
            if not reporting.low[-1]:
                return LastDays(f"part {unit}", end, finding)
            share = reporting.ratios[-1]
            is_lone = np.isfinite(amounts[:, last[-1]]).sum() == 1
            kind = "stray rows" if is_lone or paid.low[-1] or share < _STRAY_SHARE else f"part {unit}"
            return LastDays(kind, end, f"the rows {since} cover {share:.0%} of the usual ATMs")
        if count == 1 and paid.high[0]:
            return LastDays(f"unusual {unit}", panel.end, finding)
    return LastDays("", panel.end)


def _fleet_series(amounts: np.ndarray, demand: np.ndarray, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """For each period: the ATMs that report, and their demand over their own means before `stop`."""
    seen = np.isfinite(demand)
    values = np.nan_to_num(demand)
    means = values[:, :stop].sum(axis=1) / np.maximum(seen[:, :stop].sum(axis=1), 1)
    expected = means @ seen
    paid = (means > 0) @ values / np.where(expected > 0, expected, np.nan)
    return np.isfinite(amounts).sum(axis=0).astype(float), paid


class _Standing(NamedTuple):
    """Of the last periods; `was_low` is of the one before them."""

    ratios: np.ndarray
    low: np.ndarray
    high: np.ndarray
    was_low: bool


def _against_usual(
    series: np.ndarray, stop: int, last: np.ndarray, season: int, holiday: np.ndarray
) -> _Standing:
    """The usual is the median of the same weekday in the weeks before, up to `stop`."""
    known = pd.Series(series).where(np.arange(len(series)) < stop)
    usual = known.groupby(known.index % season).transform(
        lambda same: same.rolling(_USUAL_WEEKS, min_periods=_LEAST_HISTORY).median().shift().ffill()
    )
    ratios = (series / usual.where(usual > 0)).to_numpy()
    ordinary = pd.Series(ratios[:stop][~holiday[:stop]])
    lowest, highest = ordinary.quantile([_TAIL, 1 - _TAIL]).fillna(1)
    low = ratios < min(_LOW, _CLEARANCE * lowest) * np.where(holiday, _HOLIDAY_ALLOWANCE, 1)
    high = ratios > max(_HIGH, highest / _CLEARANCE)
    return _Standing(ratios[last], low[last], high[last], bool(low[stop - 1]))
