"""Weekly totals and their normal intervals, after Ekinci, Serban and Duman (2019), sections 3.1 and 4.1.

The mean comes from `regression.py`, and σ from one of the estimators in `spread.py`. The paper chose its
estimator on the test weeks. Here, it is chosen at origins before the cutoff.
"""

import itertools
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import ndtri

from forecasting.base import Forecaster
from forecasting.calendar import DAY
from forecasting.errors import InputError, suggest
from forecasting.forecast import Forecast
from forecasting.models._choices import check_choices
from forecasting.models._history import CONSTANT, TOO_SHORT
from forecasting.models.cluster_regression.regression import WeeklyRegression
from forecasting.models.cluster_regression.spread import (
    ESTIMATORS,
    POOLINGS,
    SOURCES,
    WEEKS,
    VarianceEstimator,
    latest_observed,
    standard_deviation,
)
from forecasting.models.cluster_regression.variables import attribute, find_clusters
from forecasting.panel import Freq, Panel
from forecasting.periods import current_period
from forecasting.request import Request

# The grid is scored as in the paper, four weeks ahead at 95%, but at six earlier origins.
_ORIGINS = 6
_HORIZON = 4
_MISSES = 0.05
_LEAST_TRAINING_WEEKS = 8
_PAPERS_CHOICE = VarianceEstimator(estimator="trimmed", weeks=8, pooling="fleet", spread_of="residuals")
_SCORE_COLUMNS = ["coverage", "width", "interval_score"]


@dataclass
class ClusterRegression(Forecaster):
    """Weekly totals as a spline trend for each ATM plus one calendar regression over the fleet.

    Ekinci, Serban and Duman (2019), sections 3.1 and 4.1: the interval is Ŷ ± z·σ, with Ŷ = μ̂ + Ẑ.
    Each of the last four arguments that is left out is chosen by interval score at earlier origins.

    Args:
        detrend: whether to take out the trend μ̂.
        random_effect: adds a random intercept for each `location` attribute, or else for each ATM.
        clusters: the attribute that holds them, or how many to find from coordinates or else from demand
            profiles. The default is the attribute `cluster`, or else 3.
        estimator: of σ: sample variance, interquartile range, or variance trimmed by 20% at each end.
        weeks: how many recent weeks give σ. The grid has 4 to 18.
        pooling: one σ for the fleet, or one for each ATM.
        spread_of: whether σ is that of the residuals or of the weekly amounts.
    """

    detrend: bool = True
    random_effect: bool = False
    clusters: int | str | None = None
    estimator: Literal["variance", "iqr", "trimmed"] | None = None
    weeks: int | None = None
    pooling: Literal["fleet", "atm"] | None = None
    spread_of: Literal["residuals", "amounts"] | None = None

    refit_days = 7 * _HORIZON

    def __post_init__(self) -> None:
        check_choices(self)
        if isinstance(self.clusters, int) and self.clusters < 1:
            raise InputError(f"clusters is {self.clusters}. Give 1 or more, or an attribute's name.")
        if self.weeks is not None and self.weeks < WEEKS[0]:
            raise InputError(f"weeks is {self.weeks}. Give {WEEKS[0]} or more.")

    def check(self, panel: Panel, freq: Freq) -> None:
        super().check(panel, freq)
        if isinstance(self.clusters, str) and attribute(panel, {self.clusters.lower()}) is None:
            known = [] if panel.attributes is None else map(str, panel.attributes.columns)
            raise InputError(
                f"clusters is '{self.clusters}', not an attribute. {suggest(self.clusters, known)}"
            )

    def variance_grid(self) -> pd.DataFrame:
        """Every estimator's 95% interval at origins before the cutoff of `fit`; empty on a short history.

        Columns: `estimator, weeks, pooling, spread_of`, then `coverage`, `width` and `interval_score`
        (both as shares of demand), and `chosen`.
        """
        self._require_fit()
        return self.grid_.copy()

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"variance_grid": self.variance_grid()}

    def coefficients(self) -> pd.Series:
        """The regression's terms, in money a week. Attributes are in standard deviations."""
        self._require_fit()
        if self.regression_ is None:
            return pd.Series(dtype=float)
        return self.regression_.coefficients.copy()

    def _fit(self) -> None:
        self.clusters_ = find_clusters(self.panel_, self.clusters)
        self.grid_, self.correlation_ = self._score_grid()
        self.spread_ = self._chosen_estimator()
        self.grid_["chosen"] = _matches(self.grid_, self.spread_._asdict())
        self.regression_: WeeklyRegression | None = None
        self._update()

    def _chosen_estimator(self) -> VarianceEstimator:
        """The best of the grid that agrees with the arguments. Without a grid, the paper's fills them up."""
        fields = list(VarianceEstimator._fields)
        given = {name: getattr(self, name) for name in fields if getattr(self, name) is not None}
        allowed = self.grid_[_matches(self.grid_, given)]
        if allowed.empty:
            return _PAPERS_CHOICE._replace(**given)
        (best,) = allowed.nsmallest(1, "interval_score")[fields].to_dict("records")
        return VarianceEstimator(**best)

    def _update(self) -> None:
        """Keeps the clusters and the choice of estimator, and fits the rest anew once a week has ended."""
        weeks = self.panel_.weeks
        if not len(weeks):
            self.regression_ = None
            return
        if self.regression_ is not None and weeks[-1] <= self.regression_.panel.weeks[-1]:
            return
        self.regression_ = WeeklyRegression(self.panel_, self.clusters_, self.detrend, self.random_effect)
        recent = self._recent(self.regression_)
        # A constant ATM is left to the fallback: its own σ is zero, and the fleet's says nothing of it.
        amounts = recent["amounts"]
        is_constant = standard_deviation(amounts, "variance") <= 1e-9 * amounts[:, -1]
        self.sigma_ = np.where(is_constant, 0, self.spread_.sigma(recent))

    def _recent(self, regression: WeeklyRegression) -> dict[str, np.ndarray]:
        """What the estimators of σ choose from: each ATM's last observed weeks."""
        count = max(WEEKS[-1], self.weeks or 0)
        return {
            "residuals": latest_observed(regression.residuals, count),
            "amounts": latest_observed(regression.weekly, count),
        }

    def _score_grid(self) -> tuple[pd.DataFrame, float]:
        """The grid's scores, and the correlation between the errors of an ATM's coming weeks."""
        panel = self.panel_
        lengths = sorted({*WEEKS, self.weeks or WEEKS[0]})
        combinations = itertools.product(ESTIMATORS, lengths, POOLINGS, SOURCES)
        estimators = [VarianceEstimator(*combination) for combination in combinations]
        sums = np.zeros((len(estimators), len(_SCORE_COLUMNS)))
        errors = []
        demand = 0.0
        n_scored = 0
        for first in _trial_starts(panel):
            past = panel.until(first - DAY)
            clusters = find_clusters(past, self.clusters)
            regression = WeeklyRegression(past, clusters, self.detrend, self.random_effect)
            mean = regression.forecast(_HORIZON)
            recent = self._recent(regression)
            sigmas = np.array([estimator.sigma(recent) for estimator in estimators])

            # All estimators are scored on the same ATMs.
            has_forecast = np.isfinite(regression.weekly).any(axis=1) & np.isfinite(sigmas).all(axis=0)
            actual = panel.totals(first, _HORIZON, 7)
            rows, weeks = np.nonzero(np.isfinite(actual) & has_forecast[:, None])
            scored = actual[rows, weeks]
            sums += _interval_sums(scored, mean[rows, weeks], sigmas[:, rows])
            demand += scored.sum()
            n_scored += len(scored)
            errors.append((actual - mean)[has_forecast])

        grid = pd.DataFrame(estimators)
        if not demand:
            grid[_SCORE_COLUMNS] = sums
            return grid.iloc[:0].copy(), 0.0
        grid[_SCORE_COLUMNS] = sums / [n_scored, demand, demand]
        return grid, _shared_variance(np.vstack(errors))

    def _predict(self, request: Request) -> Forecast:
        start = current_period(self.panel_, 7)
        horizon = (request.end - start).days // 7 + 1
        loc = np.full((len(request.atms), horizon), np.nan)
        scale = np.full_like(loc, np.nan)
        if self.regression_ is not None:
            has_history = np.isfinite(self.regression_.weekly[request.rows]).any(axis=1)
            loc[has_history] = self.regression_.forecast(horizon)[request.rows[has_history]]
            scale[:] = self.sigma_[request.rows, None]
        is_short = np.isnan(loc + scale).any(axis=1)
        is_constant = scale[:, 0] <= 1e-9 * np.abs(loc[:, 0])
        loc[is_constant] = np.nan
        reasons = np.select([is_short, is_constant], [TOO_SHORT, CONSTANT], "")

        # Each path has one draw that its weeks share, and one more for each week.
        shape = (request.n_paths, 1 + horizon)
        draws = np.array([request.rng(atm).normal(size=shape) for atm in request.atms])
        shocks = np.sqrt(self.correlation_) * draws[..., :1] + np.sqrt(1 - self.correlation_) * draws[..., 1:]
        estimator, weeks, pooling, spread_of = self.spread_
        return Forecast(
            atms=request.atms,
            cutoff=request.cutoff,
            start=start,
            paths=loc[:, None] + scale[:, None] * shocks,
            period_days=7,
            loc=loc,
            scale=scale,
            fallback=tuple(reasons.tolist()),
            method=f"normal, {estimator} of {weeks} weeks of {spread_of} by {pooling}",
        )


def _matches(grid: pd.DataFrame, wanted: dict[str, object]) -> pd.Series:
    """Marks the rows that have all these values."""
    return (grid[list(wanted)] == list(wanted.values())).all(axis=1)


def _trial_starts(panel: Panel) -> pd.DatetimeIndex:
    """The first days of the latest horizons that fit into the panel, end to end, the newest first."""
    newest_first = panel.weeks[_LEAST_TRAINING_WEEKS:][::-1]
    starts = newest_first[_HORIZON - 1 :: _HORIZON]
    return starts[:_ORIGINS]


def _interval_sums(actual: np.ndarray, mean: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    """For each row of `sigmas`: how many intervals held, their total width and their total interval score."""
    reach = ndtri(1 - _MISSES / 2) * sigmas
    lower = np.maximum(mean - reach, 0)
    upper = np.maximum(mean + reach, 0)
    width = upper - lower
    missed_by = np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0)
    held = missed_by == 0
    score = width + 2 / _MISSES * missed_by
    return np.column_stack([held.sum(axis=1), width.sum(axis=1), score.sum(axis=1)])


def _shared_variance(errors: np.ndarray) -> float:
    """The share of the errors' variance that is common to a row's weeks, as a wrong trend's is."""
    errors = errors[np.isfinite(errors).all(axis=1)]
    squares = (errors**2).sum()
    if not squares:
        return 0.0
    # With a correlation ρ, a total of n weeks has 1 + (n − 1)·ρ times the variance of independent weeks.
    inflation = (errors.sum(axis=1) ** 2).sum() / squares
    n_weeks = errors.shape[1]
    return float(np.clip((inflation - 1) / (n_weeks - 1), 0, 1))
