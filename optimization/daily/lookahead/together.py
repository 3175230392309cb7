"""ATMs that share a trip: a shortest path over trip days, where each trip loads every ATM until the next."""

from collections.abc import Iterable

import numpy as np

from optimization.compiled import compiled
from optimization.daily.lookahead.by_level import stretch_costs_by_level
from optimization.daily.lookahead.plain_stretches import stretch_costs
from optimization.daily.lookahead.scenarios import Horizon, Scenarios, stands_empty_at_a_loss
from optimization.daily.windows import LONGEST_CYCLE


def best_orders(
    scenarios: Iterable[Scenarios],
    days: Horizon,
    terms: np.ndarray,
    are_plain: np.ndarray,
    may_visit: np.ndarray,
    latest: int,
) -> np.ndarray:
    """The changes of cash in one trip's ATMs, or NaN to wait. The trip is due by day `latest`.

    `scenarios`, `terms`, `are_plain` and `may_visit` have an entry for each of the ATMs.
    """
    longest_wait = (days.after.earliest - np.arange(len(days.like)))[:LONGEST_CYCLE].max()
    by_atm = []
    stock = 0.0
    demand_today = 0.0
    for paths, own, is_plain in zip(scenarios, terms, are_plain, strict=True):
        # The cycle is the trip's, so all its ATMs give stretches of the same lengths.
        longest = int(max(2 * paths.cycle + 4, longest_wait))
        solver = stretch_costs if is_plain else stretch_costs_by_level
        by_atm.append(solver(paths, days, own, longest))
        stock += paths.stock.mean()
        demand_today += paths.demand[0].mean()
    costs = np.array([stretches.costs for stretches in by_atm])
    waiting = np.array([stretches.waiting for stretches in by_atm])
    orders = np.array([stretches.orders for stretches in by_atm])

    # From here on, arrays run over the day of the next trip.
    next_trip = np.arange(longest + 1)
    trip_cost = terms["per_trip"].max()
    later, usual_cost = _costs_from(costs.sum(axis=0), trip_cost, days)
    later = later[next_trip]
    if_going = trip_cost + np.where(may_visit[:, None], costs[:, 0], waiting).sum(axis=0) + later
    if_going[(next_trip < days.after.earliest[0]) | (next_trip > days.after.latest[0])] = np.inf
    if_waiting = waiting.sum(axis=0) + later

    loss = (waiting.sum(axis=0)[1:] / next_trip[1:]).min()
    if terms["min_gap"][0] > 1 and stands_empty_at_a_loss(stock, demand_today, loss, usual_cost):
        latest = 0
    least_if_waiting = if_waiting[1 : latest + 1].min(initial=np.inf)
    if least_if_waiting <= if_going.min() < np.inf:
        return np.full(len(terms), np.nan)
    return orders[:, if_going.argmin()]


@compiled
def _costs_from(stretches: np.ndarray, trip_cost: float, days: Horizon) -> tuple[np.ndarray, float]:
    """For each day, the expected cost from a trip on it onwards, given the group's costs of `StretchCosts`.

    Each day past the horizon is credited with the least mean cost of a day in its last week, also returned.
    """
    horizon = stretches.shape[0]
    longest = stretches.shape[1] - 1
    is_allowed = np.zeros(stretches.shape, dtype=np.bool_)
    last_start = 0
    for first in range(horizon):
        for stop in range(days.after.earliest[first], min(days.after.latest[first], first + longest) + 1):
            if days.service[first] and days.service[stop]:
                is_allowed[first, stop - first] = True
                last_start = first

    usual_cost = np.inf
    for first in range(max(last_start - 6, 0), last_start + 1):
        for length in range(1, longest + 1):
            if is_allowed[first, length]:
                usual_cost = min(usual_cost, (trip_cost + stretches[first, length]) / length)

    values = np.full(horizon + longest + 1, np.inf)
    for day in range(horizon, len(values)):
        if days.service[day]:
            values[day] = -usual_cost * day
    for first in range(horizon - 1, -1, -1):
        for length in range(1, longest + 1):
            if is_allowed[first, length]:
                values[first] = min(
                    values[first], trip_cost + stretches[first, length] + values[first + length]
                )
    return values, usual_cost
