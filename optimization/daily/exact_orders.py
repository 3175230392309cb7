"""The cheapest orders for one ATM on any terms, with withdrawals and deposits known: a dynamic program.

The state is the balance plus all net withdrawals so far, which only a visit, a stock-out or an overflow
changes. Cost is linear in it, except where some day's balance meets zero, `min_balance` or the capacity. So
an optimum takes only those values, or leaves the cash as it is. With a bin, the last visit is state too.
"""

from typing import Any, NamedTuple

import numpy as np

from optimization.compiled import compiled, helper, local_copy
from optimization.daily.compiled_day import AtmTerms, cost_of_bin, cost_of_day
from optimization.day_step import Day, settle_net


class KnownDays(NamedTuple):
    """One ATM's days.

    Args:
        net, binned: each day's withdrawals less recycled deposits, and its deposits into the bin.
        untouched: each morning's balance, were there no visit.
        bin: the cash in the bin on the first morning.
        service: whether a visit is possible on each day.
    """

    net: np.ndarray
    binned: np.ndarray
    untouched: np.ndarray
    bin: float
    service: np.ndarray


class _Reached(NamedTuple):
    """The cheapest known way to each state, as rows × states: its `cost` and its `last_visit`.

    Row 0 is for no visit yet, and row d + 1 for a last visit on day d. Without a bin, one row serves all.
    A visit is named by one number: its day × the number of states + the state after it. None is −1.
    """

    cost: np.ndarray
    last_visit: np.ndarray


class _Visits(NamedTuple):
    """For each visit, as days × states: its `load`, and the visit `before` it."""

    load: np.ndarray
    before: np.ndarray


def exact_orders(days: KnownDays, terms: Any) -> np.ndarray:
    """Each morning's load, NaN for no visit. `terms` is the ATM's record."""
    drawn = np.append(0.0, days.net.cumsum())
    paid_in = np.append(0.0, days.binned.cumsum())
    turning_points = [drawn, drawn + terms["min_balance"], drawn[:-1] + days.untouched]
    if np.isfinite(terms["capacity"]):
        turning_points.append(drawn + terms["capacity"])
    states = np.unique(np.concatenate(turning_points))
    # States that differ by less than this are one, but for rounding.
    slack = 1e-12 * np.abs(states).max()

    n_days = len(days.net)
    shape = (n_days + 1 if terms["binning"] else 1, len(states))
    reached = _Reached(cost=np.full(shape, np.inf), last_visit=np.full(shape, -1))
    reached.cost[0, np.searchsorted(states, days.untouched[0] - slack)] = 0.0
    visits = _Visits(load=np.zeros((n_days, len(states))), before=np.full((n_days, len(states)), -1))
    _run_forward(days, drawn, paid_in, states, slack, terms, reached, visits)

    orders = np.full(n_days, np.nan)
    visit = reached.last_visit.flat[reached.cost.argmin()]
    while visit >= 0:
        day, state = divmod(visit, len(states))
        orders[day] = visits.load[day, state]
        visit = visits.before[day, state]
    return orders


@compiled
def _run_forward(
    days: KnownDays,
    drawn: np.ndarray,
    paid_in: np.ndarray,
    states: np.ndarray,
    slack: float,
    terms: AtmTerms,
    reached: _Reached,
    visits: _Visits,
) -> None:
    """Fills `reached` and `visits`. `drawn` and `paid_in` sum the `net` and `binned` before each day."""
    for day in range(len(days.net)):
        n_rows = day + 1 if terms.binning else 1
        if days.service[day]:
            _offer_visit(day, n_rows, states, drawn[day], slack, terms, reached, visits)
            if terms.binning:
                n_rows += 1
        for row in range(n_rows):
            bin_cost = 0.0
            if terms.binning:
                offered = days.bin + paid_in[day] if row == 0 else paid_in[day] - paid_in[row - 1]
                bin_cost = cost_of_bin(terms, offered, days.binned[day])
            _pass_day(reached, row, states, drawn[day], days.net[day], bin_cost, slack, terms)


@helper
def _offer_visit(
    day: int,
    n_rows: int,
    states: np.ndarray,
    drawn: float,
    slack: float,
    terms: AtmTerms,
    reached: _Reached,
    visits: _Visits,
) -> None:
    """Notes a visit on this morning wherever it is the cheapest way to a state."""
    n_states = len(states)
    # A visit empties the bin, so it can start from the cheapest row of each state.
    before = np.full(n_states, np.inf)
    came_by = np.full(n_states, -1)
    for row in range(n_rows):
        for state in range(n_states):
            if reached.cost[row, state] < before[state]:
                before[state] = reached.cost[row, state]
                came_by[state] = reached.last_visit[row, state]

    after, origins = _after_visit(before, states, drawn, slack, terms)
    row = day + 1 if terms.binning else 0
    for state in range(n_states):
        if after[state] < reached.cost[row, state]:
            reached.cost[row, state] = after[state]
            reached.last_visit[row, state] = day * n_states + state
            visits.before[day, state] = came_by[origins[state]]
            visits.load[day, state] = states[state] - (drawn if terms.swap else states[origins[state]])


@helper
def _after_visit(
    before: np.ndarray, states: np.ndarray, drawn: float, slack: float, terms: AtmTerms
) -> tuple[np.ndarray, np.ndarray]:
    """For each state after a visit, its least cost and the state before."""
    n_states = len(states)
    after = np.empty(n_states)
    origins = np.empty(n_states, dtype=np.int64)
    cheapest = int(before.argmin())
    for state in range(n_states):
        balance = states[state] - drawn
        if not terms.swap:
            after[state] = before[state] + terms.per_trip
            origins[state] = state
        else:
            # New cassettes cost the same whatever was in the old ones.
            cost = before[cheapest] + terms.per_moved * balance + terms.per_trip
            after[state] = cost if -slack <= balance <= terms.capacity + slack else np.inf
            origins[state] = cheapest
    if terms.swap:
        return after, origins

    # A sweep upwards finds the best lower state to load from. One downwards does so for a pick-up.
    for direction in (1, -1):
        if direction == -1 and not terms.recycling:
            break
        least = np.inf
        origin = cheapest
        for step in range(n_states):
            state = step if direction == 1 else n_states - 1 - step
            balance = states[state] - drawn
            fee = terms.per_moved * balance * direction
            if before[state] - fee < least:
                least = before[state] - fee
                origin = state
            cost = least + fee + terms.per_trip
            if -slack <= balance <= terms.capacity + slack and cost < after[state]:
                after[state] = cost
                origins[state] = origin
    return after, origins


@helper
def _pass_day(
    reached: _Reached,
    row: int,
    states: np.ndarray,
    drawn: float,
    net: float,
    bin_cost: float,
    slack: float,
    terms: AtmTerms,
) -> None:
    """Moves one row of `reached` from the morning to the next."""
    terms = local_copy(terms)
    costs = reached.cost[row]
    last_visits = reached.last_visit[row]
    morning_costs = costs.copy()
    morning_visits = last_visits.copy()
    costs[:] = np.inf
    for state in range(len(states)):
        if morning_costs[state] == np.inf:
            continue
        day = settle_net(terms, states[state] - drawn, net)
        # A state that just suffices must not miss by the rounding of the long sums behind it.
        forgiven = Day(
            day.demand - slack, day.dispensed, day.deposits - slack, day.deposited, day.closing, 0.0
        )
        cost = morning_costs[state] + cost_of_day(terms, forgiven, 0.0) + bin_cost

        next_state = state
        value = day.closing + drawn + net
        if abs(value - states[state]) > slack:
            next_state = min(np.searchsorted(states, value - slack), len(states) - 1)
        if cost < costs[next_state]:
            costs[next_state] = cost
            last_visits[next_state] = morning_visits[state]
