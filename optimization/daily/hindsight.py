"""The least that any orders could have cost: a yardstick, since it is shown the future."""

from dataclasses import dataclass

import numpy as np

from optimization.compiled import compiled
from optimization.daily.books import Books
from optimization.daily.cash_flow import close, recycled, visit
from optimization.daily.exact_orders import exact_orders
from optimization.daily.ledger import ReplayDays
from optimization.daily.lookahead.scenarios import Rates
from optimization.daily.terms import TermArrays, terms_of
from optimization.daily.yardsticks import LowerBound
from optimization.policy import Evening, Orders


@dataclass
class Hindsight(LowerBound):
    """The exact optimum with demand known. It lets demand go unmet where that is cheaper.

    It keeps to capacity, lead time and days without service. It is free of bundles, notes and the least and
    most days between fills, so it stays a lower bound under them. A group with deposits, swaps, a
    `min_balance` or pending orders is solved ATM by ATM, each paying a fixed share of a trip: a bound too.
    """

    handles_deposits = True
    separable = True

    def foresee(self, demand: np.ndarray, opening: np.ndarray, serviceable: np.ndarray) -> None:
        terms = terms_of(self.past_)
        gap = self.past_.gap
        (n_atms, n_days) = demand.shape
        serviceable = serviceable & (np.arange(n_days) >= gap)
        self.loads_ = np.full((n_atms, n_days + gap), np.nan)
        self.trip_shares_ = np.full(n_atms, np.nan)
        pending = np.zeros((n_atms, 0)) if self.future_.pending is None else self.future_.pending
        alone = terms.any_on_trip(~terms.are_plain() | np.isfinite(pending).any(axis=1))
        for atms in terms.members():
            if not alone[atms[0]]:
                loads = _deliveries(demand, opening, serviceable, terms, atms)
                self.loads_[atms, :n_days] = np.where(loads > 1e-9 * opening[atms, None], loads, np.nan)
        if alone.any() and n_days > gap:
            self._solve_alone(np.flatnonzero(alone), demand, opening, serviceable, terms)

    def _solve_alone(
        self,
        atms: np.ndarray,
        demand: np.ndarray,
        opening: np.ndarray,
        service: np.ndarray,
        terms: TermArrays,
    ) -> None:
        future = self.future_
        limits = self.past_.limits
        gap = self.past_.gap
        deposits = np.zeros(demand.shape) if future.deposits is None else future.deposits
        reusable = recycled(limits, deposits)
        ordered = np.full(demand.shape, np.nan)
        ordered[:, :gap] = np.nan if future.pending is None else future.pending
        mornings, bins = np.zeros((2, *demand.shape))
        stock = opening
        bin = np.zeros(len(opening)) if future.bin is None else future.bin
        for day, (order, wanted) in enumerate(zip(ordered.T, demand.T, strict=True)):
            mornings[:, day] = stock
            bins[:, day] = bin
            delivered, returned = visit(limits, stock, order)
            stock = stock + delivered - returned
            paid = np.minimum(stock + reusable[:, day], wanted)
            _, stock, bin = close(limits, stock, bin * np.isnan(order), paid, deposits[:, day])
        flow = (demand + deposits).sum(axis=1) + 1e-100
        shares = flow / np.bincount(terms.trip, flow)[terms.trip]
        self.trip_shares_ = np.where(np.isin(np.arange(len(flow)), atms), shares, np.nan)
        net = demand - reusable
        binned = deposits - reusable
        for atm in atms:
            rates = Rates.of(terms, atm, 0.0)._replace(visit=terms.visit[atm] * shares[atm])
            days = (values[atm, gap:] for values in (net, binned, mornings))
            self.loads_[atm, gap : demand.shape[1]] = exact_orders(
                *days, bins[atm, gap], service[gap:], rates
            )

    def foreseen_orders(self, days: ReplayDays, books: Books) -> Orders:
        return self._arriving_on(books.day + days.gap)

    def order(self, evening: Evening) -> Orders:
        return self._arriving_on(evening.day + evening.gap)

    def _arriving_on(self, day: int) -> Orders:
        loads = self.loads_[:, day]
        return Orders(np.nan_to_num(loads), np.isfinite(loads))


@compiled
def _deliveries(
    demand: np.ndarray, opening: np.ndarray, serviceable: np.ndarray, terms: TermArrays, atms: np.ndarray
) -> np.ndarray:
    """A shortest path over trip days. Carrying cash past a trip never pays, except the opening balance."""
    n_days = demand.shape[1]
    left = np.zeros((len(atms), n_days + 1))
    best = np.zeros(n_days + 1)
    previous = np.full(n_days + 1, -1)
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
                    best[day + length] = costs[length]
                    previous[day + length] = day
    deliveries = np.zeros((len(atms), n_days))
    stop = n_days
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
    costs = np.zeros(len(demand) + 1)
    levels = np.full(len(demand) + 1, least)
    total = 0.0
    area = 0.0
    spent_cost = np.inf
    spent_level = least
    for day in range(len(demand)):
        before = total
        total = total + demand[day]
        if demand[day] > 0:
            spent_cost += terms.penalty[atm] + terms.shortage[atm] * demand[day]
        for level in (least, min(max(total, least), most)):
            if before <= level <= total:
                cost = terms.holding[atm] * (day * level - area) + terms.insurance[atm] * (level - least)
                if level < total:
                    cost += terms.penalty[atm] + terms.shortage[atm] * (total - level)
                if cost < spent_cost:
                    spent_cost = cost
                    spent_level = level
        area += total
        if least > total:
            costs[day + 1] = terms.holding[atm] * ((day + 1) * least - area)
        else:
            costs[day + 1] = spent_cost
            levels[day + 1] = spent_level
    return costs, levels
