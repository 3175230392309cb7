"""Several forecasters, with their quantiles averaged.

For each week, the kth smallest total of the blend is the weighted mean of its models' kth smallest totals.
The first model's paths say which path gets which total, and how a total is spread over its days.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from forecasting.base import Forecaster
from forecasting.calendar import DAY
from forecasting.forecast import Forecast
from forecasting.models import ensemble
from forecasting.models.boosted import Boosted
from forecasting.models.fleet import Fleet
from forecasting.request import Request

# The default weights of the first model, and of all the others together.
_FIRST_WEIGHT = 0.8
_OTHERS_WEIGHT = 0.2


@dataclass
class Blend(ensemble.Ensemble):
    """The weighted mean of its models' quantiles of each week's total, in the order of the first one's paths.

    Unlike an `Ensemble`, it does not widen where its models disagree. An ATM that one model cannot forecast
    is left to the others.

    Args:
        models: the default is `Fleet()` and `Boosted()`.
        weights: one positive number for each model. The default gives the first 80%, and the others the rest.
    """

    models: Sequence[Forecaster] = field(default_factory=lambda: (Fleet(), Boosted()))
    weights: Sequence[float] | None = None

    @property
    def joint(self) -> bool:
        return self.models[0].joint

    def _predict(self, request: Request) -> Forecast:
        if not self.panel_.weekly_source:
            days_to_whole_weeks = (request.cutoff - request.end).days % 7
            request = replace(request, end=request.end + days_to_whole_weeks * DAY)
        forecasts = [member.finest(request) for member in self.members_]
        first = forecasts[0]
        has_failed = np.array([forecast.fallback for forecast in forecasts]) != ""
        all_failed = has_failed.all(axis=0)
        weights = self._weights_by_atm(left_out=has_failed & ~all_failed)

        means = [forecast.mean for forecast in forecasts]
        mean = (weights[..., None] * means).sum(axis=0)
        # The days keep the first model's scatter, about the blend's mean. The tiny terms guard against 0 / 0.
        tiny = 1e-6 * mean[:, None] + 1e-30
        paths = mean[:, None] * (first.paths + tiny) / (means[0][:, None] + tiny) + 1e-30
        weeks = _by_week(paths, first.period_days)
        weeks *= (_blended_totals(forecasts, weights) / weeks.sum(axis=3))[..., None]

        reasons = np.where(all_failed, first.fallback, "")
        methods = dict.fromkeys(forecast.method for forecast in forecasts)
        return Forecast(
            atms=request.atms,
            cutoff=request.cutoff,
            start=first.start,
            paths=weeks.reshape(first.paths.shape).astype(first.paths.dtype),
            period_days=first.period_days,
            expected=mean,
            fallback=tuple(reasons.tolist()),
            method="blend of " + "; ".join(methods),
        )

    def _weights_by_atm(self, left_out: np.ndarray) -> np.ndarray:
        """Models × ATMs, as `left_out` is. Each ATM's weights add up to 1."""
        given = self.weights
        if not given:
            others = self.models[1:]
            given = [_FIRST_WEIGHT, *(_OTHERS_WEIGHT / len(others) for _ in others)]
        weights = np.where(left_out, 0, np.array(given)[:, None])
        return weights / weights.sum(axis=0)


def _by_week(paths: np.ndarray, period_days: int) -> np.ndarray:
    """ATMs × paths × weeks × the periods of a week."""
    n_atms, n_paths, _ = paths.shape
    return paths.reshape(n_atms, n_paths, -1, 7 // period_days)


def _blended_totals(forecasts: list[Forecast], weights: np.ndarray) -> np.ndarray:
    """ATMs × paths × weeks: the weighted mean of the models' sorted totals, ranked as the first model's."""
    totals = [_by_week(forecast.paths, forecast.period_days).sum(axis=3) for forecast in forecasts]
    rising = np.zeros(totals[0].shape)
    for weight, own in zip(weights, totals, strict=True):
        rising += weight[:, None, None] * np.sort(own, axis=1)
    blended = np.empty_like(totals[0])
    np.put_along_axis(blended, totals[0].argsort(axis=1, kind="stable"), rising, axis=1)
    return blended
