"""Several forecasters as one: the mixture of their distributions, also called a linear pool.

Each of an ATM's paths is taken whole from one model, so days keep the dependence that this model gave them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from forecasting.base import Forecaster
from forecasting.forecast import Forecast
from forecasting.models._combined.combination import (
    FixedCombination,
    check_members,
    failures,
    methods_of,
    weights_by_atm,
)
from forecasting.models.compound_poisson import CompoundPoisson
from forecasting.models.lagged_ols import LaggedOLS
from forecasting.request import Request

_MIXING_STREAM = 103


@dataclass
class Ensemble(FixedCombination):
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
        check_members(self.models, self.weights)

    def _predict(self, request: Request) -> Forecast:
        forecasts = [member.finest(request) for member in self.members_]
        first = forecasts[0]
        means = np.stack([forecast.mean for forecast in forecasts], axis=1)
        given = np.ones(len(forecasts)) if self.weights is None else self.weights
        weights = weights_by_atm(given, failures(forecasts))
        paths = np.empty(first.paths.shape)
        expected = np.empty((len(request.atms), first.horizon))
        reasons = []
        for position, atm in enumerate(request.atms):
            shares = weights[:, position]
            owners = _owners_of_paths(shares, request.n_paths, request.rng(atm, _MIXING_STREAM))
            for owner, forecast in enumerate(forecasts):
                is_own = owners == owner
                paths[position, is_own] = forecast.paths[position, is_own]
            expected[position] = shares @ means[position]
            reasons.append(self._reason([forecast.fallback[position] for forecast in forecasts]))
        return Forecast(
            atms=request.atms,
            cutoff=request.cutoff,
            start=first.start,
            paths=paths,
            period_days=first.period_days,
            expected=expected,
            fallback=tuple(reasons),
            method=f"mixture of {methods_of(forecasts)}",
        )

    def _reason(self, reasons: list[str]) -> str:
        named = zip(self.models, reasons, strict=True)
        return "; ".join(f"{type(model).__name__}: {reason}" for model, reason in named if reason)


def _owners_of_paths(shares: np.ndarray, n_paths: int, rng: np.random.Generator) -> np.ndarray:
    """For each path, the position of the model that gives it.

    Systematic sampling gives each model its share exactly, and shuffling spreads it over the paths.
    """
    points = (rng.permutation(n_paths) + rng.random()) / n_paths
    return np.searchsorted(shares.cumsum()[:-1], points, side="right")
