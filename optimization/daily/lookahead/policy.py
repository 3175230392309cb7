"""Which trips need thought tonight, and the search that suits each."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from optimization.daily.lookahead.alone import best_order
from optimization.daily.lookahead.scenarios import Horizon, Scenarios
from optimization.daily.lookahead.together import best_orders
from optimization.daily.terms import TermArrays, terms_of
from optimization.daily.windows import LONGEST_CYCLE, next_service, window_after
from optimization.day_price import price, total
from optimization.demand import repeat_last_week
from optimization.policy import DailyPolicy, Evening, Orders, Past

_ATMS_AT_ONCE = 32
# No order that is worth a visit is taken to be less than this share of the usual one.
_SMALLEST_ORDER = 1 / 2


@dataclass
class Lookahead(DailyPolicy):
    """Compares waiting with the best delivery, each valued under all the limits until well past the horizon.

    ATMs that share a trip are planned together.
    """

    handles_deposits = True
    separable = True

    def start(self, past: Past) -> None:
        super().start(past)
        self.terms_ = terms_of(past)
        self.records_ = self.terms_.records()
        self.trips_ = self.terms_.members()

    def order(self, evening: Evening) -> Orders:
        terms = self.terms_
        may_visit = evening.may_visit
        changes = np.full(len(evening.balance), np.nan)
        if not may_visit.any():
            return evening.orders(changes, may_visit)

        daily = _daily_flow(evening, terms)
        cycles = terms.economic_cycle(daily)
        runs_low = _cannot_wait(evening, terms, usual_order=daily * np.minimum(cycles, terms.max_gap))
        # That shortcut knows nothing of deposits, so an ATM that takes them is searched every night.
        takes_deposits = terms.recycling | terms.binning
        needs_search = terms.any_on_trip(runs_low | (may_visit & takes_deposits))
        trips = [atms for atms in self.trips_ if needs_search[atms[0]]]
        if not trips:
            return evening.orders(changes, needs_search)

        days = _horizon(evening)
        are_plain = terms.are_plain()
        latest = np.where(evening.must_visit, 0, evening.window.latest)
        scenarios = _scenarios(evening, terms, cycles, np.concatenate(trips))
        for atms in trips:
            if len(atms) == 1:
                changes[atms] = best_order(next(scenarios), days, self.records_[atms[0]], latest[atms[0]])
            else:
                own = islice(scenarios, len(atms))
                due = latest[atms].min()
                changes[atms] = best_orders(
                    own, days, self.records_[atms], are_plain[atms], may_visit[atms], due
                )
        return evening.orders(changes, np.isfinite(changes))


def _daily_flow(evening: Evening, terms: TermArrays) -> np.ndarray:
    daily = np.abs(evening.mean[:, evening.gap :].mean(axis=1))
    if evening.deposits is not None:
        # Cash that is in either the cassettes or the bin for a whole cycle costs the same.
        daily += np.where(terms.binning, evening.deposits.mean.mean(axis=1), 0.0)
    return daily


def _cannot_wait(evening: Evening, terms: TermArrays, usual_order: np.ndarray) -> np.ndarray:
    """The ATMs for which a visit tonight might be better than waiting. For the others, no search is needed.

    Waiting is no dearer if the cash lasts on every path while a visit would block the next. Nor is it,
    unless `min_gap` moves later visits, if running short costs less than holding an order for a day.
    """
    min_gap = evening.limits.min_gap
    blocked = evening.days_to_service(2 * min_gap - 1)
    risks = []
    amounts = []
    for shortfalls in evening.shortfalls(blocked):
        risks.append((shortfalls > 0).mean(axis=1))
        amounts.append(shortfalls.clip(0).mean(axis=1))
    risk = np.concatenate(risks)
    lacking = np.concatenate(amounts)

    # At worst, the ATM is short on each of the blocked days.
    days_below = np.where(terms.min_balance > 0, blocked, 0)
    loss = total(
        price(
            terms,
            stockout=blocked * risk,
            unmet=lacking,
            breach=days_below * risk,
            below=days_below * lacking,
        )
    )
    if min_gap == 1:
        order = np.minimum(usual_order, terms.capacity - evening.balance_on_arrival()).clip(0)
        loss = loss - terms.per_idle * _SMALLEST_ORDER * order

    may_visit = evening.may_visit
    may_pay = (risk > 0) & (terms.sum_on_trip(np.where(may_visit, loss, 0.0)) >= 0)
    is_due_soon = evening.window.latest < blocked
    return evening.must_visit | (may_visit & (may_pay | is_due_soon))


def _horizon(evening: Evening) -> Horizon:
    forecast_days = evening.mean.shape[1] - evening.gap
    limits = evening.limits
    days = np.arange(forecast_days + 3 * max(LONGEST_CYCLE, limits.min_gap))
    service = np.append(evening.service, np.ones(len(days), dtype=bool))[: len(days)]
    return Horizon(
        like=repeat_last_week(forecast_days, len(days)),
        service=service,
        next_chance=next_service(service, days + 1),
        after=window_after(service, days, limits),
        risk=limits.stockout_risk or 1.0,
        overflow_risk=evening.overflow_risk,
    )


def _bounds_of_change(evening: Evening, terms: TermArrays) -> tuple[np.ndarray, np.ndarray]:
    """For each ATM, the `least` and the `room` of `Scenarios`."""
    limits = evening.limits
    on_arrival = evening.balance_on_arrival()
    returned = np.where(terms.swap, on_arrival, 0.0)
    room = limits.round_down(np.full(len(on_arrival), np.inf), held=on_arrival - returned) - returned

    blocked = evening.days_to_service(limits.min_gap)
    least = evening.least_order(blocked)
    can_give_up_cash = terms.swap | terms.recycling
    if can_give_up_cash.any():
        least = np.where(can_give_up_cash, np.minimum(evening.least_change(blocked), room), least)
    return least, room


def _scenarios(
    evening: Evening, terms: TermArrays, cycles: np.ndarray, atms: np.ndarray
) -> Iterator[Scenarios]:
    """Those of these ATMs in turn. Only a few ATMs' paths are in memory at a time."""
    gap = evening.gap
    least, room = _bounds_of_change(evening, terms)
    for first in range(0, len(atms), _ATMS_AT_ONCE):
        rows = atms[first : first + _ATMS_AT_ONCE]
        paths = evening.paths(rows)
        stocks = evening.stock_on_arrival(rows, paths)
        demand = _by_day(paths)
        surprises = np.zeros(demand[:, gap:].shape)
        for day in range(gap):
            surprises += (demand - evening.mean[rows, :, None])[:, day : day - gap]

        binned = np.zeros((len(rows), 0, paths.shape[1]))
        bins = np.zeros(stocks.shape)
        if evening.deposits is not None and terms.binning[rows].any():
            deposits = evening.deposits.paths(rows)
            binned = _by_day(deposits[..., gap:])
            bins = evening.bin_on_arrival(rows, deposits)

        for place, atm in enumerate(rows):
            yield Scenarios(
                demand=demand[place, gap:],
                surprise=surprises[place],
                stock=stocks[place],
                room=room[atm],
                least=least[atm],
                binned=binned[place],
                bin=bins[place],
                cycle=cycles[atm],
            )


def _by_day(paths: np.ndarray) -> np.ndarray:
    """ATMs × days × paths, so that a day's draws lie together in memory."""
    return np.ascontiguousarray(paths.transpose(0, 2, 1), dtype=float)
