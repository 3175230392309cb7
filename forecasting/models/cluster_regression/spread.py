"""The grid of estimators of σ in Ekinci, Serban and Duman (2019), section 4.1.

Each takes the last few weeks, of one ATM or of the whole fleet. The paper does not say whether these are
weeks of residuals or of amounts, so the grid has both.
"""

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
        """One for each ATM. An ATM with too few weeks of its own takes the fleet's.

        `recent` holds the last observed weeks, ATMs × weeks, for each of `SOURCES`.
        """
        window = recent[self.spread_of][:, -self.weeks :]
        own = np.full(len(window), np.nan)
        if self.pooling == "atm":
            own = standard_deviation(window, self.estimator)
        lacking = np.isnan(own)
        if lacking.any():
            whole_fleet = window.reshape(1, -1)
            own[lacking] = standard_deviation(whole_fleet, self.estimator)[0]
        return own


def latest_observed(values: np.ndarray, count: int) -> np.ndarray:
    """Each row's last `count` finite values, with NaN in front where it has fewer."""
    order = np.argsort(np.isfinite(values), axis=1, kind="stable")[:, -count:]
    return np.take_along_axis(values, order, axis=1)


def standard_deviation(samples: np.ndarray, estimator: str) -> np.ndarray:
    """Of each row, without its NaNs. The robust estimators are scaled to be right for normal data."""
    count = np.isfinite(samples).sum(axis=1)
    has_enough = count >= _LEAST_WEEKS
    if not has_enough.any():
        return np.full(len(samples), np.nan)
    # Sorting puts the NaNs last. Short rows are worked out as if they had enough, and dropped at the end.
    ordered = np.sort(samples, axis=1)
    count = np.maximum(count, _LEAST_WEEKS)[:, None]
    if estimator == "iqr":
        sigma = _from_quartiles(ordered, count)
    elif estimator == "trimmed":
        sigma = _from_trimmed_variance(ordered, count, trim=_TRIM)
    else:
        sigma = _from_trimmed_variance(ordered, count, trim=0)
    return np.where(has_enough, sigma, np.nan)


def _from_quartiles(ordered: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The interquartile range of each row's first `count` values, over that of a standard normal."""
    position = (count - 1) * np.array([0.25, 0.75])
    below = position.astype(int)
    low = np.take_along_axis(ordered, below, axis=1)
    high = np.take_along_axis(ordered, below + 1, axis=1)
    quartiles = low + (position - below) * (high - low)
    return (quartiles[:, 1] - quartiles[:, 0]) / (2 * ndtri(0.75))


def _from_trimmed_variance(ordered: np.ndarray, count: np.ndarray, trim: float) -> np.ndarray:
    """From each row's first `count` values, without the share `trim` of them at each end."""
    n_cut = (count * trim).astype(int)
    n_kept = count - 2 * n_cut
    rank = np.arange(ordered.shape[1])
    kept = (rank >= n_cut) & (rank < count - n_cut)
    mean = ordered.sum(axis=1, where=kept, keepdims=True) / n_kept
    variance = ((ordered - mean) ** 2).sum(axis=1, where=kept, keepdims=True) / (n_kept - 1)

    # A standard normal that is cut at ±z has the variance 1 − 2z·φ(z) / the share kept.
    z = np.minimum(-ndtri(n_cut / count), 40)
    variance_of_normal = 1 - 2 * z * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / (n_kept / count)
    return np.sqrt(variance / variance_of_normal)[:, 0]
