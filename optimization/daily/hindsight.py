"""The least that any orders could have cost: a yardstick, since it is shown the future."""

from dataclasses import dataclass

import numpy as np

from optimization.daily.books import Books
from optimization.daily.cash_flow import recycled
from optimization.daily.exact_orders import KnownDays, exact_orders
from optimization.daily.group_orders import group_orders
from optimization.daily.ledger import ReplayDays
from optimization.daily.terms import TermArrays, terms_of
from optimization.daily.yardsticks import LowerBound
from optimization.day_step import bin_after_visit, settle, visit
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
        n_atms, n_days = demand.shape
        serviceable = serviceable & (np.arange(n_days) >= gap)
        self.loads_ = np.full((n_atms, n_days + gap), np.nan)
        self.trip_shares_ = np.full(n_atms, np.nan)

        needs_general_solver = ~terms.are_plain()
        if self.future_.pending is not None:
            needs_general_solver |= np.isfinite(self.future_.pending).any(axis=1)
        is_solved_alone = terms.any_on_trip(needs_general_solver)
        records = terms.records()
        for atms in terms.members():
            if not is_solved_alone[atms[0]]:
                loads = group_orders(demand[atms], opening[atms], serviceable, records[atms])
                is_real = loads > 1e-9 * opening[atms, None]
                self.loads_[atms, :n_days] = np.where(is_real, loads, np.nan)
        if is_solved_alone.any() and n_days > gap:
            self._solve_alone(is_solved_alone, demand, opening, serviceable, terms)

    def _solve_alone(
        self,
        marked: np.ndarray,
        demand: np.ndarray,
        opening: np.ndarray,
        service: np.ndarray,
        terms: TermArrays,
    ) -> None:
        """Each marked ATM pays a share of its trip, in proportion to its flow of cash."""
        gap = self.past_.gap
        deposits = np.zeros(demand.shape) if self.future_.deposits is None else self.future_.deposits
        flow = (demand + deposits).sum(axis=1) + 1e-100
        shares = flow / terms.sum_on_trip(flow)
        self.trip_shares_ = np.where(marked, shares, np.nan)
        records = terms.records()
        records["per_trip"] *= shares

        reusable = recycled(self.past_.limits, deposits)
        net = demand - reusable
        binned = deposits - reusable
        balances, bins = self._mornings_without_orders(demand, deposits, opening, terms)
        for atm in np.flatnonzero(marked):
            days = KnownDays(
                net=np.ascontiguousarray(net[atm, gap:]),
                binned=np.ascontiguousarray(binned[atm, gap:]),
                untouched=balances[atm, gap:],
                bin=bins[atm, gap],
                service=service[gap:],
            )
            self.loads_[atm, gap : demand.shape[1]] = exact_orders(days, records[atm])

    def _mornings_without_orders(
        self, demand: np.ndarray, deposits: np.ndarray, opening: np.ndarray, terms: TermArrays
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each morning's balance and bin, if only the orders that are already on their way arrive."""
        future = self.future_
        ordered = np.full(demand.shape, np.nan)
        if future.pending is not None:
            ordered[:, : self.past_.gap] = future.pending
        visited = np.isfinite(ordered)
        loads = np.nan_to_num(ordered)

        balances = np.zeros(demand.shape)
        bins = np.zeros(demand.shape)
        balance = opening
        bin = np.zeros(len(opening)) if future.bin is None else future.bin
        for day in range(demand.shape[1]):
            balances[:, day] = balance
            bins[:, day] = bin
            arrival = visit(terms, balance, loads[:, day], visited[:, day])
            stock = arrival.held + arrival.delivered
            closed = settle(
                terms, stock, bin_after_visit(bin, visited[:, day]), demand[:, day], deposits[:, day]
            )
            balance = closed.closing
            bin = closed.bin
        return balances, bins

    def foreseen_orders(self, days: ReplayDays, books: Books) -> Orders:
        return self._arriving_on(books.day + days.gap)

    def order(self, evening: Evening) -> Orders:
        return self._arriving_on(evening.day + evening.gap)

    def _arriving_on(self, day: int) -> Orders:
        loads = self.loads_[:, day]
        return Orders(np.nan_to_num(loads), np.isfinite(loads))
