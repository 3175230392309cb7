"""Sets the forecasts from earlier origins against what followed, to learn their errors."""

from dataclasses import dataclass, replace

import numpy as np

from forecasting.models._pooled.history import RECORD_WEEKS, History, sum_over_last
from forecasting.models._pooled.residuals import Residuals
from forecasting.models._pooled.shocks import Shocks, shared_part
from forecasting.models._pooled.spread import MEAN_OVER_SD, RecentErrors, Spread, to_error

_MOST_ATMS = 200
_HALF_LIFE_WEEKS = 60
# A forecast from an ATM's very first weeks says little about later errors.
_LEAST_WEEKS = 3
# A break of the whole fleet is one event, but would fill a tail with the errors of every ATM for months.
_BREAK_WEIGHT = 0.1
_KNOWN_SHARE, _LEAST_STEP_SHARE, _WORST_STEP = 0.7, 0.05, 5
_MEAN_OVER_MEDIAN, _PRIOR_ERRORS = 1.2, 20


@dataclass(frozen=True, eq=False)
class PastForecasts:
    """A model's forecasts at the origins of a history, NaN where it has none.

    Args:
        means: origins × ATMs × weeks × steps.
        week_sd, step_sd: the relative errors that it expected of an ATM with the usual noise: origins ×
            ATMs × weeks, and ATMs × steps from the history's start.
        noise: origins × ATMs, each one's noise over the usual.
        first: the step from which it read each ATM.
        broken: for each origin, whether the whole fleet shifted in the weeks forecast.
    """

    means: np.ndarray
    week_sd: np.ndarray
    step_sd: np.ndarray
    noise: np.ndarray
    first: np.ndarray
    broken: np.ndarray


@dataclass(frozen=True, eq=False)
class Calibration:
    """All that turns a forecast into a distribution. `recent` is as of the last origin."""

    recent: RecentErrors
    spread: Spread
    residuals: Residuals
    shocks: Shocks

    def locate(
        self, rows: np.ndarray, mean: np.ndarray, week_sd: np.ndarray, noise: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The centres and scales of the coming weeks' errors. `mean` is rows × weeks × steps."""
        features = self.spread.features(self.recent.at(rows), mean.mean(axis=2), week_sd, noise)
        return self.spread.locate(features)


def calibrate(history: History, past: PastForecasts, like: Calibration | None = None) -> Calibration:
    """What the fleet shares is taken from `like`, if that was learnt from others of its ATMs."""
    origins, per_week = history.origins, history.per_week
    padding = ((0, 0), (per_week, RECORD_WEEKS * per_week))
    # Zeros since the last withdrawal are allowed for by the chance of staying idle, and are no errors too.
    paid_later = np.logical_or.accumulate(history.demand[:, ::-1] > 0, axis=1)[:, ::-1]
    demand = np.where(paid_later, history.demand, np.nan).astype(np.float32)
    demand = np.pad(demand, padding, constant_values=np.nan)
    steps = origins[:, None, None] + np.arange((RECORD_WEEKS + 1) * per_week).reshape(-1, per_week)
    weeks = demand[:, steps].transpose(1, 0, 2, 3)
    ratios = _week_ratios(weeks[:, :, 1:], past.means)
    ratios[origins[:, None] - past.first < _LEAST_WEEKS * per_week] = np.nan
    errors = to_error(ratios)
    rows = history.sample(_MOST_ATMS)
    typical = like.spread.typical if like else _typical_error(errors[:, rows], past.week_sd[-1, rows])
    recent = RecentErrors.track(errors, weeks[:, :, 0], typical)
    recency = 0.5 ** (np.arange(len(origins))[::-1] / _HALF_LIFE_WEEKS) * np.where(
        past.broken, _BREAK_WEIGHT, 1
    )
    scores = errors / (past.week_sd * past.noise[..., None])
    if like:
        return replace(like, recent=recent.at(-1), shocks=like.shocks.of(scores))

    sample = np.s_[:, rows]
    errors, means, noise = errors[sample], past.means[sample], past.noise[sample]
    week_means = sum_over_last(means) / per_week
    prior = Spread.prior(typical)
    features = prior.features(recent.at(sample), week_means, past.week_sd[sample], noise)
    known = np.isfinite(errors)
    # Each week is forecast from several origins, but is only one piece of evidence.
    weights = np.broadcast_to(recency[:, None, None], errors.shape)[known] / RECORD_WEEKS
    features = features[known].astype(float)
    spread = prior.fitted(features, errors[known], weights)
    centre, scale = spread.locate(features)

    shares = means * ratios[sample][..., None]
    shares[~(shares > _LEAST_STEP_SHARE * (week_means * ratios[sample])[..., None])] = np.nan
    step_sd = past.step_sd[rows][:, steps[:, :-1]].transpose(1, 0, 2, 3) * noise[..., None, None]
    shapes = np.minimum(weeks[sample][:, :, 1:] / shares - 1, _WORST_STEP) / step_sd
    shapes, shared_steps = _split(shapes, recency)
    residuals = Residuals.collect((errors[known] - centre) / scale, shapes[known], weights, len(origins))
    shocks = Shocks.collect(scores, shared_steps, recency[:, None])
    return Calibration(recent.at(-1), spread, residuals, shocks)


def _split(shapes: np.ndarray, recency: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each ATM's own part of origins × ATMs × weeks × steps, and the part that all share.

    Drawn apart and added, the two have the variance and the covariance of the whole.
    """
    known, shapes = np.isfinite(shapes), np.where(np.isfinite(shapes), shapes, 0)
    size = float(np.sqrt((shapes**2).sum() / max(known.sum(), 1))) or 1.0
    shared = size * shared_part(shapes / size, known, recency[:, None, None])[0]
    mean = shapes.sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    left = np.sign(mean) * np.sqrt(np.maximum(mean**2 - shared**2, 0))
    return shapes - known * (mean - left).astype(np.float32)[:, None], shared


def _week_ratios(actual: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Actual over forecast on the known steps of each week; NaN unless most of the week is known."""
    known = np.isfinite(actual)
    expected = sum_over_last(np.where(known, means, 0))
    enough = sum_over_last(known) >= _KNOWN_SHARE * actual.shape[3]
    return sum_over_last(np.where(known, actual, 0)) / np.where(enough & (expected > 0), expected, np.nan)


def _typical_error(errors: np.ndarray, week_sd: np.ndarray) -> float:
    """The usual size of a week's error: the filter's own view, until the record outweighs it."""
    sizes = np.abs(errors[np.isfinite(errors)])
    expected = MEAN_OVER_SD * float(np.median(week_sd))
    if not sizes.size:
        return expected
    trust = sizes.size / (sizes.size + _PRIOR_ERRORS)
    return trust * _MEAN_OVER_MEDIAN * float(np.median(sizes)) + (1 - trust) * expected
