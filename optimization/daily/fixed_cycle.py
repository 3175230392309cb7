"""The usual practice: a visit every N days, with the forecast and a margin."""

from dataclasses import dataclass

import numpy as np

from optimization.daily.cycles import cycle_is_due
from optimization.daily.margins import MarginPolicy
from optimization.daily.windows import window_after
from optimization.errors import require_non_negative, require_positive
from optimization.policy import Evening


@dataclass
class FixedCycle(MarginPolicy):
    """Fills `every` days after the last visit, or on the next day with service, to last until the next.

    `min_gap` and `max_gap` win over `every`. An ATM too small for its cycle is also filled when it runs low.

    Args:
        margin: 0.2 brings 20% more than the forecast. By default it is tuned on earlier weeks.
    """

    every: int = 7
    margin: float | None = None

    counts_from_last_visit = True

    def __post_init__(self) -> None:
        require_positive(every=self.every)
        require_non_negative(margin=self.margin or 0)

    def order(self, evening: Evening) -> np.ndarray:
        terms, balance, cover = self.terms_, evening.balance_on_arrival(), 1 + self.margin_
        earliest, latest = window_after(evening.service, np.array(0), evening.limits)
        days = np.clip(evening.days_to_service(self.every), earliest, latest)
        level = evening.expected_demand(days) * cover
        due = cycle_is_due(evening, terms, max(self.every, terms.min_gap), self.margin_)
        low = balance < evening.expected_demand(evening.days_to_service()) * cover
        due |= terms.any_on_trip(evening.may_visit & low & (level > terms.capacity))
        return np.where(due, level - balance, 0.0)
