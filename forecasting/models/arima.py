"""Seasonal ARIMA, chosen and estimated by statsforecast."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz

from forecasting.models._arranged import ArrangedForecaster, SeriesForecast, SeriesModel, innovation_scale
from forecasting.models._sampling import mirrored_normals
from forecasting.models._series import Arrangement


@dataclass
class ARIMA(ArrangedForecaster):
    """The orders that AutoARIMA's stepwise search finds, for each ATM.

    Args:
        arrangement: how history is cut into series, as for `ETS`.
        reestimate_days: how long `update` keeps the coefficients. It keeps the orders for longer.
    """

    arrangement: Arrangement = "single"
    reestimate_days: int = 28

    @property
    def _method(self) -> str:
        return "normal innovations"

    def _estimate(
        self, values: np.ndarray, seen: np.ndarray, season: int, like: SeriesModel | None
    ) -> SeriesModel:
        from statsforecast import models

        if isinstance(like, KalmanFilter):
            p, q, seasonal_p, seasonal_q, _, d, seasonal_d = like.orders
            model = models.ARIMA(
                order=(p, d, q),
                seasonal_order=(seasonal_p, seasonal_d, seasonal_q),
                season_length=season,
                include_constant=like.has_constant,
            )
        else:
            # Seasonal candidates are compared by conditional least squares, which is several times
            # quicker. The winner is still estimated by maximum likelihood.
            model = models.AutoARIMA(season_length=season, approximation=season > 1)
        return KalmanFilter(model.fit(values).model_, seen)


class KalmanFilter:
    """A fitted ARIMA model in state-space form, which takes unobserved periods as they are.

    statsforecast's own `forward` cannot, and its fixed-order model has no `simulate`.
    """

    def __init__(self, fitted: dict, seen: np.ndarray) -> None:
        self.orders = tuple(int(order) for order in fitted["arma"])
        space = fitted["model"]
        coefficients = fitted["coef"]
        self.observation = space["Z"]
        self.transition = space["T"]
        self.noise = space["V"]
        self.state = space["a"]
        self.covariance = space["P"]
        constants = dict(list(coefficients.items())[sum(self.orders[:4]) :])
        self.has_constant = bool(constants)
        self.intercept = constants.pop("intercept", 0.0)
        self.drift = sum(constants.values())
        self.time = len(seen)
        lost = len(space["delta"])
        self.sigma = innovation_scale(fitted["residuals"][lost:], seen[lost:], len(coefficients))

    def advance(self, values: np.ndarray) -> None:
        for value in values:
            self.time += 1
            self.state = self.transition @ self.state
            self.covariance = self.transition @ self.covariance @ self.transition.T + self.noise
            if np.isfinite(value):
                shared = self.covariance @ self.observation
                gain = shared / (self.observation @ shared)
                error = value - self.intercept - self.drift * self.time - self.observation @ self.state
                self.state = self.state + gain * error
                self.covariance = self.covariance - np.outer(gain, shared)

    def forecast(self, horizon: int, n_paths: int, rng: np.random.Generator) -> SeriesForecast:
        loadings = np.empty((horizon + 1, len(self.state)))
        loadings[0] = self.observation
        for step in range(horizon):
            loadings[step + 1] = loadings[step] @ self.transition
        ahead = loadings[1:]
        mean = ahead @ self.state + self.intercept + self.drift * (self.time + 1 + np.arange(horizon))
        responses = np.tril(toeplitz(loadings[:-1] @ self.noise[0]))
        covariance = self.sigma**2 * (responses @ responses.T + ahead @ self.covariance @ ahead.T)
        variances, axes = np.linalg.eigh(covariance)
        root = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
        paths = mean + mirrored_normals(rng, n_paths, horizon) @ root
        return SeriesForecast(paths, mean, np.sqrt(np.diag(covariance)))
