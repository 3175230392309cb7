"""The load of least expected cost, alone or within a budget for the fleet."""

from dataclasses import dataclass, replace

import numpy as np

from optimization.costs import Costs, per_atm, rates_along
from optimization.day_price import unit_price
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
        if self.budget is not None:
            for period in np.flatnonzero(loads.sum(axis=0) > self.budget).tolist():
                loads[:, [period]] = _within_budget(_in_period(demand, period), costs, limits, self.budget)
        return loads


def _in_period(demand: Demand, period: int) -> Demand:
    only = np.s_[:, [period]]
    return Demand(demand.mean[only], demand.lower[only], demand.upper[only], demand.quantiles[only])


def _cheapest(demand: Demand, costs: Costs, limits: Limits, cash_price: float = 0.0) -> np.ndarray:
    """The loads that minimize expected cost plus `cash_price` for each unit loaded."""
    best = _cheapest_between_quantiles(demand, costs, limits, cash_price)
    # Outside the quantiles, only a load that never runs out and no load at all can be better.
    highest = demand.quantiles[..., -1].astype(float)
    options = [limits.round_down(best), limits.round_up(best), limits.round_up(highest), 0 * highest]
    values = [demand.expected_cost(load, costs) + cash_price * load for load in options]
    return pick(np.stack(options, axis=-1), np.argmin(values, axis=0))


def _cheapest_between_quantiles(
    demand: Demand, costs: Costs, limits: Limits, cash_price: float
) -> np.ndarray:
    """Between two quantiles the density is constant, so the cost is a parabola with a known minimum."""
    quantiles = demand.quantiles.astype(float)
    rates = rates_along(costs, quantiles)
    per_idle = unit_price(rates, "idle")
    per_stockout = unit_price(rates, "stockout")
    # Idle cash is the load less the demand plus what is unmet, so unmet demand counts at both prices.
    per_unmet = np.maximum(per_idle + unit_price(rates, "unmet"), 1e-300)

    # For each interval between two quantiles.
    start = quantiles[..., :-1]
    width = np.diff(quantiles)
    safe_width = np.maximum(width, 1e-150)
    mass = np.diff(LEVELS)
    risk_at_start = 1 - LEVELS[:-1]
    room = per_atm(limits.capacity, quantiles) - start

    # What one more unit of cash saves at the interval's start, and by how much that falls up to its end.
    saving = per_unmet * risk_at_start - per_idle - cash_price + per_stockout * mass / safe_width
    fall = per_unmet * mass
    part = np.clip(np.minimum(saving, fall) / fall, 0, np.clip(room / safe_width, 0, 1))

    load = start + part * width
    risk = risk_at_start - part * mass
    unmet = demand.unmet_at_quantiles[..., :-1] - part * width * (risk_at_start - part * mass / 2)
    value = (per_idle + cash_price) * load + per_unmet * unmet + per_stockout * risk
    return pick(load, np.where(room >= 0, value, np.inf).argmin(axis=-1))


def _within_budget(demand: Demand, costs: Costs, limits: Limits, budget: float) -> np.ndarray:
    """One period's loads. The price of cash is raised until the fleet asks for no more than the budget."""
    unrounded = replace(limits, bundle=None, cassettes=None)

    def loads_at(cash_price: float) -> np.ndarray:
        return _cheapest(demand, costs, unrounded, cash_price)

    low = 0.0
    high = float(np.max(costs.shortage)) or 1.0
    while loads_at(high).sum() > budget:
        high *= 2
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if loads_at(middle).sum() > budget:
            low = middle
        else:
            high = middle

    # At the final price some ATMs are indifferent between two loads. They take what is left in turn.
    loads = loads_at(high)
    extra = np.maximum(loads_at(low) - loads, 0)
    taken_before = extra.cumsum(axis=0) - extra
    loads = loads + np.clip(budget - loads.sum() - taken_before, 0, extra)
    if limits.bundle is None and limits.cassettes is None:
        # Rounding must not take the sum over the budget.
        return loads * min(1.0, (1 - 1e-12) * budget / max(loads.sum(), 1e-300))
    return _rounded_within_budget(loads, demand, costs, limits, budget)


def _rounded_within_budget(
    loads: np.ndarray, demand: Demand, costs: Costs, limits: Limits, budget: float
) -> np.ndarray:
    """All are rounded down. Those that gain most for the cash are then rounded up, while the budget lasts."""
    down = limits.round_down(loads)
    up = limits.round_up(loads)
    gain = (demand.expected_cost(down, costs) - demand.expected_cost(up, costs))[:, 0]
    extra = (up - down)[:, 0]
    best_first = np.argsort(-gain / np.where(extra > 0, extra, 1), kind="stable")
    is_affordable = extra[best_first].cumsum() <= budget - down.sum()
    raised = best_first[is_affordable & (gain[best_first] > 0)]
    down[raised] = up[raised]
    return down
