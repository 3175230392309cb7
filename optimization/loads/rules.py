"""The loading rules of Ekinci, Serban and Duman (2019), and the banks' practice they compare with."""

from dataclasses import dataclass

import numpy as np

from optimization.costs import Costs, rates_along
from optimization.day_price import unit_price
from optimization.demand import Demand
from optimization.errors import require_non_negative
from optimization.limits import Limits
from optimization.policy import LoadPolicy


def robust_load(lower: np.ndarray, upper: np.ndarray, costs: Costs) -> np.ndarray:
    """Equation (4), min(U, (h + gU + cL) / (c + g)), for `lower` L and `upper` U."""
    rates = rates_along(costs, upper)
    c = unit_price(rates, "idle")
    h = unit_price(rates, "stockout")
    g = unit_price(rates, "unmet")
    # Written as a saving below U, so that it is exactly U when the two coincide.
    saving = np.maximum(c * (upper - lower) - h, 0.0)
    return upper - np.divide(saving, c + g, out=np.zeros(saving.shape), where=saving > 0)


@dataclass
class Robust(LoadPolicy):
    """Scenario 1: the least worst-case cost over the prediction interval."""

    separable = True

    def loads(self, demand: Demand, costs: Costs, limits: Limits) -> np.ndarray:
        return limits.round_up(robust_load(demand.lower, demand.upper, costs))


@dataclass
class UpperBound(LoadPolicy):
    """Scenario 2: the top of the prediction interval."""

    separable = True

    def loads(self, demand: Demand, costs: Costs, limits: Limits) -> np.ndarray:
        return limits.round_up(demand.upper)


@dataclass
class Mean(LoadPolicy):
    """The forecast's mean, and a safety `margin` on top: 0.2 adds 20%."""

    margin: float = 0.0

    separable = True

    def __post_init__(self) -> None:
        require_non_negative(margin=self.margin)

    def loads(self, demand: Demand, costs: Costs, limits: Limits) -> np.ndarray:
        return limits.round_up(demand.mean * (1 + self.margin))
