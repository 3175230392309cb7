"""Tonight's order for an ATM with a trip of its own: the best amount, if that costs less than waiting.

Each choice is followed along the forecast's paths, day by day, up to the next visit on each path. What comes
after that visit is valued by the dynamic program of `recursion.py`. That program takes days as independent
and orders as arriving at once, so it is trusted only for the later cycles.

Throughout this package, plain loops stand where NumPy's functions would do, since each of those takes numba
seconds to compile.
"""

from typing import NamedTuple

import numpy as np

from optimization.compiled import compiled, helper, local_copy, vectorized
from optimization.daily.compiled_day import AtmTerms, cost_of_day, cost_of_stockout
from optimization.daily.lookahead.day_model import DayModel, day_model, grid_of, useful_level
from optimization.daily.lookahead.recursion import (
    FORCED,
    PAST,
    ValueTables,
    interpolate,
    run_back,
    visit_values,
)
from optimization.daily.lookahead.scenarios import Horizon, Scenarios, stands_empty_at_a_loss
from optimization.day_step import settle_net, visit

_COARSE_TRIALS = 8
_HALVINGS = 5


class _Sequel(NamedTuple):
    """When the next visit comes after one of tonight's choices, and what follows from it.

    Args:
        values: those of the dynamic program, on a grid with steps of `unit`.
        floors: for each day, the balance below which the risk forces a visit.
        calm: for each day, two balances between which no visit comes. This only saves time.
        bin_costs: the bin's expected cost on each day.
    """

    values: ValueTables
    unit: float
    floors: np.ndarray
    calm: np.ndarray
    bin_costs: np.ndarray


class _PricedChange(NamedTuple):
    """A change of cash, and its expected `cost` without the trip."""

    amount: float
    cost: float


@compiled
def best_order(paths: Scenarios, days: Horizon, terms: AtmTerms, latest: int) -> float:
    """The change of cash, or NaN to wait. The next visit is due by day `latest`, and is possible now."""
    has_deposits = terms.recycling or terms.binning
    held = paths.stock.mean()
    useful = useful_level(paths, days, terms)
    top = useful + terms.min_balance
    if has_deposits:
        top = max(top, 1.1 * paths.stock.max())
    most = min(max(top - held, paths.least, terms.bundle), paths.room)
    if top <= 0 or (most <= 0 and not has_deposits):
        return np.nan

    model = day_model(paths, days, terms, grid_of(useful, top, terms))
    values = visit_values(model, days, terms)

    # numba would compile a function anew for each plain number that it is called with.
    today = np.int64(0)
    window = (days.after.earliest[0], days.after.latest[0])
    run_back(model, days, terms, today, window[0], window[1], values)
    best = _best_amount(paths, terms, _sequel(model, values, today, len(paths.demand)), top, most)

    loss = min(model.costs[0, 0], cost_of_stockout(terms, model.daily))
    is_losing = stands_empty_at_a_loss(held, paths.demand[0].mean(), loss, model.steady_cost)
    if latest == 0 or (is_losing and terms.min_gap > 1):
        return best.amount

    # Waiting has the same values as a visit today, unless its window or its bin differs.
    last_visit = np.int64(PAST)
    if terms.binning or window != (1, latest):
        run_back(model, days, terms, last_visit, today + 1, latest, values)
    waiting = _follow(paths, np.nan, terms, _sequel(model, values, last_visit, len(paths.demand)))
    return best.amount if best.cost + terms.per_trip < waiting else np.nan


@helper
def _best_amount(
    paths: Scenarios, terms: AtmTerms, sequel: _Sequel, top: float, most: float
) -> _PricedChange:
    """Tries amounts in even steps up to the balance `top`, and then in ever smaller ones around the best."""
    held = paths.stock.mean()
    if terms.swap or terms.recycling:
        lowest = -held
        fewest = max(paths.least, lowest)
        step = min(top, terms.capacity) / _COARSE_TRIALS
    else:
        lowest = 0.0
        # A visit that empties a bin need bring nothing.
        fewest = max(paths.least, 0.0 if terms.binning else terms.bundle)
        step = max(top - held, most) / _COARSE_TRIALS
    bounds = (fewest, most if terms.bundle == 0 else paths.room)

    best = _PricedChange(np.nan, np.inf)
    for trial in range(1, _COARSE_TRIALS + 1):
        best = _better_of(best, _allowed(lowest + trial * step, held, bounds, terms), paths, terms, sequel)
    for _ in range(_HALVINGS):
        step /= 2
        for amount in (best.amount - step, best.amount + step):
            best = _better_of(best, _allowed(amount, held, bounds, terms), paths, terms, sequel)
    if terms.recycling or terms.binning:
        best = _better_of(best, _allowed(lowest, held, bounds, terms), paths, terms, sequel)
    return best


@helper
def _allowed(amount: float, held: float, bounds: tuple[float, float], terms: AtmTerms) -> float:
    """The nearest change of cash that a load of whole bundles makes, within the `bounds`."""
    if terms.bundle > 0:
        # A swap takes away all that is `held`, and its load is the whole of the new cash.
        without_load = -held if terms.swap else 0.0
        amount = without_load + np.rint((amount - without_load) / terms.bundle) * terms.bundle
    return min(max(amount, bounds[0]), bounds[1])


@helper
def _better_of(
    best: _PricedChange, amount: float, paths: Scenarios, terms: AtmTerms, sequel: _Sequel
) -> _PricedChange:
    does_something = amount != 0 or terms.swap or terms.recycling or terms.binning
    if amount == best.amount or not does_something:
        return best
    cost = _follow(paths, amount, terms, sequel)
    return _PricedChange(amount, cost) if cost < best.cost else best


@helper
def _sequel(model: DayModel, values: ValueTables, last_visit: int, horizon: int) -> _Sequel:
    """From `values` that have been run back to this last visit."""
    unit = model.grid[1]
    floors = model.floors.waiting
    last = len(model.grid) - 1
    calm = np.empty((horizon, 2))
    for day in range(1, horizon):
        gain = values.gain[day]
        high = last
        while high > 0 and gain[high] > 0:
            high -= 1
        low = high
        while low > 0 and gain[low - 1] <= 0:
            low -= 1
        calm[day, 0] = max(low * unit, floors[day])
        calm[day, 1] = np.inf if high == last else high * unit
        # No path gets past a forced visit, and the later days have no values.
        if gain[0] >= FORCED:
            break
    return _Sequel(values, unit, floors, calm, model.bins.costs[last_visit])


@compiled
def _follow(paths: Scenarios, amount: float, terms: AtmTerms, sequel: _Sequel) -> float:
    """The mean cost of a change by `amount`, NaN for no visit: along each path to the next, and after."""
    horizon, n_paths = paths.demand.shape
    balances = paths.stock.copy()
    cost = 0.0
    if not np.isnan(amount):
        load = paths.stock.mean() + amount if terms.swap else amount
        cost += _deliver(balances, load, terms)

    # A path has the weight 1 until its next visit, and then 0. Dropping it would cost more than it saves.
    weights = np.ones(n_paths)
    n_waiting = n_paths
    doubtful = np.empty(n_paths, dtype=np.uint64)
    for day in range(horizon):
        if day > 0 and sequel.values.gain[day, 0] > -FORCED:
            value, n_visited = _visit_where_due(balances, weights, day, sequel, doubtful)
            cost += value
            n_waiting -= n_visited
            if n_waiting == 0:
                return cost / n_paths
        cost += sequel.bin_costs[day] * n_waiting
        cost += _pass_day(balances, weights, paths.demand[day], terms)

    at_horizon = sequel.values.best[horizon]
    for path in range(n_paths):
        cost += weights[path] * interpolate(at_horizon, balances[path] / sequel.unit)
    return cost / n_paths


@vectorized
def _deliver(balances: np.ndarray, load: float, terms: AtmTerms) -> float:
    """Brings the load to each path, and gives the sum of the fees."""
    terms = local_copy(terms)
    moved = 0.0
    for path in range(len(balances)):
        arrival = visit(terms, balances[path], load, True)
        balances[path] = arrival.held + arrival.delivered
        moved += abs(arrival.delivered)
    return terms.per_moved * moved


@vectorized
def _pass_day(balances: np.ndarray, weights: np.ndarray, demand: np.ndarray, terms: AtmTerms) -> float:
    """Settles a day on each path, and gives the sum of the costs."""
    terms = local_copy(terms)
    cost = 0.0
    for path in range(len(balances)):
        day = settle_net(terms, balances[path], demand[path])
        balances[path] = day.closing
        cost += weights[path] * cost_of_day(terms, day, 0.0)
    return cost


@vectorized
def _visit_where_due(
    balances: np.ndarray, weights: np.ndarray, day: int, sequel: _Sequel, doubtful: np.ndarray
) -> tuple[float, int]:
    """Ends the paths that are visited this morning. Gives the sum of their values, and their number."""
    low = sequel.calm[day, 0]
    high = sequel.calm[day, 1]
    # The paths outside the calm span are listed first, in a loop that has no branch to mispredict.
    n_doubtful = 0
    for path in range(len(balances)):
        doubtful[n_doubtful] = path
        is_doubtful = (weights[path] > 0) & ((balances[path] <= low) | (balances[path] >= high))
        n_doubtful += int(is_doubtful)

    gain = sequel.values.gain[day]
    visited = sequel.values.visit[day]
    floor = sequel.floors[day]
    last = len(gain) - 1.0
    value = 0.0
    n_visited = 0
    for path in doubtful[:n_doubtful]:
        position = balances[path] / sequel.unit
        if balances[path] < floor or interpolate(gain, min(position, last)) > 0:
            value += interpolate(visited, position)
            weights[path] = 0.0
            n_visited += 1
    return value, n_visited
