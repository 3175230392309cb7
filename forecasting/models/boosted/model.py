"""One regressor for all ATMs and all days ahead."""

from dataclasses import dataclass
from typing import Any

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
    recipe_of,
    weeks_to_cover,
    without_history,
)
from forecasting.models.boosted.features import LEADS, LagFeatures
from forecasting.request import Request
from forecasting.threads import one_thread

_HISTORY_DAYS = 1162
_LEAST_DAYS = 14
_MOST_ROWS = 80_000
_LEAST_ROWS = 50
_TREES = 120
_LEAVES = 63
_RATE = 0.08
_LEAF_ROWS = 20
_ROWS_A_TREE = 100
_LEAST_TREES = 40
_FEATURE_SHARE = 0.4
# Each half of the history, in alternate blocks of this many days, is forecast by a fit to the other.
_BLOCK_DAYS = 35
_HELD_OUT_DAYS = 364
# The relative errors of a day and of a week that are expected until the fleet's own are known.
_DAY_SD = 0.25
_WEEK_SD = 0.15
# Each day off in or near a week adds this share to its variance, for the whole fleet alike.
_DAY_OFF_VARIANCE = 0.7
_LEAST_RATIO = 0.01
_MOST_RATIO = 10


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
    joint = uses_regressors = True

    def __post_init__(self) -> None:
        has_methods = all(hasattr(self.regressor, method) for method in ("fit", "predict"))
        if self.regressor is not None and (isinstance(self.regressor, type) or not has_methods):
            raise InputError(
                f"regressor is {self.regressor!r}. Give an object with fit and predict, such as "
                "LGBMRegressor(). In a config, write {import: 'lightgbm:LGBMRegressor'}."
            )

    def _fit(self) -> None:
        history = self._read()
        self._trained = None
        self._fitted_on = history.next_day
        features = LagFeatures(history, self.panel_, LEADS)
        inputs, targets, days = _examples(features, self.freq_ == "W")
        if len(targets) < _LEAST_ROWS or not targets.any():
            return
        half = _half(days, features.demand.shape[1])
        with one_thread():
            self._trained = self._train(inputs, targets)
            self._names = features.names
            others = [half != fold for fold in range(2)]
            halves = [
                self._train(inputs[rows], targets[rows])
                if rows.sum() >= _LEAST_ROWS and targets[rows].any()
                else None
                for rows in others
            ]
            self._calibration = calibrate(history, _held_out(history, features, halves))

    def _update(self) -> None:
        if self._trained is None:
            self._fit()
        else:
            self._read()

    def _read(self) -> History:
        history = History.of(self.panel_, _HISTORY_DAYS)
        self._disruptions = Disruptions.find(history)
        self._history = self._disruptions.hidden_from(history)
        self._ahead: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        return self._history

    def _train(self, inputs: np.ndarray, targets: np.ndarray) -> Any:
        from sklearn.base import clone
        from sklearn.ensemble import HistGradientBoostingRegressor

        if self.regressor is not None:
            regressor = clone(self.regressor, safe=False)
        else:
            # A few rows need few trees.
            trees = int(np.clip(len(targets) // _ROWS_A_TREE, _LEAST_TREES, _TREES))
            regressor = HistGradientBoostingRegressor(
                loss="poisson", max_iter=trees, max_leaf_nodes=_LEAVES, learning_rate=_RATE,
                min_samples_leaf=_LEAF_ROWS, max_features=_FEATURE_SHARE, early_stopping=False,
                random_state=0,
            )  # fmt: skip
        regressor.fit(inputs, targets)
        return regressor

    def _predict(self, request: Request) -> Forecast:
        history = self._history
        rows = request.rows
        if self._trained is None or not history.n_steps:
            return without_history(request, "too little history to train on")
        weeks = weeks_to_cover(request, history.next_day)
        per_week = history.per_week
        with one_thread():
            if weeks not in self._ahead:
                features = LagFeatures(history, self.panel_, 7 * weeks, self._names)
                origin = features.demand.shape[1]
                days = (
                    _ratios(self._trained, features.at(origin, 7 * weeks)) * features.level(origin)[:, None]
                )
                alike = _DAY_OFF_VARIANCE * features.days_off(np.array([origin]), weeks)
                self._ahead[weeks] = days.reshape(len(days), weeks, per_week, -1).mean(axis=3), alike
            mean = self._ahead[weeks][0][rows]
            alike = self._ahead[weeks][1].repeat(len(rows), axis=0)
            week_sd = _WEEK_SD * np.sqrt(1 + alike)
            noise = np.ones(len(rows))
            centre, scale = self._calibration.locate(rows, mean, week_sd, noise)
            elapsed = (history.next_day - self._fitted_on) // (history.step_days * DAY)
            step_sd = np.full(mean.shape, _DAY_SD, dtype=np.float32)
            ahead = WeeksAhead(
                history.next_day, elapsed, mean, np.ones(mean.shape), step_sd, centre, scale, alike
            )
            recipe = recipe_of(
                request, ahead, self._calibration, self._disruptions, idle_days(self.panel_, rows)
            )
            return joint_forecast(request, ahead.start, recipe)


def _examples(features: LagFeatures, is_weekly: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The inputs, the targets and their days, for a sample of origins, ATMs and leads."""
    n_atms, n_days = features.demand.shape
    # Daily forecasts are made on every weekday, so their origins must fall on every one.
    origins = range(n_days - 7, _LEAST_DAYS - 1, -7 if is_weekly else -6)
    rng = np.random.default_rng(0)
    share = _MOST_ROWS / max(n_atms * len(origins) * LEADS, 1)
    parts = [
        (
            np.zeros((0, features.at(n_days, 1).shape[2]), dtype=np.float32),
            np.zeros(0),
            np.zeros(0, dtype=int),
        )
    ]
    for origin in origins:
        targets = features.demand[:, origin : origin + LEADS] / features.level(origin)[:, None]
        rows, leads = np.nonzero(np.isfinite(targets) & (rng.random(targets.shape) < share))
        parts.append((features.at(origin, LEADS)[rows, leads], targets[rows, leads], origin + leads))
    inputs, targets, days = (np.concatenate(column) for column in zip(*parts, strict=True))
    return inputs, np.minimum(targets, _MOST_RATIO), days


def _half(days: np.ndarray, n_days: int) -> np.ndarray:
    return (n_days - 1 - days) // _BLOCK_DAYS % 2


def _ratios(regressor: Any, inputs: np.ndarray) -> np.ndarray:
    found = np.ravel(regressor.predict(inputs.reshape(-1, inputs.shape[-1])))
    return np.clip(found, _LEAST_RATIO, _MOST_RATIO).reshape(inputs.shape[:-1])


def _held_out(history: History, features: LagFeatures, halves: list[Any]) -> PastForecasts:
    """Forecasts of the last year's days, each by the fit that did not see it."""
    origins = history.origins * history.step_days
    n_days = features.demand.shape[1]
    days = np.full((len(origins), history.n_atms, LEADS), np.nan, dtype=np.float32)
    recent = np.flatnonzero((origins >= max(_LEAST_DAYS, n_days - _HELD_OUT_DAYS)) & (origins < n_days))
    # Few calls of predict are much quicker than many, and a large fleet must not hold all its inputs at once.
    for some in np.array_split(recent, 1 + len(recent) * history.n_atms * LEADS // _MOST_ROWS):
        if not len(some):
            continue
        inputs = np.stack([features.at(origin, LEADS) for origin in origins[some]])
        coming = np.broadcast_to(origins[some, None, None] + np.arange(LEADS), inputs.shape[:3])
        ratios = np.full(coming.shape, np.nan)
        for fold, regressor in enumerate(halves):
            if regressor is not None and (held := (_half(coming, n_days) == fold) & (coming < n_days)).any():
                ratios[held] = _ratios(regressor, inputs[held])
        days[some] = ratios * np.array([features.level(origin) for origin in origins[some]])[..., None]
    means = days.reshape(*days.shape[:2], RECORD_WEEKS, history.per_week, -1).mean(axis=4)
    return PastForecasts(
        means,
        np.broadcast_to(
            _WEEK_SD * np.sqrt(1 + _DAY_OFF_VARIANCE * features.days_off(origins, RECORD_WEEKS))[:, None],
            means.shape[:3],
        ),
        np.broadcast_to(np.float32(_DAY_SD), (history.n_atms, history.n_steps + LEADS)),
        np.ones(means.shape[:2], dtype=np.float32),
        (history.demand > 0).argmax(axis=1),
        np.zeros(len(origins), dtype=bool),
    )
