"""The least that any orders could have cost: a yardstick, since it is shown the future."""

from dataclasses import dataclass

import numpy as np

from optimization.compiled import compiled
from optimization.daily.terms import TermArrays, terms_of
from optimization.policy import DailyPolicy, Evening


@dataclass
class Hindsight(DailyPolicy):
    """The exact optimum with demand known. It lets demand go unmet where that is cheaper.

    It keeps to capacity, lead time and days without service. It is free of bundles and of the least and
    most days between fills, so it stays a lower bound under them.
    """

    clairvoyant = True

    def foresee(self, demand: np.ndarray, opening: np.ndarray, serviceable: np.ndarray) -> None:
        terms = terms_of(self.past_)
        serviceable = serviceable & (np.arange(demand.shape[1]) >= self.past_.gap)
        self.deliveries_ = np.zeros((len(demand), demand.shape[1] + self.past_.gap))
        for atms in terms.members():
            self.deliveries_[atms, : demand.shape[1]] = _deliveries(demand, opening, serviceable, terms, atms)

    def order(self, evening: Evening) -> np.ndarray:
        return self.deliveries_[:, evening.day + evening.gap]


@compiled
def _deliveries(
    demand: np.ndarray, opening: np.ndarray, serviceable: np.ndarray, terms: TermArrays, atms: np.ndarray
) -> np.ndarray:
    """A shortest path over trip days. Carrying cash past a trip never pays, except the opening balance."""
    n_days = demand.shape[1]
    left = np.zeros((len(atms), n_days + 1))
    best, previous = np.zeros(n_days + 1), np.full(n_days + 1, -1)
    for member, atm in enumerate(atms):
        left[member, 0] = opening[atm]
        for day in range(n_days):
            left[member, day + 1] = max(left[member, day] - demand[atm, day], 0.0)
        best += _stretches(demand[atm], opening[atm], opening[atm], terms, atm)[0]
    for day in range(n_days):
        if serviceable[day]:
            costs = np.full(n_days + 1 - day, best[day] + terms.visit[atms].max())
            for member, atm in enumerate(atms):
                costs += _stretches(demand[atm, day:], left[member, day], terms.capacity[atm], terms, atm)[0]
            for length in range(1, len(costs)):
                if costs[length] < best[day + length]:
                    best[day + length], previous[day + length] = costs[length], day
    deliveries, stop = np.zeros((len(atms), n_days)), n_days
    while previous[stop] >= 0:
        day = int(previous[stop])
        for member, atm in enumerate(atms):
            levels = _stretches(demand[atm, day:stop], left[member, day], terms.capacity[atm], terms, atm)[1]
            deliveries[member, day] = levels[-1] - left[member, day]
        stop = day
    return deliveries


@compiled
def _stretches(
    demand: np.ndarray, least: float, most: float, terms: TermArrays, atm: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each number of days without another visit, the least cost and the opening cash that gives it.

    Cost is linear between the levels that last whole days, so only those and the two bounds count.
    """
    costs, levels = np.zeros(len(demand) + 1), np.full(len(demand) + 1, least)
    total, area, spent_cost, spent_level = 0.0, 0.0, np.inf, least
    for day in range(len(demand)):
        before, total = total, total + demand[day]
        if demand[day] > 0:
            spent_cost += terms.penalty[atm] + terms.shortage[atm] * demand[day]
        for level in (least, min(max(total, least), most)):
            if before <= level <= total:
                cost = terms.holding[atm] * (day * level - area) + terms.insurance[atm] * (level - least)
                if level < total:
                    cost += terms.penalty[atm] + terms.shortage[atm] * (total - level)
                if cost < spent_cost:
                    spent_cost, spent_level = cost, level
        area += total
        if least > total:
            costs[day + 1] = terms.holding[atm] * ((day + 1) * least - area)
        else:
            costs[day + 1], levels[day + 1] = spent_cost, spent_level
    return costs, levels
