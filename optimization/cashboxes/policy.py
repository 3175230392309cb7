"""Spare boxes as a load policy, so that a backtest scores them on any forecaster's distribution."""

from dataclasses import dataclass, replace

import numpy as np

from optimization.costs import Costs, Outcome, per_atm, rates_along
from optimization.day_price import price, total
from optimization.demand import Demand
from optimization.errors import ParameterError, require_non_negative, require_positive
from optimization.limits import Limits
from optimization.policy import LoadPolicy

_BOX_SHARE = 0.25
# The paper's example pays 0.01 to swap a box of 20.
_SWAP_RATE = 0.0005
_MOST_BOXES = 10_000


@dataclass
class SpareBoxes(LoadPolicy):
    """Sets aside A + n·a for each period, with the n of least expected cost (Nakamura and others, 1998).

    The backtest's `holding` is c1 and its `shortage` is c2·γ. Like every policy, this one also pays the
    stock-out penalty and holding on the cash left in the ATM. A capacity bounds the whole of A + n·a.

    Args:
        initial: A, the cash in the ATM. By default, the period's mean forecast.
        box: a, the cash in a spare box. By default, a quarter of the ATM's mean forecast.
        swap_cost: c3, for each box delivered. By default, 0.05% of the box.
    """

    initial: float | None = None
    box: float | None = None
    swap_cost: float | None = None

    separable = True

    def __post_init__(self) -> None:
        require_non_negative(**{name: value for name, value in vars(self).items() if value is not None})
        if self.box is not None:
            require_positive(box=self.box)

    def loads(self, demand: Demand, costs: Costs, limits: Limits) -> np.ndarray:
        initial, box = self._sizes(demand, limits)
        most = self._most_boxes(demand, initial, box, limits)
        rates = rates_along(costs, box)
        best = initial
        least_cost = np.full(box.shape, np.inf)
        swap_costs = np.zeros(box.shape)
        for boxes in range(int(min(most.max(initial=0), _MOST_BOXES)) + 1):
            cash = initial + boxes * box
            risk = demand.risk(cash)
            cost = total(price(rates, idle=boxes * box, stockout=risk, unmet=demand.unmet(cash))) + swap_costs
            is_better = (cost < least_cost) & (boxes <= most)
            best = np.where(is_better, cash, best)
            least_cost = np.where(is_better, cost, least_cost)
            # A further box is delivered whenever this much cash runs out.
            swap_costs = swap_costs + self._swap_cost(box) * risk
        return np.minimum(best, per_atm(limits.capacity, best))

    def _most_boxes(self, demand: Demand, initial: np.ndarray, box: np.ndarray, limits: Limits) -> np.ndarray:
        """The boxes that the highest demand could use, as far as the capacity allows."""
        useful = np.ceil(_in_boxes(demand.quantiles[..., -1] - initial, box))
        room = np.floor(_in_boxes(per_atm(limits.capacity, box) - initial, box) + 1e-9)
        most = np.maximum(np.minimum(useful, room), 0)
        if self.box is not None and most.max(initial=0) > _MOST_BOXES:
            raise ParameterError(
                f"box is {self.box:g}, and the forecast may call for more than {_MOST_BOXES:,} of them. "
                "Give box in the data's own money."
            )
        return most

    def settle(
        self, loads: np.ndarray, actual: np.ndarray, demand: Demand, costs: Costs, limits: Limits
    ) -> Outcome:
        initial, box = self._sizes(demand, limits)
        outcome = costs.settle(loads, actual)
        boxes_used = np.ceil(np.maximum(_in_boxes(outcome.dispensed - initial, box) - 1e-9, 0))
        swaps = np.where(np.isnan(actual), np.nan, boxes_used)
        # Equation (1) charges for all spare cash, used or not.
        held = np.maximum(initial - actual, 0) + loads - initial
        own_parts = {
            "holding_cost": price(rates_along(costs, held), idle=held).holding_cost,
            "visit_cost": self._swap_cost(box) * swaps,
        }
        return replace(outcome, **own_parts)

    def _sizes(self, demand: Demand, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
        """A and a for each ATM and period, in whole bundles."""
        initial = demand.mean if self.initial is None else self.initial
        box = _BOX_SHARE * demand.mean.mean(axis=1, keepdims=True) if self.box is None else self.box
        zero = np.zeros(demand.mean.shape)
        return limits.round_up(zero + initial), replace(limits, capacity=np.inf).round_up(zero + box)

    def _swap_cost(self, box: np.ndarray) -> np.ndarray | float:
        return _SWAP_RATE * box if self.swap_cost is None else self.swap_cost


def _in_boxes(cash: np.ndarray, box: np.ndarray) -> np.ndarray:
    """An ATM that is forecast no demand has boxes of no size, and needs none."""
    return np.divide(cash, box, out=np.zeros(np.broadcast(cash, box).shape), where=box > 0)
