"""An ATM's cost between the trips of its group on any terms, by trying levels of cash along the paths."""

import numpy as np

from optimization.compiled import compiled, helper, local_copy, vectorized
from optimization.daily.compiled_day import AtmTerms, cost_of_day
from optimization.daily.lookahead.scenarios import Horizon, Scenarios, StretchCosts, bin_costs, daily_means
from optimization.day_step import settle_net

_LEVELS = 64
# Trips after tonight's are valued on fewer paths.
_LATER_PATHS = 48


@compiled
def stretch_costs_by_level(paths: Scenarios, days: Horizon, terms: AtmTerms, longest: int) -> StretchCosts:
    """An order is a change of cash, and NaN where the ATM is best left alone."""
    horizon = len(paths.demand)
    means = daily_means(paths)
    held = paths.stock.mean()
    busiest_day = max(paths.demand.max(), -paths.demand.min())
    in_bin = bin_costs(paths, days, terms, horizon + longest, longest).costs
    # Cash that is added and not used saves the fee on a later load; in an ATM that gains cash, it adds one.
    worth = 0.0 if terms.swap else terms.per_moved * np.sign(means.sum())

    costs = np.full((horizon, longest + 1), np.inf)
    orders = np.full(longest + 1, np.nan)
    waiting = _follow(paths.stock.copy(), paths, days, terms, np.int64(0), in_bin[-1, :longest], worth)
    for length in range(longest + 1):
        costs[0, length] = waiting[length]

    for first in range(horizon):
        if not days.service[first]:
            continue
        is_tonight = first == 0
        top = (
            terms.min_balance + 1.3 * _most_drawn(means, days.like[first : first + longest]) + 2 * busiest_day
        )
        low = 0.0 if terms.swap or terms.recycling else max(held - means[:first].sum(), 0.0)
        top = max(min(top, terms.capacity), low)
        if is_tonight:
            low = min(max(low, held + paths.least), top)

        for step in range(_LEVELS):
            level = top if step == _LEVELS - 1 else low + step * ((top - low) / (_LEVELS - 1))
            if is_tonight and terms.bundle > 0:
                kept = 0.0 if terms.swap else held
                level = kept + np.rint((level - kept) / terms.bundle) * terms.bundle
            if terms.swap:
                fee = terms.per_moved * level
            elif is_tonight:
                fee = terms.per_moved * abs(level - held)
            else:
                fee = worth * level
            stock = _stock_after_trip(level, held, paths, terms, first, max(terms.capacity, low))
            found = _follow(stock, paths, days, terms, first, in_bin[first, first : first + longest], worth)
            for length in range(1, longest + 1):
                if fee + found[length] < costs[first, length]:
                    costs[first, length] = fee + found[length]
                    if is_tonight:
                        orders[length] = level - held
    return StretchCosts(costs, waiting, orders)


@helper
def _most_drawn(means: np.ndarray, days: np.ndarray) -> float:
    drawn = 0.0
    most = 0.0
    for day in days:
        drawn += means[day]
        most = max(most, drawn)
    return most


@helper
def _stock_after_trip(
    level: float, held: float, paths: Scenarios, terms: AtmTerms, first: int, most: float
) -> np.ndarray:
    """An order aims at the `level`. Unless it is a swap, it misses by the surprise of its lead time."""
    terms = local_copy(terms)
    n_paths = len(paths.stock)
    stock = np.empty(n_paths if first == 0 else min(n_paths, _LATER_PATHS))
    for path in range(len(stock)):
        surprise = held - paths.stock[path] if first == 0 else paths.surprise[first, path]
        reached = level if terms.swap else level - surprise
        stock[path] = min(max(reached, 0.0), most)
    return stock


@vectorized
def _follow(
    balances: np.ndarray,
    paths: Scenarios,
    days: Horizon,
    terms: AtmTerms,
    first: int,
    bin_costs: np.ndarray,
    worth: float,
) -> np.ndarray:
    """By the number of days from `first`: their mean cost, less the `worth` of the cash that is left.

    It goes on for as many days as there are `bin_costs`, and uses up the `balances`.
    """
    terms = local_copy(terms)
    n_paths = len(balances)
    costs = np.full(len(bin_costs) + 1, np.inf)
    so_far = 0.0
    for elapsed in range(len(bin_costs)):
        demand = paths.demand[days.like[first + elapsed]]
        cost = 0.0
        left = 0.0
        for path in range(n_paths):
            day = settle_net(terms, balances[path], demand[path])
            balances[path] = day.closing
            cost += cost_of_day(terms, day, 0.0)
            left += day.closing
        so_far += cost / n_paths + bin_costs[elapsed]
        costs[elapsed + 1] = so_far - worth * left / n_paths
    return costs
