"""Asks the data which holidays a fleet's customers keep: those of its calendar, and the great feasts."""

from dataclasses import replace

import numpy as np
import pandas as pd

from forecasting.calendar import Calendar
from forecasting.models._pooled.occasions import Occasions, widened
from forecasting.models.fleet.customs import Customs
from forecasting.models.fleet.kernels import inverse

# The mean and the deviation of a holiday's log effect, on a working day and on a weekend.
_WORKING_EFFECT, _WEEKEND_EFFECT = (-0.3, 0.35), (-0.1, 0.25)
_NEIGHBOUR_SD, _DEGREES = 0.1, 5
# The chance that a calendar is the right one, and that a holiday of the right one, or a wrong one, is kept.
_RIGHT_CALENDAR, _KEPT_IF_RIGHT, _KEPT_IF_WRONG = 0.9, 0.9, 0.15
_FEAST_PRICE = 4


def observed(
    customs: Customs, series: np.ndarray, covariance: np.ndarray, start: pd.Timestamp, calendar: Calendar
) -> Customs:
    """`series` is the fleet's daily log demand from `start`, and `covariance` is that of ordinary days."""
    dates = pd.date_range(start, periods=len(series))
    named = Occasions.of(dates, calendar)
    marked = np.any([*named.holidays.values(), *named.great_feasts.values()], axis=0)
    evidence = _day_evidence(series, covariance, marked, dates.weekday.isin(customs.weekend))

    logs = np.array([evidence[marks].sum() for marks in named.holidays.values()])
    if_right, if_wrong = (
        np.logaddexp(np.log(chance) + logs, np.log1p(-chance)) for chance in (_KEPT_IF_RIGHT, _KEPT_IF_WRONG)
    )
    odds = np.log(_RIGHT_CALENDAR / (1 - _RIGHT_CALENDAR)) + (if_right - if_wrong).sum()
    right = np.exp(-np.logaddexp(0, -odds))
    chances = right * _KEPT_IF_RIGHT * np.exp(logs - if_right)
    chances += (1 - right) * _KEPT_IF_WRONG * np.exp(logs - if_wrong)
    judged = zip(named.holidays, chances, strict=True)
    unheeded = tuple(name for name, chance in judged if chance < 0.5)

    # A day that one name explains is no evidence for another.
    kept = np.any(
        [marked & False, *(marks for name, marks in named.holidays.items() if name not in unheeded)], axis=0
    )
    # Nor is one beside the calendar's own feasts: the moon's mean period can miss them by a day or two.
    evidence[kept | widened(kept & np.roll(kept, 1), 2)] = 0
    feasts: list[str] = []
    while True:
        name, marks = max(named.great_feasts.items(), key=lambda feast: evidence[feast[1]].sum())
        if evidence[marks].sum() <= _FEAST_PRICE:
            return replace(customs, feasts=tuple(sorted(feasts)), unheeded=unheeded)
        feasts.append(name)
        evidence[widened(marks, 2)] = 0


def _day_evidence(
    series: np.ndarray, covariance: np.ndarray, marked: np.ndarray, weekend: np.ndarray
) -> np.ndarray:
    """For each marked day: the log Bayes factor of its being a holiday, given the unmarked days."""
    near = widened(marked, 3)
    precision = inverse(covariance + np.diag(_NEIGHBOUR_SD**2 * (near & ~marked)))
    left = np.linalg.inv(precision[np.ix_(marked, marked)])
    misses, variance = left @ (precision @ series)[marked], np.diag(left)
    mean, sd = np.where(weekend[marked, None], _WEEKEND_EFFECT, _WORKING_EFFECT).T

    def log_density(errors: np.ndarray, squared_scale: np.ndarray) -> np.ndarray:
        return -(np.log(squared_scale) + (_DEGREES + 1) * np.log1p(errors**2 / squared_scale / _DEGREES)) / 2

    evidence = np.zeros(len(series))
    evidence[marked] = log_density(misses - mean, variance + sd**2) - log_density(misses, variance)
    return evidence
