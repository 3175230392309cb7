"""What (s, S) and (r, Q) rules would have cost on past days, counted as the replay's ledger counts."""

from functools import partial
from typing import NamedTuple

import numpy as np

from optimization.compiled import compiled
from optimization.daily.terms import TermArrays
from optimization.daily.windows import VisitWindow
from optimization.emergency.day import Dispatch, serve_day


class Trial(NamedTuple):
    """The days on which one trip's rules are tried.

    Args:
        atms: the trip's ATMs.
        demand: those ATMs × days.
        mean: their mean daily demand.
        closed_after: for each day, how many days without service follow it; −1 if it has none itself.
        windows: for a visit on each day, the window of the next.
        deposits: beside `demand`; zeros if there are none.
    """

    atms: np.ndarray
    demand: np.ndarray
    mean: np.ndarray
    gap: int
    closed_after: np.ndarray
    windows: VisitWindow
    deposits: np.ndarray


@compiled
def rule_costs(
    rules: np.ndarray,
    trial: Trial,
    terms: TermArrays,
    review_days: int,
    dispatch: Dispatch | None,
    luck: np.ndarray,
) -> np.ndarray:
    """The cost of each row s, S, r, Q: in days of mean demand, with s and S beyond the lead time.

    Without a `dispatch` there are no emergency orders. `luck` is as in `serve_day`, for each day.
    """
    atms, demand, mean, gap, closed_after, (earliest_after, latest_after), _ = trial
    n_atms, n_days = demand.shape
    capacity = terms.capacity[atms]
    holding = terms.holding[atms]
    insurance = terms.insurance[atms]
    bundle = terms.bundle[atms]
    penalty = terms.penalty[atms]
    shortage = terms.shortage[atms]
    visit = terms.visit[atms].max()
    costs = np.zeros(len(rules))
    arriving = np.zeros((n_atms, n_days + gap))
    for rule in range(len(rules)):
        stock = np.minimum(mean * (gap + 2), capacity)
        on_order = np.zeros(n_atms)
        due = np.full(n_atms, np.inf)
        earliest = 0
        latest = terms.max_gap - 1
        review = 0
        cost = 0.0
        arriving[:] = 0.0
        for day in range(n_days):
            arrival = day + gap
            if arrival < n_days and closed_after[arrival] >= 0:
                ahead = gap + closed_after[arrival]
                going = arrival >= latest
                for atm in range(n_atms if arrival >= earliest and day >= review else 0):
                    position = stock[atm] + on_order[atm]
                    if position <= mean[atm] * (ahead + rules[rule, 0]):
                        room = capacity[atm] - max(position - gap * mean[atm], 0.0)
                        going = going or (room > 0 and room >= bundle[atm] and mean[atm] > 0)
                if day >= review:
                    review = (day // review_days + 1) * review_days
                if going:
                    cost = cost + visit
                    earliest = earliest_after[arrival]
                    latest = latest_after[arrival]
                    top = max(ahead + rules[rule, 1], gap + earliest - arrival - 1 + rules[rule, 0])
                    for atm in range(n_atms):
                        position = stock[atm] + on_order[atm]
                        room = capacity[atm] - max(position - gap * mean[atm], 0.0)
                        order = loadable(mean[atm] * top - position, room, bundle[atm])
                        arriving[atm, arrival] = order
                        on_order[atm] += order
            for atm in range(n_atms):
                loaded = arriving[atm, day]
                asked = demand[atm, day]
                if loaded > 0:
                    on_order[atm] -= loaded
                    loaded = loadable(loaded, capacity[atm] - stock[atm], bundle[atm])
                cash = stock[atm] + loaded
                paid = min(cash, asked)
                if dispatch is not None:
                    r = min(mean[atm] * rules[rule, 2], capacity[atm] / 2)
                    if due[atm] < np.inf or (rules[rule, 3] > 0 and cash - asked <= r):
                        lot = loadable(mean[atm] * rules[rule, 3], capacity[atm], bundle[atm])
                        paid, extra, visits, due[atm] = serve_day(
                            cash, asked, r, lot, due[atm], closed_after[day] >= 0, luck[day],
                            capacity[atm], dispatch, atms[atm],
                        )  # fmt: skip
                        cash = cash + extra
                        loaded = loaded + extra
                        cost += visits * dispatch.price * visit
                stock[atm] = cash - paid
                cost += holding[atm] * stock[atm] + insurance[atm] * loaded
                if paid < asked * (1 - 1e-9):
                    cost += penalty[atm] + shortage[atm] * (asked - paid)
        costs[rule] = cost
    return costs


@partial(compiled, inline="always")
def loadable(wanted: float, room: float, bundle: float) -> float:
    if bundle > 0:
        return max(min(np.ceil(wanted / bundle - 1e-9), np.floor(room / bundle + 1e-9)), 0.0) * bundle
    return max(min(wanted, room), 0.0)
