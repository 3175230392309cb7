"""Seasonal ARIMA for each ATM, as in Broda and others (2014), section 2.1.

statsforecast chooses the orders (p, d, q)(P, D, Q) and estimates the coefficients. A Kalman filter then takes
in later periods, and gives the joint normal distribution of the coming ones.
"""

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

    With statsforecast's letters, the model is

        state(t) = T · state(t − 1) + noise, whose covariance is σ² · V
        value(t) = intercept + drift · t + Z · state(t)

    T is `transition`, V is `noise` and Z is `observation`. The state has the covariance σ² · `covariance`.
    """

    def __init__(self, fitted: dict, seen: np.ndarray) -> None:
        # As in R: p, q, P, Q, the season's length, d and D.
        self.orders = tuple(int(order) for order in fitted["arma"])
        space = fitted["model"]
        self.observation = space["Z"]
        self.transition = space["T"]
        self.noise = space["V"]
        self.state = space["a"]
        self.covariance = space["P"]
        self.time = len(seen)

        # The intercept or the drift, if there is one, follows the AR and MA coefficients.
        coefficients = fitted["coef"]
        n_arma = sum(self.orders[:4])
        constants = dict(list(coefficients.items())[n_arma:])
        self.has_constant = bool(constants)
        self.intercept = constants.pop("intercept", 0.0)
        self.drift = sum(constants.values())

        # Differencing uses up the first periods, so their residuals are no errors.
        used_up = len(space["delta"])
        self.sigma = innovation_scale(fitted["residuals"][used_up:], seen[used_up:], len(coefficients))

    def advance(self, values: np.ndarray) -> None:
        for value in values:
            self._move_one_period()
            if np.isfinite(value):
                self._observe(value)

    def _move_one_period(self) -> None:
        self.time += 1
        self.state = self.transition @ self.state
        self.covariance = self.transition @ self.covariance @ self.transition.T + self.noise

    def _observe(self, value: float) -> None:
        covariance_with_value = self.covariance @ self.observation
        gain = covariance_with_value / (self.observation @ covariance_with_value)
        error = value - self.intercept - self.drift * self.time - self.observation @ self.state
        self.state = self.state + gain * error
        self.covariance = self.covariance - np.outer(gain, covariance_with_value)

    def forecast(self, horizon: int, n_paths: int, rng: np.random.Generator) -> SeriesForecast:
        # Row k is Z · T^k, which turns a state into the value expected k periods later.
        loadings = np.empty((horizon + 1, len(self.state)))
        loadings[0] = self.observation
        for step in range(horizon):
            loadings[step + 1] = loadings[step] @ self.transition
        ahead = loadings[1:]
        times = self.time + 1 + np.arange(horizon)
        mean = ahead @ self.state + self.intercept + self.drift * times

        # Entry (i, j) is the response of period i to the shock of period j.
        responses = np.tril(toeplitz(loadings[:-1] @ self.noise[0]))
        from_shocks = responses @ responses.T
        from_state = ahead @ self.covariance @ ahead.T
        covariance = self.sigma**2 * (from_shocks + from_state)
        paths = mean + mirrored_normals(rng, n_paths, horizon) @ _square_root(covariance)
        return SeriesForecast(paths, mean, np.sqrt(np.diag(covariance)))


def _square_root(covariance: np.ndarray) -> np.ndarray:
    """The symmetric root, which unlike Cholesky's exists for a singular matrix too."""
    variances, axes = np.linalg.eigh(covariance)
    return (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
