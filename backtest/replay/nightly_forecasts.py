"""Stored forecasts, as each evening of a replay sees them."""

from bisect import bisect_right
from functools import lru_cache, partial

import numpy as np
import pandas as pd

from backtest.folds import Fold
from backtest.runner.cached import CachedForecasts, CarriedForecasts
from forecasting.calendar import DAY
from optimization.demand import repeat_last_week
from optimization.policy import Paths


class NightlyForecasts:
    """Gives each evening the newest forecast made by then, for the ATMs at `rows`.

    Evenings count from the fold `first`. Where a forecast is too short, its last week goes on.
    """

    def __init__(self, stored: CachedForecasts | CarriedForecasts, first: Fold, rows: np.ndarray) -> None:
        self._cutoffs = stored.cutoffs
        self._first = first
        # Evenings come in order, so only the last forecast is worth keeping.
        self._outlook_of = lru_cache(maxsize=1)(partial(stored.outlook, rows=rows))

    def __call__(self, day: int) -> tuple[np.ndarray, Paths]:
        evening = self._first.cutoff + day * DAY
        cutoff = self._newest_cutoff(day)
        outlook = self._outlook_of(cutoff)
        age = (evening - cutoff).days
        days_ahead = repeat_last_week(self._first.path_days, age + self._first.reach_days)[age:]
        serves_tomorrow_too = cutoff + DAY not in self._cutoffs

        def paths(atms: slice | np.ndarray, days: int | None = None) -> np.ndarray:
            return outlook.paths(atms, days_ahead[:days], keep=serves_tomorrow_too)

        return outlook.mean.take(days_ahead, axis=1), paths

    def fallbacks(self, day: int) -> np.ndarray:
        """For each ATM, why a simple model stands in on that evening, or ''."""
        return self._outlook_of(self._newest_cutoff(day)).fallback

    def _newest_cutoff(self, day: int) -> pd.Timestamp:
        evening = self._first.cutoff + day * DAY
        return self._cutoffs[bisect_right(self._cutoffs, evening) - 1]
