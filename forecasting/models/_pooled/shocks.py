"""Which ATMs err together, and which weeks: a multiplier bootstrap of the errors at earlier origins.

A path is a random sum of the past origins' errors, with the same multipliers for every ATM. So any set of
ATMs moves together as much as it did before, and an ATM's paths do not depend on which others are drawn.
"""

from dataclasses import dataclass, replace

import numpy as np

from forecasting.models._pooled.history import RECORD_WEEKS

# Sums of whole numbers are exact in any order, so however many ATMs are multiplied out together.
SHOCK_UNITS = 100
MULTIPLIER_UNITS = 16
# Made-up origins fill in for those not yet seen. ATMs share these parts of a week's and a day's variance.
_PRIOR_ORIGINS = 8
_PRIOR_SHARE = 0.35
_PRIOR_DAY_SHARE = 0.2
# The correlation between the errors of two weeks, where no origin holds both.
_PERSISTENCE = 0.45


@dataclass(frozen=True, eq=False)
class Shocks:
    """Past errors, scaled so that the variances of each one's parts add up to 1.

    Args:
        weights, common: origins × weeks ahead, the weight of the errors and the part that all ATMs shared.
        share: the variance of that part.
        made_up: for each week ahead, the weight of the made-up origins.
        steps: origins × weeks ahead × steps, the part of a week's shape that all ATMs shared.
        weeks: ATMs × weeks ahead × origins, in `SHOCK_UNITS`. Where an ATM has no error, it has its share of
            the fleet's.
        unknown: ATMs × weeks ahead, the variance that is left for the ATM alone.
    """

    weights: np.ndarray
    common: np.ndarray
    share: float
    made_up: np.ndarray
    steps: np.ndarray
    weeks: np.ndarray
    unknown: np.ndarray

    @classmethod
    def collect(cls, scores: np.ndarray, steps: np.ndarray, weights: np.ndarray) -> "Shocks":
        """`scores` are origins × ATMs × weeks ahead, in any unit for each ATM, and NaN where unknown."""
        known = np.isfinite(scores)
        weights = weights * known.any(axis=1)
        total = weights.sum(axis=0) + _PRIOR_ORIGINS
        weights = (weights / total).astype(np.float32)
        common, share = shared_part(_standardized(scores, weights), known, weights)
        steps = (steps * np.sqrt(weights)[..., None]).astype(np.float32)
        return cls(weights, common, share, _PRIOR_ORIGINS / total, steps, np.empty(0), np.empty(0)).of(scores)

    def of(self, scores: np.ndarray) -> "Shocks":
        """For the ATMs with these `scores`, in the same fleet."""
        known = np.isfinite(scores)
        unknown = (1 - self.share) * np.einsum("oaw,ow->aw", ~known, self.weights)
        unknown = (unknown + (1 - _PRIOR_SHARE) * self.made_up).astype(np.float32)
        weeks = np.where(known, _standardized(scores, self.weights), self.common[:, None].astype(np.float32))
        weeks = np.rint(weeks * (SHOCK_UNITS * np.sqrt(self.weights))[:, None]).clip(-127, 127)
        return replace(self, weeks=weeks.transpose(1, 2, 0).astype(np.int8, order="C"), unknown=unknown)

    @property
    def made_up_variances(self) -> np.ndarray:
        """What all ATMs share on top of their past errors: in a week, and in a step."""
        return self.made_up.mean() * np.array([_PRIOR_SHARE, _PRIOR_DAY_SHARE])


def _standardized(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    seen = np.maximum(np.einsum("oaw,ow->a", np.isfinite(scores), weights), 1e-9)
    scores = np.where(np.isfinite(scores), scores, 0).astype(np.float32)
    size = np.sqrt(np.einsum("oaw,oaw,ow->a", scores, scores, weights) / seen)
    return scores / np.maximum(size, 1e-9)[:, None]


def shared_part(scores: np.ndarray, known: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """The mean over ATMs, the second axis, shrunk to the variance that they share; and that variance."""
    count = known.sum(axis=1)
    total = scores.sum(axis=1)
    weights = weights * (count > 1)
    # The mean product of two different ATMs' scores.
    products = (total**2 - (scores**2).sum(axis=1)) / np.maximum(count * (count - 1), 1)
    share = float(np.clip((weights * products).sum() / max(weights.sum(), 1e-9), 0, 0.95))
    count = np.maximum(count, 1)
    variance_of_mean = share + (1 - share) / count
    return total / count * np.sqrt(share / variance_of_mean), share


def persistent(n_paths: int, rng: np.random.Generator) -> np.ndarray:
    """Weeks × paths: made-up errors of one run of weeks."""
    normal = rng.standard_normal((RECORD_WEEKS + 1, n_paths), dtype=np.float32)
    return _PERSISTENCE**0.5 * normal[:1] + (1 - _PERSISTENCE) ** 0.5 * normal[1:]


def following(earlier: np.ndarray, run: np.ndarray) -> np.ndarray:
    """A `run` of weeks that goes on from an `earlier` one. Both are ATMs × weeks × paths."""
    return _PERSISTENCE * earlier[:, -1:] + (1 - _PERSISTENCE**2) ** 0.5 * run
