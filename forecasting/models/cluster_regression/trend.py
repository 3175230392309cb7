"""Each ATM's trend: a thin-plate regression spline with smoothness chosen by GCV."""

from functools import lru_cache

import numpy as np
from scipy.linalg import eigh, null_space

# The default of R's mgcv. A short series gets one basis function for every four weeks.
_RANK = 10
_WEEKS_PER_FUNCTION = 4
_PENALTIES = np.logspace(-9, 3, 49)


def spline_trends(weekly: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ATMs × weeks of trend, level outside each ATM's observed span; and its slope at the span's end."""
    trends = np.full(weekly.shape, np.nan)
    slopes = np.zeros(len(weekly))
    for row, totals in enumerate(weekly):
        seen = np.flatnonzero(np.isfinite(totals))
        rank = min(_RANK, len(seen) // _WEEKS_PER_FUNCTION)
        if rank < 2:
            trends[row] = totals[seen].mean() if seen.size else np.nan
            continue
        span = int(seen[-1] - seen[0] + 1)
        basis, penalty = _basis(span, rank)
        curve = basis @ _smooth(basis[seen - seen[0]], penalty, totals[seen])
        trends[row] = curve[np.clip(np.arange(len(totals)) - seen[0], 0, span - 1)]
        slopes[row] = curve[span] - curve[span - 1]
    return trends, slopes


@lru_cache(maxsize=1024)
def _basis(span: int, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """The basis at each week of the span and the one after, where it is linear; and the penalty."""
    time = np.arange(span + 1) / span
    kernel = np.abs(time[:, None] - time[:-1]) ** 3 / 12
    lines = np.column_stack([np.ones(span + 1), time])
    strengths, shapes = np.linalg.eigh(kernel[:-1])
    strongest = shapes[:, np.argsort(-np.abs(strengths))[:rank]]
    bends = strongest @ null_space(lines[:-1].T @ strongest)
    penalty = np.zeros((bends.shape[1] + 2,) * 2)
    penalty[2:, 2:] = bends.T @ kernel[:-1] @ bends
    return np.hstack([lines, kernel @ bends]), penalty


def _smooth(basis: np.ndarray, penalty: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """The coefficients with the least GCV score. One decomposition serves every penalty."""
    gram = basis.T @ basis
    # In these axes both matrices are diagonal: the data's is `fit`, and the penalty's is 1 - `fit`.
    fit, axes = eigh(gram, gram + penalty, check_finite=False)
    fit = np.clip(fit, 0, 1)
    candidates = 1 / (fit + _PENALTIES[:, None] * (1 - fit))
    coefficients = (candidates * (totals @ basis @ axes)) @ axes.T
    squares = ((coefficients @ basis.T - totals) ** 2).sum(axis=1)
    return coefficients[np.argmin(squares / (len(totals) - candidates @ fit) ** 2)]
