"""The cheapest deliveries for a group of plain ATMs that share a trip, with their demand known.

This is a shortest path over the days of the trips, as in Wagner and Whitin (1958), where demand may also go
unmet. Carrying cash past a trip never pays, except the opening balance.

`exact_orders` solves any terms, but for one ATM at a time, which only bounds the cost of a group. This twin
stays because it is exact for a group, and faster: in `benchmarks/twins.py`, the general solver takes 7 times
as long, and its bound lies 2.6% below the optimum.
"""

import numpy as np

from optimization.compiled import compiled, helper, local_copy
from optimization.daily.compiled_day import AtmTerms, cost_of_stockout, highest_trip_cost
from optimization.day_price import price, total


@compiled
def group_orders(
    demand: np.ndarray, opening: np.ndarray, service: np.ndarray, terms: np.ndarray
) -> np.ndarray:
    """The cash to deliver, as ATMs × days. `terms` are the records of the group's ATMs."""
    n_atms, n_days = demand.shape
    left = _left_of_opening(demand, opening)
    previous = _previous_trips(demand, left, service, terms)
    deliveries = np.zeros((n_atms, n_days))
    stop = n_days
    while previous[stop] >= 0:
        day = previous[stop]
        for atm in range(n_atms):
            _, levels = _stretches(demand[atm, day:stop], left[atm, day], terms[atm].capacity, terms[atm])
            deliveries[atm, day] = levels[-1] - left[atm, day]
        stop = day
    return deliveries


@helper
def _left_of_opening(demand: np.ndarray, opening: np.ndarray) -> np.ndarray:
    n_atms, n_days = demand.shape
    left = np.zeros((n_atms, n_days + 1))
    for atm in range(n_atms):
        left[atm, 0] = opening[atm]
        for day in range(n_days):
            left[atm, day + 1] = max(left[atm, day] - demand[atm, day], 0.0)
    return left


@helper
def _previous_trips(
    demand: np.ndarray, left: np.ndarray, service: np.ndarray, terms: np.ndarray
) -> np.ndarray:
    """For each morning, the day of the last trip on the cheapest way to reach it; −1 for no trip."""
    n_atms, n_days = demand.shape
    previous = np.full(n_days + 1, -1)
    least = np.zeros(n_days + 1)
    for atm in range(n_atms):
        without_trip, _ = _stretches(demand[atm], left[atm, 0], left[atm, 0], terms[atm])
        _add(least, without_trip)
    for day in range(n_days):
        if not service[day]:
            continue
        costs = np.full(n_days + 1 - day, least[day] + highest_trip_cost(terms))
        for atm in range(n_atms):
            own, _ = _stretches(demand[atm, day:], left[atm, day], terms[atm].capacity, terms[atm])
            _add(costs, own)
        for length in range(1, len(costs)):
            if costs[length] < least[day + length]:
                least[day + length] = costs[length]
                previous[day + length] = day
    return previous


@helper
def _add(sums: np.ndarray, values: np.ndarray) -> None:
    # NumPy's own addition takes numba far longer to compile.
    for place in range(len(sums)):
        sums[place] += values[place]


@compiled
def _stretches(
    demand: np.ndarray, held: float, most: float, terms: AtmTerms
) -> tuple[np.ndarray, np.ndarray]:
    """For each number of days without another visit, the least cost and the level of cash that gives it.

    The level lies between what is `held` and the `most`. Cost is linear between the levels that last whole
    days, so only those and the two bounds count.
    """
    terms = local_copy(terms)
    costs = np.zeros(len(demand) + 1)
    levels = np.full(len(demand) + 1, held)
    drawn = 0.0
    sum_of_drawn = 0.0
    # The best of the levels that have run out by now. All further demand goes unmet for each of them alike.
    best_cost = np.inf
    best_level = held
    for day in range(len(demand)):
        drawn_before = drawn
        drawn += demand[day]
        if demand[day] > 0:
            best_cost += cost_of_stockout(terms, demand[day])
        for level in (held, min(max(drawn, held), most)):
            runs_out_today = drawn_before <= level <= drawn
            if runs_out_today:
                cost = total(price(terms, idle=day * level - sum_of_drawn, moved=level - held))
                if level < drawn:
                    cost += cost_of_stockout(terms, drawn - level)
                if cost < best_cost:
                    best_cost = cost
                    best_level = level
        sum_of_drawn += drawn
        if held > drawn:
            costs[day + 1] = terms.per_idle * ((day + 1) * held - sum_of_drawn)
        else:
            costs[day + 1] = best_cost
            levels[day + 1] = best_level
    return costs, levels
