"""The two kinds of policy. Each stores its constructor's arguments under their names, as a dataclass does."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np

from optimization.costs import Costs, Outcome
from optimization.daily.windows import NO_LIMIT, VisitWindow, next_service, window
from optimization.demand import Demand, repeat_last_week, safe_rank
from optimization.limits import Limits

_CHUNK = 256


class LoadPolicy(ABC):
    """Chooses the cash that each ATM starts each period with. Nothing carries over."""

    @abstractmethod
    def loads(self, demand: Demand, costs: Costs, limits: Limits) -> np.ndarray:
        """ATMs × periods, within `limits`."""

    def settle(
        self, loads: np.ndarray, actual: np.ndarray, demand: Demand, costs: Costs, limits: Limits
    ) -> Outcome:
        """What the loads cost once the `actual` demand is known; NaN where it is not."""
        return costs.settle(loads, actual)


@dataclass(frozen=True, eq=False)
class Past:
    """What a daily policy knows on the evening when it tunes itself.

    Args:
        history: daily demand so far, ATMs × days, NaN where unobserved.
        costs: with `holding` for one day.
        gap: the whole days between an evening's order and the morning it arrives.
        serviceable: for each day of `history`, whether a delivery was possible.
        seeds: one for each ATM, for any random numbers.
        hourly: each hour's share of a day's withdrawals, ATMs × 24, where a transaction log gave it.
        counts: withdrawals on each day of `history`, where known.
        rehearse: each ATM's cost had a policy run over the last weeks, on the forecasts made then.
    """

    history: np.ndarray
    costs: Costs
    limits: Limits
    gap: int
    serviceable: np.ndarray
    seeds: np.ndarray
    hourly: np.ndarray | None
    counts: np.ndarray | None
    rehearse: Callable[["DailyPolicy"], np.ndarray]


class Paths(Protocol):
    def __call__(self, atms: slice | np.ndarray, /, days: int | None = None) -> np.ndarray: ...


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
        history: daily demand so far, ATMs × days, NaN where unobserved.
        mean: the forecast, ATMs × days ahead.
        paths: gives the forecast's paths, ATMs × paths × days ahead, for some ATMs and optionally only
            the first `days`.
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

    def balance_on_arrival(self) -> np.ndarray:
        """The cash left when tonight's order arrives, if demand is as forecast."""
        return self.stock_on_arrival(slice(None), self.mean[:, None])[:, 0]

    def stock_on_arrival(self, atms: slice | np.ndarray, paths: np.ndarray) -> np.ndarray:
        """The same for some ATMs on each of their `paths`, ATMs × paths."""
        stock = np.repeat(self.balance[atms, None], paths.shape[1], axis=1)
        capacity = np.broadcast_to(self.limits.capacity, self.balance.shape)[atms, None]
        for day in range(self.gap):
            stock += np.clip(capacity - stock, 0, self.pending[atms, day, None])
            stock = np.maximum(stock - paths[:, :, day], 0.0)
        return stock

    def expected_demand(self, days: int) -> np.ndarray:
        """The mean forecast for so many days from the arrival."""
        forecast = self.mean[:, self.gap :]
        return forecast[:, repeat_last_week(forecast.shape[1], days)].sum(axis=1)

    def shortfalls(self, days: int) -> Iterator[np.ndarray]:
        """For each chunk, ATMs × paths: the cash lacking to last so many days from the arrival."""
        columns = self.gap + repeat_last_week(self.mean.shape[1] - self.gap, days)
        for atms in self.chunks():
            paths = self.paths(atms, self.gap + days)
            yield paths[:, :, columns].sum(axis=2) - self.stock_on_arrival(atms, paths)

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
        """Where waiting for the next day with service would break `max_gap` or `stockout_risk`."""
        return self.may_visit & ((self.window.latest == 0) | (self.least_order(self.days_to_service()) > 0))

    def least_order(self, days: int) -> np.ndarray:
        """The order that keeps within `stockout_risk` for so many days, as far as it fits."""
        if (risk := self.limits.stockout_risk) is None:
            return np.zeros(len(self.balance))
        lacking = np.concatenate(
            [np.sort(paths)[:, safe_rank(paths.shape[1], risk)] for paths in self.shortfalls(days)]
        )
        return self.limits.round_up(lacking, self.balance_on_arrival())


@dataclass(frozen=True, eq=False)
class Served:
    """One day at each ATM: the cash `dispensed`, and any cash `delivered` by extra `visits` during it."""

    dispensed: np.ndarray
    delivered: np.ndarray | float = 0.0
    visits: np.ndarray | float = 0.0


class DailyPolicy(ABC):
    """Chooses each evening which ATMs to visit, and what to bring. Cash carries over.

    A replay works on a copy, so a policy may keep state in attributes that end in an underscore. But a plan
    starts afresh each night: it gives the replay's orders only if `order` changes none of that state.
    """

    # True only for a policy that is shown the future, and so is a bound and no candidate.
    clairvoyant: ClassVar[bool] = False
    # True for a policy that needs `since_fill` even without a limit on the days between visits.
    counts_from_last_visit: ClassVar[bool] = False
    past_: Past

    @property
    def retune_days(self) -> int | None:
        """`start` is called anew on fixed dates this far apart, the same in a replay and in a plan."""
        return None

    def start(self, past: Past) -> None:
        """Called before the first order. This is where a policy tunes itself."""
        self.past_ = past

    def foresee(self, demand: np.ndarray, opening: np.ndarray, serviceable: np.ndarray) -> None:
        """Shows a `clairvoyant` policy, and no other, the demand of the whole replay as ATMs × days."""
        raise NotImplementedError

    @abstractmethod
    def order(self, evening: Evening) -> np.ndarray:
        """The cash to add to each ATM; 0 for no visit.

        It is then rounded up to bundles and cut to what fits. It is dropped unless `evening.may_visit`,
        and a visit is made wherever `evening.must_visit`.
        """

    def serve(self, stock: np.ndarray, demand: np.ndarray, day: int) -> Served:
        """Meets one day's demand from the morning's stock. A policy that acts within a day overrides it."""
        return Served(np.minimum(stock, demand))


Policy = LoadPolicy | DailyPolicy
