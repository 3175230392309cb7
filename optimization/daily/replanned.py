"""Broda's schedule, redone from the real balance as the days pass (section 4)."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from optimization.daily.margins import best_margin
from optimization.daily.terms import terms_of
from optimization.errors import require_non_negative
from optimization.fill_search import best_fill_days
from optimization.policy import DailyPolicy, Evening, Past


@dataclass
class Schedule(DailyPolicy):
    """Follows the best schedule for the mean forecast.

    Args:
        margin: the paper's extra percentage, 0.2 for 20%. By default it is tuned on earlier weeks.
        replan: `nightly`, or `on_shortage`: only when the balance will not last until the planned fill,
            or the plan has no further fill to aim for.
    """

    margin: float | None = None
    replan: Literal["nightly", "on_shortage"] = "nightly"

    def __post_init__(self) -> None:
        require_non_negative(margin=self.margin or 0)

    def start(self, past: Past) -> None:
        super().start(past)
        self.margin_ = (
            best_margin(past, lambda m: replace(self, margin=m)) if self.margin is None else self.margin
        )
        self.terms_ = terms_of(past)
        self.trips_ = self.terms_.members()
        self.planned_ = [np.zeros(0, dtype=int) for _ in self.trips_]

    def order(self, evening: Evening) -> np.ndarray:
        forecast, balance = evening.mean[:, evening.gap :], evening.balance_on_arrival()
        orders = np.zeros(len(balance))
        for trip, atms in enumerate(self.trips_):
            days = self.planned_[trip] - evening.day
            days = days[days >= 0]
            if (
                self.replan == "nightly"
                or not (days > 0).any()
                or (forecast[atms, : days[0]].sum(axis=1) > balance[atms]).any()
            ):
                days = self._fill_days(atms, forecast[atms], balance[atms], evening)
                self.planned_[trip] = days + evening.day
            if len(days) and days[0] == 0:
                until = days[1] if len(days) > 1 else None
                orders[atms] = forecast[atms, :until].sum(axis=1) * (1 + self.margin_) - balance[atms]
        return orders

    def _fill_days(
        self, atms: np.ndarray, forecast: np.ndarray, balance: np.ndarray, evening: Evening
    ) -> np.ndarray:
        terms, serviceable = self.terms_, evening.serviceable[evening.gap :].copy()
        costs = (terms.visit[atms].max(), terms.holding[atms], terms.insurance[atms])
        gaps = (terms.min_gap, terms.max_gap, int(evening.since_fill[atms].min()))
        margin = float(self.margin_)
        fills, covered = best_fill_days(
            forecast, serviceable, *costs, terms.capacity[atms], balance, margin, *gaps
        )
        if covered < forecast.shape[1]:
            # No schedule avoids a shortage. Plan for the demand that fits, from tomorrow, and let the replay
            # hold the limits.
            serviceable[:] = True
            fitting = np.minimum(forecast, terms.capacity[atms, None] / (1 + margin) * (1 - 1e-9))
            fills, _ = best_fill_days(
                fitting, serviceable, *costs, terms.capacity[atms], balance, margin, 1, terms.max_gap, 0
            )
        return np.flatnonzero(fills)
