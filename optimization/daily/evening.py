"""What a daily policy knows when it orders, and what it answers."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from optimization.costs import per_atm
from optimization.daily.windows import NO_LIMIT, VisitWindow, next_service, window
from optimization.day_step import bin_after_visit, settle_net, visit
from optimization.demand import repeat_last_week, safe_rank
from optimization.limits import Limits, limits_along

_CHUNK = 256
# Without a `stockout_risk`, a bin is emptied once it would overflow with this chance.
_OVERFLOW_RISK = 0.05


class Paths(Protocol):
    """Gives a forecast's paths for some ATMs, as ATMs × paths × days ahead, or only the first `days`."""

    def __call__(self, atms: slice | np.ndarray, /, days: int | None = None) -> np.ndarray: ...


class Orders(NamedTuple):
    """Tonight's orders, with an entry for each ATM. `Evening.orders` makes them from changes of cash.

    Args:
        loads: the cash that the van brings. It is negative where cash is picked up. Where cassettes are
            swapped, it is all the cash in the new ones.
        visits: whether the van stops there. A visit may bring nothing, as when it only empties a bin.
    """

    loads: np.ndarray
    visits: np.ndarray


class Deposits(NamedTuple):
    """What is known of the cash that customers pay in.

    Args:
        history, mean, paths: the deposits so far and their forecast, shaped as in `Evening`.
        bin: the cash in each ATM's bin tonight.
    """

    history: np.ndarray
    mean: np.ndarray
    paths: Paths
    bin: np.ndarray


@dataclass(frozen=True, eq=False)
class Evening:
    """All that a daily policy knows when it orders.

    Days ahead count from tomorrow, which is day 0. Tonight's order arrives on the morning of day `gap`, and
    the methods call that the arrival.

    Args:
        day: the number of evenings since the replay began. It is 0 in every plan, so orders should not
            depend on it.
        day_number: tomorrow's date, as the number of days since a fixed Monday.
        balance: the cash in each ATM tonight.
        pending: the loads that are already on their way, as ATMs × the days before the arrival.
        since_fill: for each ATM, the days from its last visit to the arrival. A visit that is on its way
            counts. It is 0 if no visit is known.
        service_days: whether a delivery is possible on each day, from the first day of `history` until
            after the forecast's end.
        history: the daily withdrawals so far, as ATMs × days. A day that was not observed is NaN.
        mean: the forecast's mean, as ATMs × days ahead. For an ATM that recycles, it is withdrawals less
            deposits, and may be negative.
        paths: a function that gives the forecast's paths for some ATMs, as ATMs × paths × days ahead.
            With `days`, it gives only that many.
        limits: the limits in force.
        visiting: whether a visit is ordered, shaped like `pending`. By default, wherever that is not 0.
        deposits: their history and forecast, and the cash in the bins. None if the data has no deposits.
    """

    day: int
    day_number: int
    balance: np.ndarray
    pending: np.ndarray
    since_fill: np.ndarray
    service_days: np.ndarray
    history: np.ndarray
    mean: np.ndarray
    paths: Paths
    limits: Limits
    visiting: np.ndarray | None = None
    deposits: Deposits | None = None

    @property
    def gap(self) -> int:
        """The number of whole days before tonight's order arrives."""
        return self.pending.shape[1]

    @property
    def serviceable(self) -> np.ndarray:
        """For each day ahead, whether a delivery is possible."""
        return self.service_days[self.history.shape[1] :][: self.mean.shape[1]]

    @property
    def service(self) -> np.ndarray:
        """For each day from the arrival until after the forecast's end, whether a delivery is possible."""
        return self.service_days[self.history.shape[1] + self.gap :]

    def chunks(self) -> Iterator[slice]:
        """Slices of ATMs whose paths fit in memory together."""
        return (slice(first, first + _CHUNK) for first in range(0, len(self.balance), _CHUNK))

    def own(self, limit: str, atms: slice | np.ndarray = slice(None)) -> np.ndarray:
        """A field of `limits`, with one value for each of these ATMs."""
        return np.full(len(self.balance), getattr(self.limits, limit))[atms]

    def orders(self, change: np.ndarray, visits: np.ndarray) -> Orders:
        """The orders that change the cash expected on arrival by so much, where there are `visits`."""
        loads = np.where(visits, change, 0.0)
        if np.any(self.limits.swap):
            loads = loads + np.where(self.limits.swap, self.balance_on_arrival(), 0.0)
        return Orders(loads, visits)

    @cached_property
    def _visiting(self) -> np.ndarray:
        return self.pending != 0 if self.visiting is None else self.visiting

    @property
    def position(self) -> np.ndarray:
        """The cash that each ATM would hold if the orders on their way were delivered now."""
        position = self.balance + self.pending.sum(axis=1)
        if np.any(self.limits.swap):
            for day in range(self.gap):
                is_swapped = self._visiting[:, day] & self.limits.swap
                position = np.where(is_swapped, self.pending[:, day], position)
        return position

    def balance_on_arrival(self) -> np.ndarray:
        """The cash left when tonight's order arrives, if demand is as forecast."""
        return self._expected_balance.copy()

    @cached_property
    def _expected_balance(self) -> np.ndarray:
        return self.stock_on_arrival(slice(None), self.mean[:, None])[:, 0]

    def stock_on_arrival(self, atms: slice | np.ndarray, paths: np.ndarray) -> np.ndarray:
        """The cash left in these ATMs when tonight's order arrives, on each of their `paths` of demand."""
        stock = np.repeat(self.balance[atms, None], paths.shape[1], axis=1)
        if self.gap == 0:
            return stock
        terms = limits_along(self.limits, stock, atms)
        for day in range(self.gap):
            arrival = visit(terms, stock, self.pending[atms, day, None], self._visiting[atms, day, None])
            stock = settle_net(terms, arrival.held + arrival.delivered, paths[:, :, day]).closing
        return stock

    def bin_on_arrival(self, atms: slice | np.ndarray, deposits: np.ndarray) -> np.ndarray:
        """The cash in these ATMs' bins when tonight's order arrives, on each of their paths of `deposits`."""
        assert self.deposits is not None
        offered = np.repeat(self.deposits.bin[atms, None], deposits.shape[1], axis=1)
        for day in range(self.gap):
            offered = bin_after_visit(offered, self._visiting[atms, day, None]) + deposits[:, :, day]
        held = np.minimum(offered, self.own("bin_capacity", atms)[:, None])
        return np.where(self.own("recycling", atms)[:, None], 0.0, held)

    @cached_property
    def has_bin_to_empty(self) -> np.ndarray:
        """For each ATM, whether its bin is expected to hold cash on arrival."""
        if self.deposits is None:
            return np.zeros(len(self.balance), dtype=bool)
        return self.bin_on_arrival(slice(None), self.deposits.mean[:, None])[:, 0] > 0

    def days_ahead(self, values: np.ndarray, days: int) -> np.ndarray:
        """So many days of a forecast, from the arrival. Past the forecast's end, its last week repeats."""
        return values[..., self.gap + repeat_last_week(self.mean.shape[1] - self.gap, days)]

    def _most_drawn(self, values: np.ndarray, days: int) -> np.ndarray:
        """The peak of the running sum of demand. A recycler's may come before the last day."""
        drawn = np.zeros(values.shape[:-1])
        most = np.zeros(values.shape[:-1])
        for day in self.days_ahead(np.arange(self.mean.shape[1]), days):
            drawn += values[..., day]
            np.maximum(most, drawn, out=most)
        return most

    def expected_demand(self, days: int) -> np.ndarray:
        """The cash that lasts so many days from the arrival, if demand is as forecast."""
        return self._most_drawn(self.mean, days)

    def shortfalls(self, days: int) -> Iterator[np.ndarray]:
        """The cash that is lacking to stay above `min_balance` for so many days from the arrival.

        It comes as ATMs × paths for each of the `chunks`, and is negative where there is cash to spare.
        """
        for atms in self.chunks():
            paths = self.paths(atms, self.gap + days)
            lacking = self._most_drawn(paths, days) - self.stock_on_arrival(atms, paths)
            yield lacking + per_atm(self.own("min_balance", atms), lacking)

    @property
    def waited(self) -> np.ndarray:
        """The days from each ATM's last visit to the arrival. If no visit is known, today stands for it."""
        return np.where(self.since_fill > 0, self.since_fill, self.gap + 1)

    @cached_property
    def window(self) -> VisitWindow:
        """For each ATM, the first and last day on which its next visit may come, counted from the arrival."""
        soonest = np.where(self.since_fill > 0, self.limits.min_gap - self.since_fill, 0)
        # Without a `max_gap`, the deadline must still lie past NO_LIMIT once the days waited are taken off.
        max_gap = self.limits.max_gap or 2 * NO_LIMIT
        return window(self.service, soonest, deadline=max_gap - self.waited)

    def days_to_service(self, least: int = 1) -> int:
        """The days from the arrival to the first day with service that is at least `least` days later."""
        return int(next_service(self.service, least))

    @property
    def may_visit(self) -> np.ndarray:
        """For each ATM, whether the limits allow a visit on the day of arrival."""
        return self.window.earliest == 0

    @cached_property
    def must_visit(self) -> np.ndarray:
        """Where the next day with service is too late for `max_gap`, `stockout_risk` or a filling bin."""
        is_due = self.window.latest == 0
        if self.limits.stockout_risk is not None or self.deposits is not None:
            days = self.days_to_service()
            is_due = is_due | (self.least_order(days) > 0) | self._bin_fills(days)
        return self.may_visit & is_due

    @property
    def overflow_risk(self) -> float:
        """The chance of a full bin at which a visit is forced."""
        return self.limits.stockout_risk or _OVERFLOW_RISK

    def _bin_fills(self, days: int) -> np.ndarray:
        fills = self.has_bin_to_empty & np.isfinite(self.limits.bin_capacity)
        if self.deposits is None or not fills.any():
            return fills
        for atms in self.chunks():
            paths = self.deposits.paths(atms, self.gap + days)
            offered = self.bin_on_arrival(atms, paths) + self.days_ahead(paths, days).sum(axis=2)
            overflows = offered > self.own("bin_capacity", atms)[:, None]
            fills[atms] &= overflows.mean(axis=1) > self.overflow_risk
        return fills

    def least_change(self, days: int) -> np.ndarray:
        """The change of cash that keeps within `stockout_risk` for so many days. It may be negative."""
        risk = self.limits.stockout_risk
        if risk is None:
            return np.full(len(self.balance), -np.inf)
        changes = [np.sort(paths)[:, safe_rank(paths.shape[1], risk)] for paths in self.shortfalls(days)]
        return np.concatenate(changes)

    def least_order(self, days: int) -> np.ndarray:
        """The cash to add to keep within `stockout_risk` for so many days, in whole bundles that fit."""
        if self.limits.stockout_risk is None:
            return np.zeros(len(self.balance))
        return self.limits.round_up(self.least_change(days), self.balance_on_arrival())
