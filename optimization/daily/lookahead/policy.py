"""Which trips need thought tonight, and the search that suits each."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from optimization.daily.lookahead.alone import best_order
from optimization.daily.lookahead.by_level import stretch_costs_by_level
from optimization.daily.lookahead.scenarios import Horizon, Rates, Scenarios, stands_empty_at_a_loss
from optimization.daily.lookahead.together import costs_from, stretch_costs
from optimization.daily.terms import LONGEST_CYCLE, TermArrays, terms_of
from optimization.daily.windows import next_service, window_after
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

    handles_deposits = separable = True

    def start(self, past: Past) -> None:
        super().start(past)
        self.terms_ = terms_of(past)
        self.trips_ = self.terms_.members()

    def order(self, evening: Evening) -> Orders:
        terms = self.terms_
        may_visit = evening.may_visit
        changes = np.full(len(evening.balance), np.nan)
        if not may_visit.any():
            return evening.orders(changes, may_visit)
        daily = np.abs(evening.mean[:, evening.gap :].mean(axis=1))
        if evening.deposits is not None:
            # Cash that is in either the cassettes or the bin for a whole cycle costs the same.
            daily += evening.deposits.mean.mean(axis=1) * terms.binning
        days = _days(evening)
        cycles = terms.economic_cycle(daily)
        urgent = _cannot_wait(evening, terms, daily * np.minimum(cycles, terms.max_gap))
        urgent = terms.any_on_trip(urgent | (may_visit & (terms.recycling | terms.binning)))
        trips = [atms for atms in self.trips_ if urgent[atms[0]]]
        plain = terms.are_plain()
        latest = np.where(evening.must_visit, 0, evening.window.latest)
        scenarios = _scenarios(evening, terms, np.concatenate(trips or [np.zeros(0, dtype=int)]))
        for atms in trips:
            rates = [Rates.of(terms, atm, cycles[atm]) for atm in atms]
            if len(atms) == 1:
                changes[atms] = best_order(next(scenarios), days, rates[0], latest[atms[0]])
            else:
                changes[atms] = _shared_trip(
                    scenarios, days, rates, plain[atms], may_visit[atms], latest[atms].min()
                )
        return evening.orders(changes, np.isfinite(changes))


def _cannot_wait(evening: Evening, terms: TermArrays, usual_order: np.ndarray) -> np.ndarray:
    """Waiting is no dearer if the cash lasts on every path while a visit would block the next.

    Nor is it, unless `min_gap` moves later visits, if running short costs less than holding an order.
    """
    may_visit = evening.may_visit
    blocked = evening.days_to_service(2 * terms.min_gap - 1)
    risk, lacking = np.hstack(
        [[(paths > 0).mean(axis=1), paths.clip(0).mean(axis=1)] for paths in evening.shortfalls(blocked)]
    )
    days_below = blocked * (terms.min_balance > 0)
    loss = (blocked * terms.penalty + days_below * terms.breach) * risk
    loss += (terms.shortage + days_below * terms.breach_rate) * lacking
    order = np.minimum(usual_order, terms.capacity - evening.balance_on_arrival()).clip(0)
    saved = terms.holding * _SMALLEST_ORDER * order * (terms.min_gap == 1)
    pays = np.bincount(terms.trip, may_visit * (loss - saved))[terms.trip] >= 0
    return evening.must_visit | (may_visit & (((risk > 0) & pays) | (evening.window.latest < blocked)))


def _days(evening: Evening) -> Horizon:
    horizon = evening.mean.shape[1] - evening.gap
    limits = evening.limits
    days = np.arange(horizon + 3 * max(LONGEST_CYCLE, limits.min_gap))
    service = np.append(evening.service, np.ones(len(days), dtype=bool))[: len(days)]
    after = window_after(service, days, limits)
    like = repeat_last_week(horizon, len(days))
    risks = limits.stockout_risk or 1.0, evening.overflow_risk
    return Horizon(like, service, next_service(service, days + 1), after, *risks)


def _scenarios(evening: Evening, terms: TermArrays, atms: np.ndarray) -> Iterator[Scenarios]:
    gap = evening.gap
    limits = evening.limits
    arrival = evening.balance_on_arrival()
    days = evening.days_to_service(limits.min_gap)
    room = limits.round_down(np.full(len(arrival), np.inf), arrival * ~terms.swap) - arrival * terms.swap
    least = evening.least_order(days)
    if (lowers := terms.swap | terms.recycling).any():
        least = np.where(lowers, np.minimum(evening.least_change(days), room), least)
    for first in range(0, len(atms), _ATMS_AT_ONCE):
        rows = atms[first : first + _ATMS_AT_ONCE]
        paths = evening.paths(rows)
        stocks = evening.stock_on_arrival(rows, paths)
        by_day = np.ascontiguousarray(paths.transpose(0, 2, 1), dtype=float)
        surprises = np.zeros(by_day[:, gap:].shape)
        for day in range(gap):
            surprises += (by_day - evening.mean[rows, :, None])[:, day : day - gap]
        binned = np.zeros((len(rows), 0, paths.shape[1]))
        bins = np.zeros(stocks.shape)
        if evening.deposits is not None and terms.binning[rows].any():
            deposits = evening.deposits.paths(rows)
            binned = np.ascontiguousarray(deposits[..., gap:].transpose(0, 2, 1), dtype=float)
            bins = evening.bin_on_arrival(rows, deposits)
        for at, atm in enumerate(rows):
            yield Scenarios(
                by_day[at, gap:], surprises[at], stocks[at], room[atm], least[atm], binned[at], bins[at]
            )


def _shared_trip(
    scenarios: Iterator[Scenarios],
    days: Horizon,
    rates: list[Rates],
    plain: np.ndarray,
    may_visit: np.ndarray,
    latest: int,
) -> np.ndarray:
    """The changes of cash in one trip's ATMs, or NaN to wait. The trip is due by day `latest`."""
    forced = (days.after.earliest - np.arange(len(days.like)))[:LONGEST_CYCLE].max()
    longest = int(max(2 * rates[0].cycle + 4, forced))
    found = []
    stock = 0.0
    demand = 0.0
    for own, is_plain, paths in zip(rates, plain, scenarios, strict=False):
        found.append((stretch_costs if is_plain else stretch_costs_by_level)(paths, days, own, longest))
        stock = stock + paths.stock.mean()
        demand = demand + paths.demand[0].mean()
    stretches, waiting, orders = map(np.array, zip(*found, strict=True))
    visit = max(own.visit for own in rates)
    lengths = np.arange(longest + 1)
    later, daily = costs_from(stretches.sum(axis=0), visit, days)
    later = later[lengths]
    loss = (waiting.sum(axis=0)[1:] / lengths[1:]).min()
    if rates[0].min_gap > 1 and stands_empty_at_a_loss(stock, demand, loss, daily):
        latest = 0
    going = visit + np.where(may_visit[:, None], stretches[:, 0], waiting).sum(axis=0) + later
    going[(lengths < days.after.earliest[0]) | (lengths > days.after.latest[0])] = np.inf
    if (waiting.sum(axis=0) + later)[1 : latest + 1].min(initial=np.inf) <= going.min() < np.inf:
        return np.full(len(rates), np.nan)
    return orders[:, going.argmin()]
