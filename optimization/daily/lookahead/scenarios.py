"""One ATM's problem tonight, as the compiled searches take it. Days count from the arrival of the order."""

from typing import NamedTuple

import numpy as np

from optimization.compiled import compiled
from optimization.daily.terms import TermArrays
from optimization.daily.windows import VisitWindow
from optimization.demand import safe_rank

_EMPTY_SHARE, _CLEAR_LOSS = 0.02, 1.25
_safe_rank = compiled(safe_rank)


class Scenarios(NamedTuple):
    """The forecast's paths, and the ATM's cash on them.

    Args:
        demand: days × paths.
        surprise: days × paths, by how much demand exceeds its mean during the lead time before each day.
            An order for that day is placed without knowing it.
        stock: the cash on each path before tonight's order.
        room: the largest order.
        least: the smallest order that keeps within the stock-out risk.
    """

    demand: np.ndarray
    surprise: np.ndarray
    stock: np.ndarray
    room: float
    least: float


class Horizon(NamedTuple):
    """What all ATMs share.

    Args:
        like: for each day, the day of the forecast that stands for it.
        service: whether a delivery is possible on each day.
        next_chance: the first day with service after each day.
        after: for a visit on each day, the window of the next.
        risk: the highest chance of running out on a day; 1 if there is no such limit.
    """

    like: np.ndarray
    service: np.ndarray
    next_chance: np.ndarray
    after: VisitWindow
    risk: float


class Rates(NamedTuple):
    """One ATM's costs and limits. A `bundle` of 0 is none, and `cycle` is its trip's economic cycle."""

    holding: float
    penalty: float
    shortage: float
    visit: float
    insurance: float
    capacity: float
    bundle: float
    min_gap: int
    max_gap: int
    cycle: float

    @classmethod
    def of(cls, terms: TermArrays, atm: int, cycle: float) -> "Rates":
        own = terms.holding, terms.penalty, terms.shortage, terms.visit, terms.insurance, terms.capacity
        return cls._make([*(rate[atm] for rate in own), terms.bundle, terms.min_gap, terms.max_gap, cycle])


@compiled
def stands_empty_at_a_loss(stock: float, demand: float, loss: float, usual_cost: float) -> bool:
    """Whether today's `stock` meets hardly any `demand`, at a `loss` well above the usual cost of a day.

    Under `min_gap`, waiting then could pay only by moving all later visits to better weekdays. That gain
    lies weeks away and rests on the far end of the forecast, so it is not taken.
    """
    return stock < _EMPTY_SHARE * demand and loss > _CLEAR_LOSS * usual_cost


@compiled
def risk_floors(paths: Scenarios, days: Horizon, rates: Rates, n_days: int) -> np.ndarray:
    """For each day, the least balance that keeps within the risk: without a visit (row 0), and after one."""
    floors = np.zeros((2, n_days + 1))
    for day in range(1, n_days if days.risk < 1 else 0):
        for row, stop in enumerate((days.next_chance[day], days.after.earliest[day])):
            needed = paths.surprise[days.like[day]].copy()
            for later in days.like[day:stop]:
                needed += paths.demand[later]
            floors[row, day] = min(safe_level(needed, days.risk), rates.capacity - rates.bundle)
    return floors


@compiled
def safe_level(draws: np.ndarray, risk: float) -> float:
    rank = _safe_rank(len(draws), risk)
    return np.partition(draws, rank)[rank]
