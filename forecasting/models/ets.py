"""Exponential smoothing, chosen and estimated by statsforecast."""

from dataclasses import dataclass

import numpy as np

from forecasting.models._arranged import ArrangedForecaster, SeriesForecast, SeriesModel, innovation_scale
from forecasting.models._sampling import mirrored_normals
from forecasting.models._series import Arrangement


@dataclass
class ETS(ArrangedForecaster):
    """The error, trend and season form with the least AICc, for each ATM.

    Args:
        arrangement: how history is cut into series (Broda and others, 2014). `single` is one series, of
            days or of weekly totals; `weekday` and `week_of_month` are a daily series for each;
            `average` is the mean of daily, weekly and monthly forecasts.
        reestimate_days: how long `update` keeps the smoothing parameters. It keeps the form for longer.
            Weekly totals, of which each new one counts for more, keep them for a third of that.
    """

    arrangement: Arrangement = "single"
    reestimate_days: int = 84

    @property
    def _kept_days(self) -> int:
        return self.reestimate_days // (3 if self.series_[0].kind == "week" else 1)

    @property
    def _method(self) -> str:
        return "normal innovations"

    def _estimate(
        self, values: np.ndarray, seen: np.ndarray, season: int, like: SeriesModel | None
    ) -> SeriesModel:
        from statsforecast.models import AutoETS

        search = AutoETS(season_length=season)
        if isinstance(like, Smoother):
            search = AutoETS(season_length=season, model=like.form[:3], damped=like.form[3] == "D")
        return Smoother(search.fit(values).model_, seen)


class Smoother:
    """The recursions of a fitted ETS model, in error-correction form.

    statsforecast's own `forward` assumes the same first weekday as at the fit, its `simulate` reseeds
    NumPy's global generator, and its intervals ignore a multiplicative season.
    """

    def __init__(self, fitted: dict, seen: np.ndarray) -> None:
        self.form: str = fitted["components"]
        _, trend, season, damped = self.form
        self.alpha, self.beta, self.gamma, phi = np.nan_to_num(fitted["par"][:4]).tolist()
        self.phi = phi if damped == "D" else 1.0
        self.sigma = innovation_scale(fitted["residuals"], seen, fitted["n_params"] + 1)
        state = fitted["states"][-1].tolist()
        # Level, slope, and the seasonal terms from the next period on.
        self.state = (
            state[0],
            state[1] if trend != "N" else 0.0,
            state[::-1][: fitted["m"]] if season != "N" else [0.0],
        )

    def advance(self, values: np.ndarray) -> None:
        for value in values.tolist():
            error = 0.0 if np.isnan(value) else value - self._expected(self.state)
            self.state = self._step(self.state, error)

    def forecast(self, horizon: int, n_paths: int, rng: np.random.Generator) -> SeriesForecast:
        shocks = self.sigma * mirrored_normals(rng, n_paths, horizon)
        # A path without shocks is the mean, and one with a single shock gives the response to it.
        shocks = np.vstack([np.zeros(horizon), self.sigma * np.eye(1, horizon), shocks]).T
        additive = self.form[0] == "A"
        state = self.state
        paths = np.empty(shocks.shape)
        for step, shock in enumerate(shocks):
            expected = self._expected(state)
            error = shock if additive else expected * np.maximum(shock, -1)
            paths[step] = expected + error
            state = self._step(state, error)
        mean = paths[:, 0]
        is_linear = additive and self.form[1] != "M"
        scale = np.sqrt(np.cumsum((paths[:, 1] - mean) ** 2)) if is_linear else np.full(horizon, np.nan)
        return SeriesForecast(paths[:, 2:].T, mean, scale)

    def _expected(self, state: tuple) -> np.ndarray:
        base = self._trended(state)
        season = state[2][0]
        return base * season if self.form[2] == "M" else base + season

    def _trended(self, state: tuple) -> np.ndarray:
        level, slope, _ = state
        return level * np.maximum(slope, 0) ** self.phi if self.form[1] == "M" else level + self.phi * slope

    def _step(self, state: tuple, error: np.ndarray | float) -> tuple:
        level, slope, (season, *others) = state
        base = self._trended(state)
        to_level = error
        to_season = error
        if self.form[2] == "M":
            to_level = error / np.maximum(season, 1e-9)
            to_season = error / np.maximum(base, 1e-9)
        if self.form[1] == "M":
            slope = np.maximum(slope, 0) ** self.phi + self.beta * to_level / np.maximum(level, 1e-9)
        else:
            slope = self.phi * slope + self.beta * to_level
        return base + self.alpha * to_level, slope, [*others, season + self.gamma * to_season]
