"""Any statsforecast model as a forecaster."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import ndtri

from forecasting.errors import InputError
from forecasting.models._adapted import contained
from forecasting.models._arranged import ArrangedForecaster, SeriesForecast, SeriesModel
from forecasting.models._history import Unforecastable
from forecasting.models._sampling import mirrored_normals
from forecasting.models.ets import Smoother

_LEVEL, _TRIALS = 95, 28


@dataclass
class StatsForecastModel(ArrangedForecaster):
    """Fits a copy of `model` to each ATM's days or weekly totals, with gaps filled from the past.

    The spread is the model's own interval, or if it has none, its one-step errors at earlier origins.

    Args:
        model: an instance from `statsforecast.models`, with a `season_length` that suits the frequency.
            The default is `Theta`, with a weekly season on days.
    """

    model: Any = None

    arrangement = "single"
    # `update` keeps the parameters of a model that has `forward`, and refits any other.
    reestimate_days = 100_000
    _verbatim = True

    refit_days = 0

    def __post_init__(self) -> None:
        if self.model is None:
            return
        if isinstance(self.model, type) or not all(hasattr(self.model, name) for name in ("fit", "forecast")):
            raise InputError("model is not a statsforecast model. Give an instance, such as AutoTheta().")
        if getattr(self.model, "prediction_intervals", None) is not None:
            raise InputError(
                "The model has prediction_intervals, whose few windows give intervals that are far too "
                "narrow. Leave them out, and wrap this forecaster in Calibrated."
            )

    @property
    def _method(self) -> str:
        fitted = [tracks[0].model for tracks in self.tracks_ if not isinstance(tracks[0], str)]
        if any(isinstance(model, _Adapted) and model.trial_error for model in fitted):
            return "normal, from one-step errors at earlier origins"
        return "the model's own interval"

    def _estimate(
        self, values: np.ndarray, seen: np.ndarray, season: int, like: SeriesModel | None
    ) -> SeriesModel:
        from statsforecast.models import AutoETS, Theta

        model = Theta(season_length=season) if self.model is None else copy.deepcopy(self.model)
        with contained():
            model.fit(values)
            if isinstance(model, AutoETS):
                return Smoother(model.model_, seen)
            return _Adapted(model, values, seen, season)


class _Adapted:
    """A fitted model and its series, which always keeps its first period and so its seasonal phase."""

    def __init__(self, model: Any, values: np.ndarray, seen: np.ndarray, season: int) -> None:
        self.model, self.values, self.season, self.advanced = model, values, season, False
        self.trial_error = 0.0
        try:
            model.predict(1, level=[_LEVEL])[f"hi-{_LEVEL}"]
        except Exception:  # Each model refuses in its own way.
            trials = np.flatnonzero(seen)[3:][-_TRIALS:]
            errors = np.array([values[t] - model.forecast(y=values[:t], h=1)["mean"][0] for t in trials])
            self.trial_error = float(np.sqrt(np.nanmean(errors**2))) or np.nan

    def advance(self, values: np.ndarray) -> None:
        series = self.values.tolist()
        for value in values:
            series.append(series[-self.season] if np.isnan(value) else value)
        self.values, self.advanced = np.array(series), True

    def forecast(self, horizon: int, n_paths: int, rng: np.random.Generator) -> SeriesForecast:
        options = {"h": horizon} if self.trial_error else {"h": horizon, "level": [_LEVEL]}
        try:
            with contained():
                if self.advanced:
                    answer = getattr(self.model, "forward", self.model.forecast)(y=self.values, **options)
                else:
                    answer = self.model.predict(**options)
        except Exception as error:
            raise Unforecastable(f"the forecast failed: {error}") from error
        mean, scale = np.asarray(answer["mean"], dtype=float), np.full(horizon, self.trial_error)
        if not self.trial_error:
            width = np.asarray(answer[f"hi-{_LEVEL}"] - answer[f"lo-{_LEVEL}"], dtype=float)
            scale = width / (2 * ndtri(0.5 + _LEVEL / 200))
        if not (np.isfinite(mean + scale).all() and (scale > 0).all()):
            raise Unforecastable("the model gave no finite forecast with a spread")
        # In a linear model, the growth of the variance at step k is the squared response to a shock k ago.
        responses = np.tril(toeplitz(np.sqrt(np.diff(np.maximum.accumulate(scale**2), prepend=0))))
        responses *= (scale / np.linalg.norm(responses, axis=1))[:, None]
        return SeriesForecast(mean + mirrored_normals(rng, n_paths, horizon) @ responses.T, mean, scale)
