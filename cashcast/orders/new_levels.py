"""Finds the ATMs whose demand has lately stepped to another level, as after a move.

A step counts if it is large, has held, and is explained neither by the ATM's usual swings, nor by the rest of
the fleet, nor by the same season of last year.
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasting.calendar import DAY
from forecasting.panel import Panel

_YEAR_DAYS = 364
# A step is told of while its age lies between these. Older ones are looked for too, so that none is misdated.
_YOUNGEST_DAYS = 7
_OLDEST_DAYS = 28
_SEARCHED_DAYS = 56
# The level before a step is that of so many weeks, of which some may be unknown.
_WEEKS_BEFORE = 8
_LEAST_WEEKS_BEFORE = 6
_SWING_DAYS = 182
_READ_DAYS = _YEAR_DAYS + _SEARCHED_DAYS + 7 * _WEEKS_BEFORE
# A step is at least this factor, up or down, and so many standard deviations of earlier spans of its length.
_LEAST_FACTOR = 1.5
_LEAST_DEVIATIONS = 4
# The days since are cut into so many parts, and each must be nearer to the new level than to the old.
_PARTS = 4
# At the higher level, the ATM must pay out on this share of days. A quieter one's steps are mostly chance.
_BUSY_SHARE = 2 / 3
_LEAST_FLEET = 3
# The median absolute deviation of a normal distribution, in standard deviations.
_NORMAL_DEVIATION = 0.6745


class NewLevel(NamedTuple):
    """`before` and `after` are a mean day's demand."""

    row: int
    since: pd.Timestamp
    before: float
    after: float


def new_levels(panel: Panel) -> list[NewLevel]:
    demand = np.full((panel.n_atms, _READ_DAYS), np.nan)
    demand[:, -panel.n_days :] = panel.demand[:, -_READ_DAYS:]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # Days and weeks without data give NaN, which passes no test.
        warnings.simplefilter("ignore", RuntimeWarning)
        weekday_means = np.nanmean(demand.reshape(panel.n_atms, -1, 7), axis=1)
        usual = np.where(np.isnan(demand), np.nan, np.tile(weekday_means, _READ_DAYS // 7))
        expected = usual * _fleet_factors(demand / usual)
        ages = _likeliest_ages(demand, expected)

        found = []
        for row in np.flatnonzero((ages >= _YOUNGEST_DAYS) & (ages <= _OLDEST_DAYS)).tolist():
            first = _READ_DAYS - int(ages[row])
            own = _AtmDays(demand[row], usual[row])
            if _is_clear(own, _AtmDays(demand[row], expected[row]), first):
                since = panel.end - (int(ages[row]) - 1) * DAY
                mean_day = np.nanmean(weekday_means[row])
                found.append(NewLevel(row, since, mean_day * own.before(first), mean_day * own.level(first)))
    return found


def _fleet_factors(ratios: np.ndarray) -> np.ndarray:
    """For each day, the median ATM's demand over its usual. It is 1 where too few ATMs tell."""
    medians = np.nanmedian(ratios, axis=0)
    is_told = (np.isfinite(ratios).sum(axis=0) >= _LEAST_FLEET) & (medians > 0)
    return np.where(is_told, medians, 1)


def _likeliest_ages(demand: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """For each ATM, the days since the split that best parts two levels, by Poisson's likelihood."""
    days = _SEARCHED_DAYS + 7 * _WEEKS_BEFORE
    paid_since, due_since = (np.nancumsum(one[:, ::-1][:, :days], axis=1) for one in (demand, expected))
    paid_before = paid_since[:, -1:] - paid_since
    due_before = due_since[:, -1:] - due_since
    likelihood = np.nan_to_num(paid_since * np.log(paid_since / due_since))
    likelihood += np.nan_to_num(paid_before * np.log(paid_before / due_before))
    return 1 + likelihood[:, :_SEARCHED_DAYS].argmax(axis=1)


class _AtmDays(NamedTuple):
    """One ATM's days. A level is their demand over what was `expected` of them."""

    demand: np.ndarray
    expected: np.ndarray

    def level(self, first: int, stop: int | None = None) -> float:
        return np.nansum(self.demand[first:stop]) / np.nansum(self.expected[first:stop])

    def spans_before(self, first: int, days: int) -> np.ndarray:
        """The levels of all the known spans of so many days, in the half year before `first`."""
        half_year = slice(first - _SWING_DAYS, first)
        demand, expected = (
            np.convolve(np.nan_to_num(one[half_year]), np.ones(days), "valid") for one in self
        )
        return (demand / expected)[expected > 0]

    def before(self, first: int) -> float:
        """A median, so that a feast or a breakdown is not taken for the old level."""
        weeks = np.array([self.level(day, day + 7) for day in range(first - 7 * _WEEKS_BEFORE, first, 7)])
        weeks = weeks[np.isfinite(weeks)]
        return np.median(weeks) if len(weeks) >= _LEAST_WEEKS_BEFORE else np.nan

    def step(self, first: int, stop: int | None = None) -> float:
        """The logarithm of the level from `first` over that before."""
        return np.log(self.level(first, stop) / self.before(first))


def _is_clear(own: _AtmDays, beside_fleet: _AtmDays, first: int) -> bool:
    """Whether the days from `first` are at a new level. The two differ in what is expected of each day."""
    step = beside_fleet.step(first)
    direction = np.sign(step)
    least = np.log(_LEAST_FACTOR)
    if not (np.isfinite(step) and abs(step) > least and direction * own.step(first) > least):
        return False

    busier_days = own.demand[first:] if step > 0 else own.demand[first - 7 * _WEEKS_BEFORE : first]
    if (busier_days > 0).sum() < _BUSY_SHARE * np.isfinite(busier_days).sum():
        return False

    age = _READ_DAYS - first
    swings = np.log(beside_fleet.spans_before(first, age))
    deviation = np.median(np.abs(swings - np.median(swings))) / _NORMAL_DEVIATION
    is_beyond_swings = abs(step) > _LEAST_DEVIATIONS * deviation

    parts = np.array_split(np.arange(first, _READ_DAYS), _PARTS)
    levels = np.array([beside_fleet.level(part[0], part[-1] + 1) for part in parts])
    has_held = (direction * np.log(levels / beside_fleet.before(first)) > abs(step) / 2).all()

    # A season may begin a week earlier or later.
    ends = _READ_DAYS - _YEAR_DAYS
    last_year = [beside_fleet.step(first - _YEAR_DAYS + shift, ends + shift) for shift in (-7, 0, 7)]
    is_seasonal = any(direction * earlier > abs(step) / 2 for earlier in last_year)
    return bool(is_beyond_swings and has_held and not is_seasonal)
