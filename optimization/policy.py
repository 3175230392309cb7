"""The two kinds of policy. Each stores its constructor's arguments under their names, as a dataclass does."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from optimization.costs import Costs, Outcome, PerAtm
from optimization.daily.evening import Evening as Evening
from optimization.daily.evening import Orders as Orders
from optimization.daily.evening import Paths as Paths
from optimization.demand import Demand
from optimization.limits import Limits


class LoadPolicy(ABC):
    """Chooses the cash that each ATM starts each period with. Nothing carries over."""

    @property
    def separable(self) -> bool:
        """Whether an ATM's loads depend on no other ATM, so that the work may be split over workers."""
        return False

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
    """The history and the terms that a daily policy is given in `start`, so that it can tune itself.

    Args:
        history: the daily withdrawals so far, as ATMs × days. A day that was not observed is NaN.
        costs: the rates in force. Their `holding` is the cost for one day.
        limits: the limits in force.
        gap: the number of whole days between an evening's order and the morning on which it arrives.
        serviceable: for each day of `history`, whether a delivery was possible.
        seeds: a seed for each ATM. Draw any random numbers from these, so that runs can be repeated.
        hourly: each hour's share of a day's withdrawals, as ATMs × 24. None without a transaction log.
        counts: the number of withdrawals on each day of `history`. None if the data does not have them.
        rehearse: a function that runs a policy over the last weeks, on the forecasts that were made then,
            and returns what it would have cost at each ATM.
        deposits: the cash paid in on each day of `history`. None if the data has no deposits.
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
    deposits: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Future:
    """What a clairvoyant policy is shown beside the demand. Each is None if there is none.

    Args:
        deposits: ATMs × days.
        pending: the orders on their way at the start, ATMs × gap, NaN for no visit.
        bin: the deposits in each bin at the start.
    """

    deposits: np.ndarray | None = None
    pending: np.ndarray | None = None
    bin: np.ndarray | None = None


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
    # True for a policy that can take cash away, and have a bin emptied. Others refuse data with deposits.
    handles_deposits: ClassVar[bool] = False
    past_: Past
    future_ = Future()
    # A bound may charge an ATM's visit as a fixed share of its group's trip, whoever else is visited.
    trip_shares_: PerAtm = np.nan

    @property
    def separable(self) -> bool:
        """Whether the orders of a group depend on no other ATM, so that a fleet may be split over workers.

        Such a policy cannot `rehearse`. It counts only where a class states it itself, since a subclass may
        add what ties ATMs together.
        """
        return False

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
    def order(self, evening: Evening) -> np.ndarray | Orders:
        """The cash to add to each ATM, 0 for no visit; or, to take cash away too, `evening.orders(…)`.

        It is then rounded up to bundles and cut to what fits. It is dropped unless `evening.may_visit`,
        and a visit is made wherever `evening.must_visit`.
        """

    def serve(self, stock: np.ndarray, demand: np.ndarray, day: int) -> Served:
        """Meets one day's demand from the morning's stock. A policy that acts within a day overrides it."""
        return Served(np.minimum(stock, demand))


Policy = LoadPolicy | DailyPolicy


def is_separable(policy: Policy) -> bool:
    """Only a policy's own class can say so: it is not inherited."""
    return "separable" in vars(type(policy)) and policy.separable
