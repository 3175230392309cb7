"""Tells when new days have left a fit behind, so that reusing it would handicap the model."""

import numpy as np
import pandas as pd

from forecasting.panel import Panel

# A change is looked for in the recent weeks, against the reference weeks before them.
_RECENT_WEEKS = 13
_REFERENCE_WEEKS = 13
_LEAST_WEEKS = 4
# A change counts if it is so many standard errors, and also this share of the level.
_SIGNIFICANT = 3.0
_LEAST_CHANGE = 0.1


def has_drifted(panel: Panel, row: int, fitted_on: pd.Timestamp) -> bool:
    """Whether the ATM's level changed in the last quarter, and its fit is a week old or more.

    A fit made just after a change has seen too little of it, so the weeks before the fit count too.
    """
    weeks_since_fit = (panel.end - fitted_on).days // 7
    if weeks_since_fit < 1:
        return False
    recent_weeks = max(weeks_since_fit, _RECENT_WEEKS)
    count = min(recent_weeks + _REFERENCE_WEEKS, panel.n_days // 7)
    days = panel.demand[row, panel.n_days - 7 * count :].reshape(count, 7)
    return _has_step(_weekly_levels(days), recent_weeks)


def _weekly_levels(days: np.ndarray) -> np.ndarray:
    """From weeks × 7: each week's demand over what its observed weekdays usually bring."""
    known = np.isfinite(days)
    days = np.nan_to_num(days)
    weekday_means = days.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    expected = known @ weekday_means
    usable = expected > 0
    return days.sum(axis=1)[usable] / expected[usable]


def _has_step(levels: np.ndarray, recent_weeks: int) -> bool:
    """Whether a two-sample t-test finds a change of level at any split in the recent weeks."""
    count = len(levels)
    if count <= _LEAST_WEEKS:
        return False
    weeks_before = np.arange(max(_LEAST_WEEKS, count - recent_weeks), count)
    weeks_after = count - weeks_before
    sum_before = levels.cumsum()[weeks_before - 1]
    change = (levels.sum() - sum_before) / weeks_after - sum_before / weeks_before
    squares_between = change**2 * weeks_before * weeks_after / count
    variance_within = (levels.var() * count - squares_between) / (count - 2)
    is_significant = squares_between > _SIGNIFICANT**2 * variance_within
    is_large = np.abs(change) > _LEAST_CHANGE
    return bool((is_significant & is_large).any())
