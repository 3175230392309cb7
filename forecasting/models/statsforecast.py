"""Any statsforecast model as a forecaster."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import toeplitz
from scipy.special import ndtri

from forecasting.calendar import DAY
from forecasting.errors import InputError
from forecasting.library import (
    LibraryModel,
    SeriesKind,
    check_series,
    contained,
    days_of_series,
    failure,
)
from forecasting.long_tables import period_means
from forecasting.models._arranged import ArrangedForecaster, SeriesForecast, SeriesHistory, SeriesModel
from forecasting.models._choices import check_choices
from forecasting.models._history import CONSTANT, TOO_SHORT, Unforecastable
from forecasting.models._sampling import mirrored_normals
from forecasting.models.ets import Smoother
from forecasting.panel import PERIOD_DAYS, Freq, Panel
from forecasting.periods import first_whole_period
from forecasting.regressors import Regressors

_LEVEL = 95
# A model without intervals forecasts so many of the last periods, one at a time, to show its errors.
_TRIALS = 28
_LEAST_TRAINING_PERIODS = 3
# Seasonal exponential smoothing has an interval for one period or one season, and raises on other horizons.
_PROBED_PERIODS = 11


@dataclass
class StatsForecastModel(ArrangedForecaster, LibraryModel):
    """Fits a copy of `model` to each ATM's days or weekly totals, with gaps filled from the past.

    It gets the regressors if it takes any.
    The spread is the model's own interval, or if it has none, its one-step errors at earlier origins.

    Args:
        model: an instance from `statsforecast.models`, with a `season_length` that suits the series.
            The default is `Theta`, with a weekly season on days.
        series: whether it learns from `days` or from `weeks`. By default, from the periods of the run.
    """

    model: Any = None
    series: SeriesKind | None = None

    arrangement = "single"
    # `update` keeps the parameters of a model that has `forward`, and refits any other.
    reestimate_days = 100_000
    refit_days = 0

    def __post_init__(self) -> None:
        check_choices(self)
        if self.model is None:
            return
        if hasattr(self.model, "cross_validation"):
            raise InputError(
                "model is a whole StatsForecast, and StatsForecastModel takes one of its models. "
                "Give that, or put the StatsForecast itself in models."
            )
        if isinstance(self.model, type) or not all(hasattr(self.model, name) for name in ("fit", "forecast")):
            raise InputError("model is not a statsforecast model. Give an instance, such as AutoTheta().")
        if getattr(self.model, "prediction_intervals", None) is not None:
            raise InputError(
                "The model has prediction_intervals, whose few windows give intervals that are far too "
                "narrow. Leave them out, and wrap this forecaster in Calibrated."
            )

    @property
    def uses_regressors(self) -> bool:
        # MSTL hands them to the model of its trend. AutoMFLES takes them without declaring it.
        taker = getattr(self.model, "trend_forecaster", self.model)
        return bool(getattr(taker, "uses_exog", False)) or type(taker).__name__ == "AutoMFLES"

    @property
    def _series_freq(self) -> Freq:
        return "D" if days_of_series(self.series, self.freq_) == 1 else "W"

    def _season_on_weeks(self, freq: Freq) -> Any:
        if days_of_series(self.series, freq) != 7:
            return None
        return getattr(self.model, "season_length", None)

    def check(self, panel: Panel, freq: Freq) -> None:
        super().check(panel, freq)
        check_series(self.series, panel)

    def _trial_failure(self, panel: Panel, freq: Freq) -> str:
        reasons = self.clone().fit(panel, freq).predict(1, n_paths=2).fallback
        if any(reason in ("", TOO_SHORT, CONSTANT) for reason in reasons):
            return ""
        return reasons[0]

    @property
    def _method(self) -> str:
        fitted = [tracks[0].model for tracks in self.tracks_ if not isinstance(tracks[0], str)]
        if any(isinstance(model, _Adapted) and model.trial_error for model in fitted):
            return "normal, from one-step errors at earlier origins"
        return "the model's own interval"

    def _update(self) -> None:
        # A later panel may bring later values of the regressors.
        for row, (track,) in enumerate(self.tracks_):
            model = getattr(track, "model", None)
            if isinstance(model, _Adapted) and model.regressors and self.panel_.regressors:
                model.regressors.source = self.panel_.regressors.take(np.array([row]))
        super()._update()

    def _fit_series(
        self, history: SeriesHistory, season: int, like: SeriesModel | None
    ) -> tuple[SeriesModel, float]:
        """The user's model sees the amounts as they are: in money, and with no gap cut out."""
        known = np.flatnonzero(history.seen)
        span = slice(known[0], known[-1] + 1)
        regressors = self._regressors_during(history.row, span)
        # The series holds each period's mean day, and the model gets its total.
        days = PERIOD_DAYS[self._series_freq]
        totals = history.values[span] * days
        return self._estimate(totals, history.seen[span], season, like, regressors), 1 / days

    def _regressors_during(self, row: int, span: slice) -> "_SeriesRegressors | None":
        """`span` counts from the panel's first whole period."""
        panel = self.panel_
        if not self.uses_regressors or not panel.regressors:
            return None
        days = PERIOD_DAYS[self._series_freq]
        first = first_whole_period(panel, days) + span.start * days * DAY
        found = _SeriesRegressors(panel.regressors.take(np.array([row])), first, span.stop - span.start, days)
        return found if found.past.size else None

    def _estimate(
        self,
        values: np.ndarray,
        seen: np.ndarray,
        season: int,
        like: SeriesModel | None,
        regressors: "_SeriesRegressors | None" = None,
    ) -> SeriesModel:
        from statsforecast.models import AutoETS, Theta

        model = Theta(season_length=season) if self.model is None else copy.deepcopy(self.model)
        with contained():
            try:
                model.fit(values, X=regressors.past if regressors else None)
            except Exception as error:  # statsforecast raises plain Exception too.
                raise Unforecastable(failure("fit", error)) from error
            if isinstance(model, AutoETS):
                return Smoother(model.model_, seen)
            return _Adapted(model, values, seen, season, regressors)


class _SeriesRegressors:
    """One ATM's regressors, as periods × names. `past` has a row for each period of its series."""

    def __init__(self, source: Regressors, first: pd.Timestamp, periods: int, period_days: int) -> None:
        self.source = source
        self._first = first
        self._period_days = period_days
        (values,) = period_means(source, first, periods, period_days)
        # One that never varied cannot be told from the level, and would make ARIMA's fit singular.
        self._varies = np.ptp(values, axis=0) > 1e-9 * np.abs(values).max(axis=0)
        self.past = values[:, self._varies]

    def coming(self, periods: int) -> np.ndarray:
        start = self._first + len(self.past) * self._period_days * DAY
        (values,) = period_means(self.source, start, periods, self._period_days)
        return values[:, self._varies]

    def advance(self, periods: int) -> None:
        self.past = np.vstack([self.past, self.coming(periods)])


class _Adapted:
    """A fitted model and its series, which always keeps its first period and so its seasonal phase."""

    # The pickles of logged models from before regressors lack this attribute.
    regressors: _SeriesRegressors | None = None

    def __init__(
        self,
        model: Any,
        values: np.ndarray,
        seen: np.ndarray,
        season: int,
        regressors: _SeriesRegressors | None,
    ) -> None:
        self.model = model
        self.values = values
        self.season = season
        self.regressors = regressors
        # Whether the series has gone on since the model's fit.
        self.advanced = False
        # The spread of a model that has no interval of its own, and else 0.
        self.trial_error = 0.0 if self._has_interval() else self._one_step_error(seen)

    def _has_interval(self) -> bool:
        try:
            answer = self._answer(_PROBED_PERIODS, level=[_LEVEL])
            return bool((_scale_of(answer) > 0).all())
        except Exception:  # Each model refuses in its own way.
            return False

    def _one_step_error(self, seen: np.ndarray) -> float:
        """The root mean square at the last seen periods, each forecast from those before. NaN if none."""
        errors = []
        for period in np.flatnonzero(seen)[_LEAST_TRAINING_PERIODS:][-_TRIALS:]:
            regressors = {}
            if self.regressors:
                past = self.regressors.past
                regressors = {"X": past[:period], "X_future": past[period : period + 1]}
            try:
                answer = self.model.forecast(y=self.values[:period], h=1, **regressors)
            except Exception:  # The earliest periods may be too few for the model.
                continue
            errors.append(self.values[period] - np.asarray(answer["mean"])[0])
        squares = np.square([error for error in errors if np.isfinite(error)])
        return float(np.sqrt(squares.mean())) if squares.any() else np.nan

    def advance(self, values: np.ndarray) -> None:
        series = self.values.tolist()
        for value in values:
            series.append(series[-self.season] if np.isnan(value) else value)
        self.values = np.array(series)
        self.advanced = True
        if self.regressors:
            self.regressors.advance(len(values))

    def _answer(self, horizon: int, **options: Any) -> dict[str, np.ndarray]:
        past = self.regressors.past if self.regressors else None
        coming = self.regressors.coming(horizon) if self.regressors else None
        if self.advanced and _keeps_parameters(self.model):
            return self.model.forward(y=self.values, h=horizon, X=past, X_future=coming, **options)
        if self.advanced:
            # Not its `forecast`, which in some models lacks the interval that `predict` has.
            self.model.fit(self.values, X=past)
            self.advanced = False
        return self.model.predict(h=horizon, X=coming, **options)

    def forecast(self, horizon: int, n_paths: int, rng: np.random.Generator) -> SeriesForecast:
        options = {} if self.trial_error else {"level": [_LEVEL]}
        try:
            with contained():
                answer = self._answer(horizon, **options)
        except Exception as error:
            raise Unforecastable(failure("forecast", error)) from error
        mean = np.asarray(answer["mean"], dtype=float)
        scale = np.full(horizon, self.trial_error) if self.trial_error else _scale_of(answer)
        if not (np.isfinite(mean + scale).all() and (scale > 0).all()):
            raise Unforecastable("the model gave no finite forecast with a spread")
        # In a linear model, the growth of the variance at step k is the squared response to a shock k ago.
        growth = np.diff(np.maximum.accumulate(scale**2), prepend=0)
        responses = np.tril(toeplitz(np.sqrt(growth)))
        responses *= (scale / np.linalg.norm(responses, axis=1))[:, None]
        return SeriesForecast(mean + mirrored_normals(rng, n_paths, horizon) @ responses.T, mean, scale)


def _keeps_parameters(model: Any) -> bool:
    """AutoCES has a `forward` too, but it can give a hundred times the demand, or less than zero."""
    return hasattr(model, "forward") and type(model).__name__ != "AutoCES"


def _scale_of(answer: dict[str, np.ndarray]) -> np.ndarray:
    """The standard deviation of the normal that has the answer's interval."""
    width = np.asarray(answer[f"hi-{_LEVEL}"] - answer[f"lo-{_LEVEL}"], dtype=float)
    return width / (2 * ndtri(0.5 + _LEVEL / 200))
