"""The spread, on which the paper is silent: normal errors like those of forecasts from earlier origins."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from forecasting.models._history import CONSTANT, Unforecastable

# The values between which `carry_over` is interpolated.
_CARRY_OVERS = np.linspace(0, 0.999, 50)
# How many pairs of days in a week are 0, 1, ... 6 days apart.
_PAIRS_IN_WEEK = np.array([7, 12, 10, 8, 6, 4, 2])
# A weekday's variance starts at that of all days, with the weight of this many errors.
_PRIOR_ERRORS = 28


@dataclass(frozen=True)
class Noise:
    """Errors whose correlation at a distance of k days is `lasting + (1 - lasting) * carry_over**k`.

    `by_weekday` holds their standard deviations, from Monday.
    """

    by_weekday: np.ndarray
    lasting: float
    carry_over: float

    @classmethod
    def like(cls, errors: np.ndarray, weekdays: np.ndarray) -> Self:
        """The noise whose days and weekly totals vary as much as those of these errors.

        Both arrays are origins × whole weeks of days ahead. An error is NaN where unknown.
        """
        known = np.isfinite(errors)
        if known.sum() < 7:
            raise Unforecastable("too little recent history")
        by_weekday = _weekday_deviations(errors[known], weekdays[known])
        if not by_weekday.all():
            raise Unforecastable(CONSTANT)

        standardised = np.where(known, errors, 0) / by_weekday[weekdays]
        # Both by the distance in days: the sum of the products of two errors, and how many there are.
        apart = _days_apart(errors.shape[1]).ravel()
        products = np.bincount(apart, weights=(standardised.T @ standardised).ravel())
        pairs = np.bincount(apart, weights=(known.T.astype(float) @ known).ravel())

        # What is left of the correlation after a week is taken to last.
        lasting = float(np.clip(products[7:].sum() / max(pairs[7:].sum(), 1), 0, 0.99))
        weekly_variance = _PAIRS_IN_WEEK @ (products[:7] / np.maximum(pairs[:7], 1))
        implied_variances = _correlation(lasting, _CARRY_OVERS[:, None], np.arange(7)) @ _PAIRS_IN_WEEK
        carry_over = float(np.interp(weekly_variance, implied_variances, _CARRY_OVERS))
        return cls(by_weekday, lasting, carry_over)

    def factor(self, days: int) -> np.ndarray:
        """The matrix that turns rows of independent standard normals into rows with this correlation."""
        return np.linalg.cholesky(_correlation(self.lasting, self.carry_over, _days_apart(days))).T


def _weekday_deviations(errors: np.ndarray, weekdays: np.ndarray) -> np.ndarray:
    squares = errors**2
    totals = np.bincount(weekdays, weights=squares, minlength=7) + _PRIOR_ERRORS * squares.mean()
    counts = np.bincount(weekdays, minlength=7) + _PRIOR_ERRORS
    return np.sqrt(totals / counts)


def _days_apart(days: int) -> np.ndarray:
    """Days × days."""
    return np.abs(np.subtract.outer(np.arange(days), np.arange(days)))


def _correlation(lasting: float, carry_over: float | np.ndarray, days_apart: np.ndarray) -> np.ndarray:
    return lasting + (1 - lasting) * carry_over**days_apart
