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
        # An infinite scale gives a constant column the coefficient 0.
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
    params = copy.get_params()
    unset_seeds = [name for name in params if name.endswith("random_state") and params[name] is None]
    return copy.set_params(**dict.fromkeys(unset_seeds, 0))


class MonthlyModels:
    """A model of all days under the key 0, and if asked one for each month, 1 to 12, that has enough days."""

    def __init__(
        self,
        new_regressor: Callable[[], Any],
        table: np.ndarray,
        amounts: np.ndarray,
        months: np.ndarray,
        by_month: bool,
    ) -> None:
        self.models = {0: new_regressor().fit(table, amounts)}
        if not by_month:
            return
        for month in np.unique(months).tolist():
            rows = months == month
            n_coefficients = 1 + table[rows].any(axis=0).sum()
            if rows.sum() >= _ROWS_PER_COEFFICIENT * n_coefficients:
                self.models[month] = new_regressor().fit(table[rows], amounts[rows])

    def predict(self, table: np.ndarray, months: np.ndarray) -> np.ndarray:
        predicted = np.array(self.models[0].predict(table), dtype=float)
        for month, model in self.models.items():
            rows = months == month
            if rows.any():
                predicted[rows] = model.predict(table[rows])
        return predicted
