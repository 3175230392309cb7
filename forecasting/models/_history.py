"""Preparing daily history for models that cannot take gaps. Nothing here looks at a later day."""

import numpy as np
import pandas as pd

# Reasons for a fallback that lie in an ATM's history, whatever the model.
TOO_SHORT = "too little history"
CONSTANT = "constant history, which shows no spread"
NO_SPREAD = "the fit shows no usable spread"

_NEWEST_WEEK_WEIGHT = 0.3


class Unforecastable(Exception):
    """One ATM's history does not suit the model. The message becomes its `fallback` reason."""


def fill_gaps(days: np.ndarray) -> np.ndarray:
    """ATMs × days, each gap filled with a smoothed value of the same weekday in earlier weeks.

    A weekday not yet seen takes the last observed day. Days before the first observation stay NaN.
    """
    filled = days.copy()
    smoothed = np.full((len(days), 7), np.nan)
    for first in range(0, days.shape[1], 7):
        week = days[:, first : first + 7]
        length = week.shape[1]
        usual = smoothed[:, :length]
        week = np.where(np.isnan(week), usual, week)
        filled[:, first : first + 7] = week
        updated = usual + _NEWEST_WEEK_WEIGHT * (week - usual)
        smoothed[:, :length] = np.where(np.isnan(usual), week, updated)

    rows = np.arange(len(days))[:, None]
    observed_columns = np.where(np.isnan(days), 0, np.arange(days.shape[1]))
    last_observed = np.maximum.accumulate(observed_columns, axis=1)
    return np.where(np.isnan(filled), days[rows, last_observed], filled)


def weekday_factors(days: np.ndarray, dates: pd.DatetimeIndex, recent: int = 182) -> np.ndarray:
    """ATMs × 7, Monday first: each weekday's share of recent demand. They are positive and average 1."""
    weekdays = dates.weekday.to_numpy()
    factors = np.ones((len(days), 7))
    for row, history in enumerate(days):
        seen = np.flatnonzero(np.isfinite(history))[-recent:]
        if history[seen].any():
            # One average day is added to each weekday, so that a weekday never seen gets a factor too.
            totals = np.bincount(weekdays[seen], weights=history[seen], minlength=7) + history[seen].mean()
            means = totals / (np.bincount(weekdays[seen], minlength=7) + 1)
            factors[row] = means / means.mean()
    return factors
