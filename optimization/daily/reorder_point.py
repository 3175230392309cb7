"""The classical inventory rule: when the cash falls to s, order up to S."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from optimization.daily.terms import Terms, terms_of
from optimization.errors import require_positive
from optimization.policy import DailyPolicy, Evening, Past

# Candidates, in days of the ATM's mean demand: s beyond the lead time, and S − s.
_POINTS = np.array([0, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 1.75, 2, 2.4, 2.8, 3.3, 4, 5, 6.5, 8, 11])
_SIZES = np.geomspace(0.5, 45, 40)
_LEVEL_DAYS = 56


@dataclass
class ReorderPoint(DailyPolicy):
    """An (s, S) for each ATM: the pair that would have cost least on its own recent demand.

    It uses no forecast.

    Args:
        lookback: the days of history that the pairs are tried on.
        retune: the days between tunings.
    """

    lookback: int = 364
    retune: int = 28

    def __post_init__(self) -> None:
        require_positive(lookback=self.lookback, retune=self.retune)

    def start(self, past: Past) -> None:
        super().start(past)
        self.terms_ = terms_of(past)
        self.serviceable_ = list(past.serviceable)

    def order(self, evening: Evening) -> np.ndarray:
        if evening.day % self.retune == 0:
            self._tune(evening.history[:, -self.lookback :])
        self.serviceable_.append(evening.serviceable[0])
        position = evening.balance + evening.pending.sum(axis=1)
        overdue = evening.since_fill >= self.terms_.max_gap
        return np.where((position <= self.point_) | overdue, self.top_ - position, 0.0)

    def _tune(self, history: np.ndarray) -> None:
        serviceable = np.array(self.serviceable_[-history.shape[1] :])
        pairs = np.zeros((len(history), 2))
        for atm, series in enumerate(history):
            seen = np.flatnonzero(np.isfinite(series))
            if not series[seen].any():
                continue
            demand, mean = np.nan_to_num(series[seen[0] :]), series[seen].mean()
            costs = _grid_costs(demand, serviceable[seen[0] :], mean, self.past_.gap, self.terms_, atm)
            point, size = np.unravel_index(_smoothed(costs).argmin(), costs.shape)
            # The pair is found in days of demand, so that it can follow the ATM's present level.
            level = (mean + series[seen[-_LEVEL_DAYS:]].mean()) / 2
            pairs[atm] = level * (self.past_.gap + _POINTS[point] + np.array([0, _SIZES[size]]))
        self.point_, self.top_ = pairs.T


def _smoothed(costs: np.ndarray) -> np.ndarray:
    """Each pair averaged with its neighbours: the best single pair is mostly luck."""
    padded = np.pad(costs, 1, mode="edge")
    rows = padded[:-2] + 2 * padded[1:-1] + padded[2:]
    return rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]


@njit(cache=True)
def _grid_costs(
    demand: np.ndarray, serviceable: np.ndarray, mean: float, gap: int, terms: Terms, atm: int
) -> np.ndarray:
    costs = np.zeros((len(_POINTS), len(_SIZES)))
    arriving = np.zeros(len(demand) + gap)
    for i in range(len(_POINTS)):
        for j in range(len(_SIZES)):
            point, top = mean * (gap + _POINTS[i]), mean * (gap + _POINTS[i] + _SIZES[j])
            balance, on_order, last, cost = min(point, terms.capacity[atm]), 0.0, -terms.min_gap, 0.0
            arriving[:] = 0.0
            for day in range(len(demand)):
                position, may_visit = balance + on_order, day - last >= terms.min_gap
                is_open = day + gap >= len(demand) or serviceable[day + gap]
                if is_open and may_visit and (position <= point or day - last >= terms.max_gap):
                    arriving[day + gap] = max(top - position, 0.0)
                    on_order += arriving[day + gap]
                    cost += terms.visit[atm]
                    last = day
                delivered = min(arriving[day], terms.capacity[atm] - balance)
                on_order -= arriving[day]
                balance += delivered - demand[day]
                if balance < 0:
                    cost += terms.penalty[atm] - terms.shortage[atm] * balance
                    balance = 0.0
                cost += terms.holding[atm] * balance + terms.insurance[atm] * delivered
            costs[i, j] = cost
    return costs
