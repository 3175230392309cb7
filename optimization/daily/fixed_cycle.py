"""The usual practice: a visit every N days, with the forecast and a margin."""

from dataclasses import dataclass, replace

import numpy as np

from optimization.daily.margins import best_margin
from optimization.errors import ParameterError, require_non_negative, require_positive
from optimization.policy import DailyPolicy, Evening, Past


@dataclass
class FixedCycle(DailyPolicy):
    """Fills every `every` days, or on the next day with service, for the demand until the next visit.

    Args:
        margin: 0.2 brings 20% more than the forecast. By default it is tuned on earlier weeks.
    """

    every: int = 7
    margin: float | None = None

    def __post_init__(self) -> None:
        require_positive(every=self.every)
        require_non_negative(margin=self.margin or 0)

    def start(self, past: Past) -> None:
        super().start(past)
        if not past.limits.min_gap <= self.every <= (past.limits.max_gap or np.inf):
            raise ParameterError(
                f"fixed_cycle visits every {self.every} days, outside min_gap and max_gap. Set every."
            )
        self.margin_ = (
            best_margin(past, lambda m: replace(self, margin=m)) if self.margin is None else self.margin
        )
        self.due_ = 0

    def order(self, evening: Evening) -> np.ndarray:
        ahead = evening.serviceable[evening.gap :]
        if evening.day < self.due_ or not ahead[0]:
            return np.zeros(len(evening.balance))
        self.due_ = evening.day + self.every
        days = self.every + int(np.argmax(np.append(ahead[self.every :], True)))
        forecast = evening.mean[:, evening.gap :][:, :days]
        # A cycle longer than the horizon goes on at the horizon's mean.
        return forecast.mean(axis=1) * days * (1 + self.margin_) - evening.balance_on_arrival()
