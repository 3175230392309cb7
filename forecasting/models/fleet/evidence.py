"""Learns how much each kernel of the covariance matters, from the marginal likelihood."""

import numpy as np
from scipy.linalg import lapack

from forecasting.models._pooled.history import History
from forecasting.models.fleet.filtering import Filter
from forecasting.models.fleet.kernels import KernelSum, lower_factor

# The prior counts for as much as this many well-measured effects of each kernel.
_PRIOR_STRENGTH = 1.5
_ROUNDS, _LARGEST_STEP = 2, 5


def improved_weights(
    history: History, covariance: KernelSum, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Better weights, 2 × kernels, and the fleet's common series as the old ones filter it."""
    priors, weights = covariance.priors(history.n_atms), weights.copy()
    state = Filter(history, [covariance.total(row) for row in weights])
    state.read(history)
    common, own = state.cleaned()
    series, kernels = (
        [common, own * (np.median(state.noise) / state.noise)[:, None]],
        covariance.each(history.n_steps),
    )
    for side in range(min(history.n_atms, 2)):
        for _ in range(_ROUNDS):
            weights[side] *= _change(kernels, series[side], weights[side], priors[side])
    return weights, common[0]


def _change(kernels: np.ndarray, series: np.ndarray, weights: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """A fixed-point step after MacKay: each kernel's size in the data, over the size that its weight implies.

    `series` is rows × steps, NaN before a row starts. Read backwards in time all rows start together, so
    one factorization serves them all.
    """
    flat = kernels.reshape(len(kernels), -1)
    backwards = (weights.astype(np.float32) @ flat)[::-1].reshape(kernels.shape[1:])
    inverse_factor, _ = lapack.strtri(lower_factor(backwards).astype(np.float32), lower=True)
    whiten = np.ascontiguousarray(inverse_factor[:, ::-1])
    known = np.isfinite(series[:, ::-1]).T
    solved = whiten.T @ (known * (whiten @ np.nan_to_num(series).T.astype(np.float32)))
    whiten *= np.sqrt(known.sum(axis=1, keepdims=True))
    found, implied = (
        np.maximum(weights * (flat @ square.ravel()), 0)
        for square in (np.dot(solved, solved.T.copy()), whiten.T @ whiten)
    )
    pull = np.sqrt(prior / weights)
    k = _PRIOR_STRENGTH
    return np.clip((found + k * pull) / (implied + k / pull), 1 / _LARGEST_STEP, _LARGEST_STEP)
