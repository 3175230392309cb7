"""Tells when new days have left a fit behind, so that reusing it would handicap the model."""

import numpy as np
import pandas as pd

from forecasting.panel import Panel

_RECENT_WEEKS = 13
_REFERENCE_WEEKS = 13
_LEAST_WEEKS = 4
_SIGNIFICANT = 3.0
_LEAST_CHANGE = 0.1
_FLEET_WEEKS = 3


def has_drifted(panel: Panel, row: int, fitted_on: pd.Timestamp) -> bool:
    """Whether the ATM's level changed in the last quarter, and its fit is a week old or more.

    A fit made just after a change has seen too little of it, so the weeks before the fit count too.
    """
    if (new := (panel.end - fitted_on).days // 7) < 1:
        return False
    count = min(max(new, _RECENT_WEEKS) + _REFERENCE_WEEKS, panel.n_days // 7)
    days = panel.demand[row, panel.n_days - 7 * count :].reshape(count, 7)
    known = np.isfinite(days)
    days = np.nan_to_num(days)
    expected = known @ (days.sum(axis=0) / np.maximum(known.sum(axis=0), 1))
    weeks = days.sum(axis=1)[expected > 0] / expected[expected > 0]
    if len(weeks) <= _LEAST_WEEKS:
        return False
    # Each split of the weeks is judged against the scatter within its two parts.
    before = np.arange(max(_LEAST_WEEKS, len(weeks) - max(new, _RECENT_WEEKS)), len(weeks))
    after = len(weeks) - before
    sums = weeks.cumsum()[before - 1]
    change = (weeks.sum() - sums) / after - sums / before
    between = change**2 * before * after / len(weeks)
    within = (weeks.var() * len(weeks) - between) / (len(weeks) - 2)
    return bool(((between > _SIGNIFICANT**2 * within) & (np.abs(change) > _LEAST_CHANGE)).any())


def fleet_has_shifted(panel: Panel) -> bool:
    """Whether the typical ATM was far above, or far below, its last quarter in each of the latest weeks."""
    count = _REFERENCE_WEEKS + _FLEET_WEEKS
    if panel.n_days < 7 * count:
        return False
    weeks = pd.DataFrame(panel.demand[:, -7 * count :].reshape(-1, count, 7).mean(axis=2))
    logs = np.log(weeks.where(weeks > 0))
    usual = logs.iloc[:, :_REFERENCE_WEEKS].median(axis=1)
    usual_weeks, latest = np.split(logs.sub(usual, axis=0).median().to_numpy(), [_REFERENCE_WEEKS])
    least = max(_LEAST_CHANGE, _SIGNIFICANT * pd.Series(usual_weeks).std())
    return bool((latest > least).all() or (latest < -least).all())
