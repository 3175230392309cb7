"""The effects of the user's regressors: a slope for the fleet, and each ATM's departure from it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from forecasting.models._pooled.history import History
from forecasting.regressors import Regressors

# Regressors are judged on swings about a trend of two months, which are cut so that a fault cannot decide.
_TREND_WEEKS = 9
_LARGEST_SWING = 2
# Regressors that are nearly the same share their effect.
_RIDGE = 1e-3


@dataclass(frozen=True, eq=False)
class Slopes:
    """Each is ATMs × 1 × regressors: of log demand, and the mean and the range that they were learnt on."""

    slopes: np.ndarray
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def learn(cls, regressors: Regressors, history: History) -> "Slopes":
        """From the swings about each ATM's trend and week, which the kernels explain in any case."""
        values = _by_step(regressors, history, history.n_steps)
        known = history.demand > 0
        logs = _swings(history.log_demand, known, history.per_week).clip(-_LARGEST_SWING, _LARGEST_SWING)
        swings = np.stack([_swings(one, known, history.per_week) for one in values.transpose(2, 0, 1)], -1)
        unit = np.sqrt((swings**2).sum(axis=(0, 1)) / max(known.sum(), 1))
        has_varied = unit > 1e-9 * np.abs(values).max(axis=(0, 1))
        swings /= np.where(has_varied, unit, np.inf)
        slopes = _shrunk_slopes(swings, logs, known) / np.maximum(unit, 1e-30)
        # An ATM whose own values have hardly varied yet may meet those of the others.
        low = values.min(axis=1, keepdims=True) - 3 * unit
        high = values.max(axis=1, keepdims=True) + 3 * unit
        return cls(slopes[:, None], values.mean(axis=1, keepdims=True), low, high)

    def factors(self, regressors: Regressors, history: History, n_steps: int, rows: np.ndarray) -> np.ndarray:
        """The ATMs at `rows` × steps from the history's start."""
        values = _by_step(regressors.take(rows), history, n_steps).clip(self.low[rows], self.high[rows])
        log_effects = ((values - self.mean[rows]) * self.slopes[rows]).sum(axis=2)
        return np.exp(log_effects.clip(-3, 3), dtype=np.float32)


def _shrunk_slopes(swings: np.ndarray, logs: np.ndarray, known: np.ndarray) -> np.ndarray:
    """ATMs × regressors, from ATMs × steps × regressors: a pooled slope, and a random effect for each ATM."""
    grams = np.einsum("asi,asj->aij", swings, swings)
    ridge = _RIDGE * max(known.sum(), 1) * np.eye(swings.shape[2])
    solver = np.linalg.inv(grams.sum(axis=0) + ridge)
    pooled = solver @ np.einsum("asi,as->i", swings, logs)
    residuals = logs - swings @ pooled
    # ATMs share their days, so errors are clustered by day. A slope within its noise is shrunk to zero.
    pooled_variance = ((np.einsum("asi,as->si", swings, residuals) @ solver) ** 2).sum(axis=0)
    shrunk = pooled * np.maximum(1 - 2 * pooled_variance / (pooled**2 + 1e-30), 0)

    # The variance of the ATMs' departures, by the method of moments.
    products = np.einsum("asi,as->ai", swings, residuals)
    squares = np.einsum("aii->ai", grams)
    n_known = np.maximum(known.sum(axis=1, keepdims=True), 1)
    noise = (residuals**2).sum(axis=1, keepdims=True) / n_known + 1e-9
    between_atms = (products**2 - noise * squares).sum(axis=0) / np.maximum((squares**2).sum(axis=0), 1e-9)
    prior_precision = np.diag(1 / np.maximum(between_atms, 1e-12))
    own = np.linalg.solve(grams + noise[..., None] * prior_precision, products[..., None])[..., 0]
    return shrunk + own


def _by_step(regressors: Regressors, history: History, n_steps: int) -> np.ndarray:
    values = regressors.on(history.start, n_steps * history.step_days)
    return values.reshape(len(values), n_steps, history.step_days, -1).mean(axis=2)


def _swings(values: np.ndarray, known: np.ndarray, per_week: int) -> np.ndarray:
    table = pd.DataFrame(np.where(known, values, np.nan).T)
    table -= table.rolling(_TREND_WEEKS * per_week, center=True, min_periods=1).mean()
    table -= table.groupby(table.index % per_week).transform("mean")
    return table.fillna(0).to_numpy().T
