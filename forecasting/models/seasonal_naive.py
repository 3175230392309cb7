"""The baseline: each period repeats the same period of the last season.

The model is Y(t) = Y(t − m) + ε(t), where m is `season` and ε is normal. Its standard deviation is the root
mean square of the past changes over one season, so the variance k seasons ahead is k times that of ε.
"""

import math
from dataclasses import dataclass

import numpy as np

from forecasting.base import CALENDAR_SETTINGS, Forecaster
from forecasting.errors import InputError
from forecasting.forecast import Forecast
from forecasting.models._history import TOO_SHORT
from forecasting.panel import PERIOD_DAYS
from forecasting.periods import current_period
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
        enough = np.where(count >= _LEAST_CHANGES, count, np.nan)
        # The standard deviation of each ATM's steps. NaN if its history is too short.
        self.step_ = np.sqrt(np.nansum(changes**2, axis=1) / enough)

    def _update(self) -> None:
        """Keeps the steps that are known, and estimates those that were lacking."""
        if np.isnan(self.step_).any():
            known = self.step_
            self._fit()
            self.step_ = np.where(np.isnan(known), self.step_, known)

    def _last_season(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ATMs × the coming season's periods: the last observed value, and the seasons missed since."""
        history = self._history()[rows]
        padding = np.full((len(rows), self._lag - history.shape[1] % self._lag), np.nan)
        seasons = np.hstack([padding, history]).reshape(len(rows), -1, self._lag)
        newest_first = seasons[:, ::-1]
        missed = np.isfinite(newest_first).argmax(axis=1)
        last = np.take_along_axis(newest_first, missed[:, None], axis=1)[:, 0]
        return last, missed

    def _predict(self, request: Request) -> Forecast:
        period_days = PERIOD_DAYS[self.freq_]
        start = current_period(self.panel_, period_days)
        horizon = (request.end - start).days // period_days + 1
        n_atms = len(request.atms)
        n_seasons = math.ceil(horizon / self._lag)
        last, missed = self._last_season(request.rows)

        # The first step ahead spans all the seasons since the last observed one.
        seasons_spanned = np.ones((n_atms, n_seasons, self._lag))
        seasons_spanned[:, 0] += missed
        step_variance = seasons_spanned * self.step_[request.rows, None, None] ** 2

        shape = (request.n_paths, n_seasons, self._lag)
        shocks = np.array([request.rng(atm).normal(size=shape) for atm in request.atms])
        steps = shocks * np.sqrt(step_variance)[:, None]
        paths = last[:, None, None] + steps.cumsum(axis=2)
        paths = paths.reshape(n_atms, request.n_paths, -1)
        is_short = np.isnan(paths[:, 0].sum(axis=1))
        return Forecast(
            atms=request.atms,
            cutoff=request.cutoff,
            start=start,
            paths=paths,
            period_days=period_days,
            loc=np.tile(last, n_seasons),
            scale=np.sqrt(step_variance.cumsum(axis=1)).reshape(n_atms, -1),
            fallback=tuple(TOO_SHORT if short else "" for short in is_short),
            method="normal",
        )
