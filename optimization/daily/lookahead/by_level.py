"""An ATM's cost between the trips of its group on any terms, by trying levels of cash along the paths."""

import numpy as np

from optimization.compiled import compiled
from optimization.daily.lookahead.scenarios import Horizon, Rates, Scenarios, bin_costs, close_day

_LEVELS = 64
_LATER_PATHS = 48


@compiled
def stretch_costs_by_level(
    paths: Scenarios, days: Horizon, rates: Rates, longest: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `stretch_costs`. An order is a change of cash, and NaN where the ATM is best left alone."""
    horizon, n_paths = paths.demand.shape
    costs = np.full((horizon, longest + 1), np.inf)
    means = paths.demand.sum(axis=1) / n_paths
    held = paths.stock.mean()
    in_bin = bin_costs(paths, days, rates, horizon + longest, longest)[0]
    # Cash that is added and not used saves the fee on a later load; in an ATM that gains cash, it adds one.
    worth = 0.0 if rates.swap else rates.insurance * np.sign(means.sum())
    waiting = _follow(paths, paths.stock, days, rates, 0, longest, worth) + _summed(in_bin[-1, :longest])
    orders = np.full(longest + 1, np.nan)
    for first in np.flatnonzero(days.service[:horizon]):
        doubt = held - paths.stock if first == 0 else paths.surprise[first, :_LATER_PATHS]
        drawn = means[days.like[first : first + longest]].cumsum()
        top = rates.min_balance + 1.3 * max(drawn.max(), 0.0) + 2 * np.abs(paths.demand).max()
        low = 0.0 if rates.swap or rates.recycling else max(held - means[:first].sum(), 0.0)
        top = max(min(top, rates.capacity), low)
        if first == 0:
            costs[0], low = waiting, min(max(low, held + paths.least), top)
        emptied = _summed(in_bin[first, first : first + longest])
        for level in np.linspace(low, top, _LEVELS):
            if first == 0 and rates.bundle > 0:
                kept = 0.0 if rates.swap else held
                level = kept + np.rint((level - kept) / rates.bundle) * rates.bundle
            stock = np.clip(level - (0.0 if rates.swap else 1.0) * doubt, 0.0, max(rates.capacity, low))
            fee = rates.insurance * (level if rates.swap else abs(level - held))
            fee = fee if first == 0 or rates.swap else worth * level
            found = fee + emptied + _follow(paths, stock, days, rates, first, longest, worth)
            for length in np.flatnonzero(found < costs[first]):
                costs[first, length] = found[length]
                if first == 0:
                    orders[length] = level - held
    return costs, waiting, orders


@compiled
def _summed(daily: np.ndarray) -> np.ndarray:
    return np.append(np.inf, daily.cumsum())


@compiled
def _follow(
    paths: Scenarios, stock: np.ndarray, days: Horizon, rates: Rates, first: int, longest: int, worth: float
) -> np.ndarray:
    """By the days from `first`: their mean cost from this `stock`, less the `worth` of what is left."""
    totals = np.zeros(longest + 1)
    for path, balance in enumerate(stock):
        total = 0.0
        for length in range(1, longest + 1):
            balance, cost = close_day(balance, paths.demand[days.like[first + length - 1], path], rates, 0.0)
            total += cost
            totals[length] += total - worth * balance
    return totals / len(stock)
