"""Several forecasters as one."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from forecasting.base import Forecaster
from forecasting.errors import InputError
from forecasting.forecast import Forecast
from forecasting.member import Member, require_forecasters
from forecasting.models.compound_poisson import CompoundPoisson
from forecasting.models.lagged_ols import LaggedOLS
from forecasting.panel import Freq, Panel
from forecasting.request import Request

_MIXING_STREAM = 103


@dataclass
class Ensemble(Forecaster):
    """The mixture of its models: each gives its weight's share of the paths, whole.

    The mean is the weighted mean, and disagreement widens the interval. A model that cannot forecast an
    ATM is left out for that ATM, and `fallback` says so.

    Args:
        models: the default is `LaggedOLS()` and `CompoundPoisson(overdispersed=True)`.
        weights: one positive number for each model. The default is equal weights.
    """

    models: Sequence[Forecaster] = field(
        default_factory=lambda: (LaggedOLS(), CompoundPoisson(overdispersed=True))
    )
    weights: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.models, Sequence) or not self.models:
            raise InputError("models is empty or not a list. Give a list of forecasters.")
        require_forecasters("models", self.models)
        if self.weights is not None and (
            len(self.weights) != len(self.models) or not all(0 < weight < np.inf for weight in self.weights)
        ):
            raise InputError(
                f"weights is {list(self.weights)}. Give a positive number for each of the "
                f"{len(self.models)} models."
            )

    @property
    def ignores(self) -> frozenset[str]:
        return frozenset.intersection(*(model.ignores for model in self.models))

    @property
    def uses_regressors(self) -> bool:
        return any(model.uses_regressors for model in self.models)

    @property
    def pooled(self) -> bool:
        return any(model.pooled for model in self.models)

    @property
    def refit_days(self) -> float:
        return max(model.refit_days for model in self.models)

    def check(self, panel: Panel, freq: Freq) -> None:
        for model in self.models:
            model.check(panel, freq)

    def _fit(self) -> None:
        self.members_ = [Member(model, self.panel_, self.freq_) for model in self.models]

    def _update(self) -> None:
        for member in self.members_:
            member.move_to(self.panel_)

    def _predict(self, request: Request) -> Forecast:
        forecasts = [member.finest(request) for member in self.members_]
        given = np.ones(len(forecasts)) if self.weights is None else np.array(self.weights, dtype=float)
        means = np.stack([forecast.mean for forecast in forecasts], axis=1)
        paths = np.empty(forecasts[0].paths.shape)
        expected = np.empty(means[:, 0].shape)
        reasons = []
        for position, atm in enumerate(request.atms):
            failures = [forecast.fallback[position] for forecast in forecasts]
            weights = given if all(failures) else given * [not failure for failure in failures]
            weights = weights / weights.sum()
            # Systematic sampling gives each model its share exactly, and shuffling spreads it over the paths.
            rng = request.rng(atm, _MIXING_STREAM)
            points = (rng.permutation(request.n_paths) + rng.random()) / request.n_paths
            owners = np.searchsorted(weights.cumsum()[:-1], points, side="right")
            for owner, forecast in enumerate(forecasts):
                paths[position, owners == owner] = forecast.paths[position, owners == owner]
            expected[position] = weights @ means[position]
            named = zip(self.models, failures, strict=True)
            reasons.append("; ".join(f"{type(model).__name__}: {why}" for model, why in named if why))
        first = forecasts[0]
        methods = dict.fromkeys(forecast.method for forecast in forecasts)
        return Forecast(
            request.atms, request.cutoff, first.start, paths, first.period_days, expected=expected,
            fallback=tuple(reasons), method="mixture of " + "; ".join(methods),
        )  # fmt: skip
