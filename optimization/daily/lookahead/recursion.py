"""The dynamic program for one ATM, run backwards over the days of a `DayModel`.

The value of a morning's balance x is the expected cost from then on:

    stay(day, x)  = cost(day, x) + E value(day + 1, x − demand)
    visit(day, x) = a trip + the least, over levels y, of the fee for moving y − x, plus stay(day, y)
    value(day, x) = the lesser of the two, as far as the window after the last visit allows both
"""

from typing import NamedTuple

import numpy as np

from optimization.compiled import compiled, helper, inlined, local_copy, vectorized
from optimization.daily.compiled_day import AtmTerms, cost_of_stockout
from optimization.daily.lookahead.day_model import DayModel
from optimization.daily.lookahead.scenarios import Horizon
from optimization.daily.windows import LONGEST_CYCLE, NO_LIMIT

#: The gain of a visit that must be made. That of one that is not allowed is its negative.
FORCED = 1e100
#: Stands for the day of a last visit that lies in the past.
PAST = -1


class ValueTables(NamedTuple):
    """Tables of days × balances.

    Args:
        visit: the value if the ATM is visited that morning.
        best: the value with the better choice, for one window of the next visit.
        gain: what a visit then saves, against staying.
    """

    visit: np.ndarray
    best: np.ndarray
    gain: np.ndarray


@inlined
def interpolate(values: np.ndarray, position: float) -> float:
    """Between the steps of the grid, and beyond its end, values are linear."""
    below = min(int(position), len(values) - 2)
    return values[below] + (position - below) * (values[below + 1] - values[below])


@helper
def visit_values(model: DayModel, days: Horizon, terms: AtmTerms) -> ValueTables:
    """Finds the value of a visit on each day after the first. `run_back` fills the other tables."""
    n_days = len(model.costs)
    shape = (n_days + 1, len(model.grid))
    values = ValueTables(visit=np.zeros(shape), best=np.zeros(shape), gain=np.zeros(shape))
    # The value where a visit is allowed on any day with service, and none is ever forced.
    free = np.zeros(shape)
    _end_values(model, terms, 0, NO_LIMIT, free[n_days])
    for day in range(n_days - 1, 0, -1):
        _stay(model.costs[day], model.chances[day], free[day + 1], free[day])
        if not days.service[day]:
            continue
        earliest = days.after.earliest[day]
        filled = values.best[day]
        if terms.max_gap < NO_LIMIT or terms.binning or earliest > n_days:
            run_back(model, days, terms, day, earliest, days.after.latest[day], values)
        elif earliest > day + 1:
            # With no deadline, the last visit no longer matters once the next is allowed.
            later = free[earliest]
            for blocked in range(earliest - 1, day - 1, -1):
                _stay(model.costs[blocked], model.chances[blocked], later, values.best[blocked])
                later = values.best[blocked]
        else:
            filled = free[day]
        _best_fills(filled, model.floors.visited[day], terms, model.grid, values.visit[day])
        _choose(free[day], values.visit[day], values.gain[day], model.grid, model.floors.waiting[day])
    return values


@compiled
def run_back(
    model: DayModel,
    days: Horizon,
    terms: AtmTerms,
    last_visit: int,
    earliest: int,
    latest: int,
    values: ValueTables,
) -> None:
    """Fills the `best` values and the `gain` of a visit, from the last visit until the next one is forced.

    That may come from day `earliest` to day `latest`.
    """
    n_days = len(model.costs)
    n_steps = len(model.grid)
    stop = min(latest, max(model.bins.due[last_visit], earliest), n_days)
    values.gain[stop] = FORCED
    if stop == n_days:
        _end_values(model, terms, earliest, latest, values.best[stop])
    else:
        for step in range(n_steps):
            values.best[stop, step] = values.visit[stop, step]

    for day in range(stop - 1, max(last_visit, 0) - 1, -1):
        today = values.best[day]
        _stay(model.costs[day], model.chances[day], values.best[day + 1], today)
        if terms.binning:
            bin_cost = model.bins.costs[last_visit, day]
            for step in range(n_steps):
                today[step] += bin_cost
        if day >= earliest and days.service[day]:
            _choose(today, values.visit[day], values.gain[day], model.grid, model.floors.waiting[day])
        else:
            values.gain[day] = -FORCED


@vectorized
def _end_values(model: DayModel, terms: AtmTerms, earliest: int, latest: int, values: np.ndarray) -> None:
    """Fills the `values` after the last day: the cost of steady demand until the next visit.

    As many days at the steady cost are taken off, and so is the fee that leftover cash saves on a load.
    """
    terms = local_copy(terms)
    daily = model.daily
    n_days = len(model.costs)
    fee = 0.0 if terms.swap else terms.per_moved
    if terms.recycling:
        for step in range(len(values)):
            values[step] = -np.sign(daily) * fee * model.grid[step]
        return
    empty_day = cost_of_stockout(terms, daily)
    for step in range(len(values)):
        spare = model.grid[step] - terms.min_balance
        cash = max(spare, 0.0)
        length = min(max(cash / daily, earliest - n_days), latest - n_days, 2 * LONGEST_CYCLE)
        covered = min(cash / daily, length)
        values[step] = (
            terms.per_idle * covered * (cash - daily * (covered + 1) / 2)
            + empty_day * (length - covered)
            - fee * (spare - covered * daily)
            - model.steady_cost * length
        )


@vectorized
def _stay(costs: np.ndarray, chances: np.ndarray, later: np.ndarray, now: np.ndarray) -> None:
    """Fills `now` with the values of a day without a visit, from those of the next morning."""
    n_steps = len(costs)
    runs_out = 0.0
    for step in range(n_steps - 1, -1, -1):
        now[step] = costs[step] + runs_out * later[0]
        runs_out += chances[step]
    for taken in range(n_steps):
        chance = chances[taken]
        if chance > 0:
            # Unsigned steps need no check for counting from the end, which would keep the loop scalar.
            for step in range(np.uint64(n_steps - taken)):
                now[np.uint64(taken) + step] += chance * later[step]
    # Only a recycler has these further columns.
    for added in range(len(chances) - n_steps - 2):
        chance = chances[n_steps + 1 + added]
        if chance > 0:
            for step in range(n_steps):
                now[step] += chance * later[min(step + added, n_steps - 1)]


@vectorized
def _choose(values: np.ndarray, visit: np.ndarray, gain: np.ndarray, grid: np.ndarray, floor: float) -> None:
    """Replaces the `values` of staying by those of a `visit`, where that gains or the risk demands it."""
    for step in range(len(grid)):
        gain[step] = values[step] - visit[step]
        is_visited = (gain[step] > 0) | (grid[step] < floor)
        values[step] = visit[step] if is_visited else values[step]


@vectorized
def _best_fills(
    filled: np.ndarray, floor: float, terms: AtmTerms, grid: np.ndarray, visit: np.ndarray
) -> None:
    """Fills `visit` with the value of the best load for each balance. `filled` values the levels after it."""
    terms = local_copy(terms)
    unit = grid[1]
    fee = terms.per_moved
    full = min(terms.capacity, grid[-1])
    # Going down the grid, this is the best of the levels that can be reached by adding cash.
    best = interpolate(filled, full / unit) + fee * full
    for step in range(len(grid) - 1, -1, -1):
        if terms.bundle > 2 * unit:
            most = int(max(full - grid[step], 0) / terms.bundle + 1e-9)
            best = np.inf
            for bundles in range(most + 1):
                level = grid[step] + bundles * terms.bundle
                if level >= floor or bundles == most:
                    best = min(best, interpolate(filled, level / unit) + fee * level)
        elif floor <= grid[step] <= full:
            best = min(best, filled[step] + fee * grid[step])
        visit[step] = terms.per_trip + best - fee * grid[step]

    if terms.swap:
        # Every swap is like a visit to an empty ATM.
        visit[:] = visit[0]
    elif terms.recycling:
        # Going up, this is the best of the levels that can be reached by taking cash away.
        best = np.inf
        for step in range(len(grid)):
            if grid[step] >= floor:
                best = min(best, filled[step] - fee * grid[step])
            visit[step] = min(visit[step], terms.per_trip + best + fee * grid[step])
