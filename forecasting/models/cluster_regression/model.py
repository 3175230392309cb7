"""The forecaster: the regression's mean, and a normal interval chosen at earlier origins."""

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
from forecasting.request import Request

# The grid is scored as in the paper, four weeks ahead at 95%, but at six earlier origins.
_ORIGINS = 6
_HORIZON = 4
_MISSES = 0.05
_LEAST_TRAINING_WEEKS = 8
_PAPERS_CHOICE = VarianceEstimator("trimmed", 8, "fleet", "residuals")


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
        return pd.Series(dtype=float) if self.regression_ is None else self.regression_.coefficients.copy()

    def _fit(self) -> None:
        self.clusters_ = find_clusters(self.panel_, self.clusters)
        self.grid_, self.correlation_ = self._score_grid()
        given = {
            name: getattr(self, name) for name in VarianceEstimator._fields if getattr(self, name) is not None
        }
        allowed = self.grid_[(self.grid_[list(given)] == list(given.values())).all(axis=1)]
        self.spread_ = _PAPERS_CHOICE._replace(**given)
        if len(allowed):
            best = allowed.nsmallest(1, "interval_score")[list(VarianceEstimator._fields)]
            self.spread_ = VarianceEstimator(**best.to_dict("records")[0])
        self.grid_["chosen"] = (self.grid_[list(VarianceEstimator._fields)] == list(self.spread_)).all(axis=1)
        self.regression_: WeeklyRegression | None = None
        self._update()

    def _update(self) -> None:
        weeks = self.panel_.weeks
        if not len(weeks):
            self.regression_ = None
        elif self.regression_ is None or weeks[-1] > self.regression_.panel.weeks[-1]:
            self.regression_ = WeeklyRegression(self.panel_, self.clusters_, self.detrend, self.random_effect)
            recent = self._recent(self.regression_)
            # A constant ATM is left to the fallback: its own σ is zero, and the fleet's says nothing of it.
            constant = standard_deviation(recent["amounts"], "variance") <= 1e-9 * recent["amounts"][:, -1]
            self.sigma_ = np.where(constant, 0, self.spread_.sigma(recent))

    def _recent(self, regression: WeeklyRegression) -> dict[str, np.ndarray]:
        count = max(WEEKS[-1], self.weeks or 0)
        return {
            "residuals": latest_observed(regression.residuals, count),
            "amounts": latest_observed(regression.weekly, count),
        }

    def _score_grid(self) -> tuple[pd.DataFrame, float]:
        """The grid's scores, and the correlation between the errors of an ATM's coming weeks."""
        panel = self.panel_
        lengths = sorted({*WEEKS, self.weeks or WEEKS[0]})
        cells = [
            VarianceEstimator(*cell) for cell in itertools.product(ESTIMATORS, lengths, POOLINGS, SOURCES)
        ]
        sums = np.zeros((len(cells), 3))
        errors = []
        demand = 0.0
        count = 0
        for first in panel.weeks[_LEAST_TRAINING_WEEKS:][::-1][_HORIZON - 1 :: _HORIZON][:_ORIGINS]:
            past = panel.until(first - DAY)
            actual = panel.totals(first, _HORIZON, 7)
            earlier = WeeklyRegression(
                past, find_clusters(past, self.clusters), self.detrend, self.random_effect
            )
            mean = earlier.forecast(_HORIZON)
            recent = self._recent(earlier)
            sigmas = np.array([cell.sigma(recent) for cell in cells])
            known = np.isfinite(earlier.weekly).any(axis=1) & np.isfinite(sigmas).all(axis=0)
            rows, columns = np.nonzero(np.isfinite(actual) & known[:, None])
            centre = mean[rows, columns]
            truth = actual[rows, columns]
            reach = ndtri(1 - _MISSES / 2) * sigmas[:, rows]
            lower = np.maximum(centre - reach, 0)
            upper = np.maximum(centre + reach, 0)
            miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
            parts = (miss == 0, upper - lower, upper - lower + 2 / _MISSES * miss)
            sums += np.column_stack([part.sum(axis=1) for part in parts])
            demand = demand + truth.sum()
            count = count + len(truth)
            errors.append((actual - mean)[known])
        grid = pd.DataFrame(cells)
        grid[["coverage", "width", "interval_score"]] = sums / [count or 1, demand or 1, demand or 1]
        return (grid, _shared_variance(np.vstack(errors))) if demand else (grid.iloc[:0].copy(), 0.0)

    def _predict(self, request: Request) -> Forecast:
        start = self.panel_.calendar.next_week_start(request.cutoff - 5 * DAY)
        horizon = (request.end - start).days // 7 + 1
        loc, scale = np.full((2, len(request.atms), horizon), np.nan)
        if self.regression_ is not None:
            known = np.isfinite(self.regression_.weekly[request.rows]).any(axis=1)
            loc[known] = self.regression_.forecast(horizon)[request.rows[known]]
            scale[:] = self.sigma_[request.rows, None]
        short = np.isnan(loc + scale).any(axis=1)
        flat = scale[:, 0] <= 1e-9 * np.abs(loc[:, 0])
        loc[flat] = np.nan
        draws = np.array(
            [request.rng(atm).normal(size=(request.n_paths, horizon + 1)) for atm in request.atms]
        )
        shocks = np.sqrt(self.correlation_) * draws[..., :1] + np.sqrt(1 - self.correlation_) * draws[..., 1:]
        reasons = np.select(
            [short, flat], ["too little history", "constant history, which shows no spread"], ""
        )
        method = "normal, {estimator} of {weeks} weeks of {spread_of} by {pooling}".format(
            **self.spread_._asdict()
        )
        return Forecast(
            request.atms, request.cutoff, start, loc[:, None] + scale[:, None] * shocks, 7, loc, scale,
            fallback=tuple(reasons.tolist()), method=method,
        )  # fmt: skip


def _shared_variance(errors: np.ndarray) -> float:
    """The share of the errors' variance that is common to a row's weeks, as a wrong trend's is."""
    errors = errors[np.isfinite(errors).all(axis=1)]
    squares = (errors**2).sum()
    if not squares:
        return 0.0
    return float(np.clip(((errors.sum(axis=1) ** 2).sum() / squares - 1) / (errors.shape[1] - 1), 0, 1))
