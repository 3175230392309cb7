"""The distribution of a week's standardized error, and how such a week is shared over its days."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

# A Student's t fills in for the errors that a small or young fleet has not yet had the time to make.
_PRIOR_WEIGHT, _PRIOR_SCALE, _PRIOR_DEGREES = 50, 1.1, 5
# ATMs err together, so even a large fleet has seen few weeks, and not yet its worst.
_SURPRISE_SHARE, _SURPRISE_SCALE = 0.008, 3
# A young fleet has not even seen every time of the year. This further share fades with its age.
_YOUNG_SHARE, _YOUNG_WEEKS = 0.1, 52
_BANDWIDTH, _TAPS, _SHAPES = 0.3, 50, 8192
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
        seen = weights.sum()
        blur = _BANDWIDTH * (seen + _PRIOR_WEIGHT) ** -0.2
        cell = _GRID[1] - _GRID[0]
        # What is blurred off the grid would be missing from the top of the distribution.
        cells = np.clip(np.ceil((errors - _GRID[0]) / cell), _TAPS, len(_GRID) - 1 - _TAPS).astype(int)
        taps = np.exp(-0.5 * (np.arange(-_TAPS, _TAPS + 1) * cell / blur) ** 2)
        counts = np.convolve(np.bincount(cells, weights, len(_GRID)), taps / taps.sum(), "same").cumsum()
        usual = (counts + _PRIOR_WEIGHT * stdtr(_PRIOR_DEGREES, _GRID / _PRIOR_SCALE)) / (
            seen + _PRIOR_WEIGHT
        )
        surprising = _SURPRISE_SHARE + _YOUNG_SHARE * np.exp(-weeks / _YOUNG_WEEKS)
        levels = usual + surprising * (stdtr(_PRIOR_DEGREES, _GRID / _SURPRISE_SCALE) - usual)

        rng = np.random.default_rng(0)
        made_up = rng.normal(size=(_SHAPES // 8, 1 + shapes.shape[1]))
        order = np.argsort(np.r_[errors, made_up[:, 0]], kind="stable")
        limits = np.r_[weights, np.full(len(made_up), _PRIOR_WEIGHT / len(made_up))][order].cumsum()
        picks = order[np.searchsorted(limits, (np.arange(_SHAPES) + 0.5) / _SHAPES * limits[-1])]
        return cls(levels, np.vstack([shapes, made_up[:, 1:]]).astype(np.float32)[picks].T.copy())

    def errors(self, count: int) -> np.ndarray:
        """Evenly spaced quantiles, which are steadier than random draws."""
        return np.interp((np.arange(count) + 0.5) / count, self.levels, _GRID).astype(np.float32)
