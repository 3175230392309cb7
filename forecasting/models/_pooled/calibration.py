"""Sets the forecasts from earlier origins against what followed, to learn their errors."""

from dataclasses import dataclass, replace

import numpy as np

from forecasting.models._pooled.history import RECORD_WEEKS, History, sum_over_last
from forecasting.models._pooled.residuals import Residuals
from forecasting.models._pooled.shocks import Shocks, shared_part
from forecasting.models._pooled.spread import MEAN_OVER_SD, RecentErrors, Spread, to_error

# The errors of a sample of ATMs are pooled, which bounds the time. Last year's season stays in view.
_MOST_ATMS = 200
_HALF_LIFE_WEEKS = 60
# A forecast from an ATM's very first weeks says little about later errors.
_LEAST_WEEKS = 3
# A week counts less once the ATMs' mean error is this many times their scale.
_EVENT_SIZE = 2.5
# A week counts with five known days. Ratios to a nearly closed day mean nothing.
_KNOWN_SHARE = 0.7
_LEAST_STEP_SHARE = 0.05
# The typical error is a mean absolute error, found from the sturdier median.
_MEAN_OVER_MEDIAN = 1.2
# The model's own view of it counts as so many errors.
_PRIOR_ERRORS = 20


@dataclass(frozen=True, eq=False)
class PastForecasts:
    """A model's forecasts at the origins of a history, NaN where it has none.

    Args:
        means: origins × ATMs × weeks × steps.
        week_sd, step_sd: the relative errors that it expected of an ATM with the usual noise: origins ×
            ATMs × weeks, and ATMs × steps from the history's start.
        noise: origins × ATMs, each one's noise over the usual.
        first: the step from which it read each ATM.
    """

    means: np.ndarray
    week_sd: np.ndarray
    step_sd: np.ndarray
    noise: np.ndarray
    first: np.ndarray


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
    steps = _steps_around_origins(history)
    demand = _known_demand(history)[:, steps].transpose(1, 0, 2, 3)
    last_weeks = demand[:, :, 0]
    outcomes = demand[:, :, 1:]
    ratios = _week_ratios(outcomes, past.means)
    ratios[history.origins[:, None] - past.first < _LEAST_WEEKS * history.per_week] = np.nan
    errors = to_error(ratios)
    rows = history.sample(_MOST_ATMS)
    typical = like.spread.typical if like else _typical_error(errors[:, rows], past.week_sd[-1, rows])
    recent = RecentErrors.track(errors, last_weeks, typical)
    scores = errors / (past.week_sd * past.noise[..., None])
    if like:
        return replace(like, recent=recent.at(-1), shocks=like.shocks.of(scores))

    # The rest is learnt from a sample of the ATMs.
    sample = np.s_[:, rows]
    errors = errors[sample]
    means = past.means[sample]
    noise = past.noise[sample]
    known = np.isfinite(errors)
    prior = Spread.prior(typical)
    week_means = sum_over_last(means) / history.per_week
    features = prior.features(recent.at(sample), week_means, past.week_sd[sample], noise)
    recency = 0.5 ** (np.arange(len(steps))[::-1] / _HALF_LIFE_WEEKS)
    _, prior_scale = prior.locate(features)
    weights = recency[:, None, None] * _event_weights(errors / prior_scale)
    # Each week is forecast from several origins, but is only one piece of evidence.
    weights = np.broadcast_to(weights, errors.shape)[known] / RECORD_WEEKS
    features = features[known].astype(float)
    spread = prior.fitted(features, errors[known], weights)
    centre, scale = spread.locate(features)

    # A week's shape is how its steps strayed from their shares of its actual total.
    shares = means * ratios[sample][..., None]
    is_nearly_closed = ~(shares > _LEAST_STEP_SHARE * (week_means * ratios[sample])[..., None])
    shares[is_nearly_closed] = np.nan
    step_sd = past.step_sd[rows][:, steps[:, :-1]].transpose(1, 0, 2, 3) * noise[..., None, None]
    own_shapes, shared_shapes = _split((outcomes[sample] / shares - 1) / step_sd, recency)
    residuals = Residuals.collect((errors[known] - centre) / scale, own_shapes[known], weights, len(steps))
    shocks = Shocks.collect(scores, shared_shapes, recency[:, None])
    return Calibration(recent.at(-1), spread, residuals, shocks)


def _steps_around_origins(history: History) -> np.ndarray:
    """Origins × weeks × steps: each origin and the steps after it, for one week more than are recorded."""
    ahead = np.arange((RECORD_WEEKS + 1) * history.per_week).reshape(-1, history.per_week)
    return history.origins[:, None, None] + ahead


def _known_demand(history: History) -> np.ndarray:
    """Padded at both ends. It is shifted by a week, so that the week before an origin lies at the origin.

    Zeros since the last withdrawal are left out. The chance of staying idle allows for them.
    """
    pays_later = np.logical_or.accumulate(history.demand[:, ::-1] > 0, axis=1)[:, ::-1]
    demand = np.where(pays_later, history.demand, np.nan).astype(np.float32)
    padding = ((0, 0), (history.per_week, RECORD_WEEKS * history.per_week))
    return np.pad(demand, padding, constant_values=np.nan)


def _event_weights(scores: np.ndarray) -> np.ndarray:
    """Origins × 1 × weeks, from standardized errors. A week that surprised the whole fleet counts for less.

    It is one event, but would fill a tail with the errors of every ATM, and widen intervals for a year.
    """
    n_atms = np.maximum(np.isfinite(scores).sum(axis=1, keepdims=True), 1)
    common = np.abs(np.nansum(scores, axis=1, keepdims=True)) / n_atms
    return np.maximum((_EVENT_SIZE / np.maximum(common, _EVENT_SIZE)) ** 4, 1 / n_atms**2)


def _split(shapes: np.ndarray, recency: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each ATM's own part of origins × ATMs × weeks × steps, and the part that all share.

    Drawn apart and added, the two have the variance and the covariance of the whole.
    """
    known = np.isfinite(shapes)
    shapes = np.where(known, shapes, 0)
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
