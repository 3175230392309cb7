"""Which ATMs err together, and which weeks: a multiplier bootstrap of the errors at earlier origins.

A path is a random sum of the past origins' errors, with the same multipliers for every ATM. So any set of
ATMs moves together as much as it did before, and an ATM's paths do not depend on which others are drawn.
"""

from dataclasses import dataclass

import numpy as np

from forecasting.models._pooled.history import RECORD_WEEKS

_LARGEST_SCORE = 4
# Made-up origins, in which ATMs share this part of their variance, fill in for those not yet seen.
_PRIOR_ORIGINS, _PRIOR_SHARE, _PRIOR_DAY_SHARE = 8, 0.35, 0.2
# The correlation between the errors of two weeks, where no origin holds both.
_PERSISTENCE = 0.45


@dataclass(frozen=True, eq=False)
class SharedDraw:
    """The random numbers that all ATMs take, for one run of weeks. Arrays begin with paths."""

    multipliers: np.ndarray
    weeks: np.ndarray
    steps: np.ndarray


@dataclass(frozen=True, eq=False)
class Shocks:
    """Past errors, scaled so that the variances of each one's parts add up to 1.

    Args:
        weeks: ATMs × origins × weeks ahead. Where an ATM has no error, it has its share of the fleet's.
        unknown: ATMs × weeks ahead, the variance that is left for the ATM alone.
        steps: origins × weeks ahead × steps, the part of a week's shape that all ATMs shared.
        made_up: the weight of the made-up origins.
    """

    weeks: np.ndarray
    unknown: np.ndarray
    steps: np.ndarray
    made_up: float

    @classmethod
    def collect(cls, scores: np.ndarray, steps: np.ndarray, weights: np.ndarray) -> "Shocks":
        """`scores` are origins × ATMs × weeks ahead, in any unit for each ATM, and NaN where unknown."""
        known = np.isfinite(scores)
        weights = weights * known.any(axis=1)
        total = weights.sum(axis=0) + _PRIOR_ORIGINS
        weights = (weights / total).astype(np.float32)
        scores = np.nan_to_num(scores).astype(np.float32)
        for _ in range(2):
            squares = np.einsum("oaw,oaw,ow->a", scores, scores, weights)
            size = np.sqrt(squares / np.maximum(np.einsum("oaw,ow->a", known, weights), 1e-9))
            scores = np.clip(scores / np.maximum(size, 1e-9)[:, None], -_LARGEST_SCORE, _LARGEST_SCORE)
        common, share = shared_part(scores, known, weights)
        made_up = _PRIOR_ORIGINS / total
        unknown = (1 - share) * np.einsum("oaw,ow->aw", ~known, weights) + (1 - _PRIOR_SHARE) * made_up
        roots = np.sqrt(weights)
        weeks = np.where(known, scores, common[:, None]) * roots[:, None]
        steps = (steps * roots[..., None]).astype(np.float32)
        return cls(weeks.transpose(1, 0, 2).copy(), unknown.astype(np.float32), steps, float(made_up.mean()))

    def shared(self, n_paths: int, rng: np.random.Generator) -> SharedDraw:
        multipliers = rng.standard_normal((n_paths, len(self.steps)), dtype=np.float32)
        steps = np.tensordot(multipliers, self.steps, 1)
        steps += (self.made_up * _PRIOR_DAY_SHARE) ** 0.5 * rng.standard_normal(steps.shape, dtype=np.float32)
        return SharedDraw(multipliers, _persistent(n_paths, rng), steps)

    def scores(
        self, row: int, draws: list[SharedDraw], alike: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Paths × weeks: how high each week is. `alike` is each one's variance shared beyond the usual."""
        runs: list[np.ndarray] = []
        for draw, extra in zip(draws, alike.reshape(-1, RECORD_WEEKS), strict=True):
            shared = _PRIOR_SHARE * self.made_up + extra
            run = draw.multipliers @ self.weeks[row] + np.sqrt(shared, dtype=np.float32) * draw.weeks
            run += np.sqrt(self.unknown[row]) * _persistent(len(run), rng)
            if runs:
                run = _PERSISTENCE * runs[-1][:, -1:] + (1 - _PERSISTENCE**2) ** 0.5 * run
            runs.append(run)
        return np.hstack(runs)


def shared_part(scores: np.ndarray, known: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """The mean over ATMs, the second axis, shrunk to the variance that they share; and that variance."""
    count, total = known.sum(axis=1), scores.sum(axis=1)
    weights = weights * (count > 1)
    products = (total**2 - (scores**2).sum(axis=1)) / np.maximum(count * (count - 1), 1)
    share = float(np.clip((weights * products).sum() / max(weights.sum(), 1e-9), 0, 0.95))
    return total / np.maximum(count, 1) * np.sqrt(share / (share + (1 - share) / np.maximum(count, 1))), share


def _persistent(n_paths: int, rng: np.random.Generator) -> np.ndarray:
    normal = rng.standard_normal((n_paths, RECORD_WEEKS + 1), dtype=np.float32)
    return _PERSISTENCE**0.5 * normal[:, :1] + (1 - _PERSISTENCE) ** 0.5 * normal[:, 1:]
