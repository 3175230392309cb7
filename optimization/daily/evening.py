"""What a daily policy knows when it orders, and what it answers."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from optimization.costs import per_atm
from optimization.daily.windows import NO_LIMIT, VisitWindow, next_service, window
from optimization.demand import repeat_last_week, safe_rank
from optimization.limits import Limits

_CHUNK = 256
# Without a `stockout_risk`, a bin is emptied once it would overflow with this chance.
_OVERFLOW_RISK = 0.05


class Paths(Protocol):
    def __call__(self, atms: slice | np.ndarray, /, days: int | None = None) -> np.ndarray: ...


class Orders(NamedTuple):
    """For each ATM. A load is negative for a pick-up, and all the new cash in a swap. A visit may bring 0."""

    loads: np.ndarray
    visits: np.ndarray


class Deposits(NamedTuple):
    """Cash paid in: as `Evening` has withdrawals, and what each ATM's `bin` holds tonight."""

    history: np.ndarray
    mean: np.ndarray
    paths: Paths
    bin: np.ndarray


@dataclass(frozen=True, eq=False)
class Evening:
    """What a daily policy knows when it orders. Days ahead count from tomorrow, day 0.

    Args:
        day: the evenings since the first. It is 0 in every plan, so orders should not depend on it.
        day_number: tomorrow, in days since a fixed Monday.
        balance: tonight's cash in each ATM.
        pending: the deliveries already ordered, ATMs × gap. Tonight's order arrives on day `gap`.
        since_fill: the days from the last visit, made or ordered, to day `gap`; 0 if none is known.
        service_days: whether a delivery is possible, from the first day of `history` to past the forecast.
        history: daily withdrawals so far, ATMs × days, NaN where unobserved.
        mean: the forecast, ATMs × days ahead. A recycler's is net of deposits, and may be negative.
        paths: gives the forecast's paths, ATMs × paths × days ahead, for some ATMs and optionally only
            the first `days`.
        visiting: beside `pending`, whether there is a visit. By default, wherever that is not 0.
        deposits: None unless the data has them.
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
        return self.pending.shape[1]

    @property
    def serviceable(self) -> np.ndarray:
        """For each day ahead, whether a delivery is possible."""
        return self.service_days[self.history.shape[1] :][: self.mean.shape[1]]

    @property
    def service(self) -> np.ndarray:
        """The same from the arrival of tonight's order, and for longer."""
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
            loads = loads + self.balance_on_arrival() * self.limits.swap
        return Orders(loads, visits)

    @cached_property
    def _visiting(self) -> np.ndarray:
        return self.pending != 0 if self.visiting is None else self.visiting

    @property
    def position(self) -> np.ndarray:
        """The balance, were the orders on their way delivered now."""
        position = self.balance + self.pending.sum(axis=1)
        for day in range(self.gap if np.any(self.limits.swap) else 0):
            position = np.where(self._visiting[:, day] & self.limits.swap, self.pending[:, day], position)
        return position

    def balance_on_arrival(self) -> np.ndarray:
        """The cash left when tonight's order arrives, if demand is as forecast."""
        return self._expected_balance.copy()

    @cached_property
    def _expected_balance(self) -> np.ndarray:
        return self.stock_on_arrival(slice(None), self.mean[:, None])[:, 0]

    def stock_on_arrival(self, atms: slice | np.ndarray, paths: np.ndarray) -> np.ndarray:
        """The same for some ATMs on each of their `paths`, ATMs × paths."""
        stock = np.repeat(self.balance[atms, None], paths.shape[1], axis=1)
        for day in range(self.gap):
            capacity = self.own("capacity", atms)[:, None]
            stock[self._visiting[atms, day] & self.own("swap", atms)] = 0
            stock += np.clip(self.pending[atms, day, None], -stock, np.maximum(capacity - stock, 0))
            stock = np.clip(stock - paths[:, :, day], 0.0, np.maximum(capacity, stock))
        return stock

    def bin_on_arrival(self, atms: slice | np.ndarray, deposits: np.ndarray) -> np.ndarray:
        """The same for the cash in their bins, on paths of `deposits`."""
        assert self.deposits is not None
        cash = np.repeat(self.deposits.bin[atms, None], deposits.shape[1], axis=1)
        for day in range(self.gap):
            cash = cash * ~self._visiting[atms, day, None] + deposits[:, :, day]
        return (
            np.minimum(cash, self.own("bin_capacity", atms)[:, None]) * ~self.own("recycling", atms)[:, None]
        )

    @cached_property
    def has_bin_to_empty(self) -> np.ndarray:
        if self.deposits is None:
            return np.zeros(len(self.balance), dtype=bool)
        return self.bin_on_arrival(slice(None), self.deposits.mean[:, None])[:, 0] > 0

    def days_ahead(self, values: np.ndarray, days: int) -> np.ndarray:
        """So many days of a forecast from the arrival. Past its end, its last week goes on."""
        return values[..., self.gap + repeat_last_week(self.mean.shape[1] - self.gap, days)]

    def _most_drawn(self, values: np.ndarray, days: int) -> np.ndarray:
        drawn, most = np.zeros((2, *values.shape[:-1]))
        for day in self.days_ahead(np.arange(self.mean.shape[1]), days):
            drawn += values[..., day]
            np.maximum(most, drawn, out=most)
        return most

    def expected_demand(self, days: int) -> np.ndarray:
        """The cash that lasts so many days from the arrival, if demand is as forecast."""
        return self._most_drawn(self.mean, days)

    def shortfalls(self, days: int) -> Iterator[np.ndarray]:
        """For each chunk, ATMs × paths: the cash lacking to last so many days above `min_balance`."""
        for atms in self.chunks():
            paths = self.paths(atms, self.gap + days)
            lacking = self._most_drawn(paths, days) - self.stock_on_arrival(atms, paths)
            yield lacking + per_atm(self.own("min_balance", atms), lacking)

    @property
    def waited(self) -> np.ndarray:
        """`since_fill`, counted from tonight where no visit is known."""
        return np.where(self.since_fill > 0, self.since_fill, self.gap + 1)

    @cached_property
    def window(self) -> VisitWindow:
        """For each ATM, the days from the arrival on which its next visit may come."""
        soonest = np.where(self.since_fill > 0, self.limits.min_gap - self.since_fill, 0)
        return window(self.service, soonest, (self.limits.max_gap or 2 * NO_LIMIT) - self.waited)

    def days_to_service(self, least: int = 1) -> int:
        """From the arrival to the first day with service that is at least `least` days later."""
        return int(next_service(self.service, least))

    @property
    def may_visit(self) -> np.ndarray:
        return self.window.earliest == 0

    @cached_property
    def must_visit(self) -> np.ndarray:
        """Where the next day with service is too late for `max_gap`, `stockout_risk` or a filling bin."""
        if self.limits.stockout_risk is None and self.deposits is None:
            return self.may_visit & (self.window.latest == 0)
        days = self.days_to_service()
        return self.may_visit & (
            (self.window.latest == 0) | (self.least_order(days) > 0) | self._bin_fills(days)
        )

    @property
    def overflow_risk(self) -> float:
        return self.limits.stockout_risk or _OVERFLOW_RISK

    def _bin_fills(self, days: int) -> np.ndarray:
        fills = self.has_bin_to_empty & np.isfinite(self.limits.bin_capacity)
        for atms in self.chunks() if self.deposits and fills.any() else ():
            paths = self.deposits.paths(atms, self.gap + days)  # type: ignore[union-attr]
            cash = self.bin_on_arrival(atms, paths) + self.days_ahead(paths, days).sum(axis=2)
            fills[atms] &= (cash > self.own("bin_capacity", atms)[:, None]).mean(axis=1) > self.overflow_risk
        return fills

    def least_change(self, days: int) -> np.ndarray:
        """The change of cash that keeps within `stockout_risk` for so many days. It may be negative."""
        if (risk := self.limits.stockout_risk) is None:
            return np.full(len(self.balance), -np.inf)
        return np.concatenate(
            [np.sort(paths)[:, safe_rank(paths.shape[1], risk)] for paths in self.shortfalls(days)]
        )

    def least_order(self, days: int) -> np.ndarray:
        """The cash to add for that, as far as it fits."""
        if self.limits.stockout_risk is None:
            return np.zeros(len(self.balance))
        return self.limits.round_up(self.least_change(days), self.balance_on_arrival())
