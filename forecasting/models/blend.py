"""Several forecasters, with their quantiles averaged."""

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

_DEFAULT_WEIGHTS = (0.8, 0.2)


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
            request = replace(request, end=request.end + (request.cutoff - request.end).days % 7 * DAY)
        forecasts = [member.finest(request) for member in self.members_]
        first = forecasts[0]
        others = len(forecasts) - 1
        given = self.weights or [_DEFAULT_WEIGHTS[0], *[_DEFAULT_WEIGHTS[1] / max(others, 1)] * others]
        usable = np.array([[not reason for reason in forecast.fallback] for forecast in forecasts])
        weights = np.array(given)[:, None] * (usable | ~usable.any(axis=0))
        weights = (weights / weights.sum(axis=0))[..., None]
        by_week = (len(request.atms), request.n_paths, -1, 7 // first.period_days)
        means = [forecast.mean for forecast in forecasts]
        mean = (weights * means).sum(axis=0)
        totals = [forecast.paths.reshape(by_week).sum(axis=3) for forecast in forecasts]
        rising = sum(
            weight[:, None] * np.sort(own, axis=1) for weight, own in zip(weights, totals, strict=True)
        )
        blended = np.empty_like(totals[0])
        np.put_along_axis(blended, totals[0].argsort(axis=1, kind="stable"), rising, axis=1)
        # The days keep the first model's scatter, about the blend's mean.
        tiny = 1e-6 * mean[:, None] + 1e-30
        days = (mean[:, None] * (first.paths + tiny) / (means[0][:, None] + tiny) + 1e-30).reshape(by_week)
        days *= (blended / days.sum(axis=3))[..., None]
        reasons = tuple(reason * (not any(ok)) for reason, ok in zip(first.fallback, usable.T, strict=True))
        methods = dict.fromkeys(forecast.method for forecast in forecasts)
        paths = days.reshape(first.paths.shape).astype(first.paths.dtype)
        return Forecast(
            request.atms, request.cutoff, first.start, paths, first.period_days,
            expected=mean, fallback=reasons, method="blend of " + "; ".join(methods),
        )  # fmt: skip
