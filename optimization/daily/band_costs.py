"""What (s, S) rules with an upper limit would have cost on past days, on any terms."""

import numpy as np

from optimization.compiled import compiled
from optimization.daily.rule_costs import Trial, loadable
from optimization.daily.terms import TermArrays

# The replay empties a bin in time by the forecast. Here, so many usual days of deposits stand in for it.
_BIN_MARGIN = 1.5


@compiled
def band_costs(rules: np.ndarray, trial: Trial, units: np.ndarray, terms: TermArrays) -> np.ndarray:
    """The cost of each row s, S − s, U − S, which `band` turns into money. `units` are 3 × ATMs."""
    atms, demand, _, gap, closed_after, (earliest_after, latest_after), deposits = trial
    n_atms, n_days = demand.shape
    floor = terms.min_balance[atms]
    capacity = terms.capacity[atms]
    bundle = terms.bundle[atms]
    swap = terms.swap[atms]
    recycling = terms.recycling[atms]
    most_binned = terms.bin_capacity[atms]
    holding = terms.holding[atms]
    penalty = terms.penalty[atms]
    shortage = terms.shortage[atms]
    insurance = terms.insurance[atms]
    breach = terms.breach[atms]
    breach_rate = terms.breach_rate[atms]
    binned = deposits.sum(axis=1) / n_days * terms.binning[atms]
    costs = np.zeros(len(rules))
    arriving = np.zeros((n_atms, n_days + gap))
    visit = terms.visit[atms].max()
    targets = np.zeros(n_atms)
    for rule in range(len(rules)):
        stock = np.minimum(floor + (units[0] + units[1]) * (gap + 2), capacity)
        bins = np.zeros(n_atms)
        earliest = 0
        latest = terms.max_gap - 1
        cost = 0.0
        arriving[:] = np.nan
        for day in range(n_days):
            arrival = day + gap
            if earliest <= arrival < n_days and closed_after[arrival] >= 0:
                ahead = gap + closed_after[arrival]
                going = arrival >= latest
                for atm in range(n_atms):
                    position = stock[atm]
                    in_bin = bins[atm]
                    for load in arriving[atm, day:arrival]:
                        if not np.isnan(load):
                            position = load + (0.0 if swap[atm] else position)
                            in_bin = 0.0
                    s, S, U = band(
                        rules[rule, 0], rules[rule, 1], rules[rule, 2], units[0, atm], units[1, atm],
                        units[2, atm], floor[atm], capacity[atm], ahead, earliest_after[arrival] - day - 1,
                    )  # fmt: skip
                    held = max(position - gap * (units[0, atm] - units[1, atm]), 0.0)
                    if swap[atm]:
                        targets[atm] = loadable(held + S - position, capacity[atm], bundle[atm])
                    elif recycling[atm] and position > S:
                        targets[atm] = -loadable(position - S, held, bundle[atm])
                    else:
                        targets[atm] = loadable(S - position, capacity[atm] - held, bundle[atm])
                    change = targets[atm] - (held if swap[atm] else 0.0)
                    going |= (position <= s and change > 0) or (
                        recycling[atm] and position >= U and change < 0
                    )
                    going |= (
                        in_bin > 0 and in_bin + _BIN_MARGIN * (ahead + 1) * binned[atm] > most_binned[atm]
                    )
                if going:
                    cost = cost + visit
                    earliest = earliest_after[arrival]
                    latest = latest_after[arrival]
                    for atm in range(n_atms):
                        arriving[atm, arrival] = targets[atm]
            for atm in range(n_atms):
                cash = stock[atm]
                load = arriving[atm, day]
                if not np.isnan(load):
                    cash = 0.0 if swap[atm] else cash
                    bins[atm] = 0.0
                    load = max(min(load, capacity[atm] - cash), -cash)
                    cash = cash + load
                    cost = cost + insurance[atm] * abs(load)
                cash -= demand[atm, day]
                if recycling[atm]:
                    cash += deposits[atm, day]
                else:
                    bins[atm] += deposits[atm, day]
                refused = max(cash - capacity[atm], bins[atm] - most_binned[atm])
                for lost in (-cash, refused):
                    if lost > 0:
                        cost += penalty[atm] + shortage[atm] * lost
                stock[atm], bins[atm] = min(max(cash, 0.0), capacity[atm]), min(bins[atm], most_binned[atm])
                cost += holding[atm] * (stock[atm] + bins[atm])
                if stock[atm] < floor[atm]:
                    cost += breach[atm] + breach_rate[atm] * (floor[atm] - stock[atm])
        costs[rule] = cost
    return costs


@compiled
def band(
    point: float,
    size: float,
    upper: float,
    out: float,
    back: float,
    swing: float,
    floor: float,
    capacity: float,
    ahead: int,
    blocked: int,
) -> tuple[float, float, float]:
    """s, S and the upper limit U in money.

    Args:
        out, back, swing: a day's mean net withdrawals where positive, where negative, and the two added.
        ahead, blocked: the days of lead time, with those that follow without service, or within `min_gap`.
    """
    s = floor + out * (ahead + point)
    S = max(s + swing * size, floor + out * (blocked + point))
    return s, S, max(min(S + swing * upper, capacity - back * (ahead + 1 + point)), S)
