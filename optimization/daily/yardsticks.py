"""Policies that bring their own ledger. They show what was done or what was possible, and cannot plan."""

from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar

import numpy as np

from optimization.daily.books import Books
from optimization.daily.ledger import Ledger, ReplayDays
from optimization.errors import ParameterError
from optimization.policy import DailyPolicy, Evening, Future, Orders, Policy


class Yardstick(DailyPolicy):
    """Is shown all the days of a replay at once, and is not held to the evening step's limits."""

    #: Completes the sentence 'NAME …, so it cannot plan.'
    why_no_plan: ClassVar[str]

    @abstractmethod
    def ledger(self, days: ReplayDays) -> Ledger:
        """Called after `start`, in place of an `order` on each evening."""

    def order(self, evening: Evening) -> np.ndarray | Orders:
        raise ParameterError(f"{type(self).__name__} {self.why_no_plan}, so it cannot plan. Use lookahead.")


class LowerBound(Yardstick):
    """Knows the future. It is free of bundles and notes, so that no real policy can cost less."""

    clairvoyant = True
    why_no_plan = "needs to know the future"

    def ledger(self, days: ReplayDays) -> Ledger:
        past = self.past_
        # A bound stays one if each part of a split group pays only for its members' share of a trip.
        self.past_ = replace(past, costs=replace(past.costs, visit=past.costs.visit * days.group_share))
        deposits = None if days.deposits is None else days.deposits.amounts
        self.future_ = Future(deposits, days.opening.pending, days.opening.bins)
        self.foresee(days.demand, days.opening.balance.astype(float), days.service[: days.n_days])

        books = Books(days, replace(past.limits, bundle=None, cassettes=None))
        for _ in range(days.n_days):
            books.place(self.foreseen_orders(days, books))
            books.settle_day(self.serve)
        return self._with_own_trips(books.ledger(), days)

    @abstractmethod
    def foreseen_orders(self, days: ReplayDays, books: Books) -> Orders:
        """Those of the evening that the books have reached."""

    def _with_own_trips(self, ledger: Ledger, days: ReplayDays) -> Ledger:
        shares = np.reshape(self.trip_shares_, (-1, 1))
        extra_visits = ledger.visits - ledger.visited
        own_trips = np.where(ledger.visited, shares, 0.0) + extra_visits
        trips = np.where(np.isnan(shares), ledger.trips, own_trips)
        return replace(ledger, trips=trips * np.reshape(days.group_share, (-1, 1)))


def is_lower_bound(policy: Policy) -> bool:
    """Also true of a user's own policy that says it is `clairvoyant`."""
    return isinstance(policy, DailyPolicy) and policy.clairvoyant


def why_no_plan(policy: Policy) -> str:
    """Empty for a policy that a bank could follow."""
    if isinstance(policy, Yardstick):
        return policy.why_no_plan
    return LowerBound.why_no_plan if is_lower_bound(policy) else ""
