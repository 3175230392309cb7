"""A load policy inside a replay."""

from dataclasses import dataclass, replace

import numpy as np

from optimization.daily.cycles import cycle_is_due
from optimization.daily.terms import terms_of
from optimization.demand import Demand
from optimization.policy import DailyPolicy, Evening, LoadPolicy, Past


@dataclass
class TopUp(DailyPolicy):
    """Brings each ATM up to the load that `policy` chooses for the days until a visit is next possible."""

    policy: LoadPolicy
    level: float = 95

    def start(self, past: Past) -> None:
        super().start(past)
        self.terms_ = terms_of(past)

    def order(self, evening: Evening) -> np.ndarray:
        costs = self.past_.costs
        limits = evening.limits
        balance = evening.balance_on_arrival()
        days = evening.days_to_service(limits.min_gap)
        # Doubt about the balance on arrival counts as doubt about demand.
        shortfalls = np.concatenate(list(evening.shortfalls(days)))
        needs = np.maximum(shortfalls + balance[:, None], 0)
        demand = Demand.from_samples(needs[:, None], self.level)
        # A load policy charges idle cash once, and here it lies for all these days.
        for_period = replace(costs, holding=costs.holding + (days - 1) * self.terms_.per_idle)
        levels = self.policy.loads(demand, for_period, limits)[:, 0]
        is_due = cycle_is_due(evening, self.terms_, limits.min_gap)
        return np.where(is_due, levels - balance, 0.0)
