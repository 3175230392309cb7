"""Distributions that are known by a few of their quantiles."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class Knots:
    """A few quantiles of each ATM's demand in each period, from which all the others follow.

    The normal score of a level is the standard normal's quantile at that level. Between and beyond the knots,
    a quantile is linear in that score, so the knots of a normal distribution give it back exactly.

    Args:
        scores: the normal scores of two levels or more, rising.
        values: ATMs × periods × those quantiles.
    """

    scores: np.ndarray
    values: np.ndarray

    def at(self, scores: np.ndarray) -> np.ndarray:
        """ATMs × periods × scores. The scores may differ by ATM and period."""
        below = np.clip(np.searchsorted(self.scores, scores) - 1, 0, len(self.scores) - 2)
        share = (scores - self.scores[below]) / np.diff(self.scores)[below]
        below = np.broadcast_to(below, (*self.values.shape[:2], below.shape[-1]))
        low = np.take_along_axis(self.values, below, axis=2)
        high = np.take_along_axis(self.values, below + 1, axis=2)
        return (1 - share) * low + share * high

    def during(self, first: int, periods: int) -> "Knots":
        return replace(self, values=self.values[:, first : first + periods])

    def without(self, rows: np.ndarray) -> "Knots":
        values = self.values.copy()
        values[rows] = np.nan
        return replace(self, values=values)
