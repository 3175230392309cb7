"""Lets one series have more or less of an effect than the fleet's weights allow.

Some ATMs follow the school year and most do not. Variants of the covariance forecast the series' weekly
means, and each counts according to how well it has forecast that series so far.
"""

import numpy as np
from scipy.linalg import solve_triangular

from forecasting.models._pooled.history import RECORD_WEEKS, running_total
from forecasting.models.fleet.kernels import lower_factor

_MULTIPLES = (1, 0.1, 7)
_HALF_LIFE_WEEKS = 50
_SHARPNESS = 0.8


def corrections(series: np.ndarray, total: np.ndarray, kernel: np.ndarray, per_week: int) -> np.ndarray:
    """What to add to log forecasts, origins × rows × weeks ahead, when `kernel` of `total` may be rescaled.

    `series` is rows × steps, NaN before a row starts. The two covariances are those of its weeks' means.
    """
    n_weeks, skip = divmod(series.shape[1], per_week)
    weekly = series[:, skip:].reshape(len(series), n_weeks, per_week).mean(axis=2)
    result = np.zeros((n_weeks, len(series), RECORD_WEEKS), dtype=np.float32)
    starts = np.isnan(weekly).sum(axis=1)
    for start in np.unique(starts[starts < n_weeks]):
        rows = np.flatnonzero(starts == start)
        values = weekly[rows, start:].T
        variants = [(total + (multiple - 1) * kernel)[start:, start:] for multiple in _MULTIPLES]
        forecasts = np.stack([_rolling_forecasts(variant, values) for variant in variants], axis=-1)
        result[start:, rows] = (forecasts * _shares(forecasts, values)[:, :, None]).sum(-1) - forecasts[
            ..., 0
        ]
    return np.pad(result, ((skip > 0, 0), (0, 0), (0, 0)))


def _rolling_forecasts(covariance: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Origins × rows × weeks ahead."""
    factor, count = lower_factor(covariance).astype(np.float32), len(values)
    surprises = solve_triangular(factor[:count, :count], values, lower=True, check_finite=False)
    leads = range(1, RECORD_WEEKS + 1)
    return np.stack([np.tril(factor[lead : lead + count, :count]) @ surprises for lead in leads], axis=-1)


def _shares(forecasts: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Origins × rows × variants, each from the errors that were known at that origin."""
    errors = np.zeros(forecasts[:, :, 0].shape, dtype=np.float32)
    for lead in range(1, RECORD_WEEKS + 1):
        errors[lead:] += np.abs(values[lead:, :, None] - forecasts[:-lead, :, lead - 1])
    losses = running_total(errors, _HALF_LIFE_WEEKS)
    weeks = running_total(np.ones(len(values)), _HALF_LIFE_WEEKS)[:, None, None]
    excess = (losses - losses.min(axis=2, keepdims=True)) / (losses.mean(axis=2, keepdims=True) + 1e-9)
    odds = np.exp(-_SHARPNESS * weeks * excess)
    return odds / odds.sum(axis=2, keepdims=True)
