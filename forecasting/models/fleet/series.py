"""Log demand as it was, before the filter trims it: what the ATMs share, and each one's departure."""

import numpy as np
import pandas as pd

from forecasting.models._pooled.history import History

_LOWEST_LOG, _REACH = -3, 3


def common_logs(history: History, expected: np.ndarray) -> np.ndarray:
    """For each step, a trimmed mean over ATMs, about zero. `expected` stands in where none reports."""
    logs = pd.DataFrame(np.log(np.where(history.demand > 0, history.demand, np.nan)))
    common = filled = pd.Series(expected, dtype=float)
    for _ in range(2):
        levelled = logs.sub((logs - common).median(axis=1), axis=0)
        middle = levelled.median()
        reach = _REACH * (levelled - middle).abs().median().mean()
        common = (middle + (levelled - middle).clip(-reach, reach).mean()).fillna(filled)
    return np.maximum(common - common.median(), _LOWEST_LOG).to_numpy()


def week_logs(history: History, common: np.ndarray) -> np.ndarray:
    """ATMs × whole weeks: log demand over the `common` series', on the steps with any. NaN if few have."""
    skip, per_week = history.n_steps % history.per_week, history.per_week
    demand = np.nan_to_num(history.demand[:, skip:]).reshape(history.n_atms, -1, per_week)
    expected = np.einsum("aws,ws->aw", demand > 0, np.exp(common[skip:]).reshape(-1, per_week))
    return np.log(demand.sum(axis=2) / np.where(2 * (demand > 0).sum(axis=2) > per_week, expected, np.nan))
