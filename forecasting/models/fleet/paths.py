"""Sample paths that replay the errors of earlier forecasts."""

from dataclasses import dataclass

import numpy as np

from forecasting.models.fleet.filtering import RECORD_WEEKS
from forecasting.models.fleet.spread import to_ratio

# Made-up blocks fill in for the errors that a small or young fleet has not yet had the time to make.
_PRIOR_BLOCKS, _PRIOR_WEIGHT = 500, 25
# The correlation between the errors of two weeks, where no block holds both.
_PERSISTENCE = 0.45
_PRIOR_SCALE, _PRIOR_DEGREES, _BANDWIDTH = 1.1, 5, 0.5


@dataclass(frozen=True, eq=False)
class ResidualBlocks:
    """Four-week runs of standardized residuals. Drawn whole, they keep the dependence between days.

    Args:
        weeks: blocks × weeks, the errors of the totals.
        shapes: blocks × weeks × steps, how the steps strayed from their share of the total.
        chances: each block's chance of being drawn.
        blur: the noise added to `weeks`, which smooths the gaps between few blocks.
    """

    weeks: np.ndarray
    shapes: np.ndarray
    chances: np.ndarray
    blur: float

    @classmethod
    def collect(cls, weeks: np.ndarray, shapes: np.ndarray, weights: np.ndarray) -> "ResidualBlocks":
        rng = np.random.default_rng(0)
        normal = rng.normal(size=(_PRIOR_BLOCKS // 2, RECORD_WEEKS + 1))
        made_up = _PERSISTENCE**0.5 * normal[:, :1] + (1 - _PERSISTENCE) ** 0.5 * normal[:, 1:]
        made_up *= _PRIOR_SCALE / np.sqrt(rng.chisquare(_PRIOR_DEGREES, (len(normal), 1)) / _PRIOR_DEGREES)
        made_up_shapes = rng.normal(size=(_PRIOR_BLOCKS, *shapes.shape[1:]))
        blur = _BANDWIDTH * (weights.sum() + _PRIOR_WEIGHT) ** -0.2
        weeks, shapes = np.vstack([weeks, made_up, -made_up]), np.vstack([shapes, made_up_shapes])
        weights = np.r_[weights, np.full(_PRIOR_BLOCKS, _PRIOR_WEIGHT / _PRIOR_BLOCKS)]
        order = np.argsort(weeks.sum(axis=1), kind="stable")
        weeks, shapes = weeks[order].astype(np.float32), shapes[order].astype(np.float32)
        return cls(weeks, shapes, weights[order] / weights.sum(), float(blur))

    def mean_ratio(self, centre: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """The mean of actual over forecast, ATMs × weeks."""
        lead = np.arange(centre.shape[1]) % RECORD_WEEKS
        mean, square = (self.chances @ self.weeks)[lead], (self.chances @ self.weeks**2)[lead]
        return to_ratio(centre + scale * mean) + scale**2 * (square - mean**2 + self.blur**2) / 4

    def draw(self, n_paths: int, n_weeks: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Errors as paths × weeks, and shapes as paths × weeks × steps."""
        blocks: list[np.ndarray] = []
        drawn = []
        limits, mean = self.chances.cumsum(), (self.chances @ self.weeks).astype(np.float32)
        for _ in range(0, n_weeks, RECORD_WEEKS):
            # Evenly spaced draws from the sorted blocks give steadier quantiles than independent ones.
            picks = np.searchsorted(limits[:-1], (np.arange(n_paths) + rng.random()) / n_paths)
            drawn.append(rng.permutation(picks))
            block = self.weeks[drawn[-1]] - mean
            block += self.blur * rng.standard_normal(block.shape, dtype=np.float32)
            if blocks:
                block = _PERSISTENCE * blocks[-1][:, -1:] + (1 - _PERSISTENCE**2) ** 0.5 * block
            blocks.append(block)
        errors = np.hstack([block + mean for block in blocks])
        return errors[:, :n_weeks], np.hstack([self.shapes[picks] for picks in drawn])[:, :n_weeks]


def sample_paths(
    ratios: np.ndarray, shapes: np.ndarray, mean: np.ndarray, is_open: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Paths × steps: each week's total, `ratios` times its forecast, shared out over its steps.

    `mean` and `is_open` are weeks × steps; `shapes` are the paths' relative errors on top of `mean`.
    """
    shares = np.maximum(1 + shapes, 1e-6) * mean
    if (is_open < 1).any():
        shares *= (rng.random(shares.shape, dtype=np.float32) < is_open) / is_open
    totals = shares @ np.ones(mean.shape[1], dtype=np.float32)
    shares *= (ratios * mean.sum(axis=1) / np.where(totals > 0, totals, 1))[..., None]
    return shares.reshape(len(shares), -1)
