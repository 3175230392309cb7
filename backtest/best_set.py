"""The choices that cannot be told from the cheapest: a model confidence set, by the arch package."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtrit

from backtest.savings import CONFIDENCE, LEAST_BLOCKS

_LEAST_RESAMPLES, _MOST_RESAMPLES, _RESAMPLES_IN_THE_TAIL = 2000, 20_000, 30
_MOST_DIFFERENCES = 40_000_000


def best_set(costs: pd.DataFrame, block: int, seed: int = 0) -> np.ndarray:
    """For each column of dates × choices: whether it stays in a set that holds the truly cheapest.

    Dates are resampled whole, in circular blocks, as for a saving. With too few blocks, all stay.
    """
    # Equal costs have no variance to test against, and count once.
    values = costs.dropna().to_numpy()
    distinct, which = np.unique(
        np.round(values / (np.abs(values).mean() or 1), 9), axis=1, return_inverse=True
    )
    blocks, count = len(values) / block, distinct.shape[1]
    if blocks < LEAST_BLOCKS or count < 2:
        return np.ones(costs.shape[1], dtype=bool)
    from arch.bootstrap import MCS

    size = _size(blocks, count)
    resamples = np.clip(_RESAMPLES_IN_THE_TAIL / size, _LEAST_RESAMPLES, _MOST_RESAMPLES)
    resamples = int(min(resamples, max(_MOST_DIFFERENCES / count**2, _LEAST_RESAMPLES / 4)))
    # Costs that differ by the same amount on every date have no variance either.
    distinct = distinct + np.random.default_rng(seed).normal(0, 1e-10, distinct.shape)
    test = MCS(distinct, size, resamples, block, method="R", bootstrap="circular", seed=seed)
    test.compute()
    return np.isin(which.ravel(), test.included)


def _size(blocks: float, count: int) -> float:
    """The nominal size that gives the true one, although the variances come from few blocks.

    The bootstrap takes each difference as normal, where it is nearer to Student's t. The two are matched
    at the level of a single comparison with the cheapest.
    """
    each = (1 - CONFIDENCE) / (count - 1)
    critical = stdtrit(blocks - 1, 1 - each / 2) * np.sqrt(blocks / (blocks - 1))
    return float(max(2 * ndtr(-critical) * (count - 1), 1 / _MOST_RESAMPLES))
