"""A load policy inside a replay."""

from dataclasses import dataclass

import numpy as np

from optimization.demand import Demand
from optimization.policy import DailyPolicy, Evening, LoadPolicy


@dataclass
class TopUp(DailyPolicy):
    """Brings each ATM up to the load that `policy` chooses for the days until a visit is next possible."""

    policy: LoadPolicy
    level: float = 95

    def order(self, evening: Evening) -> np.ndarray:
        limits, first = self.past_.limits, evening.gap
        stop = first + limits.min_gap
        stop += int(np.argmax(np.append(evening.serviceable[stop:], True)))
        totals = np.concatenate(
            [evening.paths(rows, stop)[:, :, first:].sum(axis=2) for rows in evening.chunks()]
        )
        loads = self.policy.loads(Demand.from_samples(totals[:, None], self.level), self.past_.costs, limits)
        return loads[:, 0] - evening.balance_on_arrival()
