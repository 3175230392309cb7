"""The two kinds of policy. Each stores its constructor's arguments under their names, as a dataclass does."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from optimization.costs import Costs, Outcome
from optimization.demand import Demand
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
    """What a daily policy knows before its first order.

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
        day: the evenings since the first.
        balance: tonight's cash in each ATM.
        pending: the deliveries already ordered, ATMs × gap. Tonight's order arrives on day `gap`.
        since_fill: the days from the last visit, made or ordered, to day `gap`; 0 if there has been none.
        serviceable: for each day ahead, whether a delivery is possible.
        history: daily demand so far, ATMs × days, NaN where unobserved.
        mean: the forecast, ATMs × days ahead.
        paths: gives the forecast's paths, ATMs × paths × days ahead, for some ATMs and optionally only
            the first `days`.
    """

    day: int
    balance: np.ndarray
    pending: np.ndarray
    since_fill: np.ndarray
    serviceable: np.ndarray
    history: np.ndarray
    mean: np.ndarray
    paths: Paths

    @property
    def gap(self) -> int:
        return self.pending.shape[1]

    def chunks(self) -> Iterator[slice]:
        """Slices of ATMs whose paths fit in memory together."""
        return (slice(first, first + _CHUNK) for first in range(0, len(self.balance), _CHUNK))

    def balance_on_arrival(self) -> np.ndarray:
        """The cash left when tonight's order arrives, if demand is as forecast."""
        balance = self.balance
        for day in range(self.gap):
            balance = np.maximum(balance + self.pending[:, day] - self.mean[:, day], 0.0)
        return balance


@dataclass(frozen=True, eq=False)
class Served:
    """One day at each ATM: the cash `dispensed`, and any cash `delivered` by extra `visits` during it."""

    dispensed: np.ndarray
    delivered: np.ndarray | float = 0.0
    visits: np.ndarray | float = 0.0


class DailyPolicy(ABC):
    """Chooses each evening which ATMs to visit, and what to bring. Cash carries over.

    A replay works on a copy, so a policy may keep state in attributes that end in an underscore.
    """

    # True only for a policy that is shown the future, and so is a bound and no candidate.
    clairvoyant: ClassVar[bool] = False
    past_: Past

    def start(self, past: Past) -> None:
        """Called once, before the first order. This is where a policy tunes itself."""
        self.past_ = past

    def foresee(self, demand: np.ndarray, opening: np.ndarray, serviceable: np.ndarray) -> None:
        """Shows a `clairvoyant` policy, and no other, the demand of the whole replay as ATMs × days."""
        raise NotImplementedError

    @abstractmethod
    def order(self, evening: Evening) -> np.ndarray:
        """The cash to add to each ATM; 0 for no visit.

        The replay rounds it up to bundles and cuts it to what fits. It drops an order that breaks `min_gap`
        or falls on a day without service, and makes the visit that `max_gap` requires.
        """

    def serve(self, stock: np.ndarray, demand: np.ndarray, day: int) -> Served:
        """Meets one day's demand from the morning's stock. A policy that acts within a day overrides it."""
        return Served(np.minimum(stock, demand))
