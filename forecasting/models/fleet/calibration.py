"""Sets the forecasts from earlier origins against what followed, to learn their errors."""

from dataclasses import dataclass

import numpy as np

from forecasting.models.fleet.filtering import RECORD_WEEKS, Filter, LogForecast
from forecasting.models.fleet.history import History
from forecasting.models.fleet.paths import ResidualBlocks
from forecasting.models.fleet.shifts import SHIFT_WEEKS
from forecasting.models.fleet.spread import MEAN_OVER_SD, RecentErrors, Spread, to_error

_MOST_ATMS = 400
_HALF_LIFE_WEEKS = 39
# A forecast from an ATM's very first weeks says little about later errors.
_LEAST_WEEKS = 3
# A break of the whole fleet is one event, but would fill a tail with the errors of every ATM for months.
_BREAK_WEIGHT = 0.1
_KNOWN_SHARE, _LEAST_STEP_SHARE, _WORST_STEP = 0.7, 0.05, 5
_MEAN_OVER_MEDIAN, _PRIOR_ERRORS = 1.2, 20


@dataclass(frozen=True, eq=False)
class Calibration:
    """All that turns a forecast into a distribution. `recent` is as of the last origin."""

    recent: RecentErrors
    spread: Spread
    blocks: ResidualBlocks


def calibrate(history: History, state: Filter, forecasts: LogForecast, means: np.ndarray) -> Calibration:
    """`means` are the forecasts at the history's origins, as origins × ATMs × weeks × steps."""
    origins, per_week = history.origins, history.per_week
    padding = ((0, 0), (per_week, RECORD_WEEKS * per_week))
    demand = np.pad(history.demand.astype(np.float32), padding, constant_values=np.nan)
    steps = origins[:, None, None] + np.arange((RECORD_WEEKS + 1) * per_week).reshape(-1, per_week)
    weeks = demand[:, steps].transpose(1, 0, 2, 3)
    actual = weeks[:, :, 1:]
    ratios = _week_ratios(actual, means)
    ratios[origins[:, None] - state.first < _LEAST_WEEKS * per_week] = np.nan
    errors = to_error(ratios)
    rows = history.sample(_MOST_ATMS)
    typical = _typical_error(errors[:, rows], forecasts.week_sd[-1, rows])
    recent = RecentErrors.track(errors, weeks[:, :, 0], typical)

    sample = np.s_[:, rows]
    errors, means, noise = errors[sample], means[sample], forecasts.noise[sample]
    prior = Spread.prior(typical)
    features = prior.features(recent.at(sample), means.mean(axis=3), forecasts.week_sd[sample], noise)
    known = np.isfinite(errors)
    recency = 0.5 ** (np.arange(len(origins))[::-1] / _HALF_LIFE_WEEKS)
    weeks_to_break = np.subtract.outer(state.breaks, origins) / per_week
    recency[((weeks_to_break > 0) & (weeks_to_break <= SHIFT_WEEKS + RECORD_WEEKS)).any(axis=0)] *= (
        _BREAK_WEIGHT
    )
    weights = np.broadcast_to(recency[:, None, None], errors.shape)
    # Each week is forecast from several origins, but is only one piece of evidence.
    spread = prior.fitted(features[known], errors[known], weights[known] / RECORD_WEEKS)

    whole = known.all(axis=2)
    centre, scale = spread.locate(features[whole])
    step_sd = np.stack([state.step_sd(origin, RECORD_WEEKS * per_week)[rows] for origin in origins])
    step_sd = (step_sd * noise[..., None])[whole].reshape(-1, RECORD_WEEKS, per_week)
    shares = means[whole] * ratios[sample][whole][..., None]
    shapes = actual[sample][whole] / np.where(
        shares > _LEAST_STEP_SHARE * shares.mean(axis=2, keepdims=True), shares, np.nan
    )
    blocks = ResidualBlocks.collect(
        (errors[whole] - centre) / scale,
        np.nan_to_num(np.minimum(shapes - 1, _WORST_STEP) / step_sd),
        weights[whole, 0],
    )
    return Calibration(recent.at(-1), spread, blocks)


def _week_ratios(actual: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Actual over forecast on the known steps of each week; NaN unless most of the week is known."""
    known = np.isfinite(actual)
    expected = np.where(known, means, 0).sum(axis=3)
    enough = known.sum(axis=3) >= _KNOWN_SHARE * actual.shape[3]
    return np.nansum(actual, axis=3) / np.where(enough & (expected > 0), expected, np.nan)


def _typical_error(errors: np.ndarray, week_sd: np.ndarray) -> float:
    """The usual size of a week's error: the filter's own view, until the record outweighs it."""
    sizes = np.abs(errors[np.isfinite(errors)])
    expected = MEAN_OVER_SD * float(np.median(week_sd))
    if not sizes.size:
        return expected
    trust = sizes.size / (sizes.size + _PRIOR_ERRORS)
    return trust * _MEAN_OVER_MEDIAN * float(np.median(sizes)) + (1 - trust) * expected
