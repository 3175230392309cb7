"""A user's own `clairvoyant` policy as a lower bound."""

from dataclasses import dataclass, replace

import numpy as np

from backtest.replay.evenings import next_evening
from backtest.replay.step import asked_for
from optimization.daily.books import Books
from optimization.daily.ledger import ReplayDays
from optimization.daily.yardsticks import LowerBound
from optimization.policy import DailyPolicy, Orders, Served


@dataclass
class Foreseeing(LowerBound):
    """Shows `policy` the future, and then books its orders as they come."""

    policy: DailyPolicy

    def foresee(self, demand: np.ndarray, opening: np.ndarray, serviceable: np.ndarray) -> None:
        self.policy.past_ = self.past_
        self.policy.start(self.past_)
        self.policy.future_ = self.future_
        self.policy.foresee(demand, opening, serviceable)
        self.trip_shares_ = self.policy.trip_shares_

    def foreseen_orders(self, days: ReplayDays, books: Books) -> Orders:
        evening = replace(next_evening(days, books), limits=self.past_.limits)
        return asked_for(self.policy, evening)

    def serve(self, stock: np.ndarray, demand: np.ndarray, day: int) -> Served:
        return self.policy.serve(stock, demand, day)
