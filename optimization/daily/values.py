"""The compiled core of `lookahead`: what a morning's cash is worth."""

import numpy as np
from numba import njit

from optimization.daily.terms import Terms

_STEPS = 96
_DRAWS = 24
_TRIALS = 12
# Past the horizon its last week repeats for this long, so that the end does not shape the first cycle.
_EXTRA_DAYS = 14


@njit(cache=True)
def weigh_visits(
    paths: np.ndarray,
    ordered: np.ndarray,
    balance: np.ndarray,
    pending: np.ndarray,
    since_fill: np.ndarray,
    serviceable: np.ndarray,
    terms: Terms,
    atms: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """What a visit would save before its own cost, and the amount to bring, for the ATMs numbered `atms`.

    `paths` is ATMs × paths × days from tomorrow. `ordered` is ATMs × days from the arrival × sorted draws.
    """
    n_atms, n_paths, _ = paths.shape
    gap = pending.shape[1]
    gains, amounts = np.zeros(n_atms), np.zeros(n_atms)
    for row in range(n_atms):
        atm, stock = atms[row], np.full(n_paths, balance[row])
        for day in range(gap):
            stock = np.maximum(
                np.minimum(stock + pending[row, day], terms.capacity[atm]) - paths[row, :, day], 0.0
            )
        ahead, held = paths[row, :, gap:], stock.mean()
        top = min(_useful_level(ahead, ordered[row], serviceable, terms, atm), terms.capacity[atm])
        if top <= held or 0 < since_fill[row] < terms.min_gap:
            continue
        values, points = _cost_to_go(ordered[row], serviceable, top, terms, atm)
        waiting = _follow(stock, ahead, since_fill[row], values, points, serviceable, top, terms, atm)
        # A coarse pass over all amounts, then a fine one around the best.
        low, high, best, least = 0.0, top - held, 0.0, np.inf
        for _ in range(2):
            step = (high - low) / _TRIALS
            for trial in range(1, _TRIALS + 1):
                amount = low + trial * step
                filled = np.minimum(stock + amount, terms.capacity[atm])
                cost = _follow(filled, ahead, -1, values, points, serviceable, top, terms, atm)
                cost += terms.insurance[atm] * amount
                if cost < least:
                    best, least = amount, cost
            low, high = max(best - step, 0.0), min(best + step, top - held)
        if since_fill[row] >= terms.max_gap:
            gains[row], amounts[row] = np.inf, best
        elif least < waiting:
            gains[row], amounts[row] = waiting - least, best
    return gains, amounts


@njit(cache=True)
def _useful_level(
    ahead: np.ndarray, ordered: np.ndarray, serviceable: np.ndarray, terms: Terms, atm: int
) -> float:
    """More than any sensible fill: twice the economic cycle, the wait for service and the worst day."""
    daily = ahead.mean()
    if daily <= 0:
        return 0.0
    cycle = np.sqrt(2 * terms.visit[atm] / max(terms.holding[atm] * daily, 1e-300))
    days = min(2 * cycle, len(ordered) + _EXTRA_DAYS) + terms.min_gap + (~serviceable[:7]).sum()
    return days * daily + 1.5 * ordered[:, -1 - ordered.shape[1] // 100].max()


@njit(cache=True, inline="always")
def _at(values: np.ndarray, day: int, position: float) -> float:
    below = min(int(position), _STEPS - 1)
    return values[day, below] + (position - below) * (values[day, below + 1] - values[day, below])


@njit(cache=True)
def _cost_to_go(
    ordered: np.ndarray, serviceable: np.ndarray, top: float, terms: Terms, atm: int
) -> tuple[np.ndarray, np.ndarray]:
    """The expected cost from each morning on by balance, with days taken as independent.

    Also, for each morning, the balance below which a visit is best (row 0) and the cost from an empty ATM
    that is visited (row 1).
    """
    horizon = len(ordered)
    n_days, unit = horizon + _EXTRA_DAYS, top / _STEPS
    values, points = np.zeros((n_days + 1, _STEPS + 1)), np.full((2, n_days + 1), -1.0)
    # Cash left at the end is worth the visits and the insurance that it saves.
    worth = terms.insurance[atm] + min(terms.visit[atm] * 2 / top, terms.shortage[atm])
    values[n_days] = -worth * unit * np.arange(_STEPS + 1)
    draws, weights, staying = np.zeros(_DRAWS), np.zeros(_DRAWS), np.zeros(_STEPS + 1)
    for day in range(n_days - 1, 0, -1):
        like = day if day < horizon else day - 7 * ((day - horizon) // 7 + 1)
        like = like if like >= 0 else day % horizon
        _condense(ordered[like], draws, weights)
        for step in range(_STEPS + 1):
            total = 0.0
            for draw in range(_DRAWS):
                left = step * unit - draws[draw]
                if left >= 0:
                    cost = terms.holding[atm] * left + _at(values, day + 1, left / unit)
                else:
                    cost = terms.penalty[atm] - terms.shortage[atm] * left + values[day + 1, 0]
                total += weights[draw] * cost
            staying[step] = total
        visiting, advantage = np.inf, 0.0
        for step in range(_STEPS, -1, -1):
            cover = terms.insurance[atm] * step * unit
            visiting = min(visiting, staying[step] + cover + terms.visit[atm])
            advantage, above = staying[step] + cover - visiting, advantage
            values[day, step] = staying[step]
            if serviceable[like] and advantage > 0:
                values[day, step] -= advantage
                if points[0, day] < 0:
                    points[0, day] = unit * (step + advantage / (advantage - above))
        points[1, day] = visiting
    return values, points


@njit(cache=True)
def _condense(ordered: np.ndarray, draws: np.ndarray, weights: np.ndarray) -> None:
    """The means of slices of sorted draws, with the thinnest slices in the upper tail."""
    count, first = len(ordered), 0
    for draw in range(_DRAWS):
        stop = count - int(count * (1 - (draw + 1) / _DRAWS) ** 1.6)
        weights[draw] = (stop - first) / count
        draws[draw] = ordered[first:stop].mean() if stop > first else 0.0
        first = stop


@njit(cache=True)
def _follow(
    stock: np.ndarray,
    ahead: np.ndarray,
    since_fill: int,
    values: np.ndarray,
    points: np.ndarray,
    serviceable: np.ndarray,
    top: float,
    terms: Terms,
    atm: int,
) -> float:
    """The mean cost over the paths up to each one's next visit, and the cost to go from there.

    `since_fill` is −1 for an ATM filled on the first morning, and 0 for one never filled.
    """
    n_paths, horizon = ahead.shape
    total, age = 0.0, max(since_fill, 0)
    for path in range(n_paths):
        balance = stock[path]
        for day in range(1, horizon + 1):
            balance -= ahead[path, day - 1]
            if balance < 0:
                total += terms.penalty[atm] - terms.shortage[atm] * balance
                balance = 0.0
            total += terms.holding[atm] * balance
            if day == horizon:
                total += _at(values, day, min(balance / top, 1.0) * _STEPS)
                break
            possible = serviceable[day] and (since_fill == 0 or age + day >= terms.min_gap)
            if possible and (balance <= points[0, day] or age + day >= terms.max_gap):
                total += points[1, day] - terms.insurance[atm] * balance
                break
    return total / n_paths
