"""Log demand as it was, before the filter trims it: what the ATMs share, and each one's departure."""

import numpy as np
import pandas as pd

from forecasting.models._pooled.history import History

# Keeps a day on which all ATMs are down finite.
_LOWEST_LOG = -3
# ATMs further than so many median deviations from the fleet are trimmed.
_REACH = 3


def common_logs(history: History, expected: np.ndarray) -> np.ndarray:
    """For each step, a trimmed mean over ATMs, about zero. `expected` stands in where none reports."""
    logs = pd.DataFrame(history.log_demand)
    stand_in = pd.Series(expected, dtype=float)
    common = stand_in
    # As in a median polish, the ATMs' levels and the common series are found in turn.
    for _ in range(2):
        levels = (logs - common).median(axis=1)
        levelled = logs.sub(levels, axis=0)
        middle = levelled.median()
        deviations = levelled - middle
        reach = _REACH * deviations.abs().median().mean()
        common = (middle + deviations.clip(-reach, reach).mean()).fillna(stand_in)
    return np.maximum(common - common.median(), _LOWEST_LOG).to_numpy()


def whole_weeks(values: np.ndarray, per_week: int) -> np.ndarray:
    """… × steps as … × weeks × steps. The last week ends with the steps, and a part of a week is left out."""
    n_weeks, left_over = divmod(values.shape[-1], per_week)
    return values[..., left_over:].reshape(*values.shape[:-1], n_weeks, per_week)


def own_week_logs(history: History, common: np.ndarray) -> np.ndarray:
    """ATMs × whole weeks: log demand over the `common` series', on the steps with any. NaN if few have."""
    demand = whole_weeks(np.nan_to_num(history.demand), history.per_week)
    has_demand = demand > 0
    expected = np.einsum("aws,ws->aw", has_demand, whole_weeks(np.exp(common), history.per_week))
    is_known = 2 * has_demand.sum(axis=2) > history.per_week
    return np.log(demand.sum(axis=2) / np.where(is_known, expected, np.nan))
