"""The schedule of Broda and others (2014), redone from the real balance as the days pass (section 4)."""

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
        horizon = forecast.shape[1]
        spare = evening.balance_on_arrival() - self.terms_.min_balance
        cover = 1 + self.margin_
        latest = np.where(evening.must_visit, 0, evening.window.latest)

        # Only `min_gap` makes a fill worthwhile while the cash lasts, so other evenings need no search.
        blocked = 2 * evening.limits.min_gap - 1 if self.replan == "nightly" else 1
        days = evening.days_to_service(blocked)
        runs_low = spare < evening.expected_demand(days) * cover * (1 - 1e-9)
        needs_search = evening.may_visit & (runs_low | (latest < days))

        orders = np.zeros(len(spare))
        after = window_after(evening.service, np.arange(horizon), evening.limits)
        members = self.terms_.members()
        for trip in np.unique(self.terms_.trip[needs_search]):
            atms = members[trip][evening.may_visit[members[trip]]]
            windows = VisitWindow(np.append(0, after.earliest), np.append(latest[atms].min(), after.latest))
            fills = self._fill_days(atms, forecast[atms], spare[atms].clip(0), evening.service, windows)
            if len(fills) and fills[0] == 0:
                next_fill = fills[1] if len(fills) > 1 else max(horizon, after.earliest[0])
                needed = forecast[atms][:, repeat_last_week(horizon, next_fill)].sum(axis=1)
                orders[atms] = needed * cover - spare[atms]
        return orders

    def _fill_days(
        self,
        atms: np.ndarray,
        forecast: np.ndarray,
        spare: np.ndarray,
        service: np.ndarray,
        windows: VisitWindow,
    ) -> np.ndarray:
        """The days of one trip's best schedule. `spare` is each ATM's cash above its `min_balance`."""
        terms = self.terms_
        holding = terms.per_idle[atms]
        insurance = terms.per_moved[atms]
        floor = terms.min_balance[atms]
        # A swap also brings the minimum balance anew.
        visit = terms.per_trip[atms].max() + (insurance * floor)[terms.swap[atms]].sum()
        daily = forecast.mean(axis=1) + 1e-100

        def search(capacity: np.ndarray, shortfall_price: np.ndarray) -> np.ndarray:
            is_filled, _ = best_fill_days(
                forecast,
                service,
                visit,
                holding,
                insurance,
                capacity,
                spare,
                self.margin_,
                windows,
                shortfall_price,
            )
            return np.flatnonzero(is_filled)

        prohibitive = 1 + _SHORTFALL_WEIGHT * (visit / daily.max() + holding * forecast.shape[1])
        fills = search(np.full(len(atms), np.inf), prohibitive)
        capacity = terms.capacity[atms] - floor
        levels = np.add.reduceat(forecast, fills, axis=1) * (1 + self.margin_)
        is_too_small = (levels > capacity[:, None]).any(axis=1)
        if not is_too_small.any():
            return fills
        # Each day's worth of unmet demand is one stock-out.
        true_price = terms.per_unmet[atms] + terms.per_stockout[atms] / daily
        return search(capacity, np.where(is_too_small, true_price, prohibitive))
