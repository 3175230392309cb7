"""Learns how much each kernel of the covariance matters, from the marginal likelihood."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from forecasting.models._pooled.history import History
from forecasting.models.fleet.cohorts import Factorizations
from forecasting.models.fleet.covariance import KernelSum
from forecasting.models.fleet.filtering import Filter
from forecasting.models.fleet.process import lower_factor

# The prior counts for as much as this many well-measured effects, so that rare kernels keep near it.
_PRIOR_STRENGTH = 1.5
# Few, bounded steps keep the fit quick and stable.
_ROUNDS = 2
_LARGEST_STEP = 5


class Improved(NamedTuple):
    """Better `weights`, 2 × kernels, and the fleet's `common` log demand as the old ones filter it."""

    weights: np.ndarray
    common: np.ndarray


def improved_weights(history: History, covariance: KernelSum, weights: np.ndarray) -> Improved:
    history = history.without(covariance.days.usual_factors)
    of_fleet, of_atm = (covariance.total(row) for row in weights)
    state = Filter(history, Factorizations(of_fleet, of_atm, history.step_days))
    state.read(history)
    common, own = state.cleaned()
    # Noisy ATMs would otherwise decide alone.
    own = own * (np.median(state.noise) / state.noise)[:, None]

    priors = covariance.prior_weights(history.n_atms)
    weights = weights.copy()
    # A single ATM is the fleet, and has no departures from it.
    for side, series in enumerate([common, own] if history.n_atms > 1 else [common]):
        for _ in range(_ROUNDS):
            weights[side] *= _fixed_point_step(covariance, series, weights[side], priors[side])
    usual = np.log(covariance.days.usual_factors[: history.n_steps])
    return Improved(weights, common[0] + usual)


def _fixed_point_step(
    covariance: KernelSum, series: np.ndarray, weights: np.ndarray, prior: np.ndarray
) -> np.ndarray:
    """MacKay's factor for each weight wₖ: wₖ Σ αᵀKₖα over wₖ Σ tr(K⁻¹Kₖ), with α = K⁻¹y, and a prior.

    `series` is rows × steps, NaN before a row starts. Read backwards in time all rows start together, so
    one factorization serves them all.
    """
    kernels = covariance.each_of_history
    flat_kernels = kernels.reshape(len(kernels), -1)
    backwards = (weights.astype(np.float32) @ flat_kernels)[::-1].reshape(kernels.shape[1:])
    inverse_factor, _ = lapack.strtri(lower_factor(backwards).astype(np.float32), lower=True)
    whiten = np.ascontiguousarray(inverse_factor[:, ::-1])
    is_known = np.isfinite(series[:, ::-1]).T
    whitened = is_known * (whiten @ np.nan_to_num(series).T.astype(np.float32))
    alpha = whiten.T @ whitened
    whiten *= np.sqrt(is_known.sum(axis=1, keepdims=True))
    sum_of_precisions = whiten.T @ whiten

    def weighted_traces(matrix: np.ndarray) -> np.ndarray:
        return np.maximum(weights * (flat_kernels @ matrix.ravel()), 0)

    found = weighted_traces(np.dot(alpha, alpha.T.copy()))
    expected = weighted_traces(sum_of_precisions)
    pull = np.sqrt(prior / weights)
    factor = (found + _PRIOR_STRENGTH * pull) / (expected + _PRIOR_STRENGTH / pull)
    # `expected` is the number of a kernel's effects that the data determines. For a holiday, one
    # or two may be a fluke, such as a few busy days four weeks before a first feast.
    largest_rise = np.where(covariance.marks("holiday"), np.clip(expected, 1, _LARGEST_STEP), _LARGEST_STEP)
    return np.clip(factor, 1 / _LARGEST_STEP, largest_rise)
