"""Forecasts of a Gaussian process from its innovations, the errors of its forecasts one step ahead.

With K = LLᵀ, an innovation at step s moves the forecast of step t by L[t, s] / L[s, s] times its size.
"""

import numpy as np
from scipy.linalg import cholesky, lapack, solve_triangular

# Added to the diagonal, in proportion. It covers the rounding of single precision.
_JITTER = 1e-4


def lower_factor(covariance: np.ndarray) -> np.ndarray:
    matrix = covariance.astype(float)
    matrix[np.diag_indices_from(matrix)] *= 1 + _JITTER
    return cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)


def inverse(factor: np.ndarray) -> np.ndarray:
    """Of the covariance with this lower factor."""
    lower, _ = lapack.dpotri(factor, lower=True)
    return lower + np.tril(lower, -1).T


class Process:
    """A process that is observed from step `first` on. Innovations are steps × series, from step 0."""

    def __init__(self, covariance: np.ndarray, first: int) -> None:
        """`covariance` is that of the steps from `first`."""
        factor = lower_factor(covariance).astype(np.float32)
        self.first = first
        #: The standard deviation of each step's innovation, counted from `first`.
        self.sd = np.diag(factor).copy()
        #: How an innovation at one step (row) moves the forecast of another (column), counted from `first`.
        self.gain = factor.T / self.sd[:, None]

    def ahead(self, innovations: np.ndarray, now: int, count: int) -> np.ndarray:
        """The forecast of `count` steps from `now`."""
        seen = now - self.first
        return self.gain[:seen, seen : seen + count].T @ innovations[self.first : now]

    def week_variance(self, now: int, weeks: int, per_week: int) -> np.ndarray:
        """The variance of the error in each coming week's mean."""
        seen = now - self.first
        coming = slice(seen, seen + weeks * per_week)
        week_gains = self.gain[coming, coming].reshape(-1, weeks, per_week).mean(axis=2)
        return self.sd[coming] ** 2 @ week_gains**2

    def part_ahead(self, part: np.ndarray, innovations: np.ndarray, now: int, count: int) -> np.ndarray:
        """The share of `ahead` that comes from one part of the covariance, which counts from step 0."""
        seen = now - self.first
        scaled = (innovations[self.first : now].T / self.sd[:seen] ** 2).T
        solved = solve_triangular(self.gain[:seen, :seen], scaled, unit_diagonal=True)
        return part[now : now + count, self.first : now] @ solved
