"""The forecaster that users see."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import pandas as pd

from forecasting.base import Forecaster
from forecasting.calendar import DAY
from forecasting.errors import InputError, suggest
from forecasting.forecast import Forecast
from forecasting.models._pooled.history import History
from forecasting.models._pooled.paths import joint_forecast, without_history
from forecasting.models._pooled.sampler import BootstrapSampler
from forecasting.models.fleet.filter_state import EFFECTS
from forecasting.models.fleet.hyperparameters import Hyperparameters, estimate
from forecasting.models.fleet.kept_calendar import Months
from forecasting.models.fleet.sections import SECTION_ATMS, Sections
from forecasting.panel import Freq, Panel
from forecasting.request import Request
from forecasting.threads import one_thread

_LEAST_HISTORY_DAYS = 28
_MOST_HISTORY_DAYS = 2000


@dataclass
class Fleet(Forecaster):
    """A level for each ATM, times weekday, payday, holiday and yearly effects that the fleet shares.

    Args:
        months: the months that pay follows. The default finds them from the data.
        history_days: how many of the latest days to learn from. Time grows with its square or faster.

    Attributes:
        customs_: the months, the weekend and the feasts that the fit uses, and the holidays that it does not.
    """

    months: Literal["auto", "gregorian", "solar_hijri", "lunar_hijri"] = "auto"
    history_days: int = 1162

    ignores = frozenset({"paydays"})
    # A season is looked for from the 39th week on, and must be found before it returns.
    refit_days = 84
    joint = True
    uses_regressors = True
    section_size = SECTION_ATMS
    sampler_type = BootstrapSampler

    def __post_init__(self) -> None:
        choices = ("auto", *get_args(Months))
        if self.months not in choices:
            raise InputError(f"Unknown months '{self.months}'. {suggest(str(self.months), choices)}")
        if not _LEAST_HISTORY_DAYS <= self.history_days <= _MOST_HISTORY_DAYS:
            raise InputError(
                f"history_days is {self.history_days}. Give {_LEAST_HISTORY_DAYS} to {_MOST_HISTORY_DAYS}."
            )

    def explain(self, horizon: int, freq: Freq | None = None) -> pd.DataFrame:
        """The forecast's mean as a product, with one row for each ATM and period.

        The columns are `atm, date, level, weekday, payday, holiday, yearly, forecast`. The level is in
        money and the effects are factors. With regressors, one more is named so.
        `horizon` and `freq` are as in `predict`.
        """
        forecast = self.predict(horizon, freq=freq, n_paths=1)
        table = forecast.to_frame()[["atm", "date"]].assign(level=forecast.mean.ravel())
        if self._sections is None:
            return table.assign(**dict.fromkeys(EFFECTS, 1.0), forecast=table["level"])

        state = self._sections.reference
        step_days = 7 // state.per_week
        first_day = (forecast.start - state.next_day).days
        stop_day = (forecast.end + DAY - state.next_day).days
        steps = slice(first_day // step_days, stop_day // step_days)
        with one_thread():
            effects = self._sections.effects(weeks=math.ceil(stop_day / 7))
        fell_back = np.repeat([bool(reason) for reason in forecast.fallback], horizon)
        product = np.float64(1)
        mean_before = np.float64(1)
        for name, factors in effects.items():
            # Over a week, an effect's factor is how much it changes the total of those before it.
            product = product * factors[:, steps]
            mean = product.reshape(len(table), -1).mean(axis=1)
            table[name] = np.where(fell_back, 1, mean / mean_before)
            mean_before = mean
        table["forecast"] = table["level"]
        table["level"] /= table[list(effects)].prod(axis=1)
        return table

    def sampler(self, request: Request) -> BootstrapSampler | None:
        """What `_predict` draws from. A replay stores this, and draws only the paths that it uses."""
        with one_thread():
            self._read_new_days()
            return None if self._sections is None else self._sections.sampler(request, self.panel_)

    def _fit(self) -> None:
        self._fitted_on = self.panel_.end
        self._hyperparameters: Hyperparameters | None = None
        history = History.of(self.panel_, self.history_days)
        if (history.demand > 0).any():
            months = None if self.months == "auto" else self.months
            with one_thread():
                self._hyperparameters = estimate(history, self.panel_, months)
            self.customs_ = self._hyperparameters.calendar
        self._begin_week(0)

    def _update(self) -> None:
        """The whole history is filtered anew once in each week from the fit. Its other days are added."""
        days_since_fit = (self.panel_.end - self._fitted_on).days
        if self._hyperparameters is None or days_since_fit >= self.refit_days:
            self._fit()
        elif days_since_fit // 7 > self._week:
            self._begin_week(days_since_fit // 7)
        else:
            self._unread.append(self.panel_)

    def _begin_week(self, week: int) -> None:
        self._week = week
        self._sections: Sections | None = None
        # Nothing is filtered until a forecast needs it.
        self._unread: list[Panel] = [self.panel_]

    def _read_new_days(self) -> None:
        while self._unread and self._hyperparameters:
            panel = self._unread.pop(0)
            if self._sections is not None and self._sections.catch_up(panel):
                continue
            history = History.of(panel, self.history_days)
            has_demand = (history.demand > 0).any()
            self._sections = Sections(history, panel, self._hyperparameters) if has_demand else None

    def _predict(self, request: Request) -> Forecast:
        sampler = self.sampler(request)
        if sampler is None or self._sections is None:
            return without_history(request)
        return joint_forecast(request, self._sections.reference.next_day, sampler)
