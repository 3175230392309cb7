"""Learns how much each kernel of the covariance matters, from the marginal likelihood."""

import numpy as np
from scipy.linalg import lapack

from forecasting.models.fleet.filtering import Filter
from forecasting.models.fleet.history import History
from forecasting.models.fleet.kernels import KernelSum, lower_factor

# The prior counts for as much as this many well-measured effects of each kernel.
_PRIOR_STRENGTH = 3
_PASSES, _ROUNDS, _LARGEST_STEP = 2, 2, 5


def learn_weights(history: History, covariance: KernelSum) -> np.ndarray:
    """2 × kernels: the weights for the fleet's common series, and for each ATM's departures from it."""
    priors = covariance.priors(history.n_atms)
    weights, kernels = priors.copy(), covariance.each(history.n_steps)
    for _ in range(_PASSES):
        # Filtering fills gaps and trims outliers, and does both better once the weights fit.
        state = Filter(history, [covariance.total(row) for row in weights])
        state.read(history)
        common, own = state.cleaned()
        series = [common, own * (np.median(state.noise) / state.noise)[:, None]]
        for side in range(min(history.n_atms, 2)):
            for _ in range(_ROUNDS):
                weights[side] *= _change(kernels, series[side], weights[side], priors[side])
    return weights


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
