"""An ATM with a trip of its own: a dynamic program over its balance and the day of its last visit.

The program takes days as independent and later orders as arriving at once, so it values only what follows
the next visit. Up to that visit, each of tonight's choices is followed along the forecast's paths.

Plain loops stand where NumPy's functions would do, since each of those takes seconds to compile.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from optimization.compiled import compiled
from optimization.daily.lookahead.scenarios import (
    Horizon,
    Rates,
    Scenarios,
    bin_costs,
    close_day,
    keep_if_high,
    risk_floors,
    stands_empty_at_a_loss,
)
from optimization.daily.terms import LONGEST_CYCLE
from optimization.daily.windows import NO_LIMIT

_STEPS = 128
_COARSE_TRIALS = 8
_HALVINGS = 5
# Past the horizon its last week repeats for this long, so that the end does not shape the first cycle.
_EXTRA_DAYS = 14
_FORCED = 1e100
# Sums may be taken in any order, so that their loops use vector instructions. Infinities keep their meaning.
_vectorized = partial(compiled, fastmath={"reassoc", "contract", "nsz"}, error_model="numpy")


class _Model(NamedTuple):
    """The days on a grid of balances.

    Args:
        costs: days × balance, the expected cost of the day.
        chances: days × steps, the chance that demand takes so many steps of the grid. A recycler has as many
            columns again, for the chance that deposits add so many.
        daily, steady_cost: a day's net demand and cost after the last one.
        bin_costs, bin_due: as the function `bin_costs` gives them.
    """

    costs: np.ndarray
    chances: np.ndarray
    daily: float
    steady_cost: float
    bin_costs: np.ndarray
    bin_due: np.ndarray


@compiled
def best_order(paths: Scenarios, days: Horizon, rates: Rates, latest: int) -> float:
    """The change of cash, or NaN to wait. The next visit is due by day `latest`, and is possible now."""
    has_deposits = rates.recycling or rates.binning
    held = paths.stock.mean()
    n_days = len(paths.demand) + max(_EXTRA_DAYS, int(min(2 * rates.cycle, LONGEST_CYCLE)) * has_deposits)
    span = _useful_level(paths, days, rates)
    top = max(span + rates.min_balance, 1.1 * paths.stock.max() * has_deposits)
    most = min(max(top - held, paths.least, rates.bundle), paths.room)
    if top <= 0 or (most <= 0 and not has_deposits):
        return np.nan
    # Unless the capacity is sure to bind, it leaves the grid as it is, and so changes no order.
    span = max(span, top / 3)
    unit = (rates.capacity if rates.capacity < 0.4 * span else span) / _STEPS
    if rates.bundle > unit and (has_deposits or rates.swap or rates.min_balance > 0):
        # Round amounts then lie on the grid, and so on the right side of a limit.
        unit = rates.bundle / 2 ** np.rint(np.log2(rates.bundle / unit))
    elif rates.recycling and rates.capacity < top:
        unit = rates.capacity / np.ceil(rates.capacity / unit)
    grid = unit * np.arange(int(np.ceil(min(rates.capacity, top) / unit - 1e-9)) + 1)
    model = _day_model(paths, days, rates, grid, n_days)
    floors = risk_floors(paths, days, rates, n_days)
    visiting = _visit_values(model, floors, days, rates, grid)
    gains = np.empty(visiting.shape)
    values = np.empty(visiting.shape)

    # numba compiles a function anew for each plain number that it is called with.
    earliest = days.after.earliest[0]
    now = np.int64(0)
    _run_back(
        model, floors[0], visiting, days, rates, grid, now, earliest, days.after.latest[0], gains, values
    )
    calm = _calm_spans(gains, floors[0], unit, len(paths.demand))
    lowest = 0.0
    fewest = max(paths.least, 0.0 if rates.binning else rates.bundle)
    step = max(top - held, most) / _COARSE_TRIALS
    if rates.swap or rates.recycling:
        lowest = -held
        fewest = max(paths.least, -held)
        step = min(top, rates.capacity) / _COARSE_TRIALS
    # A swap's load is the whole of the new cash.
    unswapped = -held if rates.swap else 0.0
    best = np.nan
    least = np.inf
    for trial in range(_COARSE_TRIALS + 2 * _HALVINGS + has_deposits):
        if trial < _COARSE_TRIALS:
            amount = lowest + (trial + 1) * step
        elif trial == _COARSE_TRIALS + 2 * _HALVINGS:
            amount = lowest
        elif trial % 2 == 0:
            step = step / 2
            centre = best
            amount = centre - step
        else:
            amount = centre + step
        if rates.bundle > 0:
            amount = unswapped + np.rint((amount - unswapped) / rates.bundle) * rates.bundle
        amount = min(max(amount, fewest), most if rates.bundle == 0 else paths.room)
        if amount != best and (amount != 0 or rates.swap or has_deposits):
            cost = _follow(
                paths, amount, model.bin_costs[0], gains, calm, visiting, values, floors[0], rates, unit
            )
            if cost < least:
                best = amount
                least = cost
    loss = min(model.costs[0, 0], rates.penalty + rates.shortage * model.daily)
    is_losing = stands_empty_at_a_loss(held, paths.demand[0].mean(), loss, model.steady_cost)
    if latest == 0 or (is_losing and rates.min_gap > 1):
        return best
    if rates.binning or (earliest, days.after.latest[0]) != (1, latest):
        _run_back(model, floors[0], visiting, days, rates, grid, now - 1, now + 1, latest, gains, values)
        calm = _calm_spans(gains, floors[0], unit, len(paths.demand))
    waiting = _follow(
        paths, np.nan, model.bin_costs[-1], gains, calm, visiting, values, floors[0], rates, unit
    )
    return best if least + rates.visit < waiting else np.nan


@compiled
def _useful_level(paths: Scenarios, days: Horizon, rates: Rates) -> float:
    """More than any sensible fill: the busiest stretch between two visits, and the worst day on top."""
    forced = 0
    busiest = 0.0
    means = [day.mean() for day in paths.demand]
    for day in range(len(means)):
        forced = max(forced, days.after.earliest[day] - day)
    for first in range(len(means) + 1):
        total = 0.0
        for day in days.like[first : first + int(max(1.5 * rates.cycle + 2, 1.3 * forced))]:
            total += means[day]
        busiest = max(busiest, abs(total))
    level = busiest + 1.5 * _worst_day(paths.demand)
    if rates.recycling:
        # Cash that only wanders stays in a band three times this high (Miller and Orr, 1966).
        variance = paths.demand.var()
        target = (0.75 * rates.visit * variance / max(rates.holding, 1e-100)) ** (1 / 3)
        level += 3 * min(target, np.sqrt(variance * LONGEST_CYCLE)) + np.sqrt(variance * forced)
    return level if level > 0 or not rates.binning else paths.binned.max()


@_vectorized
def _worst_day(demand: np.ndarray) -> float:
    """The highest of the days' 99th percentiles of flow, in either direction."""
    worst = 0.0
    highest = np.empty(1 + demand.shape[1] // 100)
    for day in demand:
        highest[:] = worst
        for draw in day:
            keep_if_high(highest, abs(draw))
        worst = highest[0]
    return worst


@_vectorized
def _day_model(paths: Scenarios, days: Horizon, rates: Rates, grid: np.ndarray, n_days: int) -> _Model:
    (horizon, n_paths) = paths.demand.shape
    last = len(grid) - 1
    unit = grid[1]
    costs = np.zeros((n_days, last + 1))
    chances = np.zeros((n_days, (last + 2) * (1 + rates.recycling)))
    for day in range(horizon):
        demand = paths.demand[day]
        chance = chances[day]
        mean = 0.0
        share = 1 / n_paths
        steps = 1 / unit
        for path in range(n_paths):
            position = min(abs(demand[path]) * steps, last)
            column = np.uint64(int(position) + (last + 2) * (demand[path] < 0))
            beyond = (position - int(position)) * share
            chance[column] += share - beyond
            chance[column + np.uint64(1)] += beyond
            mean += demand[path] * share
        today = costs[day]
        (risks, unmet) = _tails(demand, grid)
        for step in range(last + 1):
            left = grid[step] - mean + unmet[step]
            today[step] = rates.holding * left + rates.penalty * risks[step] + rates.shortage * unmet[step]
        if rates.min_balance > 0:
            risks, below = _tails(demand + rates.min_balance, grid)
            today += rates.breach * risks + rates.breach_rate * (below - unmet)
        if rates.recycling and rates.capacity < np.inf:
            fits, spare = _tails(demand + rates.capacity * (1 + 1e-9), grid)
            refused = np.maximum(grid - mean - rates.capacity + spare, 0.0)
            today += rates.penalty * (1 - fits) + (rates.shortage - rates.holding) * refused
    for day in range(horizon, n_days):
        for step in range(last + 1):
            costs[day, step] = costs[days.like[day], step]
        for step in range(chances.shape[1]):
            chances[day, step] = chances[days.like[day], step]
    daily = paths.demand[-7:].mean()
    daily = daily if rates.recycling and daily < 0 else max(daily, 1e-9 * unit)
    longest = max(int(2.5 * rates.cycle) + 7, rates.min_gap)
    in_bin, due = bin_costs(paths, days, rates, n_days, longest)
    return _Model(costs, chances, daily, _steady_cost(abs(daily), rates), in_bin, due)


@_vectorized
def _tails(draws: np.ndarray, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each balance: the chance that a draw exceeds it, and the mean excess."""
    risks = np.zeros(len(grid))
    excess = np.zeros(len(grid))
    share = 1 / len(draws)
    for draw in draws:
        if draw > 0:
            below = int(min(np.ceil(draw / grid[1]), len(grid))) - 1
            risks[below] += share
            excess[below] += (draw - grid[below]) * share
    for step in range(len(grid) - 2, -1, -1):
        excess[step] += excess[step + 1] + risks[step + 1] * grid[1]
        risks[step] += risks[step + 1]
    return risks, excess


@_vectorized
def _steady_cost(daily: float, rates: Rates) -> float:
    """The least mean cost of a day under steady demand."""
    short = rates.penalty + rates.shortage * daily
    visit = rates.visit + rates.insurance * rates.min_balance * rates.swap
    least = short + visit / rates.max_gap
    for length in range(rates.min_gap, min(rates.max_gap, 2 * max(LONGEST_CYCLE, rates.min_gap)) + 1):
        covered = min(length, (rates.capacity - rates.min_balance) / daily)
        cost = visit + daily * covered * (rates.insurance + rates.holding * (covered - 1) / 2)
        least = min(least, (cost + short * (length - covered)) / length)
    return least


@_vectorized
def _end_values(model: _Model, rates: Rates, grid: np.ndarray, earliest: int, latest: int) -> np.ndarray:
    """By balance: the cost of steady demand from the end to the next visit, less that of as many days."""
    daily = model.daily
    n_days = len(model.costs)
    values = np.empty(len(grid))
    fee = 0.0 if rates.swap else rates.insurance
    if rates.recycling:
        return -np.sign(daily) * fee * grid
    for step, balance in enumerate(grid):
        cash = max(balance - rates.min_balance, 0.0)
        length = min(max(cash / daily, earliest - n_days), latest - n_days, 2 * LONGEST_CYCLE)
        covered = min(cash / daily, length)
        values[step] = (
            rates.holding * covered * (cash - daily * (covered + 1) / 2)
            + (rates.penalty + rates.shortage * daily) * (length - covered)
            - fee * (balance - rates.min_balance - covered * daily)
            - model.steady_cost * length
        )
    return values


@partial(compiled, inline="always")
def _at(values: np.ndarray, position: float) -> float:
    below = min(int(position), len(values) - 2)
    return values[below] + (position - below) * (values[below + 1] - values[below])


@_vectorized
def _stay(costs: np.ndarray, chances: np.ndarray, later: np.ndarray, now: np.ndarray) -> None:
    """The value of a morning's balance if no visit comes that day, from the values of the next morning."""
    count = len(costs)
    runs_out = 0.0
    for step in range(count - 1, -1, -1):
        now[step] = costs[step] + runs_out * later[0]
        runs_out += chances[step]
    for taken in range(count):
        chance = chances[taken]
        if chance > 0:
            # Unsigned steps need no check for counting from the end, which would keep the loop scalar.
            for step in range(np.uint64(count - taken)):
                now[np.uint64(taken) + step] += chance * later[step]
    for added in range(len(chances) - count - 2):
        chance = chances[count + 1 + added]
        if chance > 0:
            for step in range(count):
                now[step] += chance * later[min(step + added, count - 1)]


@_vectorized
def _choose(
    values: np.ndarray, visiting: np.ndarray, gains: np.ndarray, grid: np.ndarray, floor: float
) -> None:
    for step in range(len(grid)):
        gains[step] = values[step] - visiting[step]
        values[step] = visiting[step] if (gains[step] > 0) | (grid[step] < floor) else values[step]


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
    """Fills `values`, and the `gains` of a visit, for a next visit in this window.

    The last was on day `first`, or is −1 if it lies in the past.
    """
    costs = model.costs
    chances = model.chances
    stop = min(latest, max(model.bin_due[first], earliest), len(costs))
    end = _end_values(model, rates, grid, earliest, latest) if stop == len(costs) else visiting[stop]
    for step in range(len(grid)):
        values[stop, step] = end[step]
        gains[stop, step] = _FORCED
    for day in range(stop - 1, max(first, 0) - 1, -1):
        _stay(costs[day], chances[day], values[day + 1], values[day])
        if rates.binning:
            for step in range(len(grid)):
                values[day, step] += model.bin_costs[first, day]
        if day >= earliest and days.service[day]:
            _choose(values[day], visiting[day], gains[day], grid, floors[day])
        else:
            gains[day] = -_FORCED


@compiled
def _visit_values(
    model: _Model, floors: np.ndarray, days: Horizon, rates: Rates, grid: np.ndarray
) -> np.ndarray:
    """Days × balance: the expected cost from that morning on, if the ATM is visited then."""
    costs = model.costs
    chances = model.chances
    n_days = len(costs)
    shape = (len(costs) + 1, len(grid))
    visiting = np.zeros(shape)
    gains = np.zeros(shape)
    values = np.zeros(shape)
    free = np.zeros(shape)
    for step, value in enumerate(_end_values(model, rates, grid, np.int64(0), np.int64(NO_LIMIT))):
        free[n_days, step] = value
    for day in range(n_days - 1, 0, -1):
        _stay(costs[day], chances[day], free[day + 1], free[day])
        if not days.service[day]:
            continue
        earliest = days.after.earliest[day]
        latest = days.after.latest[day]
        filled = values[day]
        if rates.max_gap < NO_LIMIT or rates.binning or earliest > n_days:
            _run_back(model, floors[0], visiting, days, rates, grid, day, earliest, latest, gains, values)
        elif earliest > day + 1:
            # With no deadline, the last visit no longer matters once the next is allowed.
            for blocked in range(earliest - 1, day - 1, -1):
                later = free[earliest] if blocked == earliest - 1 else values[blocked + 1]
                _stay(costs[blocked], chances[blocked], later, values[blocked])
        else:
            filled = free[day]
        _best_fills(filled, floors[1, day], rates, grid, visiting[day])
        _choose(free[day], visiting[day], gains[day], grid, floors[0, day])
    return visiting


@_vectorized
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
    if rates.swap:
        visiting[:] = visiting[0]
    elif rates.recycling:
        best = np.inf
        for step in range(len(grid)):
            if grid[step] >= floor:
                best = min(best, filled[step] - rates.insurance * grid[step])
            visiting[step] = min(visiting[step], rates.visit + best + rates.insurance * grid[step])


@compiled
def _calm_spans(gains: np.ndarray, floors: np.ndarray, unit: float, horizon: int) -> np.ndarray:
    """For each day, two balances between which no visit comes. The days after a forced visit are not set."""
    spans = np.empty((horizon, 2))
    last = gains.shape[1] - 1
    for day in range(1, horizon):
        high = last
        while high > 0 and gains[day, high] > 0:
            high -= 1
        low = high
        while low > 0 and gains[day, low - 1] <= 0:
            low -= 1
        spans[day, 0] = max(low * unit, floors[day])
        spans[day, 1] = np.inf if high == last else high * unit
        if gains[day, 0] >= _FORCED:
            break
    return spans


@_vectorized
def _follow(
    paths: Scenarios,
    amount: float,
    in_bin: np.ndarray,
    gains: np.ndarray,
    calm: np.ndarray,
    visiting: np.ndarray,
    values: np.ndarray,
    floors: np.ndarray,
    rates: Rates,
    unit: float,
) -> float:
    """The mean cost of a change by `amount`, NaN for no visit: along each path to the next, and after."""
    horizon, n_paths = paths.demand.shape
    total = 0.0
    last = gains.shape[1] - 1.0
    level = paths.stock.mean() + amount
    balances = paths.stock.copy()
    waits = np.ones(n_paths)
    waiting = n_paths
    for path in range(0 if np.isnan(amount) else n_paths):
        balance, loaded = (0.0, level) if rates.swap else (balances[path], amount)
        loaded = max(min(loaded, max(rates.capacity - balance, 0.0)), -balance)
        balances[path] = balance + loaded
        total += rates.insurance * abs(loaded)
    doubtful = np.empty(n_paths, dtype=np.uint64)
    for day in range(1, horizon + 1):
        demand = paths.demand[day - 1]
        total = total + in_bin[day - 1] * waiting
        for path in range(n_paths):
            balances[path], cost = close_day(balances[path], demand[path], rates, 0.0)
            total += waits[path] * cost
        if day == horizon:
            for path in range(n_paths):
                total += waits[path] * _at(values[day], balances[path] / unit)
        elif gains[day, 0] > -_FORCED:
            count = 0
            low = calm[day, 0]
            high = calm[day, 1]
            gain = gains[day]
            visit = visiting[day]
            for path in range(n_paths):
                doubtful[count] = path
                count += (waits[path] > 0) & ((balances[path] <= low) | (balances[path] >= high))
            for path in doubtful[:count]:
                position = balances[path] / unit
                if balances[path] < floors[day] or _at(gain, min(position, last)) > 0:
                    total, waits[path], waiting = total + _at(visit, position), 0.0, waiting - 1
            if not waiting:
                break
    return total / n_paths
