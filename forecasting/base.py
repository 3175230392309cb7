"""What every forecaster does."""

import copy
import inspect
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from forecasting.calendar import DAY
from forecasting.errors import InputError
from forecasting.fallback import with_fallback
from forecasting.forecast import Forecast
from forecasting.panel import PERIOD_DAYS, Freq, Panel
from forecasting.request import Request
from forecasting.shares import split_weeks

CALENDAR_SETTINGS = frozenset({"country", "events", "paydays"})


class Forecaster(ABC):
    """Parameters in the constructor, then `fit` and `predict`.

    A subclass stores each constructor argument under its own name, as a dataclass does, and implements
    `_fit` and `_predict`. Both find the history in `panel_` and the frequency in `freq_`.
    """

    panel_: Panel
    freq_: Freq

    @property
    def pooled(self) -> bool:
        """Whether one ATM's forecast can depend on another's data. If not, runs are split by ATM."""
        return True

    @property
    def joint(self) -> bool:
        """Whether paths hold the shocks that ATMs share. If not, the intervals of totals are too narrow."""
        return False

    @property
    def refit_days(self) -> float:
        """How long a backtest may move a fit forward with `update` before it fits anew."""
        return 0

    @property
    def ignores(self) -> frozenset[str]:
        """Those of `CALENDAR_SETTINGS` that cannot change a forecast, so that users can be told."""
        return frozenset()

    def check(self, panel: Panel, freq: Freq) -> None:
        """Raises `InputError` if the parameters do not suit this data. Called before the long work."""
        if freq not in PERIOD_DAYS:
            raise InputError(f"freq is {freq!r}. Give 'D' for days or 'W' for weeks.")
        if panel.weekly_source and freq == "D":
            raise InputError("The data has weekly totals only, so days cannot be forecast. Use freq W.")

    def fit(self, panel: Panel, freq: Freq = "W") -> Self:
        """Learns from the whole panel, whose last day is the cutoff, for questions about days or weeks."""
        self.check(panel, freq)
        self.panel_, self.freq_ = panel, freq
        self._fit()
        return self

    def update(self, panel: Panel) -> Self:
        """Moves the cutoff forward to the end of `panel`, and keeps what was costly to learn."""
        self._require_fit()
        if panel.atms != self.panel_.atms or panel.end < self.panel_.end:
            raise InputError(
                "update needs the same ATMs and a cutoff no earlier than before. Use fit instead."
            )
        self.panel_ = panel
        self._update()
        return self

    def predict(
        self,
        horizon: int,
        *,
        freq: Freq | None = None,
        gap: int = 0,
        atms: Sequence[str] | None = None,
        n_paths: int = 1000,
        seed: int = 0,
    ) -> Forecast:
        """The `horizon` whole periods that follow the cutoff and a `gap` of periods.

        `freq` is that of `fit` unless given. An ATM that the model cannot forecast gets a simple model's
        paths, and the reason in `fallback`.
        """
        self._require_fit()
        panel, freq = self.panel_, freq or self.freq_
        Forecaster.check(self, panel, freq)
        if horizon < 1 or gap < 0 or n_paths < 1:
            raise InputError("horizon and n_paths must be 1 or more, and gap 0 or more.")
        days = PERIOD_DAYS[freq]
        first = panel.end + DAY if freq == "D" else panel.calendar.next_week_start(panel.end + DAY)
        first += gap * days * DAY
        atms = panel.atms if atms is None else tuple(atms)
        rows = pd.Index(panel.atms).get_indexer(list(atms))
        if (rows < 0).any():
            raise InputError(f"ATM {atms[rows.argmin()]!r} was not in the fitted data. Check its id.")
        request = Request(rows, atms, panel.end, first + (horizon * days - 1) * DAY, n_paths, seed)
        forecast = self._predict(request)
        if forecast.period_days == 7 and freq == "D":
            forecast = split_weeks(forecast, panel, request)
        return with_fallback(forecast.totals(days, first, horizon), panel, request)

    @abstractmethod
    def _fit(self) -> None:
        """Learns from `panel_`. A short or odd ATM must not raise: `_predict` reports it."""

    def _update(self) -> None:
        """Takes in a later `panel_`, whose start may have moved too."""
        self._fit()

    @abstractmethod
    def _predict(self, request: Request) -> Forecast:
        """Daily or weekly paths that cover the day after the cutoff to `request.end`, or more.

        An ATM that cannot be forecast gets NaN paths, and a reason in `fallback`.
        """

    def tables(self) -> dict[str, pd.DataFrame]:
        """What a pooled model tells of its fit, by name. A backtest stores those of its last origin."""
        return {}

    def get_params(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def clone(self) -> Self:
        """An unfitted forecaster with the same parameters."""
        return type(self)(**copy.deepcopy(self.get_params()))

    def _require_fit(self) -> None:
        if not hasattr(self, "panel_"):
            raise InputError(f"{type(self).__name__} is not fitted. Call fit(panel) first.")


class Failed(Forecaster):
    """Stands in for a forecaster that raised, so that every ATM falls back with that reason."""

    def __init__(self, reason: str) -> None:
        self.reason = reason

    def _fit(self) -> None:
        pass

    def _predict(self, request: Request) -> Forecast:
        paths = np.full((len(request.atms), request.n_paths, len(request.dates)), np.nan)
        reasons = (self.reason,) * len(request.atms)
        return Forecast(
            request.atms, request.cutoff, request.cutoff + DAY, paths, fallback=reasons, method=""
        )
