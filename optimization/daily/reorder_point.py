"""The classical inventory rule: when the cash falls to s, order up to S."""

from dataclasses import dataclass

import numpy as np

from optimization.daily.order_up_to import OrderUpTo
from optimization.daily.rule_costs import Trial, rule_costs
from optimization.errors import require_positive
from optimization.policy import Evening, Past

# Candidates, in days of the ATM's mean demand: s beyond the lead time, and S − s.
_POINTS = np.array([0, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 1.75, 2, 2.4, 2.8, 3.3, 4, 5, 6.5, 8, 11])
_SIZES = np.append(np.geomspace(0.5, 45, 40), [55, 70, 90, 120])
_RULES = np.array([(s, s + size, 0, 0) for s in _POINTS for size in _SIZES])


@dataclass
class ReorderPoint(OrderUpTo):
    """An (s, S) for each ATM or group: the pair that would have cost least on its own recent demand.

    It uses no forecast.

    Args:
        lookback: the days of history that the pairs are tried on.
        retune: the days between tunings.
    """

    lookback: int = 364
    retune: int = 28

    def __post_init__(self) -> None:
        require_positive(lookback=self.lookback, retune=self.retune)

    @property
    def retune_days(self) -> int:
        return self.retune

    def start(self, past: Past) -> None:
        self._learn(past, self.lookback)

    def order(self, evening: Evening) -> np.ndarray:
        s, S, _, _ = self._levels(evening)
        return self._order_up_to(evening, s, S)

    def _best_rule(self, trial: Trial) -> np.ndarray:
        costs = rule_costs(_RULES, trial, self.terms_, 1, None, np.zeros((0, 0)))
        return _RULES[_smoothed(costs.reshape(len(_POINTS), -1)).argmin()]


def _smoothed(costs: np.ndarray) -> np.ndarray:
    """Each pair averaged with its neighbours: the best single pair is mostly luck."""
    padded = np.pad(costs, 1, mode="edge")
    rows = padded[:-2] + 2 * padded[1:-1] + padded[2:]
    return rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]
