"""The point forecast: each ATM's trend, plus one regression over all ATMs on what the trend leaves."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from forecasting.models.cluster_regression.trend import spline_trends
from forecasting.models.cluster_regression.variables import atm_variables, attribute, week_variables
from forecasting.panel import Panel

_ROWS_PER_COEFFICIENT = 5


class WeeklyRegression:
    """Z = Y − trend on every product of an ATM variable and a week variable, each set with a constant.

    The products are never written out, so a national fleet fits in memory.
    """

    def __init__(self, panel: Panel, clusters: np.ndarray, detrend: bool, random_effect: bool) -> None:
        self.panel = panel
        self.weekly = panel.weekly()
        seen = np.isfinite(self.weekly)
        self.trend = np.zeros(self.weekly.shape)
        self.slope = np.zeros(panel.n_atms)
        if detrend:
            self.trend, self.slope = spline_trends(self.weekly)
        left = np.where(seen, self.weekly - self.trend, 0)

        of_atm = {"": np.ones(panel.n_atms), **atm_variables(panel, clusters)}
        of_week = week_variables(panel, panel.weeks)
        self.week_names = ["", *(name for name, values in of_week.items() if np.ptp(values) > 0)]
        self.by_atm, by_week = np.column_stack(list(of_atm.values())), self._stack(of_week, len(panel.weeks))
        used = _affordable_terms(len(of_atm), len(self.week_names), seen.sum())

        weighted = by_week * seen[:, :, None]
        moments = weighted.transpose(0, 2, 1) @ by_week
        gram = np.einsum("ia,ib,ipq->apbq", self.by_atm, self.by_atm, moments, optimize=True)[used][:, used]
        target = (self.by_atm.T @ np.einsum("iw,iwp->ip", left, weighted))[used]
        self.offset = np.zeros(panel.n_atms)
        if random_effect:
            place = _locations(panel)
            sums = (self.by_atm[:, :, None] * moments[:, None, 0])[:, used]
            by_place = pd.DataFrame(np.column_stack([seen.sum(axis=1), left.sum(axis=1), sums]))
            solution, effects = _mixed(
                gram, target, (left**2).sum(), by_place.groupby(place).sum().to_numpy()
            )
            self.offset = effects[place]
        else:
            solution = _solve(gram, target)
        self.weights = np.zeros(used.shape)
        self.weights[used] = solution
        names = [" × ".join(filter(None, (a, w))) or "intercept" for a in of_atm for w in self.week_names]
        self.coefficients = pd.Series(solution, np.array(names)[used.ravel()], name="coefficient")
        self.residuals = self.weekly - self.trend - self._effects(by_week)

    def forecast(self, horizon: int) -> np.ndarray:
        """ATMs × the weeks after the last whole one. The trend goes on in a straight line."""
        weeks = pd.date_range(self.panel.weeks[-1], periods=horizon + 1, freq="7D")[1:]
        trend = self.trend[:, -1:] + self.slope[:, None] * np.arange(1, horizon + 1)
        return trend + self._effects(self._stack(week_variables(self.panel, weeks), horizon))

    def _stack(self, of_week: dict[str, np.ndarray], n_weeks: int) -> np.ndarray:
        shape = (self.panel.n_atms, n_weeks)
        return np.stack([np.broadcast_to(of_week[n] if n else 1.0, shape) for n in self.week_names], axis=2)

    def _effects(self, by_week: np.ndarray) -> np.ndarray:
        return np.einsum("ip,iwp->iw", self.by_atm @ self.weights, by_week) + self.offset[:, None]


def _affordable_terms(of_atm: int, of_week: int, rows: int) -> np.ndarray:
    """All products; or with too few rows for them, the main effects; or the intercept alone."""
    order = (np.arange(of_atm)[:, None] > 0).astype(int) + (np.arange(of_week) > 0)
    highest = next((n for n in (2, 1) if (order <= n).sum() * _ROWS_PER_COEFFICIENT <= rows), 0)
    return order <= highest


def _locations(panel: Panel) -> np.ndarray:
    """A number for each location. An ATM without a `location` attribute is a location of its own."""
    given = attribute(panel, {"location"})
    shared = np.full(panel.n_atms, -1) if given is None else pd.factorize(given)[0]
    return pd.factorize(np.where(shared < 0, -1 - np.arange(panel.n_atms), shared))[0]


def _solve(gram: np.ndarray, target: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(gram, target, rcond=1e-10)[0]


def _mixed(
    gram: np.ndarray, target: np.ndarray, squares: float, by_place: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Maximum likelihood with a random intercept: the coefficients, and each location's best prediction.

    `by_place` holds each location's row count, its sum of the response, and its sums of the variables.
    """
    counts = by_place[:, 0]
    totals = by_place[:, 1]
    sums = by_place[:, 2:]

    def at(log_ratio: float) -> tuple[float, np.ndarray, np.ndarray]:
        shrink = 1 / (np.exp(-log_ratio) + counts)
        reduced = target - sums.T @ (shrink * totals)
        solution = _solve(gram - sums.T @ (shrink[:, None] * sums), reduced)
        unexplained = max(squares - shrink @ totals**2 - solution @ reduced, 1e-300)
        deviance = counts.sum() * np.log(unexplained) + np.log1p(counts * np.exp(log_ratio)).sum()
        return deviance, solution, shrink * (totals - sums @ solution)

    return at(minimize_scalar(lambda log_ratio: at(log_ratio)[0], bounds=(-15, 10), method="bounded").x)[1:]
