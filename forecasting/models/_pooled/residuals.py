"""The distribution of a week's standardized error, and how such a week is shared over its days."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

# A Student's t fills in for the errors that a small or young fleet has not yet had the time to make.
_PRIOR_WEIGHT = 50
_PRIOR_SCALE = 1.1
_PRIOR_DEGREES = 5
# ATMs err together, so even a large fleet has seen few weeks, and not yet its worst.
_SURPRISE_SHARE = 0.008
_SURPRISE_SCALE = 3
# A young fleet has not even seen every time of the year. This further share fades with its age.
_YOUNG_SHARE = 0.1
_YOUNG_WEEKS = 52
# The past weeks whose shapes are kept.
_SHAPES = 8192
_GRID = np.linspace(-30, 30, 3001)


@dataclass(frozen=True, eq=False)
class Residuals:
    """Pooled over ATMs and leads.

    Args:
        levels: the distribution function of the errors of totals, on a grid.
        shapes: steps × past weeks, how the steps strayed from their share of the total. They are equally
            likely, and sorted by the week's error, so that a low week can take the shape of an outage.
    """

    levels: np.ndarray
    shapes: np.ndarray

    @classmethod
    def collect(cls, errors: np.ndarray, shapes: np.ndarray, weights: np.ndarray, weeks: int) -> "Residuals":
        return cls(_distribution(errors, weights, weeks), _typical_shapes(errors, shapes, weights))

    def errors(self, count: int) -> np.ndarray:
        """Evenly spaced quantiles, which are steadier than random draws."""
        return np.interp((np.arange(count) + 0.5) / count, self.levels, _GRID).astype(np.float32)


def _distribution(errors: np.ndarray, weights: np.ndarray, weeks: int) -> np.ndarray:
    """On the grid: the errors' own distribution function, mixed with the prior's and with a wide one."""
    cells = np.minimum(_GRID.searchsorted(errors), len(_GRID) - 1)
    seen = np.bincount(cells, weights, len(_GRID)).cumsum()
    prior = _PRIOR_WEIGHT * stdtr(_PRIOR_DEGREES, _GRID / _PRIOR_SCALE)
    usual = (seen + prior) / (weights.sum() + _PRIOR_WEIGHT)
    wide = stdtr(_PRIOR_DEGREES, _GRID / _SURPRISE_SCALE)
    wide_share = _SURPRISE_SHARE + _YOUNG_SHARE * np.exp(-weeks / _YOUNG_WEEKS)
    return (1 - wide_share) * usual + wide_share * wide


def _typical_shapes(errors: np.ndarray, shapes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A systematic sample, in the order of the weeks' errors. Normal weeks stand for the prior."""
    made_up = np.random.default_rng(0).normal(size=(_SHAPES // 8, 1 + shapes.shape[1]))
    errors = np.concatenate([errors, made_up[:, 0]])
    shapes = np.vstack([shapes, made_up[:, 1:]]).astype(np.float32)
    weights = np.concatenate([weights, np.full(len(made_up), _PRIOR_WEIGHT / len(made_up))])
    order = np.argsort(errors, kind="stable")
    limits = weights[order].cumsum()
    picks = np.searchsorted(limits, (np.arange(_SHAPES) + 0.5) / _SHAPES * limits[-1])
    return shapes[order[picks]].T.copy()
