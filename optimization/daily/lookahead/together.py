"""ATMs that share a trip: a shortest path over trip days, where each trip loads every ATM until the next."""

import numpy as np
from numba import njit

from optimization.daily.lookahead.scenarios import Days, Rates, Scenarios

_STEPS = 192


@njit(cache=True)
def stretch_costs(
    paths: Scenarios, days: Days, rates: Rates, longest: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One ATM's expected cost between two trips, as the first one's day × the days until the second.

    Also, by the days until the next trip, its cost if it gets nothing tonight, and else the best order.
    A cost is infinite where the risk is too high and an earlier trip could lower it.
    """
    horizon, n_paths = paths.demand.shape
    costs = np.zeros((horizon, longest + 1))
    waiting, orders = np.zeros(longest + 1), np.zeros(longest + 1)
    means, held = paths.demand.sum(axis=1) / n_paths, paths.stock.mean()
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
        sums, stockouts = np.zeros((4, last + 2)), np.zeros(last + 2)
        by_level = np.zeros(last + 2)
        for length in range(1, longest + 1):
            sums[2:] = 0.0
            today = paths.demand[days.like[first + length - 1]]
            for path in range(n_paths):
                drawn[path] += today[path]
                enough = int(min(max(np.ceil(drawn[path] / unit), 0), last + 1))
                sums[2, enough] += 1 / n_paths
                sums[3, enough] += drawn[path] / n_paths
                stockouts[enough] += (today[path] > 0) / n_paths
            mean, short, safe = sums[3].sum(), stockouts.sum(), last + 1
            all_met, all_paid, met, paid = 0.0, 0.0, 0.0, 0.0
            for step in range(last + 1):
                sums[0, step] += sums[2, step]
                sums[1, step] += sums[3, step]
                all_met, all_paid = all_met + sums[0, step], all_paid + sums[1, step]
                met, paid, short = met + sums[2, step], paid + sums[3, step], short - stockouts[step]
                unmet = mean - paid - (1 - met) * step * unit
                by_level[step] = rates.holding * (all_met * step * unit - all_paid) + rates.penalty * short
                by_level[step] += (rates.shortage - rates.insurance) * unmet
                if safe > last and 1 - met <= days.risk:
                    safe = step
            if last > full:
                by_level[last] += (last - full) * (by_level[last - 1] - by_level[last])
            best = min(safe, last) + by_level[min(safe, last) : last + 1].argmin()
            too_long = safe > last and first + length > days.after.earliest[first]
            costs[first, length] = np.inf if too_long else by_level[best]
            if first == 0:
                waiting[length], orders[length] = by_level[0], min(float(best), full) * unit
                if safe > 0 and room > 0 and length > days.next_chance[0]:
                    waiting[length] = np.inf
    return costs, waiting, orders


@njit(cache=True)
def costs_from(stretches: np.ndarray, visit: float, days: Days) -> np.ndarray:
    """For each day, the expected cost from a trip on it onwards, given the sum of `stretch_costs`.

    Each day past the horizon is credited with the least mean cost of a day in its last week.
    """
    horizon, longest = stretches.shape[0], stretches.shape[1] - 1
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
    return np.where(days.service[: len(values)], values, np.inf)
