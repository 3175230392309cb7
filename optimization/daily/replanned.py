"""Broda's schedule, redone from the real balance as the days pass (section 4)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from optimization.daily.margins import MarginPolicy
from optimization.daily.windows import VisitWindow, window_after
from optimization.demand import repeat_last_week
from optimization.errors import require_non_negative
from optimization.fill_search import best_fill_days
from optimization.policy import Evening

# Meeting demand comes first: a day's demand that goes unmet outweighs so many visits.
_SHORTFALL_WEIGHT = 1e4


@dataclass
class Schedule(MarginPolicy):
    """Follows the best schedule for the mean forecast.

    Where no schedule meets all demand, it leaves the least unmet. An ATM that is too small for the best
    schedule may run short where that costs less than more visits.

    Args:
        margin: the paper's extra percentage, 0.2 for 20%. By default it is tuned on earlier weeks.
        replan: `nightly`, or `on_shortage`: only when the balance will not last until the next chance
            to visit.
    """

    margin: float | None = None
    replan: Literal["nightly", "on_shortage"] = "nightly"

    def __post_init__(self) -> None:
        require_non_negative(margin=self.margin or 0)

    @property
    def separable(self) -> bool:
        return self.margin is not None

    def order(self, evening: Evening) -> np.ndarray:
        forecast = evening.mean[:, evening.gap :]
        balance = evening.balance_on_arrival() - self.terms_.min_balance
        cover = 1 + self.margin_
        orders = np.zeros(len(balance))
        # Only `min_gap` makes a fill worthwhile while the cash lasts, so other evenings need no search.
        days = evening.days_to_service(2 * evening.limits.min_gap - 1 if self.replan == "nightly" else 1)
        low = balance < evening.expected_demand(days) * cover * (1 - 1e-9)
        latest = np.where(evening.must_visit, 0, evening.window.latest)
        after = window_after(evening.service, np.arange(forecast.shape[1]), evening.limits)
        members = self.terms_.members()
        for trip in np.unique(self.terms_.trip[evening.may_visit & (low | (latest < days))]):
            atms = members[trip][evening.may_visit[members[trip]]]
            windows = VisitWindow(np.append(0, after.earliest), np.append(latest[atms].min(), after.latest))
            fills = self._fill_days(atms, forecast[atms], balance[atms].clip(0), evening.service, windows)
            if len(fills) and fills[0] == 0:
                until = fills[1] if len(fills) > 1 else max(forecast.shape[1], after.earliest[0])
                level = forecast[atms][:, repeat_last_week(forecast.shape[1], until)].sum(axis=1) * cover
                orders[atms] = level - balance[atms]
        return orders

    def _fill_days(
        self,
        atms: np.ndarray,
        forecast: np.ndarray,
        balance: np.ndarray,
        service: np.ndarray,
        windows: VisitWindow,
    ) -> np.ndarray:
        terms = self.terms_
        margin = self.margin_
        holding = terms.holding[atms]
        daily = forecast.mean(axis=1) + 1e-100
        floor = terms.min_balance[atms]
        visit = terms.visit[atms].max() + (terms.insurance[atms] * floor) @ terms.swap[atms]
        capacity = terms.capacity[atms] - floor

        def search(capacity: np.ndarray, prices: np.ndarray) -> np.ndarray:
            costs = visit, holding, terms.insurance[atms]
            return best_fill_days(forecast, service, *costs, capacity, balance, margin, windows, prices)[
                0
            ].nonzero()[0]

        prices = 1 + _SHORTFALL_WEIGHT * (visit / daily.max() + holding * forecast.shape[1])
        fills = search(np.full(len(atms), np.inf), prices)
        levels = np.add.reduceat(forecast, fills, axis=1) * (1 + margin)
        if not (small := (levels > capacity[:, None]).any(axis=1)).any():
            return fills
        real = terms.shortage[atms] + terms.penalty[atms] / daily
        return search(capacity, np.where(small, real, prices))
