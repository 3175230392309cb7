"""One ATM's problem tonight, as the compiled searches take it. Days count from the arrival of the order."""

from typing import NamedTuple

import numpy as np

from optimization.compiled import compiled, helper, inlined, local_copy, vectorized
from optimization.daily.compiled_day import AtmTerms, cost_of_bin
from optimization.daily.windows import NO_LIMIT, VisitWindow
from optimization.demand import safe_rank

_EMPTY_SHARE = 0.02
_CLEAR_LOSS = 1.25

# The evening's own rule for a safe draw, made callable from compiled code.
helper(safe_rank)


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
        cycle: the economic cycle of the ATM's trip, at the mean demand.
    """

    demand: np.ndarray
    surprise: np.ndarray
    stock: np.ndarray
    room: float
    least: float
    binned: np.ndarray
    bin: np.ndarray
    cycle: float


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


class Floors(NamedTuple):
    """For each day, the least balance that keeps within the risk: `waiting`, and `visited` that morning."""

    waiting: np.ndarray
    visited: np.ndarray


class BinCosts(NamedTuple):
    """By the day on which a bin was emptied: its expected cost on each later day, and when it is next `due`.

    The last row is for the bin as it is now.
    """

    costs: np.ndarray
    due: np.ndarray


class StretchCosts(NamedTuple):
    """One ATM's expected costs between two trips of its group.

    Args:
        costs: the day of the first trip × the days until the second.
        waiting: by the days until the next trip, the cost if the ATM gets nothing tonight.
        orders: by the same days, its best order tonight.
    """

    costs: np.ndarray
    waiting: np.ndarray
    orders: np.ndarray


@helper
def daily_means(paths: Scenarios) -> np.ndarray:
    means = np.empty(len(paths.demand))
    for day in range(len(means)):
        means[day] = paths.demand[day].mean()
    return means


@compiled
def bin_costs(paths: Scenarios, days: Horizon, terms: AtmTerms, n_days: int, longest: int) -> BinCosts:
    """No bin is left for much over `longest` days."""
    costs = np.zeros((n_days + 1, n_days))
    due = np.full(n_days + 1, NO_LIMIT)
    if not terms.binning:
        return BinCosts(costs, due)
    n_paths = len(paths.bin)
    for row in range(n_days + 1):
        is_present_bin = row == n_days
        first = 0 if is_present_bin else row
        offered = paths.bin.copy() if is_present_bin else np.zeros(n_paths)
        last_chance = days.next_chance[first]
        stop = min(days.next_chance[min(first + longest, n_days)], n_days)
        for day in range(first, stop):
            costs[row, day], n_full = _fill_bins(offered, paths.binned[days.like[day]], terms)
            if days.service[day]:
                last_chance = max(day, last_chance)
            if n_full > days.overflow_risk * n_paths:
                due[row] = min(due[row], last_chance)
        if first + longest < n_days:
            due[row] = min(due[row], days.next_chance[first + longest])
    return BinCosts(costs, due)


@vectorized
def _fill_bins(offered: np.ndarray, deposits: np.ndarray, terms: AtmTerms) -> tuple[float, int]:
    """Adds a day's `deposits` to what each path has `offered`. Gives the mean cost, and the full paths."""
    terms = local_copy(terms)
    cost = 0.0
    n_full = 0
    for path in range(len(offered)):
        cost += cost_of_bin(terms, offered[path], deposits[path])
        offered[path] += deposits[path]
        if offered[path] > terms.bin_capacity:
            n_full += 1
    return cost / len(offered), n_full


@inlined
def stands_empty_at_a_loss(stock: float, demand: float, loss: float, usual_cost: float) -> bool:
    """Whether today's `stock` meets hardly any `demand`, at a `loss` well above the usual cost of a day.

    Under `min_gap`, waiting then could pay only by moving all later visits to better weekdays. That gain
    lies weeks away and rests on the far end of the forecast, so it is not taken.
    """
    return stock < _EMPTY_SHARE * demand and loss > _CLEAR_LOSS * usual_cost


@compiled
def risk_floors(paths: Scenarios, days: Horizon, terms: AtmTerms, n_days: int) -> Floors:
    """The cash must last until the next day with service, or after a visit until another is allowed."""
    floors = Floors(np.zeros(n_days + 1), np.zeros(n_days + 1))
    if days.risk < 1:
        for day in range(1, n_days):
            floors.waiting[day] = _floor(paths, days, terms, day, days.next_chance[day])
            floors.visited[day] = _floor(paths, days, terms, day, days.after.earliest[day])
    return floors


@helper
def _floor(paths: Scenarios, days: Horizon, terms: AtmTerms, first: int, stop: int) -> float:
    needed = paths.surprise[days.like[first]].copy()
    for day in days.like[first:stop]:
        demand = paths.demand[day]
        for path in range(len(needed)):
            needed[path] += demand[path]
    return min(terms.min_balance + safe_level(needed, days.risk), terms.capacity - terms.bundle)


@compiled
def safe_level(draws: np.ndarray, risk: float) -> float:
    """The least of the `draws` that a further one exceeds with a chance within `risk`."""
    highest = np.full(len(draws) - safe_rank(len(draws), risk), -np.inf)
    for draw in draws:
        if draw > highest[0]:
            keep_among(highest, draw)
    return highest[0]


@inlined
def keep_among(highest: np.ndarray, draw: float) -> None:
    """Puts a draw among the `highest` so far, which are in rising order, in place of the lowest."""
    place = 0
    while place + 1 < len(highest) and highest[place + 1] < draw:
        highest[place] = highest[place + 1]
        place += 1
    highest[place] = draw
