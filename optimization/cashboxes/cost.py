"""The expected cost C(n) of n spare boxes, and its least value.

Symbols and equation numbers are those of Nakamura, Nakagawa and Sandoh (1998). C(n) has three terms: the
cash that lies idle in the boxes, the demand that is lost less the fees earned, and the swaps.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from optimization.cashboxes.demand import DayDemand, as_demand
from optimization.errors import ParameterError, require_non_negative, require_positive

_MOST_BOXES = 2**17
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True, kw_only=True)
class BoxTerms:
    """The sizes and prices of the problem, all in one unit of money.

    Args:
        initial: A, the cash in the ATM or branch at the start of the day.
        box: a, the cash in one spare box.
        idle_cost: c1, for each unit of cash held in spare boxes for the day.
        lost_cost: c2, for each unit that the bank's customers draw at other banks. The bank earns the
            same on each unit that other banks' customers draw here.
        swap_cost: c3, for each box delivered.
        foreign_share: α, the share of demand that comes from other banks' customers. If it is left
            out, `fleet_boxes` estimates it where the data allows; otherwise it is 0.
        give_up: β, the chance that the bank's own customer, finding no cash, goes to no other bank.
    """

    initial: float
    box: float
    idle_cost: float
    lost_cost: float
    swap_cost: float
    foreign_share: float | None = None
    give_up: float = 0.0

    def __post_init__(self) -> None:
        require_positive(box=self.box)
        require_non_negative(**vars(self) | {"foreign_share": self.alpha})
        for name, share in (("foreign_share (α)", self.alpha), ("give_up (β)", self.give_up)):
            if share >= 1:
                raise ParameterError(f"{name} is {share:g}. Give a share of 0 or more, below 1.")

    @property
    def alpha(self) -> float:
        return self.foreign_share or 0.0

    @property
    def shortage_cost(self) -> float:
        """c2·γ: what a unit of unmet demand costs, in fees paid and fees not earned."""
        return self.lost_cost * (1 - (1 - self.alpha) * self.give_up)


@dataclass(frozen=True, eq=False)
class BoxChoice:
    """The best number of spare boxes.

    Args:
        boxes: the cheapest number, among those that keep within `max_risk` if that was given.
        cost: C(boxes). It is negative when fees from other banks' customers exceed the costs.
        risk: the chance that the day's demand exceeds all the cash, spare boxes included.
        service_boxes: n̄ of (19), the fewest boxes that keep within `max_risk`; else None.
        curve: indexed by n: the parts `idle`, `lost` (net of fees earned) and `swap`, `cost` and `risk`.
    """

    boxes: int
    cost: float
    risk: float
    service_boxes: int | None
    curve: pd.DataFrame = field(repr=False)

    def summary(self) -> dict[str, float]:
        figures = {"boxes": self.boxes, "cost": self.cost, "risk": self.risk}
        if self.service_boxes is not None:
            figures["service_boxes"] = self.service_boxes
        return figures


def cost_curve(demand: DayDemand, terms: BoxTerms, most: int) -> pd.DataFrame:
    """Equation (5) and its three terms for n = 0 … most."""
    boxes = np.arange(most + 1)
    cash = terms.initial + boxes * float(terms.box)
    risk = demand.survival(cash)
    mean_demand, unmet = _mean_and_unmet(demand, cash)
    # Box k is swapped in if demand exceeds the cash of the k − 1 before it.
    expected_swaps = np.append(0.0, np.cumsum(risk[:-1]))

    idle = terms.idle_cost * terms.box * boxes.astype(float)
    lost = terms.shortage_cost * unmet - terms.lost_cost * terms.alpha * mean_demand
    swap = terms.swap_cost * expected_swaps
    return pd.DataFrame(
        {"idle": idle, "lost": lost, "swap": swap, "cost": idle + lost + swap, "risk": risk},
        index=pd.Index(boxes, name="boxes"),
    )


def _mean_and_unmet(demand: DayDemand, cash: np.ndarray) -> tuple[float, np.ndarray]:
    """μ, which is the excess over no cash at all, and the expected excess over each amount of cash."""
    excess = demand.excess(np.append(0.0, cash))
    return excess[0], excess[1:]


def best_boxes(demand: Any, terms: BoxTerms, max_risk: float | None = None) -> BoxChoice:
    """The number of spare boxes with the least expected cost, over all n.

    The paper's rule (8) stops at the first local minimum, which is wrong for demand with two humps.

    Args:
        demand: F, a day's demand: a SciPy distribution, or a sample in which NaN is skipped.
        terms: the sizes and prices.
        max_risk: ε of (19), the highest acceptable chance of running out in a day.
    """
    check_risk(max_risk)
    demand = as_demand(demand)
    curve = cost_curve(demand, terms, _boxes_worth_trying(demand, terms, max_risk))
    service_boxes = None
    if max_risk is not None:
        # A sample's chances are sums of 1/n, so that a risk of exactly ε may be off by a rounding error.
        service_boxes = int(np.argmax(curve["risk"] <= max_risk * (1 + 1e-9)))
    fewest = service_boxes or 0

    costs = curve["cost"].to_numpy()[fewest:]
    is_cheapest = costs <= costs.min() + _NEGLIGIBLE * np.abs(costs).max()
    boxes = fewest + int(np.argmax(is_cheapest))
    never_rises = is_cheapest[-1] and boxes > fewest
    if terms.idle_cost == 0 and not demand.bounded and never_rises:
        raise ParameterError(
            "idle_cost is 0 and demand has no upper limit, so one more box always pays. "
            "Give the cost of holding cash for a day, such as 0.0001."
        )
    best = curve.iloc[boxes]
    most_shown = max(2 * boxes, boxes + 5)
    return BoxChoice(
        boxes=boxes,
        cost=float(best["cost"]),
        risk=float(best["risk"]),
        service_boxes=service_boxes,
        curve=curve.iloc[: most_shown + 1],
    )


def check_risk(max_risk: float | None) -> None:
    if max_risk is not None and not 0 < max_risk < 1:
        raise ParameterError(f"max_risk is {max_risk:g}. Give a chance between 0 and 1, such as 0.05.")


def _boxes_worth_trying(demand: DayDemand, terms: BoxTerms, max_risk: float | None) -> int:
    """An n beyond the service bound at which no larger number can be cheaper than the best so far."""
    trials = 2 ** np.arange(3, _MOST_BOXES.bit_length())
    cash = terms.initial + trials * float(terms.box)
    mean_demand, unmet = _mean_and_unmet(demand, cash)
    # More boxes save at most the shortage that is left. Doubling n adds n boxes' idle cost.
    most_saved = terms.shortage_cost * unmet
    cost_of_doubling = trials * terms.idle_cost * terms.box
    negligible = _NEGLIGIBLE * (terms.shortage_cost * mean_demand)
    enough = most_saved <= np.maximum(cost_of_doubling, negligible)
    if max_risk is not None:
        enough &= demand.survival(cash) <= max_risk
    if not enough.any():
        raise ParameterError(
            f"box is {terms.box:g}, and the demand may call for more than {_MOST_BOXES:,} of them. "
            "Give box and demand in the same unit, and an idle_cost above zero."
        )
    return 2 * int(trials[enough.argmax()])


def exponential_cost(mean: float, terms: BoxTerms, boxes: int) -> float:
    """Equation (15), for demand with mean 1/λ. Its last term has exp(−λA) where exp(−λa) is printed."""
    require_positive(mean=mean)
    idle = boxes * terms.idle_cost * terms.box
    # These two are for each unit of mean demand.
    lost = terms.shortage_cost * math.exp(-(terms.initial + boxes * terms.box) / mean)
    earned = terms.lost_cost * terms.alpha
    # The chances of needing the first box, the second, and so on, form a geometric series.
    first_chance = math.exp(-terms.initial / mean)
    swaps = first_chance * math.expm1(-boxes * terms.box / mean) / math.expm1(-terms.box / mean)
    return idle + mean * (lost - earned) + terms.swap_cost * swaps


def exponential_boxes(mean: float, terms: BoxTerms) -> int:
    """Equation (17): n* for exponential demand with mean 1/λ."""
    require_positive(mean=mean, idle_cost=terms.idle_cost)
    # What one more box saves on a day that needs it.
    gain = -terms.shortage_cost * mean * math.expm1(-terms.box / mean) - terms.swap_cost
    if gain <= 0:
        return 0
    # At this much cash, that gain times the chance of such a day equals the box's idle cost.
    cash = mean * math.log(gain / (terms.idle_cost * terms.box))
    return max(0, math.ceil((cash - terms.initial) / terms.box))
