"""The effects of the user's regressors: a slope for the fleet, and each ATM's departure from it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from forecasting.models._pooled.history import History
from forecasting.regressors import Regressors

_TREND_WEEKS, _LARGEST_SWING, _RIDGE = 9, 2, 1e-3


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
        values, known = _by_step(regressors, history, history.n_steps), history.demand > 0
        logs = _swings(np.log(np.where(known, history.demand, 1)), known, history.per_week)
        logs = logs.clip(-_LARGEST_SWING, _LARGEST_SWING)
        swings = np.stack([_swings(one, known, history.per_week) for one in values.transpose(2, 0, 1)], -1)
        unit = np.sqrt((swings**2).sum(axis=(0, 1)) / max(known.sum(), 1))
        swings /= np.where(unit > 1e-9 * np.abs(values).max(axis=(0, 1)), unit, np.inf)
        grams = np.einsum("asi,asj->aij", swings, swings)
        solver = np.linalg.inv(grams.sum(axis=0) + _RIDGE * max(known.sum(), 1) * np.eye(len(unit)))
        fleet = solver @ np.einsum("asi,as->i", swings, logs)
        left = logs - swings @ fleet
        # ATMs share their days, so a day is one piece of evidence.
        doubt = ((np.einsum("asi,as->si", swings, left) @ solver) ** 2).sum(axis=0)
        pulls, sizes = np.einsum("asi,as->ai", swings, left), np.einsum("aii->ai", grams)
        noise = (left**2).sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1) + 1e-9
        spread = ((pulls**2 - noise * sizes).sum(axis=0) / np.maximum((sizes**2).sum(axis=0), 1e-9)).clip(
            1e-12
        )
        own = np.linalg.solve(grams + noise[..., None] * np.diag(1 / spread), pulls[..., None])[..., 0]
        slopes = (fleet * np.maximum(1 - 2 * doubt / (fleet**2 + 1e-30), 0) + own) / np.maximum(unit, 1e-30)
        # An ATM whose own values have hardly varied yet may meet those of the others.
        low, high = values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True)
        return cls(slopes[:, None], values.mean(axis=1, keepdims=True), low - 3 * unit, high + 3 * unit)

    def factors(self, regressors: Regressors, history: History, n_steps: int, rows: np.ndarray) -> np.ndarray:
        """The ATMs at `rows` × steps from the history's start."""
        values = _by_step(regressors.take(rows), history, n_steps).clip(self.low[rows], self.high[rows])
        return np.exp(
            ((values - self.mean[rows]) * self.slopes[rows]).sum(axis=2).clip(-3, 3), dtype=np.float32
        )


def _by_step(regressors: Regressors, history: History, n_steps: int) -> np.ndarray:
    values = regressors.on(history.start, n_steps * history.step_days)
    return values.reshape(len(values), n_steps, history.step_days, -1).mean(axis=2)


def _swings(values: np.ndarray, known: np.ndarray, per_week: int) -> np.ndarray:
    table = pd.DataFrame(np.where(known, values, np.nan).T)
    table -= table.rolling(_TREND_WEEKS * per_week, center=True, min_periods=1).mean()
    table -= table.groupby(table.index % per_week).transform("mean")
    return table.fillna(0).to_numpy().T
