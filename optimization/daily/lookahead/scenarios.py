"""One ATM's problem tonight, as the compiled searches take it. Days count from the arrival of the order."""

from functools import partial
from typing import NamedTuple

import numpy as np

from optimization.compiled import compiled
from optimization.daily.terms import TermArrays
from optimization.daily.windows import NO_LIMIT, VisitWindow
from optimization.demand import safe_rank

_EMPTY_SHARE = 0.02
_CLEAR_LOSS = 1.25
_safe_rank = compiled(safe_rank)


class Scenarios(NamedTuple):
    """The forecast's paths, and the ATM's cash on them.

    Args:
        demand: days × paths, net of recycled deposits.
        surprise: days × paths, by how much demand exceeds its mean during the lead time before each day.
            An order for that day is placed without knowing it.
        stock: the cash on each path before tonight's order.
        room: the most cash that can be added.
        least: the smallest change of cash that keeps within the stock-out risk.
        binned: days × paths, the deposits into a bin; no days if there is none.
        bin: its cash on each path before tonight's order.
    """

    demand: np.ndarray
    surprise: np.ndarray
    stock: np.ndarray
    room: float
    least: float
    binned: np.ndarray
    bin: np.ndarray


class Horizon(NamedTuple):
    """What all ATMs share.

    Args:
        like: for each day, the day of the forecast that stands for it.
        service: whether a delivery is possible on each day.
        next_chance: the first day with service after each day.
        after: for a visit on each day, the window of the next.
        risk: the highest chance of running out on a day; 1 if there is no such limit.
        overflow_risk: the chance of a full bin that forces a visit.
    """

    like: np.ndarray
    service: np.ndarray
    next_chance: np.ndarray
    after: VisitWindow
    risk: float
    overflow_risk: float


class Rates(NamedTuple):
    """One ATM's `TermArrays`. `cycle` is its trip's economic cycle."""

    holding: float
    penalty: float
    shortage: float
    visit: float
    insurance: float
    capacity: float
    bundle: float
    min_balance: float
    breach: float
    breach_rate: float
    bin_capacity: float
    swap: bool
    recycling: bool
    binning: bool
    min_gap: int
    max_gap: int
    cycle: float

    @classmethod
    def of(cls, terms: TermArrays, atm: int, cycle: float) -> "Rates":
        own = (getattr(terms, name)[atm] for name in cls._fields[:-3])
        return cls._make([*own, terms.min_gap, terms.max_gap, cycle])


@partial(compiled, inline="always")
def close_day(balance: float, net: float, rates: Rates, slack: float) -> tuple[float, float]:
    """The closing balance and the day's cost, but for a bin's. A limit may be missed by `slack`."""
    most = max(rates.capacity, balance)
    cost = 0.0
    balance -= net
    lost = max(-balance, balance - most)
    if lost > slack:
        cost += rates.penalty + rates.shortage * lost
    balance = min(max(balance, 0.0), most)
    if balance < rates.min_balance - slack:
        cost += rates.breach + rates.breach_rate * (rates.min_balance - balance)
    return balance, cost + rates.holding * balance


@compiled
def bin_costs(
    paths: Scenarios, days: Horizon, rates: Rates, n_days: int, longest: int
) -> tuple[np.ndarray, np.ndarray]:
    """By the day on which a bin was emptied: its expected cost on each day, and when it must be next.

    The last row is for the bin as it is now. No bin is left for much over `longest` days.
    """
    costs = np.zeros((n_days + 1, n_days))
    latest = np.full(n_days + 1, NO_LIMIT)
    for row in range(n_days + 1 if rates.binning else 0):
        first, cash = (0, paths.bin.copy()) if row == n_days else (row, np.zeros(len(paths.bin)))
        chance = days.next_chance[first]
        for day in range(first, min(days.next_chance[min(first + longest, n_days)], n_days)):
            total = 0.0
            full = 0
            for path, today in enumerate(paths.binned[days.like[day]]):
                cash[path] += today
                total += rates.holding * min(cash[path], rates.bin_capacity)
                if cash[path] > rates.bin_capacity:
                    full += 1
                    total += rates.penalty * (today > 0) + rates.shortage * min(
                        cash[path] - rates.bin_capacity, today
                    )
            costs[row, day] = total / len(cash)
            chance = max(day, chance) if days.service[day] else chance
            if full > days.overflow_risk * len(cash):
                latest[row] = min(latest[row], chance)
        if first + longest < n_days:
            latest[row] = min(latest[row], days.next_chance[first + longest])
    return costs, latest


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
            level = rates.min_balance + safe_level(needed, days.risk)
            floors[row, day] = min(level, rates.capacity - rates.bundle)
    return floors


@compiled
def safe_level(draws: np.ndarray, risk: float) -> float:
    highest = np.full(len(draws) - _safe_rank(len(draws), risk), -np.inf)
    for draw in draws:
        keep_if_high(highest, draw)
    return highest[0]


@partial(compiled, inline="always")
def keep_if_high(highest: np.ndarray, draw: float) -> None:
    """Keeps the `highest` draws so far in rising order."""
    if draw > highest[0]:
        place = 0
        while place + 1 < len(highest) and highest[place + 1] < draw:
            highest[place] = highest[place + 1]
            place += 1
        highest[place] = draw
