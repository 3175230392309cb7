"""Several forecasters as one: the mixture of their distributions, also called a linear pool.

Each of an ATM's paths is taken whole from one model, so days keep the dependence that this model gave them.
"""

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
        if self.weights is None:
            return
        has_one_each = len(self.weights) == len(self.models)
        if not has_one_each or not all(0 < weight < np.inf for weight in self.weights):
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
        first = forecasts[0]
        means = np.stack([forecast.mean for forecast in forecasts], axis=1)
        paths = np.empty(first.paths.shape)
        expected = np.empty((len(request.atms), first.horizon))
        reasons = []
        for position, atm in enumerate(request.atms):
            failures = [forecast.fallback[position] for forecast in forecasts]
            shares = self._shares(failures)
            owners = _owners_of_paths(shares, request.n_paths, request.rng(atm, _MIXING_STREAM))
            for owner, forecast in enumerate(forecasts):
                is_own = owners == owner
                paths[position, is_own] = forecast.paths[position, is_own]
            expected[position] = shares @ means[position]
            reasons.append(self._reason(failures))
        methods = dict.fromkeys(forecast.method for forecast in forecasts)
        return Forecast(
            atms=request.atms,
            cutoff=request.cutoff,
            start=first.start,
            paths=paths,
            period_days=first.period_days,
            expected=expected,
            fallback=tuple(reasons),
            method="mixture of " + "; ".join(methods),
        )

    def _shares(self, failures: list[str]) -> np.ndarray:
        """Each model's share of one ATM's paths. One that failed gets none, unless all did."""
        weights = np.ones(len(failures)) if self.weights is None else np.array(self.weights, dtype=float)
        has_failed = np.array([bool(failure) for failure in failures])
        if not has_failed.all():
            weights[has_failed] = 0
        return weights / weights.sum()

    def _reason(self, failures: list[str]) -> str:
        named = zip(self.models, failures, strict=True)
        return "; ".join(f"{type(model).__name__}: {failure}" for model, failure in named if failure)


def _owners_of_paths(shares: np.ndarray, n_paths: int, rng: np.random.Generator) -> np.ndarray:
    """For each path, the position of the model that gives it.

    Systematic sampling gives each model its share exactly, and shuffling spreads it over the paths.
    """
    points = (rng.permutation(n_paths) + rng.random()) / n_paths
    return np.searchsorted(shares.cumsum()[:-1], points, side="right")
