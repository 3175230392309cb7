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
from forecasting.models._combined.combination import failures, methods_of, weighted_mean, weights_by_atm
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
        has_failed = failures(forecasts)
        weights = weights_by_atm(self.weights or self._default_weights(), has_failed)

        means = [forecast.mean for forecast in forecasts]
        mean = (weights[..., None] * means).sum(axis=0)
        # The days keep the first model's scatter, about the blend's mean. The tiny terms guard against 0 / 0.
        tiny = 1e-6 * mean[:, None] + 1e-30
        paths = mean[:, None] * (first.paths + tiny) / (means[0][:, None] + tiny) + 1e-30
        weeks = _by_week(paths, first.period_days)
        weeks *= (_blended_totals(forecasts, weights) / weeks.sum(axis=3))[..., None]

        reasons = np.where(has_failed.all(axis=0), first.fallback, "")
        return Forecast(
            atms=request.atms,
            cutoff=request.cutoff,
            start=first.start,
            paths=weeks.reshape(first.paths.shape).astype(first.paths.dtype),
            period_days=first.period_days,
            expected=mean,
            fallback=tuple(reasons.tolist()),
            method=f"blend of {methods_of(forecasts)}",
        )

    def _default_weights(self) -> list[float]:
        others = self.models[1:]
        return [_FIRST_WEIGHT, *(_OTHERS_WEIGHT / len(others) for _ in others)]


def _by_week(paths: np.ndarray, period_days: int) -> np.ndarray:
    """ATMs × paths × weeks × the periods of a week."""
    n_atms, n_paths, _ = paths.shape
    return paths.reshape(n_atms, n_paths, -1, 7 // period_days)


def _blended_totals(forecasts: list[Forecast], weights: np.ndarray) -> np.ndarray:
    """ATMs × paths × weeks: the weighted mean of the models' sorted totals, ranked as the first model's."""
    totals = [_by_week(forecast.paths, forecast.period_days).sum(axis=3) for forecast in forecasts]
    rising = weighted_mean([np.sort(own, axis=1) for own in totals], weights)
    blended = np.empty_like(totals[0])
    np.put_along_axis(blended, totals[0].argsort(axis=1, kind="stable"), rising, axis=1)
    return blended
