"""The point forecast: each ATM's trend, plus one regression over all ATMs on what the trend leaves.

It follows Ekinci, Serban and Duman (2019), sections 3.1 and 4.1. Detrended series have a mean of zero, so
what is known of an ATM matters only through its products with what is known of a week.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from forecasting.models.cluster_regression.trend import spline_trends
from forecasting.models.cluster_regression.variables import atm_variables, attribute, week_variables
from forecasting.panel import Panel

_ROWS_PER_COEFFICIENT = 5
# The range searched for the log of the random intercepts' variance over that of the errors.
_LOG_RATIO_BOUNDS = (-15, 10)


class _NormalEquations(NamedTuple):
    """Least squares of Z on the terms X solves `gram` · coefficients = `target`, which are XᵀX and XᵀZ."""

    gram: np.ndarray
    target: np.ndarray

    def solve(self) -> np.ndarray:
        return np.linalg.lstsq(self.gram, self.target, rcond=1e-10)[0]


class _MixedFit(NamedTuple):
    """A fit with a random intercept. `intercepts` has the best prediction of each location's."""

    deviance: float
    coefficients: np.ndarray
    intercepts: np.ndarray


class WeeklyRegression:
    """Z = Y − trend on every product of an ATM variable and a week variable, each set with a constant.

    The products are never written out, so a national fleet fits in memory. In the sums over them, i is an ATM
    and w a week, a and b are ATM variables, and p and q are week variables. The constants have the name ''.

    Attributes:
        weekly, trend, residuals: ATMs × weeks, of Y, of its trend, and of what the regression leaves of Z.
        weights: the coefficients, as ATM variables × week variables.
        offset: each ATM's random intercept, or 0.
    """

    def __init__(self, panel: Panel, clusters: np.ndarray, detrend: bool, random_effect: bool) -> None:
        self.panel = panel
        self.weekly = panel.weekly()
        seen = np.isfinite(self.weekly)
        self.trend = np.zeros(self.weekly.shape)
        self.slope = np.zeros(panel.n_atms)
        if detrend:
            self.trend, self.slope = spline_trends(self.weekly)
        detrended = np.where(seen, self.weekly - self.trend, 0)

        of_atm = {"": np.ones(panel.n_atms), **atm_variables(panel, clusters)}
        of_week = week_variables(panel, panel.weeks)
        varying = [name for name, values in of_week.items() if np.ptp(values) > 0]
        self.week_names = ["", *varying]
        self.by_atm = np.column_stack(list(of_atm.values()))
        by_week = self._stack(of_week, len(panel.weeks))
        used = _affordable_terms(len(of_atm), len(self.week_names), seen.sum())

        solution, self.offset = self._estimate(detrended, seen, by_week, used, random_effect)
        self.weights = np.zeros(used.shape)
        self.weights[used] = solution
        names = np.array([_term_name(atm, week) for atm in of_atm for week in self.week_names])
        self.coefficients = pd.Series(solution, index=names[used.ravel()], name="coefficient")
        self.residuals = self.weekly - self.trend - self._effects(by_week)

    def _estimate(
        self,
        detrended: np.ndarray,
        seen: np.ndarray,
        by_week: np.ndarray,
        used: np.ndarray,
        random_effect: bool,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients of the `used` terms, and each ATM's offset."""
        in_seen_weeks = by_week * seen[:, :, None]
        week_products = in_seen_weeks.transpose(0, 2, 1) @ by_week
        gram = np.einsum("ia,ib,ipq->apbq", self.by_atm, self.by_atm, week_products, optimize=True)
        target = self.by_atm.T @ np.einsum("iw,iwp->ip", detrended, in_seen_weeks)
        equations = _NormalEquations(gram[used][:, used], target[used])
        if not random_effect:
            return equations.solve(), np.zeros(self.panel.n_atms)

        # A week variable's product with the constant is its sum over the seen weeks.
        week_sums = week_products[:, 0]
        term_sums = (self.by_atm[:, :, None] * week_sums[:, None])[:, used]
        sums_by_atm = np.column_stack([seen.sum(axis=1), detrended.sum(axis=1), term_sums])
        location = _locations(self.panel)
        sums_by_location = pd.DataFrame(sums_by_atm).groupby(location).sum().to_numpy()
        fit = _fit_mixed(equations, (detrended**2).sum(), sums_by_location)
        return fit.coefficients, fit.intercepts[location]

    def forecast(self, horizon: int) -> np.ndarray:
        """ATMs × the weeks after the last whole one. The trend goes on in a straight line."""
        weeks = pd.date_range(self.panel.weeks[-1], periods=horizon + 1, freq="7D")[1:]
        trend = self.trend[:, -1:] + self.slope[:, None] * np.arange(1, horizon + 1)
        by_week = self._stack(week_variables(self.panel, weeks), horizon)
        return trend + self._effects(by_week)

    def _stack(self, of_week: dict[str, np.ndarray], n_weeks: int) -> np.ndarray:
        """ATMs × weeks × the week variables in use."""
        with_constant = {"": np.ones(n_weeks), **of_week}
        shape = (self.panel.n_atms, n_weeks)
        return np.stack([np.broadcast_to(with_constant[name], shape) for name in self.week_names], axis=2)

    def _effects(self, by_week: np.ndarray) -> np.ndarray:
        """The regression's Ẑ, ATMs × weeks."""
        return np.einsum("ip,iwp->iw", self.by_atm @ self.weights, by_week) + self.offset[:, None]


def _term_name(of_atm: str, of_week: str) -> str:
    if of_atm and of_week:
        return f"{of_atm} × {of_week}"
    return of_atm or of_week or "intercept"


def _affordable_terms(n_atm_variables: int, n_week_variables: int, n_rows: int) -> np.ndarray:
    """Marks all products; or with too few rows for them, the main effects; or the intercept alone."""
    intercept = np.zeros((n_atm_variables, n_week_variables), dtype=bool)
    intercept[0, 0] = True
    main_effects = intercept.copy()
    main_effects[0, :] = True
    main_effects[:, 0] = True
    all_products = np.ones_like(intercept)
    for terms in (all_products, main_effects):
        if terms.sum() * _ROWS_PER_COEFFICIENT <= n_rows:
            return terms
    return intercept


def _locations(panel: Panel) -> np.ndarray:
    """A number for each ATM's location. An ATM without a `location` attribute is a location of its own."""
    given = attribute(panel, {"location"})
    if given is None:
        return np.arange(panel.n_atms)
    codes, _ = pd.factorize(given)
    # pandas gives every missing value the code −1.
    own_codes = -1 - np.arange(panel.n_atms)
    numbers, _ = pd.factorize(np.where(codes < 0, own_codes, codes))
    return numbers


def _fit_mixed(equations: _NormalEquations, squares: float, by_location: np.ndarray) -> _MixedFit:
    """Maximum likelihood with a random intercept for each location.

    Given the ratio of the two variances, all else has a closed form, so only that ratio is searched for.

    Args:
        squares: the sum of Z².
        by_location: each location's number of rows, its sum of Z, and its sum of each term.
    """
    counts = by_location[:, 0]
    totals = by_location[:, 1]
    term_sums = by_location[:, 2:]

    def fit_at(log_ratio: float) -> _MixedFit:
        # A location's intercept is this times the sum of its residuals.
        shrinkage = 1 / (np.exp(-log_ratio) + counts)
        gram = equations.gram - term_sums.T @ (shrinkage[:, None] * term_sums)
        target = equations.target - term_sums.T @ (shrinkage * totals)
        coefficients = _NormalEquations(gram, target).solve()
        unexplained = max(squares - shrinkage @ totals**2 - coefficients @ target, 1e-300)
        log_determinant = np.log1p(counts * np.exp(log_ratio)).sum()
        deviance = counts.sum() * np.log(unexplained) + log_determinant
        return _MixedFit(deviance, coefficients, shrinkage * (totals - term_sums @ coefficients))

    best = minimize_scalar(lambda at: fit_at(at).deviance, bounds=_LOG_RATIO_BOUNDS, method="bounded")
    return fit_at(best.x)
