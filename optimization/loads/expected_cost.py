"""The load of least expected cost, alone or within a budget for the fleet."""

from dataclasses import dataclass, replace

import numpy as np

from optimization.costs import Costs, per_atm
from optimization.demand import LEVELS, Demand, pick
from optimization.errors import require_positive
from optimization.limits import Limits
from optimization.policy import LoadPolicy

_BISECTIONS = 40


@dataclass
class ExpectedCost(LoadPolicy):
    """Minimizes c·E(x − Y)⁺ + h·P(Y > x) + g·E(Y − x)⁺ over the load x.

    With the fixed penalty h the cost need not be convex, so the search is global.

    Args:
        budget: the most cash in the whole fleet in any one period. It is shared at equal marginal cost.
    """

    budget: float | None = None

    def __post_init__(self) -> None:
        if self.budget is not None:
            require_positive(budget=self.budget)

    @property
    def separable(self) -> bool:
        return self.budget is None

    def loads(self, demand: Demand, costs: Costs, limits: Limits) -> np.ndarray:
        loads = _cheapest(demand, costs, limits)
        for period in np.flatnonzero(loads.sum(axis=0) > (self.budget or np.inf)):
            one = Demand(
                *(
                    values[:, [period]]
                    for values in (demand.mean, demand.lower, demand.upper, demand.quantiles)
                )
            )
            loads[:, period] = _within_budget(one, costs, limits, self.budget or np.inf)[:, 0]
        return loads


def _cheapest(demand: Demand, costs: Costs, limits: Limits, price: float = 0.0) -> np.ndarray:
    """The loads that minimize expected cost plus `price` for each unit loaded."""
    quantiles = demand.quantiles.astype(float)
    holding, penalty, shortage = (
        per_atm(rate, quantiles) for rate in (costs.holding, costs.penalty, costs.shortage)
    )
    # Between two quantiles the density is constant, so the cost is a parabola with a known minimum.
    width = np.diff(quantiles)
    mass = np.diff(LEVELS)
    risk = 1 - LEVELS[:-1]
    both = np.maximum(holding + shortage, 1e-300)
    fall = both * risk - holding - price + penalty * mass / np.maximum(width, 1e-150)
    room = per_atm(limits.capacity, quantiles) - quantiles[..., :-1]
    part = np.clip(
        np.minimum(fall, both * mass) / (both * mass), 0, np.clip(room / np.maximum(width, 1e-150), 0, 1)
    )
    inner = quantiles[..., :-1] + part * width
    unmet = demand.unmet_at_quantiles[..., :-1] - part * width * (risk - part * mass / 2)
    value = (holding + price) * inner + both * unmet + penalty * (risk - part * mass)
    best = pick(inner, np.where(room >= 0, value, np.inf).argmin(axis=-1))
    top = quantiles[..., -1]
    options = np.stack(
        [limits.round_down(best), limits.round_up(best), limits.round_up(top), 0 * top], axis=-1
    )
    values = [demand.expected_cost(load, costs) + price * load for load in np.moveaxis(options, -1, 0)]
    return pick(options, np.argmin(values, axis=0))


def _within_budget(demand: Demand, costs: Costs, limits: Limits, budget: float) -> np.ndarray:
    """Raises the price of cash until the fleet asks for no more than the budget."""
    unrounded = replace(limits, bundle=None, cassettes=None)
    low = 0.0
    high = float(np.max(costs.shortage)) or 1.0
    while _cheapest(demand, costs, unrounded, high).sum() > budget:
        high *= 2
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if _cheapest(demand, costs, unrounded, middle).sum() > budget else (low, middle)
        )
    loads = _cheapest(demand, costs, unrounded, high)
    wanted = _cheapest(demand, costs, unrounded, low)
    # At the final price some ATMs are indifferent between two loads; they take what is left in turn.
    extra = np.maximum(wanted - loads, 0)
    loads = loads + np.clip(budget - loads.sum() - (extra.cumsum(axis=0) - extra), 0, extra)
    if limits.bundle is None and limits.cassettes is None:
        return loads * min(1.0, (1 - 1e-12) * budget / max(loads.sum(), 1e-300))
    down = limits.round_down(loads)
    up = limits.round_up(loads)
    gain = (demand.expected_cost(down, costs) - demand.expected_cost(up, costs))[:, 0]
    extra = (up - down)[:, 0]
    raised = np.argsort(-gain / np.where(extra > 0, extra, 1), kind="stable")
    raised = raised[(extra[raised].cumsum() <= budget - down.sum()) & (gain[raised] > 0)]
    down[raised] = up[raised]
    return down
