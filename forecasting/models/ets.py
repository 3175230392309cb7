"""Exponential smoothing for each ATM, as in Broda and others (2014), section 2.1.

statsforecast chooses the form and estimates the smoothing parameters. The recursions of the level, the slope
and the season then take in later periods, and simulate the coming ones.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from forecasting.models._arranged import ArrangedForecaster, SeriesForecast, SeriesModel, innovation_scale
from forecasting.models._sampling import mirrored_normals
from forecasting.models._series import Arrangement

# The level, the slope, and the seasonal terms from the next period on: numbers, or one for each path.
_State = tuple[Any, Any, list]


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
        if self.series_[0].kind == "week":
            return self.reestimate_days // 3
        return self.reestimate_days

    @property
    def _method(self) -> str:
        return "normal innovations"

    def _estimate(
        self, values: np.ndarray, seen: np.ndarray, season: int, like: SeriesModel | None
    ) -> SeriesModel:
        from statsforecast.models import AutoETS

        if isinstance(like, Smoother):
            is_damped = like.form[3] == "D"
            search = AutoETS(season_length=season, model=like.form[:3], damped=is_damped)
        else:
            search = AutoETS(season_length=season)
        return Smoother(search.fit(values).model_, seen)


class Smoother:
    """The recursions of a fitted ETS model, in error-correction form.

    statsforecast's own `forward` assumes the same first weekday as at the fit, its `simulate` reseeds
    NumPy's global generator, and its intervals ignore a multiplicative season.

    `form` has a letter each for the error, the trend and the season: additive (A), multiplicative (M) or
    none (N). A fourth is D if the trend is damped, by φ. α, β and γ are the shares of each error that go to
    the level, the slope and the season.
    """

    def __init__(self, fitted: dict, seen: np.ndarray) -> None:
        self.form: str = fitted["components"]
        _, trend, season, damped = self.form
        self.alpha, self.beta, self.gamma, phi = np.nan_to_num(fitted["par"][:4]).tolist()
        self.phi = phi if damped == "D" else 1.0
        self.sigma = innovation_scale(fitted["residuals"], seen, fitted["n_params"] + 1)
        # statsforecast lists the level, any slope, and then any seasonal terms, the latest first.
        last_state = fitted["states"][-1].tolist()
        level = last_state[0]
        slope = 0.0 if trend == "N" else last_state[1]
        seasons = [0.0] if season == "N" else last_state[::-1][: fitted["m"]]
        self.state: _State = (level, slope, seasons)

    @property
    def _has_relative_errors(self) -> bool:
        return self.form[0] == "M"

    @property
    def _trend_multiplies(self) -> bool:
        return self.form[1] == "M"

    @property
    def _season_multiplies(self) -> bool:
        return self.form[2] == "M"

    def advance(self, values: np.ndarray) -> None:
        for value in values.tolist():
            error = 0.0 if np.isnan(value) else value - self._expected(self.state)
            self.state = self._step(self.state, error)

    def forecast(self, horizon: int, n_paths: int, rng: np.random.Generator) -> SeriesForecast:
        # A path without shocks is the mean, and one with a single shock gives the response to it.
        no_shock = np.zeros(horizon)
        single_shock = self.sigma * np.eye(1, horizon)
        random_shocks = self.sigma * mirrored_normals(rng, n_paths, horizon)
        simulated = self._simulate(np.vstack([no_shock, single_shock, random_shocks]))
        mean = simulated[0]
        response = simulated[1] - mean
        paths = simulated[2:]

        if self._has_relative_errors or self._trend_multiplies:
            # Such a form is not linear in its shocks, so its forecast is not normal.
            return SeriesForecast(paths, mean, np.full(horizon, np.nan))
        return SeriesForecast(paths, mean, np.sqrt(np.cumsum(response**2)))

    def _simulate(self, shocks: np.ndarray) -> np.ndarray:
        """The values that these shocks bring about. Both are paths × periods."""
        state = self.state
        values = np.empty(shocks.T.shape)
        for period, shock in enumerate(shocks.T):
            expected = self._expected(state)
            error = expected * np.maximum(shock, -1) if self._has_relative_errors else shock
            values[period] = expected + error
            state = self._step(state, error)
        return values.T

    def _expected(self, state: _State) -> np.ndarray:
        """The forecast of the next period."""
        level, slope, seasons = state
        trended = self._trended(level, slope)
        if self._season_multiplies:
            return trended * seasons[0]
        return trended + seasons[0]

    def _trended(self, level: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """The level, carried one period along the damped trend."""
        if self._trend_multiplies:
            return level * np.maximum(slope, 0) ** self.phi
        return level + self.phi * slope

    def _step(self, state: _State, error: np.ndarray | float) -> _State:
        """The state after a period whose value was `error` above its forecast."""
        level, slope, seasons = state
        season = seasons[0]
        trended = self._trended(level, slope)
        level_error = error
        season_error = error
        if self._season_multiplies:
            level_error = error / np.maximum(season, 1e-9)
            season_error = error / np.maximum(trended, 1e-9)

        new_level = trended + self.alpha * level_error
        if self._trend_multiplies:
            new_slope = np.maximum(slope, 0) ** self.phi + self.beta * level_error / np.maximum(level, 1e-9)
        else:
            new_slope = self.phi * slope + self.beta * level_error
        new_season = season + self.gamma * season_error
        return new_level, new_slope, [*seasons[1:], new_season]
