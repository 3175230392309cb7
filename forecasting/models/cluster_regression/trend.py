"""Each ATM's trend (Ekinci, Serban and Duman, 2019, section 4.1): a thin-plate regression spline.

The spline is fitted by least squares with a penalty on its curvature. The weight of the penalty is chosen by
generalised cross-validation (GCV).
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import eigh, null_space

# The default of R's mgcv. A short series gets one basis function for every four weeks.
_RANK = 10
_WEEKS_PER_FUNCTION = 4
# The weights of the penalty that are tried.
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
        coefficients = _best_coefficients(basis[seen - seen[0]], penalty, totals[seen])
        curve = basis @ coefficients
        weeks_into_span = np.arange(len(totals)) - seen[0]
        trends[row] = curve[np.clip(weeks_into_span, 0, span - 1)]
        slopes[row] = curve[span] - curve[span - 1]
    return trends, slopes


@lru_cache(maxsize=1024)
def _basis(span: int, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """The basis at each week of the span and the one after, where it is linear; and the penalty."""
    time = np.arange(span + 1) / span
    # The thin-plate kernel in one dimension, between each week and a knot at every week of the span.
    kernel = np.abs(time[:, None] - time[:-1]) ** 3 / 12
    kernel_at_knots = kernel[:-1]
    lines = np.column_stack([np.ones(span + 1), time])

    # Only the kernel's leading eigenvectors are kept, and of those what is orthogonal to straight lines.
    eigenvalues, eigenvectors = np.linalg.eigh(kernel_at_knots)
    leading = eigenvectors[:, np.argsort(-np.abs(eigenvalues))[:rank]]
    bends = leading @ null_space(lines[:-1].T @ leading)

    basis = np.hstack([lines, kernel @ bends])
    n_functions = basis.shape[1]
    # The first two functions make a straight line, which has no curvature.
    penalty = np.zeros((n_functions, n_functions))
    penalty[2:, 2:] = bends.T @ kernel_at_knots @ bends
    return basis, penalty


def _best_coefficients(basis: np.ndarray, penalty: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """The coefficients with the least GCV score. One decomposition serves every weight of the penalty."""
    gram = basis.T @ basis
    # In these axes both matrices are diagonal: the data's is `data_share`, and the penalty's is the rest.
    data_share, axes = eigh(gram, gram + penalty, check_finite=False)
    data_share = np.clip(data_share, 0, 1)
    # From here on, there is a row for each weight.
    inverses = 1 / (data_share + _PENALTIES[:, None] * (1 - data_share))
    coefficients = (inverses * (totals @ basis @ axes)) @ axes.T
    squares = ((coefficients @ basis.T - totals) ** 2).sum(axis=1)
    effective_parameters = inverses @ data_share
    scores = squares / (len(totals) - effective_parameters) ** 2
    return coefficients[np.argmin(scores)]
