"""A plain ATM's cost between the trips of its group, for all levels of cash at once.

Where cash is only withdrawn, the balance is the level less all that was drawn since the trip. So one
histogram of those sums prices every level, on every path.

`by_level.py` does the same on any terms. This twin stays because it pays: in `benchmarks/twins.py`,
lookahead takes 1.3 times as long with the general solver, and its orders cost 3% more.
"""

from typing import NamedTuple

import numpy as np

from optimization.compiled import compiled, helper, inlined, local_copy
from optimization.daily.compiled_day import AtmTerms
from optimization.daily.lookahead.scenarios import (
    Horizon,
    Scenarios,
    StretchCosts,
    daily_means,
    risk_floors,
    safe_level,
)
from optimization.day_price import price, total

_STEPS = 192
# A trip that comes a day early costs about this much of a day's share of a trip.
_EARLY_TRIP = 1.5
_CERTAIN = 0.95


class _Loads(NamedTuple):
    """The loads that are tried: steps of `unit` from 0 to `last`. The ATM is full after `full` steps."""

    unit: float
    full: float
    last: int


class _Tally(NamedTuple):
    """Shares of the paths, by the first step of load that covers all that they have drawn.

    Args:
        share, drawn: on the stretch's last day: the paths, and the cash that they have drawn.
        all_shares, all_drawn: the same, summed over its days.
        stockouts: the same for the days with any demand. Each is a stock-out under a smaller load.
        calls: the days on which a smaller load would break the limit on the risk, and so call the trip early.
    """

    share: np.ndarray
    drawn: np.ndarray
    all_shares: np.ndarray
    all_drawn: np.ndarray
    stockouts: np.ndarray
    calls: np.ndarray


@compiled
def stretch_costs(paths: Scenarios, days: Horizon, terms: AtmTerms, longest: int) -> StretchCosts:
    """Under a limit on the risk, each day on which the ATM would call the trip early is charged for.

    Where it is all but certain to, however full, the cost is infinite.
    """
    horizon, n_paths = paths.demand.shape
    found = StretchCosts(
        costs=np.full((horizon, longest + 1), np.inf),
        waiting=np.full(longest + 1, np.inf),
        orders=np.zeros(longest + 1),
    )
    means = daily_means(paths)
    held = paths.stock.mean()
    busiest_day = paths.demand.max()
    floors = risk_floors(paths, days, terms, horizon).waiting
    drawn = np.empty(n_paths)
    for first in range(horizon):
        if not days.service[first]:
            continue
        # Cash that is in the ATM now stays there, whatever the trips. Only what is drawn beyond it is loaded.
        still_there = max(held - means[:first].sum(), 0.0)
        for path in range(n_paths):
            surprise = held - paths.stock[path] if first == 0 else paths.surprise[first, path]
            drawn[path] = surprise - still_there
        room = paths.room if first == 0 else max(terms.capacity - still_there, 0.0)

        expected = 0.0
        for day in days.like[first : first + longest]:
            expected += means[day]
        loads = _loads(1.5 * expected + busiest_day, room, terms.bundle if first == 0 else 0.0)
        _price_stretches(first, drawn, room, loads, floors, paths, days, terms, found)
    return found


@helper
def _loads(useful: float, room: float, bundle: float) -> _Loads:
    unit = useful / _STEPS
    if room < 0.2 * unit * _STEPS:
        unit = room / _STEPS
    unit = max(unit, bundle, 1e-100)
    full = min(room / unit, _STEPS)
    return _Loads(unit, full, int(np.ceil(full)))


@helper
def _price_stretches(
    first: int,
    drawn: np.ndarray,
    room: float,
    loads: _Loads,
    floors: np.ndarray,
    paths: Scenarios,
    days: Horizon,
    terms: AtmTerms,
    found: StretchCosts,
) -> None:
    """Enters in `found` the stretches that begin on day `first`, each a day longer than the one before."""
    rows = np.zeros((6, loads.last + 2))
    tally = _Tally(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5])
    costs = np.zeros(loads.last + 1)
    limits_risk = days.risk < 1
    next_allowed = days.after.earliest[first]
    fewest = 0
    for length in range(1, len(found.orders)):
        day = first + length - 1
        if limits_risk and days.service[day] and day >= next_allowed:
            calls_when_full = _tally_calls(drawn, floors[days.like[day]], room, loads, tally.calls)
            if calls_when_full > _CERTAIN:
                break
        _tally_day(drawn, paths.demand[days.like[day]], loads, tally)
        if limits_risk and day < next_allowed:
            # No trip can come yet, so the load itself must keep within the risk.
            fewest = min(_covering_step(safe_level(drawn, days.risk), loads), loads.last)

        _price_loads(tally, loads, _EARLY_TRIP * terms.per_trip / length, terms, costs)
        best = fewest + costs[fewest:].argmin()
        found.costs[first, length] = costs[best]
        if first == 0:
            found.waiting[length] = costs[0]
            found.orders[length] = min(float(best), loads.full) * loads.unit


@inlined
def _covering_step(cash: float, loads: _Loads) -> int:
    """The first step that holds so much cash, or the one past the last."""
    return int(min(max(np.ceil(cash / loads.unit), 0), loads.last + 1))


@helper
def _tally_calls(drawn: np.ndarray, floor: float, room: float, loads: _Loads, calls: np.ndarray) -> float:
    """Adds a morning to the `calls`. Gives the share of paths that would call even after a full load."""
    n_paths = len(drawn)
    n_beyond_room = 0
    for path in range(n_paths):
        needed = drawn[path] + floor
        calls[_covering_step(needed, loads)] += 1 / n_paths
        if needed > room:
            n_beyond_room += 1
    return n_beyond_room / n_paths


@helper
def _tally_day(drawn: np.ndarray, demand: np.ndarray, loads: _Loads, tally: _Tally) -> None:
    """Adds a day's `demand` to what each path has `drawn`, and that day to the tally."""
    n_paths = len(drawn)
    share = 1 / n_paths
    tally.share[:] = 0.0
    tally.drawn[:] = 0.0
    for path in range(n_paths):
        drawn[path] += demand[path]
        step = _covering_step(drawn[path], loads)
        tally.share[step] += share
        tally.drawn[step] += drawn[path] / n_paths
        tally.stockouts[step] += share if demand[path] > 0 else 0.0
    for step in range(loads.last + 1):
        tally.all_shares[step] += tally.share[step]
        tally.all_drawn[step] += tally.drawn[step]


@helper
def _price_loads(tally: _Tally, loads: _Loads, call_cost: float, terms: AtmTerms, costs: np.ndarray) -> None:
    """Fills `costs` with the stretch's expected cost under each load."""
    terms = local_copy(terms)
    mean_drawn = tally.drawn.sum()
    stockouts = tally.stockouts.sum()
    calls = tally.calls.sum()
    # Over the paths that a load covers: on the last day, and summed over the days.
    covered = 0.0
    covered_drawn = 0.0
    all_covered = 0.0
    all_covered_drawn = 0.0
    for step in range(loads.last + 1):
        covered += tally.share[step]
        covered_drawn += tally.drawn[step]
        all_covered += tally.all_shares[step]
        all_covered_drawn += tally.all_drawn[step]
        stockouts -= tally.stockouts[step]
        calls -= tally.calls[step]

        load = step * loads.unit
        idle = all_covered * load - all_covered_drawn
        unmet = mean_drawn - covered_drawn - (1 - covered) * load
        # All cash that is paid out is delivered on some trip, so only unmet demand changes the fees.
        bill = price(terms, idle=idle, stockout=stockouts, unmet=unmet, moved=-unmet)
        costs[step] = total(bill) + calls * call_cost
    if loads.last > loads.full:
        # The last step does not quite fit.
        costs[-1] += (loads.last - loads.full) * (costs[-2] - costs[-1])
