"""The yearly season of a series, however strong or steep, by Bayesian model averaging.

A series of weekly log demand is a Gaussian process: what the other kernels explain, a drifting level, and
swings that may or may not return each year. Nobody knows how large or how smooth those are for one ATM, so
each of some candidate covariances counts by its posterior probability.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.linalg import toeplitz
from scipy.special import softmax

from forecasting.models.fleet.kernels import LEVEL_DAYS, YEAR, matern
from forecasting.models.fleet.process import inverse, lower_factor

_HALF_YEAR_WEEKS = 26
_WEEKS_AHEAD = 53
# No season can return before about a year.
LEAST_WEEKS = 39
# ATMs are estimated together if they opened in the same quarter, and so many at a time.
_COHORT_WEEKS = 13
_ATMS_AT_ONCE = 500
# The candidates are all combinations of these. Sizes are standard deviations, as multiples of a week's noise.
_DRIFT_SIZES = (1, 5)
# Smaller swings are left to the filter's yearly kernels.
_SWING_SIZES = (2, 6, 18)
_SWING_DAYS = (6, 20, 60)
_RETURNING_SHARE = 0.97
# The prior chance of no swings at all, and the number of ATMs that the prior counts as.
_NO_SWINGS = 0.5
_PRIOR_ATMS = 5
# A week is cut to within so many standard deviations of what the other weeks imply.
_OUTLIER_LIMIT = 3
# The variance of an ATM's share in the fleet's season, which the filter learns.
_SHARE_VARIANCE = 0.1


@dataclass(frozen=True, eq=False)
class Seasons:
    """Log effects in the weeks from `start`. They reach a year past the history, and then repeat.

    Args:
        fleet: one row.
        own: ATMs × weeks, on top of the fleet's.
    """

    start: pd.Timestamp
    fleet: np.ndarray
    own: np.ndarray

    def of_fleet(self, start: pd.Timestamp, days: int) -> np.ndarray:
        return self._by_day(self.fleet, start, days)[0]

    def of_atms(self, rows: np.ndarray, start: pd.Timestamp, days: int) -> np.ndarray:
        """The ATMs at `rows` × days from `start`, with the fleet's."""
        return self._by_day(self.fleet + self.own[rows], start, days)

    def _by_day(self, weekly: np.ndarray, start: pd.Timestamp, days: int) -> np.ndarray:
        """A smooth curve that keeps each week's mean: the slope of a spline through the running total."""
        known_days = 7 * weekly.shape[1]
        running_total = np.pad(7 * weekly.cumsum(axis=1, dtype=float), ((0, 0), (1, 0)))
        spline = CubicSpline(np.arange(0, known_days + 1, 7), running_total, axis=1, bc_type="natural")
        daily = np.diff(spline(np.arange(known_days + 1)), axis=1).astype(np.float32)
        day = np.maximum((start - self.start).days + np.arange(days), 0)
        last_year = known_days - round(YEAR)
        day = np.where(day < known_days, day, last_year + (day - last_year) % round(YEAR))
        return daily[:, day]


def estimate_seasons(
    fleet_logs: np.ndarray,
    own_logs: np.ndarray,
    of_fleet: np.ndarray,
    of_atm: np.ndarray,
    start: pd.Timestamp,
) -> Seasons:
    """From the fleet's log demand in each week, and each ATM's departures from it, NaN where unknown.

    `of_fleet` and `of_atm` are their covariances without a season or a drifting level.
    """
    fleet = _seasons_of(fleet_logs[None], of_fleet)
    past = fleet[0, : len(fleet_logs)]
    return Seasons(start, fleet, _seasons_of(own_logs, of_atm + _SHARE_VARIANCE * np.outer(past, past)))


def _seasons_of(logs: np.ndarray, background: np.ndarray) -> np.ndarray:
    """Series × the weeks of `logs` and of a year more. It is zero for a series that is too young."""
    n_series, n_weeks = logs.shape
    seasons = np.zeros((n_series, n_weeks + _WEEKS_AHEAD), dtype=np.float32)
    is_known = np.isfinite(logs)
    firsts = np.ceil(is_known.argmax(axis=1) / _COHORT_WEEKS).astype(int) * _COHORT_WEEKS
    is_used = is_known & (np.arange(n_weeks) >= firsts[:, None])
    has_enough = is_used.sum(axis=1) >= LEAST_WEEKS

    prior = np.array([candidate.prior for candidate in _candidates()])
    for first in np.unique(firsts[has_enough]):
        mixture = _Mixture(background, first)
        cohort = np.flatnonzero(has_enough & (firsts == first))
        for rows in np.split(cohort, range(_ATMS_AT_ONCE, len(cohort), _ATMS_AT_ONCE)):
            series = mixture.cleaned(logs[rows, first:].T, prior)
            fit = mixture.fit(series, prior)
            seasons[rows] = mixture.season_from_other_years(fit).T
            # Younger ATMs come later, and start from what the older ones have shown.
            prior = fit.prior
    # The level is that of an ordinary week.
    return seasons - np.median(seasons[:, n_weeks:], axis=1, keepdims=True)


class _CandidateCovariance(NamedTuple):
    """`returning` is the share of the swings' variance that comes back each year."""

    prior: float
    drift_size: float
    swing_size: float
    swing_days: int
    returning: float


def _candidates() -> list[_CandidateCovariance]:
    swings = list(itertools.product(_SWING_SIZES, _SWING_DAYS, (0, _RETURNING_SHARE)))
    found = []
    for drift in _DRIFT_SIZES:
        found.append(_CandidateCovariance(_NO_SWINGS / len(_DRIFT_SIZES), drift, 0, _SWING_DAYS[0], 0))
        prior = (1 - _NO_SWINGS) / len(_DRIFT_SIZES) / len(swings)
        found += [_CandidateCovariance(prior, drift, *swing) for swing in swings]
    return found


class _Swings(NamedTuple):
    """The covariances of weekly means: of swings that pass, and of swings that return each year."""

    passing: np.ndarray
    yearly: np.ndarray

    @classmethod
    def of(cls, days: float, weeks: np.ndarray) -> "_Swings":
        # The lags between the days of two weeks, for weeks that are 0, 1, 2 … apart.
        lags = 7 * weeks[:, None] + np.subtract.outer(np.arange(7), np.arange(7)).ravel()
        passing = matern(lags, days)
        yearly = matern(lags % YEAR, days) + matern(YEAR - lags % YEAR, days)
        return cls(toeplitz(passing.mean(axis=1)), toeplitz(yearly.mean(axis=1)))


class _MixtureFit(NamedTuple):
    """All candidates, fitted to some series.

    Args:
        solved: candidates × weeks × series, K⁻¹y.
        scale: candidates × series, the factor of K that suits each series best.
        posterior: candidates × series.
        prior: of the candidates, as these series together suggest.
    """

    solved: np.ndarray
    scale: np.ndarray
    posterior: np.ndarray
    prior: np.ndarray


class _Mixture:
    """The candidate covariances for the weeks of `background` from `first`. Series are weeks × series."""

    def __init__(self, background: np.ndarray, first: int) -> None:
        self._weeks = np.arange(len(background) + _WEEKS_AHEAD)
        self._seen = slice(first, len(background))
        self._n_weeks = len(background) - first
        seen = np.s_[self._seen, self._seen]
        background = background[seen]
        self._noise = float(np.median(1 / np.diag(inverse(lower_factor(background)))))
        self._swings = {days: _Swings.of(days, self._weeks) for days in _SWING_DAYS}
        drift = toeplitz(np.exp(-7 * np.arange(self._n_weeks) / LEVEL_DAYS))
        precisions = []
        log_roots = []
        for candidate in _candidates():
            passing, yearly = self._swings[candidate.swing_days]
            swings = (1 - candidate.returning) * passing[seen] + candidate.returning * yearly[seen]
            added = candidate.drift_size**2 * drift + candidate.swing_size**2 * swings
            factor = lower_factor(background + self._noise * added)
            log_roots.append(np.log(np.diag(factor)).sum())
            precisions.append(inverse(factor))
        self._precisions = np.array(precisions, dtype=np.float32)
        #: The log of the root of each covariance's determinant.
        self._log_roots = np.array(log_roots)

    def fit(self, series: np.ndarray, prior: np.ndarray) -> _MixtureFit:
        """Each series has a scale of its own, which is integrated out of its likelihood."""
        solved = self._precisions @ series
        scale = np.einsum("cws,ws->cs", solved, series) / self._n_weeks + 1e-9
        log_likelihood = -self._log_roots[:, None] - self._n_weeks / 2 * np.log(scale)
        # Empirical Bayes, by expectation maximization: where many ATMs have seasons, one more is likely to.
        learnt = prior
        for _ in range(10):
            posterior = softmax(log_likelihood + np.log(learnt)[:, None], axis=0)
            learnt = (posterior.sum(axis=1) + _PRIOR_ATMS * prior) / (series.shape[1] + _PRIOR_ATMS)
        return _MixtureFit(solved, scale, posterior.astype(np.float32), learnt)

    def cleaned(self, logs: np.ndarray, prior: np.ndarray) -> np.ndarray:
        """Centred, with gaps filled and outliers cut by what the other weeks imply."""
        logs = logs - np.nanmean(logs, axis=0)
        series = pd.DataFrame(logs).interpolate(limit_direction="both").to_numpy(np.float32)
        fit = self.fit(series, prior)
        variances = 1 / np.diagonal(self._precisions, axis1=1, axis2=2)
        implied = series - np.einsum("cs,cws,cw->ws", fit.posterior, fit.solved, variances)
        limit = _OUTLIER_LIMIT * np.sqrt(variances.T @ (fit.posterior * fit.scale))
        cut = np.clip(logs, implied - limit, implied + limit)
        return np.where(np.isfinite(logs), cut, implied).astype(np.float32)

    def season_from_other_years(self, fit: _MixtureFit) -> np.ndarray:
        """The posterior mean of the season, for the weeks of the history and of a year more.

        A week's season is estimated without the year around that week. What is left once it is divided out
        is then as large as a forecast's error would have been, and can teach the filter and the spread.
        """
        weeks = self._weeks
        # One of the years that are left out has its middle at the cutoff.
        first_middle = self._seen.stop % _HALF_YEAR_WEEKS - _HALF_YEAR_WEEKS
        middles = range(first_middle, len(weeks) + _HALF_YEAR_WEEKS, _HALF_YEAR_WEEKS)
        season = np.zeros((len(weeks), fit.solved.shape[2]), dtype=np.float32)
        for at, candidate in enumerate(_candidates()):
            if not candidate.returning or fit.posterior[at].max() < 1e-3:
                continue
            variance = self._noise * candidate.swing_size**2 * candidate.returning
            with_seen = variance * self._swings[candidate.swing_days].yearly[:, self._seen]
            for middle in middles:
                # Each estimate fades into the next, so that the season has no seams.
                share = 1 - np.abs(weeks - middle) / _HALF_YEAR_WEEKS
                near = share > 0
                solved = _leaving_out(near[self._seen], self._precisions[at], fit.solved[at])
                season[near] += share[near, None] * (with_seen[near] @ solved) * fit.posterior[at]
        return season


def _leaving_out(weeks: np.ndarray, precision: np.ndarray, solved: np.ndarray) -> np.ndarray:
    """K⁻¹y as it would be had these weeks not been observed. It is zero in them."""
    return solved - precision[:, weeks] @ np.linalg.solve(precision[np.ix_(weeks, weeks)], solved[weeks])
