"""The spread, on which the paper is silent: normal errors like those of forecasts from earlier origins."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from forecasting.models._history import Unforecastable

_CARRY_OVERS = np.linspace(0, 0.999, 50)
# How many pairs of days in a week are 0, 1, ... 6 days apart.
_PAIRS_IN_WEEK = np.array([7, 12, 10, 8, 6, 4, 2])
_PRIOR_ERRORS = 28


@dataclass(frozen=True)
class Noise:
    """Errors whose correlation at a distance of k days is `lasting + (1 - lasting) * carry_over**k`."""

    by_weekday: np.ndarray
    lasting: float
    carry_over: float

    @classmethod
    def like(cls, errors: np.ndarray, weekdays: np.ndarray) -> Self:
        """From origins × whole weeks of days ahead, NaN where unknown. It matches weekly totals' variance."""
        known = np.isfinite(errors)
        if known.sum() < 7:
            raise Unforecastable("too little recent history")
        squares = errors[known] ** 2
        totals = np.bincount(weekdays[known], squares, 7) + _PRIOR_ERRORS * squares.mean()
        by_weekday = np.sqrt(totals / (np.bincount(weekdays[known], minlength=7) + _PRIOR_ERRORS))
        if not by_weekday.all():
            raise Unforecastable("constant history, which shows no spread")
        standard = np.where(known, errors, 0) / by_weekday[weekdays]
        products = standard.T @ standard
        pairs = known.T.astype(float) @ known
        apart = np.abs(np.subtract.outer(*[np.arange(errors.shape[1])] * 2)).ravel()
        products = np.bincount(apart, products.ravel())
        pairs = np.bincount(apart, pairs.ravel())
        lasting = float(np.clip(products[7:].sum() / max(pairs[7:].sum(), 1), 0, 0.99))
        weekly_variance = _PAIRS_IN_WEEK @ (products[:7] / np.maximum(pairs[:7], 1))
        implied = (lasting + (1 - lasting) * _CARRY_OVERS[:, None] ** np.arange(7)) @ _PAIRS_IN_WEEK
        return cls(by_weekday, lasting, float(np.interp(weekly_variance, implied, _CARRY_OVERS)))

    def factor(self, days: int) -> np.ndarray:
        """The matrix that turns rows of independent standard normals into rows with this correlation."""
        apart = np.abs(np.subtract.outer(np.arange(days), np.arange(days)))
        return np.linalg.cholesky(self.lasting + (1 - self.lasting) * self.carry_over**apart).T
