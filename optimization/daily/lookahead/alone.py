"""An ATM with a trip of its own: a dynamic program over its balance and the day of its last visit.

The program takes days as independent and later orders as arriving at once, so it values only what follows
the next visit. Up to that visit, each of tonight's choices is followed along the forecast's paths.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from optimization.compiled import compiled
from optimization.daily.lookahead.scenarios import (
    Horizon,
    Rates,
    Scenarios,
    risk_floors,
    stands_empty_at_a_loss,
)
from optimization.daily.terms import LONGEST_CYCLE
from optimization.daily.windows import NO_LIMIT

_STEPS = 128
_COARSE_TRIALS, _HALVINGS = 8, 5
# Past the horizon its last week repeats for this long, so that the end does not shape the first cycle.
_EXTRA_DAYS = 14
_FORCED = 1e100


class _Model(NamedTuple):
    """The days on a grid of balances.

    Args:
        costs: days × balance, the expected cost of the day.
        chances: days × steps, the chance that demand takes so many steps of the grid.
        daily, steady_cost: a day's demand and cost after the last one.
    """

    costs: np.ndarray
    chances: np.ndarray
    daily: float
    steady_cost: float


@compiled
def best_order(paths: Scenarios, days: Horizon, rates: Rates, latest: int) -> float:
    """The cash to bring, or 0 to wait. The next visit is due by day `latest`, and is possible now."""
    n_days = len(paths.demand) + _EXTRA_DAYS
    top = _useful_level(paths, days, rates, n_days)
    most = min(max(top - paths.stock.mean(), paths.least, rates.bundle), paths.room)
    if top <= 0 or most <= 0:
        return 0.0
    # Unless the capacity is sure to bind, it leaves the grid as it is, and so changes no order.
    unit = (rates.capacity if rates.capacity < 0.4 * top else top) / _STEPS
    grid = unit * np.arange(int(np.ceil(min(rates.capacity, top) / unit - 1e-9)) + 1)
    model = _day_model(paths, days, rates, grid, n_days)
    floors = risk_floors(paths, days, rates, n_days)
    visiting = _visit_values(model, floors, days, rates, grid)
    gains, values = np.empty(visiting.shape), np.empty(visiting.shape)

    earliest = days.after.earliest[0]
    _run_back(model, floors[0], visiting, days, rates, grid, 0, earliest, days.after.latest[0], gains, values)
    fewest, step = max(paths.least, rates.bundle), max(top - paths.stock.mean(), most) / _COARSE_TRIALS
    best, least = 0.0, np.inf
    for trial in range(_COARSE_TRIALS + 2 * _HALVINGS):
        if trial < _COARSE_TRIALS:
            amount = (trial + 1) * step
        elif trial % 2 == 0:
            step, centre = step / 2, best
            amount = centre - step
        else:
            amount = centre + step
        if rates.bundle > 0:
            amount = np.rint(amount / rates.bundle) * rates.bundle
        amount = min(max(amount, fewest), most if rates.bundle == 0 else paths.room)
        if amount != best and amount > 0:
            cost = _follow(paths, amount, gains, visiting, values, floors[0], rates, unit)
            if cost < least:
                best, least = amount, cost
    loss = min(model.costs[0, 0], rates.penalty + rates.shortage * model.daily)
    is_losing = stands_empty_at_a_loss(paths.stock.mean(), paths.demand[0].mean(), loss, model.steady_cost)
    if latest == 0 or (is_losing and rates.min_gap > 1):
        return best
    _run_back(model, floors[0], visiting, days, rates, grid, 0, 1, latest, gains, values)
    waiting = _follow(paths, 0.0, gains, visiting, values, floors[0], rates, unit)
    return best if least + rates.visit < waiting else 0.0


@compiled
def _useful_level(paths: Scenarios, days: Horizon, rates: Rates, n_days: int) -> float:
    """More than any sensible fill: the busiest stretch between two visits, and the worst day on top."""
    horizon, n_paths = paths.demand.shape
    forced = (days.after.earliest[:horizon] - np.arange(horizon)).max()
    length = int(max(1.5 * rates.cycle + 2, 1.3 * forced))
    means = paths.demand.sum(axis=1) / n_paths
    total = np.append(0.0, means[days.like[: horizon + length]].cumsum())
    worst = max(
        [np.partition(day, n_paths - 1 - n_paths // 100)[-1 - n_paths // 100] for day in paths.demand]
    )
    return (total[length:] - total[:-length]).max() + 1.5 * worst


@compiled
def _day_model(paths: Scenarios, days: Horizon, rates: Rates, grid: np.ndarray, n_days: int) -> _Model:
    (horizon, n_paths), last, unit = paths.demand.shape, len(grid) - 1, grid[1]
    costs, chances = np.zeros((n_days, last + 1)), np.zeros((n_days, last + 2))
    for day in range(horizon):
        demand = paths.demand[day]
        for path in range(n_paths):
            position = min(demand[path] / unit, last)
            chances[day, int(position)] += (1 - position % 1) / n_paths
            chances[day, int(position) + 1] += position % 1 / n_paths
        risks, unmet = _tails(demand, grid)
        left = grid - demand.mean() + unmet
        costs[day] += rates.holding * left + rates.penalty * risks + rates.shortage * unmet
    for day in range(horizon, n_days):
        for step in range(last + 1):
            costs[day, step], chances[day, step] = costs[days.like[day], step], chances[days.like[day], step]
    daily = max(paths.demand[-7:].mean(), 1e-9 * unit)
    return _Model(costs, chances, daily, _steady_cost(daily, rates))


@compiled
def _tails(draws: np.ndarray, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each balance: the chance that a draw exceeds it, and the mean excess."""
    risks, excess = np.zeros(len(grid)), np.zeros(len(grid))
    for draw in draws:
        if draw > 0:
            below = int(min(np.ceil(draw / grid[1]), len(grid))) - 1
            risks[below] += 1 / len(draws)
            excess[below] += (draw - grid[below]) / len(draws)
    for step in range(len(grid) - 2, -1, -1):
        excess[step] += excess[step + 1] + risks[step + 1] * grid[1]
        risks[step] += risks[step + 1]
    return risks, excess


@compiled
def _steady_cost(daily: float, rates: Rates) -> float:
    """The least mean cost of a day under steady demand."""
    short = rates.penalty + rates.shortage * daily
    least = short + rates.visit / rates.max_gap
    for length in range(rates.min_gap, min(rates.max_gap, 2 * max(LONGEST_CYCLE, rates.min_gap)) + 1):
        covered = min(length, rates.capacity / daily)
        cost = rates.visit + daily * covered * (rates.insurance + rates.holding * (covered - 1) / 2)
        least = min(least, (cost + short * (length - covered)) / length)
    return least


@compiled
def _end_values(model: _Model, rates: Rates, grid: np.ndarray, earliest: int, latest: int) -> np.ndarray:
    """By balance: the cost of steady demand from the end to the next visit, less that of as many days."""
    daily, n_days, values = model.daily, len(model.costs), np.empty(len(grid))
    for step, cash in enumerate(grid):
        length = min(max(cash / daily, earliest - n_days), latest - n_days, 2 * LONGEST_CYCLE)
        covered = min(cash / daily, length)
        values[step] = (
            rates.holding * covered * (cash - daily * (covered + 1) / 2)
            + (rates.penalty + rates.shortage * daily) * (length - covered)
            - rates.insurance * (cash - covered * daily)
            - model.steady_cost * length
        )
    return values


@partial(compiled, inline="always")
def _at(values: np.ndarray, position: float) -> float:
    below = min(int(position), len(values) - 2)
    return values[below] + (position - below) * (values[below + 1] - values[below])


@partial(compiled, fastmath=True)
def _stay(costs: np.ndarray, chances: np.ndarray, later: np.ndarray, now: np.ndarray) -> None:
    """The value of a morning's balance if no visit comes that day, from the values of the next morning."""
    count = len(costs)
    for step in range(count):
        now[step] = costs[step]
    for taken in range(count):
        chance = chances[taken]
        if chance > 0:
            for step in range(taken):
                now[step] += chance * later[0]
            for step in range(count - taken):
                now[taken + step] += chance * later[step]


@compiled
def _choose(
    values: np.ndarray, visiting: np.ndarray, gains: np.ndarray, grid: np.ndarray, floor: float
) -> None:
    for step in range(len(grid)):
        gains[step] = values[step] - visiting[step]
        if gains[step] > 0 or grid[step] < floor:
            values[step] = visiting[step]


@compiled
def _run_back(
    model: _Model,
    floors: np.ndarray,
    visiting: np.ndarray,
    days: Horizon,
    rates: Rates,
    grid: np.ndarray,
    first: int,
    earliest: int,
    latest: int,
    gains: np.ndarray,
    values: np.ndarray,
) -> None:
    """Fills `values`, and the `gains` of a visit, back to day `first`, for a next visit in this window."""
    costs, chances = model.costs, model.chances
    stop = min(latest, len(costs))
    end = _end_values(model, rates, grid, earliest, latest) if stop == len(costs) else visiting[stop]
    for step in range(len(grid)):
        values[stop, step], gains[stop, step] = end[step], _FORCED
    for day in range(stop - 1, first - 1, -1):
        _stay(costs[day], chances[day], values[day + 1], values[day])
        if day >= earliest and days.service[day]:
            _choose(values[day], visiting[day], gains[day], grid, floors[day])
        else:
            gains[day] = -_FORCED


@compiled
def _visit_values(
    model: _Model, floors: np.ndarray, days: Horizon, rates: Rates, grid: np.ndarray
) -> np.ndarray:
    """Days × balance: the expected cost from that morning on, if the ATM is visited then."""
    costs, chances = model.costs, model.chances
    n_days, shape = len(costs), (len(costs) + 1, len(grid))
    visiting, gains, values, free = np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape)
    free[n_days] += _end_values(model, rates, grid, 0, NO_LIMIT)
    for day in range(n_days - 1, 0, -1):
        _stay(costs[day], chances[day], free[day + 1], free[day])
        if not days.service[day]:
            continue
        earliest, latest = days.after.earliest[day], days.after.latest[day]
        if rates.max_gap < NO_LIMIT or earliest > n_days:
            _run_back(model, floors[0], visiting, days, rates, grid, day, earliest, latest, gains, values)
        else:
            # With no deadline, the last visit no longer matters once the next is allowed.
            for blocked in range(earliest - 1, day - 1, -1):
                later = free[earliest] if blocked == earliest - 1 else values[blocked + 1]
                _stay(costs[blocked], chances[blocked], later, values[blocked])
        _best_fills(values[day], floors[1, day], rates, grid, visiting[day])
        _choose(free[day], visiting[day], gains[day], grid, floors[0, day])
    return visiting


@compiled
def _best_fills(
    filled: np.ndarray, floor: float, rates: Rates, grid: np.ndarray, visiting: np.ndarray
) -> None:
    """For each balance, the cost of the best visit, from the values of each balance after one."""
    unit = grid[1]
    full = min(rates.capacity, grid[-1])
    best = _at(filled, full / unit) + rates.insurance * full
    for step in range(len(grid) - 1, -1, -1):
        if rates.bundle > 2 * unit:
            most = int(max(full - grid[step], 0) / rates.bundle + 1e-9)
            best = np.inf
            for bundles in range(most + 1):
                level = grid[step] + bundles * rates.bundle
                if level >= floor or bundles == most:
                    best = min(best, _at(filled, level / unit) + rates.insurance * level)
        elif floor <= grid[step] <= full:
            best = min(best, filled[step] + rates.insurance * grid[step])
        visiting[step] = rates.visit + best - rates.insurance * grid[step]


@compiled
def _follow(
    paths: Scenarios,
    amount: float,
    gains: np.ndarray,
    visiting: np.ndarray,
    values: np.ndarray,
    floors: np.ndarray,
    rates: Rates,
    unit: float,
) -> float:
    """The mean cost of bringing `amount`: along each path to its next visit, and the value from there."""
    horizon, n_paths = paths.demand.shape
    total, last = 0.0, gains.shape[1] - 1.0
    for path in range(n_paths):
        loaded = min(amount, max(rates.capacity - paths.stock[path], 0.0))
        balance = paths.stock[path] + loaded
        total += rates.insurance * loaded
        for day in range(1, horizon + 1):
            balance -= paths.demand[day - 1, path]
            if balance < 0:
                total += rates.penalty - rates.shortage * balance
                balance = 0.0
            total += rates.holding * balance
            if day == horizon:
                total += _at(values[day], balance / unit)
            elif gains[day, 0] > -_FORCED and (
                balance < floors[day] or _at(gains[day], min(balance / unit, last)) > 0
            ):
                total += _at(visiting[day], balance / unit)
                break
    return total / n_paths
