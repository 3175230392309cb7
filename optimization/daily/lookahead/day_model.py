"""One ATM's days on a grid of balances: what each is expected to cost, and where it leaves the balance."""

from typing import NamedTuple

import numpy as np

from optimization.compiled import helper, local_copy, vectorized
from optimization.daily.compiled_day import AtmTerms, cost_of_stockout
from optimization.daily.lookahead.scenarios import (
    BinCosts,
    Floors,
    Horizon,
    Scenarios,
    bin_costs,
    daily_means,
    keep_among,
    risk_floors,
)
from optimization.daily.windows import LONGEST_CYCLE
from optimization.day_price import price, total

_STEPS = 128
# Past the horizon its last week repeats for this long, so that the end does not shape the first cycle.
_EXTRA_DAYS = 14


class DayModel(NamedTuple):
    """The days of the forecast and some more, taken as independent of each other.

    Args:
        grid: the balances, in even steps from zero.
        costs: days × balances, the expected cost of a day that starts with that balance.
        chances: days × steps, the chance that demand takes so many steps of the grid. A recycler has as many
            columns again, for the chance that deposits add so many.
        daily, steady_cost: a day's net demand and its cost, after the last day.
    """

    grid: np.ndarray
    costs: np.ndarray
    chances: np.ndarray
    daily: float
    steady_cost: float
    bins: BinCosts
    floors: Floors


@helper
def useful_level(paths: Scenarios, days: Horizon, terms: AtmTerms) -> float:
    """More than any sensible fill: the busiest stretch between two visits, and the worst day on top."""
    horizon = len(paths.demand)
    means = daily_means(paths)
    longest_wait = 0
    for day in range(horizon):
        longest_wait = max(longest_wait, days.after.earliest[day] - day)

    stretch = int(max(1.5 * paths.cycle + 2, 1.3 * longest_wait))
    busiest = 0.0
    for first in range(horizon + 1):
        drawn = 0.0
        for day in days.like[first : first + stretch]:
            drawn += means[day]
        busiest = max(busiest, abs(drawn))
    level = busiest + 1.5 * _worst_day(paths.demand)

    if terms.recycling:
        # Cash that only wanders stays in a band three times this high (Miller and Orr, 1966).
        variance = paths.demand.var()
        target = (0.75 * terms.per_trip * variance / max(terms.per_idle, 1e-100)) ** (1 / 3)
        level += 3 * min(target, np.sqrt(variance * LONGEST_CYCLE)) + np.sqrt(variance * longest_wait)
    if level <= 0 and terms.binning:
        # An ATM that only takes deposits still needs a grid, for its bin to be planned.
        return paths.binned.max()
    return level


@helper
def _worst_day(demand: np.ndarray) -> float:
    """The highest of the days' 99th percentiles of flow, in either direction."""
    worst = 0.0
    highest = np.empty(1 + demand.shape[1] // 100)
    for day in range(len(demand)):
        highest[:] = worst
        for path in range(demand.shape[1]):
            flow = abs(demand[day, path])
            if flow > highest[0]:
                keep_among(highest, flow)
        worst = highest[0]
    return worst


@helper
def grid_of(useful: float, top: float, terms: AtmTerms) -> np.ndarray:
    """Balances from zero up to `top` or the capacity, in steps that are fine beside the `useful` level."""
    span = max(useful, top / 3)
    # Unless the capacity is sure to bind, it leaves the steps as they are, and so changes no order.
    if terms.capacity < 0.4 * span:
        span = terms.capacity
    unit = span / _STEPS

    is_plain = not (terms.recycling or terms.binning or terms.swap or terms.min_balance > 0)
    if terms.bundle > unit and not is_plain:
        # Round amounts then lie on the grid, and so on the right side of a limit.
        unit = terms.bundle / 2 ** np.rint(np.log2(terms.bundle / unit))
    elif terms.recycling and terms.capacity < top:
        unit = terms.capacity / np.ceil(terms.capacity / unit)

    grid = np.empty(int(np.ceil(min(terms.capacity, top) / unit - 1e-9)) + 1)
    for step in range(len(grid)):
        grid[step] = unit * step
    return grid


@helper
def day_model(paths: Scenarios, days: Horizon, terms: AtmTerms, grid: np.ndarray) -> DayModel:
    horizon = len(paths.demand)
    extra_days = _EXTRA_DAYS
    if terms.recycling or terms.binning:
        extra_days = max(extra_days, int(min(2 * paths.cycle, LONGEST_CYCLE)))
    n_days = horizon + extra_days

    costs = np.zeros((n_days, len(grid)))
    n_directions = 2 if terms.recycling else 1
    chances = np.zeros((n_days, n_directions * (len(grid) + 1)))
    for day in range(horizon):
        mean = _spread_over_steps(paths.demand[day], grid, chances[day])
        _expected_costs(paths.demand[day], mean, terms, grid, costs[day])
    for day in range(horizon, n_days):
        _copy_row(costs, days.like[day], day)
        _copy_row(chances, days.like[day], day)

    daily = paths.demand[-7:].mean()
    gains_cash = terms.recycling and daily < 0
    if not gains_cash:
        daily = max(daily, 1e-9 * grid[1])
    longest = max(int(2.5 * paths.cycle) + 7, terms.min_gap)
    return DayModel(
        grid=grid,
        costs=costs,
        chances=chances,
        daily=daily,
        steady_cost=_steady_cost(abs(daily), terms),
        bins=bin_costs(paths, days, terms, n_days, longest),
        floors=risk_floors(paths, days, terms, n_days),
    )


@helper
def _copy_row(table: np.ndarray, source: int, target: int) -> None:
    for column in range(table.shape[1]):
        table[target, column] = table[source, column]


@vectorized
def _spread_over_steps(demand: np.ndarray, grid: np.ndarray, chances: np.ndarray) -> float:
    """Splits each draw between the two steps around it, which keeps the mean. Gives that mean."""
    last = len(grid) - 1
    share = 1 / len(demand)
    steps_per_unit = 1 / grid[1]
    mean = 0.0
    for path in range(len(demand)):
        position = min(abs(demand[path]) * steps_per_unit, last)
        first_column = last + 2 if demand[path] < 0 else 0
        # An unsigned index needs no check for counting from the end.
        column = np.uint64(first_column + int(position))
        beyond = (position - int(position)) * share
        chances[column] += share - beyond
        chances[column + np.uint64(1)] += beyond
        mean += demand[path] * share
    return mean


@vectorized
def _expected_costs(
    demand: np.ndarray, mean: float, terms: AtmTerms, grid: np.ndarray, costs: np.ndarray
) -> None:
    """Fills `costs` with the day's price, for the chances and mean amounts that each balance gives."""
    terms = local_copy(terms)
    runs_out, unmet = _tails(demand, 0.0, grid)
    for step in range(len(grid)):
        idle = grid[step] - mean + unmet[step]
        costs[step] = total(price(terms, idle=idle, stockout=runs_out[step], unmet=unmet[step]))

    if terms.min_balance > 0:
        breaches, lacking = _tails(demand, terms.min_balance, grid)
        for step in range(len(grid)):
            costs[step] += total(price(terms, breach=breaches[step], below=lacking[step] - unmet[step]))

    if terms.recycling and terms.capacity < np.inf:
        fits, spare = _tails(demand, terms.capacity * (1 + 1e-9), grid)
        for step in range(len(grid)):
            refused = max(grid[step] - mean - terms.capacity + spare[step], 0.0)
            # Cash that is refused was counted as idle above.
            costs[step] += total(price(terms, idle=-refused, overflow=1 - fits[step], refused=refused))


@vectorized
def _tails(draws: np.ndarray, shift: float, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each balance: the chance that a draw plus `shift` exceeds it, and the mean excess."""
    chances = np.zeros(len(grid))
    excess = np.zeros(len(grid))
    unit = grid[1]
    share = 1 / len(draws)
    for path in range(len(draws)):
        draw = draws[path] + shift
        if draw > 0:
            below = int(min(np.ceil(draw / unit), len(grid))) - 1
            chances[below] += share
            excess[below] += (draw - grid[below]) * share
    for step in range(len(grid) - 2, -1, -1):
        excess[step] += excess[step + 1] + chances[step + 1] * unit
        chances[step] += chances[step + 1]
    return chances, excess


@vectorized
def _steady_cost(daily: float, terms: AtmTerms) -> float:
    """The least mean cost of a day under steady demand, over all lengths of a cycle."""
    empty_day = cost_of_stockout(terms, daily)
    visit = terms.per_trip
    if terms.swap:
        visit += terms.per_moved * terms.min_balance
    least = empty_day + visit / terms.max_gap
    longest = min(terms.max_gap, 2 * max(LONGEST_CYCLE, terms.min_gap))
    for length in range(terms.min_gap, longest + 1):
        covered = min(length, (terms.capacity - terms.min_balance) / daily)
        load = daily * covered
        cost = visit + load * (terms.per_moved + terms.per_idle * (covered - 1) / 2)
        least = min(least, (cost + empty_day * (length - covered)) / length)
    return least
