"""Asks the data which holidays a fleet's customers keep: those of its calendar, and the great feasts."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from forecasting.calendar import Calendar
from forecasting.models._pooled.occasions import Occasions, widened
from forecasting.models.fleet.kept_calendar import KeptCalendar
from forecasting.models.fleet.process import inverse, lower_factor

# The mean and the standard deviation of a holiday's log effect, on a working day and on a weekend.
_WORKING_EFFECT = (-0.3, 0.35)
_WEEKEND_EFFECT = (-0.1, 0.25)
# The days beside a holiday are not ordinary either. Odd days are common, so errors follow Student's t.
_NEIGHBOUR_SD = 0.1
_DEGREES = 5
# The chance that a calendar is the right one, and that a holiday of the right one, or a wrong one, is kept.
_RIGHT_CALENDAR = 0.9
_KEPT_IF_RIGHT = 0.9
_KEPT_IF_WRONG = 0.15
# The log Bayes factor that a feast outside the calendar needs.
_FEAST_EVIDENCE = 4


def with_holidays(
    kept: KeptCalendar, series: np.ndarray, covariance: np.ndarray, start: pd.Timestamp, calendar: Calendar
) -> KeptCalendar:
    """`series` is the fleet's daily log demand from `start`, and `covariance` is that of ordinary days."""
    dates = pd.date_range(start, periods=len(series))
    occasions = Occasions.of(dates, calendar)
    is_named = np.any([*occasions.holidays.values(), *occasions.great_feasts.values()], axis=0)
    evidence = _day_evidence(series, covariance, is_named, dates.weekday.isin(kept.weekend))

    chances = _chances_kept(np.array([evidence[marks].sum() for marks in occasions.holidays.values()]))
    unheeded = tuple(name for name, chance in zip(occasions.holidays, chances, strict=True) if chance < 0.5)
    kept = replace(kept, unheeded=unheeded)

    # A day that one name explains is no evidence for another. Nor is one beside the calendar's own feasts:
    # the moon's mean period can miss them by a day or two.
    is_kept = np.any([np.zeros_like(is_named), *kept.holidays(occasions).values()], axis=0)
    is_in_feast = is_kept & np.roll(is_kept, 1)
    evidence[is_kept | widened(is_in_feast, 2)] = 0
    feasts: list[str] = []
    while True:
        name, marks = max(occasions.great_feasts.items(), key=lambda feast: evidence[feast[1]].sum())
        if evidence[marks].sum() <= _FEAST_EVIDENCE:
            return replace(kept, feasts=tuple(sorted(feasts)))
        feasts.append(name)
        evidence[widened(marks, 2)] = 0


def _chances_kept(log_factors: np.ndarray) -> np.ndarray:
    """For each holiday of a calendar, from its own log Bayes factor and from how the others fared."""

    def log_marginal(prior: float) -> float:
        return float(np.logaddexp(np.log(prior) + log_factors, np.log1p(-prior)).sum())

    right = expit(logit(_RIGHT_CALENDAR) + log_marginal(_KEPT_IF_RIGHT) - log_marginal(_KEPT_IF_WRONG))
    if_right = expit(logit(_KEPT_IF_RIGHT) + log_factors)
    if_wrong = expit(logit(_KEPT_IF_WRONG) + log_factors)
    return right * if_right + (1 - right) * if_wrong


def _day_evidence(
    series: np.ndarray, covariance: np.ndarray, is_named: np.ndarray, is_weekend: np.ndarray
) -> np.ndarray:
    """For each named day: the log Bayes factor of its being a holiday, given the days without a name."""
    is_neighbour = widened(is_named, 3) & ~is_named
    precision = inverse(lower_factor(covariance + np.diag(_NEIGHBOUR_SD**2 * is_neighbour)))
    given_others = np.linalg.inv(precision[np.ix_(is_named, is_named)])
    errors = given_others @ (precision @ series)[is_named]
    variance = np.diag(given_others)
    mean, sd = np.where(is_weekend[is_named, None], _WEEKEND_EFFECT, _WORKING_EFFECT).T

    def log_density(errors: np.ndarray, squared_scale: np.ndarray) -> np.ndarray:
        return -(np.log(squared_scale) + (_DEGREES + 1) * np.log1p(errors**2 / squared_scale / _DEGREES)) / 2

    evidence = np.zeros(len(series))
    evidence[is_named] = log_density(errors - mean, variance + sd**2) - log_density(errors, variance)
    return evidence
