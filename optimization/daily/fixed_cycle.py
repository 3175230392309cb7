"""The usual practice: a visit every N days, with the forecast and a margin."""

from dataclasses import dataclass

import numpy as np

from optimization.daily.cash_flow import recycled
from optimization.daily.cycles import cycle_is_due
from optimization.daily.margins import MarginPolicy
from optimization.daily.windows import window_after
from optimization.errors import require_non_negative, require_positive
from optimization.policy import Evening, Orders


@dataclass
class FixedCycle(MarginPolicy):
    """Fills `every` days after the last visit, or on the next day with service, to last until the next.

    `min_gap` and `max_gap` win over `every`. An ATM too small for its cycle is also filled when it runs low.
    A recycler is brought to the same level from above, also when it is about to overflow.

    Args:
        margin: 0.2 brings 20% more than the withdrawals forecast. By default it is tuned on earlier weeks.
    """

    every: int = 7
    margin: float | None = None

    counts_from_last_visit = True
    handles_deposits = True

    def __post_init__(self) -> None:
        require_positive(every=self.every)
        require_non_negative(margin=self.margin or 0)

    @property
    def separable(self) -> bool:
        return self.margin is not None

    def order(self, evening: Evening) -> Orders:
        terms = self.terms_
        earliest, latest = window_after(evening.service, np.array(0), evening.limits)
        cycle = int(np.clip(evening.days_to_service(self.every), earliest, latest))
        level = self._level(evening, cycle)

        is_due = cycle_is_due(evening, terms, max(self.every, evening.limits.min_gap), self.margin_)
        is_due |= terms.any_on_trip(evening.may_visit & self._cannot_wait(evening, level))
        change = level - evening.balance_on_arrival()
        change = np.where(terms.recycling, change, np.maximum(change, 0))
        has_purpose = (change != 0) | evening.has_bin_to_empty
        return evening.orders(change, is_due & has_purpose)

    def _cannot_wait(self, evening: Evening, level: np.ndarray) -> np.ndarray:
        """The ATMs that would run low or overflow before the next day with service."""
        terms = self.terms_
        balance = evening.balance_on_arrival()
        wait = evening.days_to_service()
        is_too_small = level > terms.capacity
        runs_low = is_too_small & (balance < self._level(evening, wait))
        if evening.deposits is None:
            return runs_low
        gains = evening.days_ahead(self.margin_ * evening.deposits.mean - evening.mean, wait)
        highest = balance + gains.cumsum(axis=1).max(axis=1)
        return runs_low | (terms.recycling & (highest > terms.capacity))

    def _level(self, evening: Evening, days: int) -> np.ndarray:
        """The balance that lasts so many days from the arrival, with the margin."""
        if evening.deposits is None:
            return self.terms_.min_balance + evening.expected_demand(days) * (1 + self.margin_)
        withdrawals = evening.mean + recycled(evening.limits, evening.deposits.mean)
        drawn = evening.days_ahead(evening.mean + self.margin_ * withdrawals, days).cumsum(axis=1)
        return self.terms_.min_balance + drawn.max(axis=1, initial=0)
