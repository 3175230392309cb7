"""What a stack learns from its trials: the members' weights, a spread, and how much ATMs err together.

A weight is the member's prior times a normal likelihood: that of its pinball loss being so far above the best
member's by chance. So close members share the weight, and one that is clearly behind soon has none. The
spread is conformal: the factor with which the earlier intervals would have held their share of the outcomes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, softmax

from forecasting.models._combined.combination import weighted_mean, weights_by_atm
from forecasting.models._combined.trials import LEVELS, TrialForecast
from forecasting.models._sampling import even_levels

_MEDIAN = len(LEVELS) // 2
_HALF_LIFE_ORIGINS = 4
# The gap between the logs of two good members' losses that chance makes at one origin.
_CHANCE_GAP = 0.3
# A member keeps this much, so that it can take over an ATM on which the others fail.
_LEAST_WEIGHT = 1e-9
# How far from 0 chance takes the log of a right spread at one origin.
_CHANCE_SPREAD = 0.3
# The share of an error by which an interval allows for larger ones than it has seen.
_UNSEEN_ERRORS = 0.5
_SPREAD_LIMITS = (0.25, 5)
# The places in `LEVELS` of the lower ends of the 80% and the 95% interval. Each has a spread of its own.
_BODY, _TAILS = 1, 0
# The correlation between two ATMs' errors starts at this, with the weight of so many periods.
_PRIOR_CORRELATION = 0.3
_PRIOR_PERIODS = 8
# In half-widths of the 95% interval.
_LARGEST_ERROR = 2
_TINY = 1e-12


@dataclass(frozen=True, eq=False)
class Mix:
    """For days, or for weeks.

    Args:
        weights: one for each member, adding up to 1.
        wql: each member's weighted quantile loss over all the trials.
        origins: the number of those trials.
        spread_80, spread_95: the factors on the widths of those intervals.
        correlation: between the errors of two ATMs in one period.
    """

    weights: np.ndarray
    wql: np.ndarray
    origins: int = 0
    spread_80: float = 1.0
    spread_95: float = 1.0
    correlation: float = _PRIOR_CORRELATION

    def widened(self, rising: np.ndarray) -> np.ndarray:
        """Periods × sorted paths, with each one's distance from the median multiplied by its spread."""
        count = rising.shape[1]
        interval_ends = -ndtri(LEVELS[[_BODY, _TAILS]])
        spreads = np.interp(
            np.abs(ndtri(even_levels(count))), interval_ends, [self.spread_80, self.spread_95]
        )
        median = rising[:, [count // 2]]
        return np.sort(np.maximum(median + spreads * (rising - median), 0), axis=1)


def learn_mix(trials: Sequence[TrialForecast], prior: np.ndarray) -> Mix:
    """`trials` are oldest first."""
    trials = [trial for trial in trials if np.isfinite(trial.actual).any()]
    if not trials:
        return Mix(prior, wql=np.full(len(prior), np.nan))
    recency = 0.5 ** (np.arange(len(trials))[::-1] / _HALF_LIFE_ORIGINS)
    losses = [_losses(trial, prior) for trial in trials]

    # By the root of an ATM's size, large ATMs count for more, but a few of them do not decide alone.
    by_origin = [own @ _sizes(trial, prior) ** -0.5 for own, trial in zip(losses, trials, strict=True)]
    log_losses = np.average(np.log(np.array(by_origin) + _TINY), axis=0, weights=recency)
    gaps = (log_losses - log_losses.min()) / _CHANCE_GAP
    weights = np.maximum(softmax(np.log(prior) - recency.sum() * gaps**2 / 2), _LEAST_WEIGHT)
    weights /= weights.sum()

    demand = sum(np.nansum(trial.actual) for trial in trials)
    wql = 2 * np.hstack(losses).sum(axis=1) / max(demand, _TINY)
    correlation = _correlation(trials, weights)
    # Loads are decided in the body. It follows the typical origin, so that one shock does not raise them for
    # months. Each origin's factor is trusted as if all had shown it. The tails are there for shocks.
    as_all = recency.sum(keepdims=True)
    of_each_origin = np.array([_spread([trial], weights, as_all, correlation, _BODY) for trial in trials])
    spread_80 = _weighted_quantile(of_each_origin, recency, 0.5)
    spread_95 = _spread(trials, weights, recency, correlation, _TAILS)
    return Mix(weights, wql, len(trials), spread_80, spread_95, correlation)


def _combined(trial: TrialForecast, weights: np.ndarray) -> np.ndarray:
    """ATMs × periods × `LEVELS`."""
    return weighted_mean(list(trial.quantiles), weights_by_atm(weights, trial.has_failed))


def _sizes(trial: TrialForecast, weights: np.ndarray) -> np.ndarray:
    """Each ATM's mean forecast, or its mean demand if that was more."""
    forecast = _combined(trial, weights).mean(axis=(1, 2))
    return np.maximum(forecast, np.nan_to_num(trial.actual).mean(axis=1)) + _TINY


def _losses(trial: TrialForecast, prior: np.ndarray) -> np.ndarray:
    """Members × ATMs of pinball loss. Where a member failed, it has the loss of those that stood in."""
    quantiles = np.where(trial.has_failed[..., None, None], _combined(trial, prior), trial.quantiles)
    errors = trial.actual[..., None] - quantiles
    pinball = np.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean(axis=3)
    return np.nansum(pinball, axis=2)


def _spread(
    trials: Sequence[TrialForecast], weights: np.ndarray, recency: np.ndarray, correlation: float, lower: int
) -> float:
    """For the central interval that begins at the level of the place `lower`."""
    quantiles = np.concatenate([_combined(trial, weights) for trial in trials])
    actual = np.concatenate([trial.actual for trial in trials])
    # A period counts by its share of the ATM's demand, since any interval holds a closed day.
    means = quantiles.mean(axis=2)
    counts = means / (means.mean(axis=1, keepdims=True) + _TINY)
    counts *= np.repeat(recency, [len(trial.actual) for trial in trials])[:, None]
    is_known = np.isfinite(actual) & (counts > 0)
    if not is_known.any():
        return 1.0

    # ATMs that err together tell less than their number suggests, and few errors seldom hold the largest.
    atms = np.isfinite(actual).sum() / (len(trials) * actual.shape[1])
    independent_atms = atms / (1 + (atms - 1) * correlation)
    independent_errors = independent_atms * actual.shape[1] * recency.sum()
    level = (1 - 2 * LEVELS[lower]) * (1 + _UNSEEN_ERRORS / independent_errors)
    needed = np.abs(_scaled_errors(quantiles, actual, lower))
    factor = _weighted_quantile(needed[is_known], counts[is_known], level)

    # A factor within the reach of chance is mostly ignored, and one far beyond it is mostly believed.
    log_factor = np.log(np.clip(factor, *_SPREAD_LIMITS))
    trust = log_factor**2 / (log_factor**2 + _CHANCE_SPREAD**2 / recency.sum())
    return float(np.exp(trust * log_factor))


def _scaled_errors(quantiles: np.ndarray, actual: np.ndarray, lower: int) -> np.ndarray:
    """ATMs × periods: 0 at the median, and ±1 at the ends of the interval from the level `lower`."""
    median = quantiles[..., _MEDIAN]
    end = np.where(actual > median, quantiles[..., -1 - lower], quantiles[..., lower])
    return (actual - median) / (np.abs(end - median) + _TINY)


def _weighted_quantile(values: np.ndarray, weights: np.ndarray, level: float) -> float:
    order = np.argsort(values, kind="stable")
    levels = (weights[order].cumsum() - weights[order] / 2) / weights.sum()
    return float(np.interp(level, levels, values[order]))


def _correlation(trials: Sequence[TrialForecast], weights: np.ndarray) -> float:
    """An error that the whole fleet keeps making counts too."""
    products = []
    squares = []
    for trial in trials:
        errors = _scaled_errors(_combined(trial, weights), trial.actual, _TAILS)
        for period in np.clip(errors, -_LARGEST_ERROR, _LARGEST_ERROR).T:
            known = period[np.isfinite(period)]
            pairs = len(known) * (len(known) - 1)
            if pairs:
                # The square of a sum, less the squares, is the sum of the products of all pairs.
                products.append((known.sum() ** 2 - known @ known) / pairs)
                squares.append(known @ known / len(known))
    seen = np.clip(sum(products) / (sum(squares) + _TINY), 0, 1)
    return float(np.average([seen, _PRIOR_CORRELATION], weights=[len(products), _PRIOR_PERIODS]))
