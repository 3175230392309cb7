"""The cheapest orders for one ATM on any terms, with withdrawals and deposits known.

The state is the balance plus all net withdrawals so far, which only a visit, a stock-out or an overflow
changes. Cost is linear in it, except where some day's balance meets zero, `min_balance` or the capacity. So
an optimum takes only those values, or leaves the cash as it is. With a bin, the last visit is state too.
"""

from functools import partial

import numpy as np

from optimization.compiled import compiled
from optimization.daily.lookahead.scenarios import Rates, close_day


@compiled
def exact_orders(
    net: np.ndarray, binned: np.ndarray, untouched: np.ndarray, bin: float, service: np.ndarray, rates: Rates
) -> np.ndarray:
    """Each morning's load, NaN for no visit.

    Args:
        net, binned: each day's withdrawals less recycled deposits, and its deposits into the bin.
        untouched: each morning's balance, were there no visit.
        bin: its cash on the first morning.
    """
    n_days = len(net)
    drawn = np.append(0.0, net.cumsum())
    paid_in = np.append(0.0, binned.cumsum())
    tops = drawn + (rates.capacity if rates.capacity < np.inf else 0.0)
    states = np.unique(np.concatenate((drawn, drawn + rates.min_balance, tops, untouched + drawn[:-1])))
    slack = 1e-12 * np.abs(states).max()
    count = len(states)
    # Row 0 is for no visit yet and row d + 1 for one on day d. Without a bin, one row serves all.
    costs = np.full((n_days + 1 if rates.binning else 1, count), np.inf)
    # A visit is named day × count + the state after it.
    last_visits = np.full(costs.shape, -1)
    earlier = np.full((n_days, count), -1)
    loads = np.zeros((n_days, count))
    costs[0, np.searchsorted(states, untouched[0] - slack)] = 0.0
    for day in range(n_days):
        rows = day + 1 if rates.binning else 1
        if service[day]:
            before = np.full(count, np.inf)
            came_by = np.full(count, -1)
            for row in range(rows):
                for state in range(count):
                    if costs[row, state] < before[state]:
                        before[state], came_by[state] = costs[row, state], last_visits[row, state]
            after, origins = _visited(before, states - drawn[day], slack, rates)
            row, rows = (rows, rows + 1) if rates.binning else (0, 1)
            for state in range(count):
                if after[state] < costs[row, state]:
                    costs[row, state], last_visits[row, state] = after[state], day * count + state
                    earlier[day, state] = came_by[origins[state]]
                    loads[day, state] = states[state] - (drawn[day] if rates.swap else states[origins[state]])
        for row in range(rows):
            held = bin + paid_in[day] if row == 0 else paid_in[day] - paid_in[row - 1]
            extra = _bin_cost(held, binned[day], rates) if rates.binning else 0.0
            _pass_day(costs[row], last_visits[row], states, drawn[day], net[day], extra, slack, rates)
    orders = np.full(n_days, np.nan)
    visit = last_visits.ravel()[costs.argmin()]
    while visit >= 0:
        orders[visit // count], visit = loads.ravel()[visit], earlier.ravel()[visit]
    return orders


@compiled
def _visited(
    before: np.ndarray, levels: np.ndarray, slack: float, rates: Rates
) -> tuple[np.ndarray, np.ndarray]:
    """For each state after a visit, its least cost and the state before."""
    after = before + rates.visit
    origins = np.arange(len(before))
    for sign in (1, -1):
        if sign == 1 or rates.recycling:
            source = before.argmin()
            least = before.min() if rates.swap else np.inf
            for state in np.arange(len(before))[::sign]:
                fee = rates.insurance * levels[state] * (1 if rates.swap else sign)
                if rates.swap:
                    after[state] = np.inf
                elif before[state] - fee < least:
                    source = state
                    least = before[state] - fee
                if (
                    -slack <= levels[state] <= rates.capacity + slack
                    and least + fee + rates.visit < after[state]
                ):
                    after[state] = least + fee + rates.visit
                    origins[state] = source
    return after, origins


@partial(compiled, inline="always")
def _bin_cost(offered: float, today: float, rates: Rates) -> float:
    """`offered` are all deposits since the bin was last emptied, before today's."""
    refused = min(offered + today - rates.bin_capacity, today)
    cost = rates.holding * min(offered + today, rates.bin_capacity)
    return cost + (rates.penalty + rates.shortage * refused if refused > 1e-9 * today else 0.0)


@compiled
def _pass_day(
    costs: np.ndarray,
    last_visits: np.ndarray,
    states: np.ndarray,
    drawn: float,
    net: float,
    extra: float,
    slack: float,
    rates: Rates,
) -> None:
    before = costs.copy()
    visits = last_visits.copy()
    costs[:] = np.inf
    for state in range(len(states)):
        if before[state] < np.inf:
            closing, cost = close_day(states[state] - drawn, net, rates, slack)
            now = state
            later = closing + drawn + net
            if abs(later - states[state]) > slack:
                now = min(np.searchsorted(states, later - slack), len(states) - 1)
            if before[state] + cost + extra < costs[now]:
                costs[now], last_visits[now] = before[state] + cost + extra, visits[state]
