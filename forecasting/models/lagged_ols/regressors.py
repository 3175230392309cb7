"""What turns the statistics into a forecast: least squares, or a scikit-learn regressor, by month or not."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

_ROWS_PER_COEFFICIENT = 4


class LeastSquares:
    """With an intercept. `ridge` is the penalty on the coefficients of standardised columns."""

    def __init__(self, ridge: float) -> None:
        self.ridge = ridge

    def fit(self, table: np.ndarray, amounts: np.ndarray) -> Self:
        centre = table.mean(axis=0)
        scale = table.std(axis=0)
        scale[scale <= 1e-9 * np.abs(centre)] = np.inf
        standard = (table - centre) / scale
        gram = standard.T @ standard + self.ridge * np.eye(len(centre))
        self.coef_ = np.linalg.lstsq(gram, standard.T @ amounts, rcond=1e-10)[0] / scale
        self.intercept_ = amounts.mean() - centre @ self.coef_
        return self

    def predict(self, table: np.ndarray) -> np.ndarray:
        return self.intercept_ + table @ self.coef_


def seeded_clone(regressor: Any) -> Any:
    """An unfitted copy whose results repeat, unless it has seeds of its own."""
    from sklearn.base import clone

    copy = clone(regressor)
    unset = (name for name, value in copy.get_params().items() if value is None)
    return copy.set_params(**{name: 0 for name in unset if name.endswith("random_state")})


class MonthlyModels:
    """A model of all days under the key 0, and if asked one for each month, 1 to 12, that has enough days."""

    def __init__(
        self,
        new: Callable[[], Any],
        table: np.ndarray,
        amounts: np.ndarray,
        months: np.ndarray,
        by_month: bool,
    ) -> None:
        self.models = {0: new().fit(table, amounts)}
        for month in np.unique(months).tolist() if by_month else ():
            rows = months == month
            if rows.sum() >= _ROWS_PER_COEFFICIENT * (1 + table[rows].any(axis=0).sum()):
                self.models[month] = new().fit(table[rows], amounts[rows])

    def predict(self, table: np.ndarray, months: np.ndarray) -> np.ndarray:
        predicted = np.array(self.models[0].predict(table), dtype=float)
        for month, model in self.models.items():
            if (rows := months == month).any():
                predicted[rows] = model.predict(table[rows])
        return predicted
