"""ATMs that share a trip: a shortest path over trip days, where each trip loads every ATM until the next."""

from functools import partial

import numpy as np

from optimization.compiled import compiled
from optimization.daily.lookahead.scenarios import Horizon, Rates, Scenarios, risk_floors, safe_level

_STEPS = 192
# A trip that comes a day early costs about this much of a day's share of a trip.
_EARLY_TRIP = 1.5
_CERTAIN = 0.95


@compiled
def stretch_costs(
    paths: Scenarios, days: Horizon, rates: Rates, longest: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One ATM's expected cost between two trips, as the first one's day × the days until the second.

    Also, by the days until the next trip, its cost if it gets nothing tonight, and else the best order.
    Under a limit on the risk, each day on which the ATM would call the trip early is charged for. Where
    it is all but certain to, however full, the cost is infinite.
    """
    horizon, n_paths = paths.demand.shape
    costs = np.full((horizon, longest + 1), np.inf)
    waiting = np.full(longest + 1, np.inf)
    orders = np.zeros(longest + 1)
    means = paths.demand.sum(axis=1) / n_paths
    held = paths.stock.mean()
    floors = risk_floors(paths, days, rates, horizon)[0]
    for first in range(horizon):
        # Cash that is in the ATM now stays there, whatever the trips.
        base = max(held - means[:first].sum(), 0.0)
        if not days.service[first]:
            continue
        drawn = (held - paths.stock if first == 0 else paths.surprise[first]) - base
        room = paths.room if first == 0 else max(rates.capacity - base, 0.0)
        unit = (1.5 * means[days.like[first : first + longest]].sum() + paths.demand.max()) / _STEPS
        if room < 0.2 * unit * _STEPS:
            unit = room / _STEPS
        unit = max(unit, rates.bundle if first == 0 else 0.0, 1e-100)
        full = min(room / unit, _STEPS)
        last = int(np.ceil(full))
        # Over the days so far and on the last one: how often each step of cash is enough, and what is drawn.
        sums = np.zeros((4, last + 2))
        stockouts = np.zeros(last + 2)
        by_level = np.zeros(last + 2)
        calls = np.zeros(last + 2)
        fewest = 0
        for length in range(1, longest + 1):
            day = first + length - 1
            sums[2:] = 0.0
            today = paths.demand[days.like[day]]
            if days.risk < 1 and days.service[day] and day >= days.after.earliest[first]:
                needed = drawn + floors[days.like[day]]
                if (needed > room).mean() > _CERTAIN:
                    break
                for cash in needed:
                    calls[_steps(cash, unit, last)] += 1 / n_paths
            for path in range(n_paths):
                drawn[path] += today[path]
                enough = _steps(drawn[path], unit, last)
                sums[2, enough] += 1 / n_paths
                sums[3, enough] += drawn[path] / n_paths
                stockouts[enough] += (today[path] > 0) / n_paths
            if days.risk < 1 and first + length <= days.after.earliest[first]:
                fewest = min(_steps(safe_level(drawn, days.risk), unit, last), last)
            mean = sums[3].sum()
            short = stockouts.sum()
            early = calls.sum()
            all_met = 0.0
            all_paid = 0.0
            met = 0.0
            paid = 0.0
            for step in range(last + 1):
                sums[0, step] += sums[2, step]
                sums[1, step] += sums[3, step]
                all_met = all_met + sums[0, step]
                all_paid = all_paid + sums[1, step]
                met = met + sums[2, step]
                paid = paid + sums[3, step]
                short = short - stockouts[step]
                unmet = mean - paid - (1 - met) * step * unit
                by_level[step] = rates.holding * (all_met * step * unit - all_paid) + rates.penalty * short
                by_level[step] += (rates.shortage - rates.insurance) * unmet
                early -= calls[step]
                by_level[step] += early * _EARLY_TRIP * rates.visit / length
            if last > full:
                by_level[last] += (last - full) * (by_level[last - 1] - by_level[last])
            best = fewest + by_level[fewest : last + 1].argmin()
            costs[first, length] = by_level[best]
            if first == 0:
                waiting[length], orders[length] = by_level[0], min(float(best), full) * unit
    return costs, waiting, orders


@partial(compiled, inline="always")
def _steps(cash: float, unit: float, last: int) -> int:
    """The first step of the grid that holds so much cash, or the one past its end."""
    return int(min(max(np.ceil(cash / unit), 0), last + 1))


@compiled
def costs_from(stretches: np.ndarray, visit: float, days: Horizon) -> tuple[np.ndarray, float]:
    """For each day, the expected cost from a trip on it onwards, given the sum of `stretch_costs`.

    Each day past the horizon is credited with the least mean cost of a day in its last week, also returned.
    """
    horizon = stretches.shape[0]
    longest = stretches.shape[1] - 1
    lengths = [
        (first, stop - first)
        for first in range(horizon - 1, -1, -1)
        if days.service[first]
        for stop in range(days.after.earliest[first], min(days.after.latest[first], first + longest) + 1)
        if days.service[stop]
    ]
    recent = lengths[0][0] - 6
    daily = min([(visit + stretches[day, length]) / length for day, length in lengths if day >= recent])
    values = -daily * np.arange(horizon + longest + 1)
    values[:horizon] = np.inf
    for first, length in lengths:
        values[first] = min(values[first], visit + stretches[first, length] + values[first + length])
    return np.where(days.service[: len(values)], values, np.inf), daily
