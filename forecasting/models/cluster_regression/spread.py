"""The paper's grid of variance estimators (section 4.1)."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

WEEKS = range(4, 19)
ESTIMATORS = ("variance", "iqr", "trimmed")
POOLINGS = ("fleet", "atm")
SOURCES = ("residuals", "amounts")
_TRIM = 0.2
_LEAST_WEEKS = 3


class VarianceEstimator(NamedTuple):
    """One cell of the grid."""

    estimator: str
    weeks: int
    pooling: str
    spread_of: str

    def sigma(self, recent: dict[str, np.ndarray]) -> np.ndarray:
        """One for each ATM. An ATM with too few weeks of its own takes the fleet's."""
        window = recent[self.spread_of][:, -self.weeks :]
        own = np.full(len(window), np.nan)
        if self.pooling == "atm":
            own = standard_deviation(window, self.estimator)
        if np.isnan(own).any():
            own[np.isnan(own)] = standard_deviation(window.reshape(1, -1), self.estimator)[0]
        return own


def latest_observed(values: np.ndarray, count: int) -> np.ndarray:
    """Each row's last `count` finite values, with NaN in front where it has fewer."""
    order = np.argsort(np.isfinite(values), axis=1, kind="stable")[:, -count:]
    return np.take_along_axis(values, order, axis=1)


def standard_deviation(samples: np.ndarray, estimator: str) -> np.ndarray:
    """Of each row, without its NaNs. The robust estimators are scaled to be right for normal data."""
    ordered = np.sort(samples, axis=1)
    count = np.isfinite(samples).sum(axis=1)
    enough = count >= _LEAST_WEEKS
    count = np.maximum(count, _LEAST_WEEKS)[:, None]
    if not enough.any():
        return np.full(len(samples), np.nan)
    if estimator == "iqr":
        position = (count - 1) * np.array([0.25, 0.75])
        below = position.astype(int)
        low, high = (np.take_along_axis(ordered, index, axis=1) for index in (below, below + 1))
        sigma = np.diff(low + (position - below) * (high - low))[:, 0] / (2 * ndtri(0.75))
        return np.where(enough, sigma, np.nan)
    cut = (count * (_TRIM if estimator == "trimmed" else 0)).astype(int)
    rank = np.arange(samples.shape[1])
    kept = (rank >= cut) & (rank < count - cut)
    size = count - 2 * cut
    mean = ordered.sum(axis=1, where=kept, keepdims=True) / size
    variance = ((ordered - mean) ** 2).sum(axis=1, where=kept, keepdims=True) / (size - 1)
    # The variance of a standard normal that is cut at ±z.
    z = np.minimum(-ndtri(cut / count), 40)
    variance /= 1 - 2 * z * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / (size / count)
    return np.where(enough, np.sqrt(variance[:, 0]), np.nan)
