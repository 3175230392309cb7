"""The least load that meets a service target."""

from dataclasses import dataclass

import numpy as np

from optimization.costs import Costs
from optimization.demand import Demand
from optimization.errors import ParameterError, require_risk
from optimization.limits import Limits
from optimization.policy import LoadPolicy

_DEFAULT_RISK = 0.05
_BISECTIONS = 50


@dataclass
class ServiceLevel(LoadPolicy):
    """Meets each target given, as far as capacity allows. With neither, the risk is 5%.

    Args:
        stockout_risk: the highest chance of running out in a period.
        fill_rate: the least share of expected demand that is met.
    """

    stockout_risk: float | None = None
    fill_rate: float | None = None

    separable = True

    def __post_init__(self) -> None:
        require_risk(self.stockout_risk)
        if self.fill_rate is not None and not 0 < self.fill_rate < 1:
            raise ParameterError(
                f"fill_rate is {self.fill_rate:g}. Give a share between 0 and 1, such as 0.99."
            )

    def loads(self, demand: Demand, costs: Costs, limits: Limits) -> np.ndarray:
        loads = np.zeros(demand.mean.shape)
        if self.fill_rate is not None:
            loads = _least_for_unmet(demand, (1 - self.fill_rate) * demand.quantile_mean)
        if self.stockout_risk is not None or self.fill_rate is None:
            loads = np.maximum(loads, demand.quantile(1 - (self.stockout_risk or _DEFAULT_RISK)))
        return limits.round_up(loads)


def _least_for_unmet(demand: Demand, allowed: np.ndarray) -> np.ndarray:
    """The least load whose expected unmet demand is within what is `allowed`, by bisection."""
    low = np.zeros(allowed.shape)
    high = demand.quantiles[..., -1].astype(float)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        enough = demand.unmet(middle) <= allowed
        low = np.where(enough, low, middle)
        high = np.where(enough, middle, high)
    return high
