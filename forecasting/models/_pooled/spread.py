"""How far weekly totals stray from their forecasts, learnt from the forecasts at earlier origins.

An error is 2(√(actual / forecast) − 1). It is close to the relative error when that is small, is finite for
an empty week, and gives a wide forecast the skew that demand has.
"""

from dataclasses import dataclass

import numpy as np

from forecasting.models._pooled.history import RECORD_WEEKS, running_mean, sum_over_last

_TAIL_DEGREES = 4
# A week's demand is cut at this multiple of its forecast, and in an ATM's recent errors at so many typical
# ones. One wild week then does not widen intervals for months.
_WORST_RATIO = 4
_ERROR_CAP = 5
# Of the size of a normal error.
MEAN_OVER_SD = 0.8
# The scale stays above zero, and below where most paths would be empty.
_SCALE_RANGE = (0.002, 0.6)
# The half-lives of an ATM's lasting and passing errors, and of its usual demand.
_LONG_WEEKS = 20
_SHORT_WEEKS = 2
_USUAL_WEEKS = 17
# Its lasting errors start as so many weeks of typical ones.
_LONG_PRIOR = 3
# The prior means of the two regressions' weights, which are what real fleets have shown. Their precisions
# are for the constant, which is left loose, and for the others.
_PRIOR_CENTRE = (0, -0.03)
_PRIOR_SCALE = (0, 1, 0.35, 0.15, 0.3, 0.2, -0.2, 0)
_CENTRE_PRECISION = (10, 1000)
_SCALE_PRECISION = (3.0, 20)
# Of `Spread.features`: the constant, and how unusual the forecast is.
_CENTRE_FEATURES = [0, 6]


def to_error(ratio: np.ndarray) -> np.ndarray:
    return 2 * (np.sqrt(np.minimum(ratio, _WORST_RATIO)) - 1)


def to_ratio(error: np.ndarray) -> np.ndarray:
    return np.maximum(1 + error / 2, 0) ** 2


def mean_ratio(centre: np.ndarray, scale: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The mean of `to_ratio(centre + scale * errors)` over sorted `errors`, from sums over their tails."""
    root = 1 + centre / 2
    slope = scale / 2
    powers = np.pad(errors.astype(float) ** np.arange(3)[:, None], ((0, 0), (0, 1)))
    tail_sums = powers[:, ::-1].cumsum(axis=1)[:, ::-1]
    # Errors below this give a ratio of zero.
    count, first, second = tail_sums[:, errors.searchsorted(-root / slope)]
    return (root**2 * count + 2 * root * slope * first + slope**2 * second) / len(errors)


@dataclass(frozen=True, eq=False)
class RecentErrors:
    """Each ATM's recent errors at an origin; with a first axis, at many.

    Args:
        long_error, short_error: its mean weekly error over about a third of a year, and a few weeks.
        unseen: the share of recent steps without a known demand.
        usual: its mean demand in a step over the last months.
    """

    long_error: np.ndarray
    short_error: np.ndarray
    unseen: np.ndarray
    usual: np.ndarray

    @classmethod
    def track(cls, errors: np.ndarray, last_weeks: np.ndarray, typical: float) -> "RecentErrors":
        """From errors as origins × ATMs × weeks ahead, and the demand in the week up to each origin."""
        known = np.full(errors.shape, np.nan, dtype=np.float32)
        for lead in range(1, RECORD_WEEKS + 1):
            known[lead:, :, lead - 1] = np.abs(errors[:-lead, :, lead - 1])
        # The cap keeps one break from widening the intervals for months.
        known = np.minimum(known, _ERROR_CAP * typical)
        return cls(
            running_mean(_known_mean(known), _LONG_WEEKS, typical, _LONG_PRIOR),
            running_mean(known[..., 0], _SHORT_WEEKS, typical, 1),
            running_mean(1 - sum_over_last(last_weeks > 0) / last_weeks.shape[2], _SHORT_WEEKS, 0, 0.1),
            running_mean(_known_mean(last_weeks), _USUAL_WEEKS, 0, 1e-9),
        )

    def at(self, index: tuple | int | np.ndarray) -> "RecentErrors":
        return RecentErrors(*(values[index] for values in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Spread:
    """The centre and the log scale of a week's error, each linear in what is known at the origin."""

    typical: float
    centre_weights: np.ndarray
    scale_weights: np.ndarray

    @classmethod
    def prior(cls, typical: float) -> "Spread":
        """What real fleets have shown, for use until a fleet has enough errors of its own."""
        return cls(typical, np.array(_PRIOR_CENTRE), np.array(_PRIOR_SCALE))

    def features(
        self, recent: RecentErrors, week_mean: np.ndarray, week_sd: np.ndarray, noise: np.ndarray
    ) -> np.ndarray:
        """… × weeks × features. `week_mean` is the forecast of one step."""
        unusual = np.clip(np.log(week_mean / np.maximum(recent.usual[..., None], 1e-30) + 1e-9), -1, 1)
        features = [
            np.float32(1),
            np.log(MEAN_OVER_SD * week_sd / self.typical),
            np.log(recent.long_error / self.typical)[..., None],
            np.log(recent.short_error / self.typical)[..., None],
            np.log(noise)[..., None],
            recent.unseen[..., None],
            unusual,
            np.log(np.minimum(np.arange(week_sd.shape[-1]) + 1, RECORD_WEEKS) / 2),
        ]
        return np.stack(np.broadcast_arrays(*features), axis=-1)

    def locate(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The errors' centres and scales."""
        scale = self.typical * np.exp(features @ self.scale_weights)
        return features[..., _CENTRE_FEATURES] @ self.centre_weights, np.clip(scale, *_SCALE_RANGE)

    def fitted(self, features: np.ndarray, errors: np.ndarray, weights: np.ndarray) -> "Spread":
        """Maximizes a Student's t likelihood by scoring, with these weights as the prior's mean."""
        fit = self
        degrees = _TAIL_DEGREES
        central = features[:, _CENTRE_FEATURES]
        centre_prior = np.diag([_CENTRE_PRECISION[0] / self.typical**2, _CENTRE_PRECISION[1]])
        scale_prior = np.diag(np.repeat(_SCALE_PRECISION, [1, features.shape[1] - 1]))
        information = 2 * degrees / (degrees + 3) * (features.T * weights) @ features + scale_prior
        for _ in range(6):
            centre, scale = fit.locate(features)
            squares = ((errors - centre) / scale) ** 2
            trust = (degrees + 1) / (degrees + squares)
            pull = central.T * (weights * trust / scale**2)
            centre_weights = np.linalg.solve(
                pull @ central + centre_prior, pull @ errors + centre_prior @ self.centre_weights
            )
            slope = (weights * (trust * squares - 1)) @ features
            slope -= scale_prior @ (fit.scale_weights - self.scale_weights)
            step = np.clip(np.linalg.solve(information, slope), -0.5, 0.5)
            fit = Spread(self.typical, centre_weights, fit.scale_weights + step)
        return fit


def _known_mean(values: np.ndarray) -> np.ndarray:
    known = np.isfinite(values)
    count = sum_over_last(known)
    return sum_over_last(np.where(known, values, 0)) / np.where(count > 0, count, np.nan)
