"""One regressor for all ATMs and all days ahead.

It learns a day's demand over the ATM's recent level, from the features in `features.py`. Two more fits, each
to half of the history, forecast the other half. Their errors calibrate the paths, which are drawn in the same
way as those of `fleet`.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from forecasting.base import Forecaster
from forecasting.calendar import DAY
from forecasting.errors import InputError
from forecasting.fallback import idle_days
from forecasting.forecast import Forecast
from forecasting.models._pooled.calibration import PastForecasts, calibrate
from forecasting.models._pooled.disruptions import Disruptions
from forecasting.models._pooled.history import RECORD_WEEKS, History
from forecasting.models._pooled.paths import (
    WeeksAhead,
    joint_forecast,
    sampler_of,
    weeks_to_cover,
    without_history,
)
from forecasting.models.boosted.features import LEADS, LagFeatures
from forecasting.request import Request
from forecasting.threads import one_thread

_HISTORY_DAYS = 1162
# An origin needs so many days before it.
_LEAST_DAYS = 14
# The training rows are a random sample of about the most, and fewer than the least give no model.
_MOST_ROWS = 80_000
_LEAST_ROWS = 50
# The default regressor.
_MOST_TREES = 120
_LEAST_TREES = 40
_ROWS_A_TREE = 100
_LEAVES = 63
_LEAF_ROWS = 20
_LEARNING_RATE = 0.08
_FEATURE_SHARE = 0.4
# Each half of the history, in alternate blocks of this many days, is forecast by a fit to the other.
_BLOCK_DAYS = 35
_HELD_OUT_DAYS = 364
# The relative errors of a day and of a week that are expected until the fleet's own are known.
_DAY_SD = 0.25
_WEEK_SD = 0.15
# Each day off in or near a week adds this share to its variance, for the whole fleet alike.
_DAY_OFF_VARIANCE = 0.7
# The bounds of a day's forecast, over the ATM's level.
_LEAST_RATIO = 0.01
_MOST_RATIO = 10


class _Examples(NamedTuple):
    """Training rows: the features, the demand over the level at the origin, and the day of that demand."""

    inputs: np.ndarray
    targets: np.ndarray
    days: np.ndarray

    def take(self, rows: np.ndarray) -> "_Examples":
        return _Examples(self.inputs[rows], self.targets[rows], self.days[rows])


class _PointForecast(NamedTuple):
    """The whole fleet's coming weeks.

    Args:
        mean: ATMs × weeks × steps.
        day_off_variance: 1 × weeks, what holidays add to a week's variance, as a share of the usual.
    """

    mean: np.ndarray
    day_off_variance: np.ndarray


@dataclass
class Boosted(Forecaster):
    """Boosted trees on lagged means, the calendar and the holidays, with the spread of their held-out errors.

    Args:
        regressor: any regressor in scikit-learn's style, such as LightGBM's. It is cloned, and learns each
            day's demand over the ATM's recent mean. The default is histogram boosting with a Poisson loss.
    """

    regressor: Any = None

    ignores = frozenset({"paydays"})
    refit_days = 28
    joint = True
    uses_regressors = True

    def __post_init__(self) -> None:
        has_methods = all(hasattr(self.regressor, method) for method in ("fit", "predict"))
        if self.regressor is not None and (isinstance(self.regressor, type) or not has_methods):
            raise InputError(
                f"regressor is {self.regressor!r}. Give an object with fit and predict, such as "
                "LGBMRegressor(). In a config, write {import: 'lightgbm:LGBMRegressor'}."
            )

    def _fit(self) -> None:
        self._read_history()
        history = self._history
        self._fitted_on = history.next_day
        features = LagFeatures(history, self.panel_, LEADS)
        self._names = features.calendar.names
        examples = _examples(features, is_weekly=self.freq_ == "W")
        with one_thread():
            self._trained = self._train(examples)
            if self._trained is None:
                return
            half_of_row = _half(examples.days, features.demand.shape[1])
            without_half = [self._train(examples.take(half_of_row != half)) for half in range(2)]
            self._calibration = calibrate(history, _held_out(history, features, without_half))

    def _update(self) -> None:
        if self._trained is None:
            self._fit()
        else:
            self._read_history()

    def _read_history(self) -> None:
        """Takes the panel's recent days without their disruptions, and forgets the last point forecasts."""
        history = History.of(self.panel_, _HISTORY_DAYS)
        self._disruptions = Disruptions.find(history)
        self._history = self._disruptions.hidden_from(history)
        self._point_forecasts: dict[int, _PointForecast] = {}

    def _train(self, examples: _Examples) -> Any:
        """A fitted regressor, or None if there is too little to learn from."""
        n_rows = len(examples.targets)
        if n_rows < _LEAST_ROWS or not examples.targets.any():
            return None
        regressor = self._new_regressor(n_rows)
        regressor.fit(examples.inputs, examples.targets)
        return regressor

    def _new_regressor(self, n_rows: int) -> Any:
        from sklearn.base import clone
        from sklearn.ensemble import HistGradientBoostingRegressor

        if self.regressor is not None:
            return clone(self.regressor, safe=False)
        # A few rows need few trees.
        trees = int(np.clip(n_rows // _ROWS_A_TREE, _LEAST_TREES, _MOST_TREES))
        return HistGradientBoostingRegressor(
            loss="poisson",
            max_iter=trees,
            max_leaf_nodes=_LEAVES,
            learning_rate=_LEARNING_RATE,
            min_samples_leaf=_LEAF_ROWS,
            max_features=_FEATURE_SHARE,
            early_stopping=False,
            random_state=0,
        )

    def _predict(self, request: Request) -> Forecast:
        history = self._history
        if self._trained is None or not history.n_steps:
            return without_history(request, "too little history to train on")
        with one_thread():
            ahead = self._weeks_ahead(request.rows, weeks_to_cover(request, history.next_day))
            idle = idle_days(self.panel_, request.rows)
            sampler = sampler_of(request, ahead, self._calibration, self._disruptions, idle)
            return joint_forecast(request, ahead.start, sampler)

    def _weeks_ahead(self, rows: np.ndarray, weeks: int) -> WeeksAhead:
        """The means of the ATMs at `rows`, with the calibrated spread of their weekly totals."""
        history = self._history
        # Features draw on the whole fleet, so one point forecast serves the requests for all its parts.
        if weeks not in self._point_forecasts:
            self._point_forecasts[weeks] = self._point_forecast(weeks)
        point = self._point_forecasts[weeks]
        mean = point.mean[rows]
        day_off_variance = point.day_off_variance.repeat(len(rows), axis=0)
        week_sd = _WEEK_SD * np.sqrt(1 + day_off_variance)
        usual_noise = np.ones(len(rows))
        centre, scale = self._calibration.locate(rows, mean, week_sd, usual_noise)
        return WeeksAhead(
            start=history.next_day,
            elapsed=(history.next_day - self._fitted_on) // (history.step_days * DAY),
            mean=mean,
            is_open=np.ones(mean.shape),
            step_sd=np.full(mean.shape, _DAY_SD, dtype=np.float32),
            centre=centre,
            scale=scale,
            alike=day_off_variance,
        )

    def _point_forecast(self, weeks: int) -> _PointForecast:
        features = LagFeatures(self._history, self.panel_, 7 * weeks, self._names)
        origin = features.demand.shape[1]
        ratios = _ratios(self._trained, features.at(origin, 7 * weeks))
        days = ratios * features.level(origin)[:, None]
        mean = days.reshape(len(days), weeks, self._history.per_week, -1).mean(axis=3)
        days_off = features.calendar.days_off(np.array([origin]), weeks)
        return _PointForecast(mean, _DAY_OFF_VARIANCE * days_off)


def _examples(features: LagFeatures, is_weekly: bool) -> _Examples:
    """A random sample of the observed days, over origins, ATMs and leads."""
    n_atms, n_days = features.demand.shape
    # Daily forecasts are made on every weekday, so their origins must fall on every one.
    days_apart = 7 if is_weekly else 6
    origins = range(n_days - 7, _LEAST_DAYS - 1, -days_apart)
    share_sampled = _MOST_ROWS / max(n_atms * len(origins) * LEADS, 1)
    rng = np.random.default_rng(0)

    # Each list starts with no rows, which is all that a history without origins gives.
    n_features = features.at(n_days, 1).shape[2]
    inputs = [np.zeros((0, n_features), dtype=np.float32)]
    targets = [np.zeros(0)]
    days = [np.zeros(0, dtype=int)]
    for origin in origins:
        ratios = features.demand[:, origin : origin + LEADS] / features.level(origin)[:, None]
        is_sampled = rng.random(ratios.shape) < share_sampled
        rows, leads = np.nonzero(np.isfinite(ratios) & is_sampled)
        inputs.append(features.at(origin, LEADS)[rows, leads])
        targets.append(np.minimum(ratios[rows, leads], _MOST_RATIO))
        days.append(origin + leads)
    return _Examples(np.concatenate(inputs), np.concatenate(targets), np.concatenate(days))


def _half(days: np.ndarray, n_days: int) -> np.ndarray:
    """0 or 1 for each day, in alternate blocks that count back from the last of `n_days`."""
    blocks_back = (n_days - 1 - days) // _BLOCK_DAYS
    return blocks_back % 2


def _ratios(regressor: Any, inputs: np.ndarray) -> np.ndarray:
    """Forecasts of demand over the level. The features lie along the last axis of `inputs`."""
    table = inputs.reshape(-1, inputs.shape[-1])
    ratios = np.clip(np.ravel(regressor.predict(table)), _LEAST_RATIO, _MOST_RATIO)
    return ratios.reshape(inputs.shape[:-1])


def _held_out(history: History, features: LagFeatures, without_half: list[Any]) -> PastForecasts:
    """Forecasts of the last year's days, each by the fit that did not see it."""
    origins = history.origins * history.step_days
    n_days = features.demand.shape[1]
    earliest = max(_LEAST_DAYS, n_days - _HELD_OUT_DAYS)
    recent = np.flatnonzero((origins >= earliest) & (origins < n_days))
    days = np.full((len(origins), history.n_atms, LEADS), np.nan, dtype=np.float32)
    # Few calls of predict are much quicker than many, and a large fleet must not hold all its inputs at once.
    n_batches = 1 + len(recent) * history.n_atms * LEADS // _MOST_ROWS
    for batch in np.array_split(recent, n_batches):
        if len(batch):
            days[batch] = _held_out_days(features, origins[batch], without_half)

    means = days.reshape(len(origins), history.n_atms, RECORD_WEEKS, history.per_week, -1).mean(axis=4)
    days_off = features.calendar.days_off(origins, RECORD_WEEKS)
    week_sd = _WEEK_SD * np.sqrt(1 + _DAY_OFF_VARIANCE * days_off)
    return PastForecasts(
        means=means,
        week_sd=np.broadcast_to(week_sd[:, None], means.shape[:3]),
        step_sd=np.broadcast_to(np.float32(_DAY_SD), (history.n_atms, history.n_steps + LEADS)),
        noise=np.ones(means.shape[:2], dtype=np.float32),
        first=(history.demand > 0).argmax(axis=1),
    )


def _held_out_days(features: LagFeatures, origins: np.ndarray, without_half: list[Any]) -> np.ndarray:
    """Origins × ATMs × leads, in money. NaN after the history, and where the fit without that half failed."""
    n_days = features.demand.shape[1]
    inputs = np.stack([features.at(origin, LEADS) for origin in origins])
    days = np.broadcast_to(origins[:, None, None] + np.arange(LEADS), inputs.shape[:3])
    ratios = np.full(days.shape, np.nan)
    for half, regressor in enumerate(without_half):
        is_held_out = (_half(days, n_days) == half) & (days < n_days)
        if regressor is not None and is_held_out.any():
            ratios[is_held_out] = _ratios(regressor, inputs[is_held_out])
    levels = np.array([features.level(origin) for origin in origins])
    return ratios * levels[..., None]
