"""The baseline: each period repeats the same period of the last season."""

from dataclasses import dataclass

import numpy as np

from forecasting.base import CALENDAR_SETTINGS, Forecaster
from forecasting.calendar import DAY
from forecasting.errors import InputError
from forecasting.forecast import Forecast
from forecasting.panel import PERIOD_DAYS
from forecasting.request import Request

_LEAST_CHANGES = 3


@dataclass
class SeasonalNaive(Forecaster):
    """A seasonal random walk with normal steps. An unobserved period takes the season before it.

    Args:
        season: its length in periods. The default is one week: 7 days, or 1 week.
    """

    season: int | None = None

    ignores = CALENDAR_SETTINGS
    pooled = False

    def __post_init__(self) -> None:
        if self.season is not None and self.season < 1:
            raise InputError(f"season is {self.season}. Give 1 or more periods.")

    @property
    def _lag(self) -> int:
        return self.season or 7 // PERIOD_DAYS[self.freq_]

    def _history(self) -> np.ndarray:
        return self.panel_.demand if self.freq_ == "D" else self.panel_.weekly()

    def _fit(self) -> None:
        history = self._history()
        changes = history[:, self._lag :] - history[:, : -self._lag]
        count = np.isfinite(changes).sum(axis=1)
        self.step_ = np.sqrt(np.nansum(changes**2, axis=1) / np.where(count >= _LEAST_CHANGES, count, np.nan))

    def _update(self) -> None:
        if np.isnan(self.step_).any():
            known = self.step_
            self._fit()
            self.step_ = np.where(np.isnan(known), self.step_, known)

    def _predict(self, request: Request) -> Forecast:
        days = PERIOD_DAYS[self.freq_]
        lag = self._lag
        start = request.cutoff + DAY
        if self.freq_ == "W":
            start = self.panel_.calendar.next_week_start(start - 6 * DAY)
        horizon = (request.end - start).days // days + 1
        history = self._history()[request.rows]
        n_atms = len(history)
        n_seasons = -(-horizon // lag)
        padding = np.full((n_atms, lag - history.shape[1] % lag), np.nan)
        newest_first = np.hstack([padding, history]).reshape(n_atms, -1, lag)[:, ::-1]
        age = np.isfinite(newest_first).argmax(axis=1)
        last = np.take_along_axis(newest_first, age[:, None], axis=1)
        # The first step ahead spans all the seasons since the last observed one.
        variance = np.ones((n_atms, n_seasons, lag))
        variance[:, 0] += age
        variance *= self.step_[request.rows, None, None] ** 2
        shocks = np.array(
            [request.rng(atm).normal(size=(request.n_paths, n_seasons, lag)) for atm in request.atms]
        )
        paths = last[:, None] + (shocks * np.sqrt(variance)[:, None]).cumsum(axis=2)
        paths = paths.reshape(n_atms, request.n_paths, -1)
        return Forecast(
            request.atms,
            request.cutoff,
            start,
            paths,
            days,
            loc=np.tile(last[:, 0], n_seasons),
            scale=np.sqrt(variance.cumsum(axis=1)).reshape(n_atms, -1),
            fallback=tuple(
                "too little history" if short else "" for short in np.isnan(paths[:, 0].sum(axis=1))
            ),
            method="normal",
        )
