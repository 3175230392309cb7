"""The forecaster that users see."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import pandas as pd

from forecasting.base import Forecaster
from forecasting.calendar import DAY
from forecasting.errors import InputError, suggest
from forecasting.forecast import Forecast
from forecasting.models._drift import fleet_has_shifted
from forecasting.models._pooled.history import History
from forecasting.models._pooled.paths import joint_forecast, without_history
from forecasting.models._pooled.recipe import Recipe
from forecasting.models.fleet.customs import Months
from forecasting.models.fleet.learning import Lessons, learn
from forecasting.models.fleet.sections import SECTION_ATMS, Sections
from forecasting.models.fleet.snapshot import EFFECTS
from forecasting.panel import Freq, Panel
from forecasting.request import Request
from forecasting.threads import one_thread

_LEAST_HISTORY_DAYS, _MOST_HISTORY_DAYS = 28, 2000
# The weights are learnt anew once the history has grown by this share, or monthly after a shift of level.
_RELEARN_SHARE, _RELEARN_DAYS, _SHIFT_RELEARN_DAYS = 0.25, 182, 28


@dataclass
class Fleet(Forecaster):
    """A level for each ATM, times weekday, payday, holiday and yearly effects that the fleet shares.

    Args:
        months: the months that pay follows. The default finds them from the data.
        history_days: how many of the latest days to learn from. Time grows with its square or faster.

    Attributes:
        customs_: the months, the weekend and, if no country was given, the feasts that the fit uses.
    """

    months: Literal["auto", "gregorian", "solar_hijri", "lunar_hijri"] = "auto"
    history_days: int = 1162

    ignores = frozenset({"paydays"})
    refit_days = 364
    joint = uses_regressors = True
    section_size = SECTION_ATMS
    sampler_type = Recipe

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
        if self._snapshot is None:
            return table.assign(**dict.fromkeys(EFFECTS, 1.0), forecast=table["level"])
        step_days = 7 // self._snapshot.leader.per_week
        first, stop = (
            (day - self._snapshot.leader.next_day).days for day in (forecast.start, forecast.end + DAY)
        )
        with one_thread():
            effects = self._snapshot.effects(-(-stop // 7))
        fell_back = np.repeat([bool(reason) for reason in forecast.fallback], horizon)
        product, before = np.float64(1), np.float64(1)
        for name, factors in effects.items():
            # Over a week, an effect's factor is how much it changes the total of those before it.
            product = product * factors[:, first // step_days : stop // step_days]
            after = product.reshape(len(table), -1).mean(axis=1)
            table[name], before = np.where(fell_back, 1, after / before), after
        table["forecast"] = table["level"]
        table["level"] /= table[list(effects)].prod(axis=1)
        return table

    def _fit(self) -> None:
        self._fitted_on = self._learnt_on = self._relearn_on = self.panel_.end
        self._week = -1
        self._lessons: Lessons | None = None
        self._update()

    def _update(self) -> None:
        """Each week from the fit starts a new snapshot, which is left unmade until a forecast needs it."""
        panel, week = self.panel_, (self.panel_.end - self._fitted_on).days // 7
        if is_new_week := week > self._week:
            self._snapshot: Sections | None = None
            self._unread: list[Panel] = []
        self._week = week
        self._unread.append(panel)
        if is_new_week and (panel.end - self._learnt_on).days >= _SHIFT_RELEARN_DAYS:
            self._relearn_on = panel.end if fleet_has_shifted(panel) else self._relearn_on
        if panel.end >= self._relearn_on and (is_new_week or self._relearn_on == self._fitted_on):
            with one_thread():
                history = History.of(panel, self.history_days)
                if (history.demand > 0).any():
                    self._learn(history)

    def _learn(self, history: History) -> None:
        self._lessons = learn(history, self.panel_, None if self.months == "auto" else self.months)
        self.customs_ = self._lessons.customs
        wait = min(max(int(_RELEARN_SHARE * history.n_steps * history.step_days), 1), _RELEARN_DAYS)
        self._learnt_on, self._relearn_on = self.panel_.end, self.panel_.end + wait * DAY

    def _read(self) -> Sections | None:
        while self._unread and self._lessons:
            panel = self._unread.pop(0)
            if self._snapshot is None or not self._snapshot.catch_up(panel):
                history = History.of(panel, self.history_days)
                self._snapshot = (
                    Sections(history, panel, self._lessons) if (history.demand > 0).any() else None
                )
        return self._snapshot

    def sampler(self, request: Request) -> Recipe | None:
        """What `_predict` draws from. A replay stores this, and draws only the paths that it uses."""
        with one_thread():
            return None if (sections := self._read()) is None else sections.recipe(request, self.panel_)

    def _predict(self, request: Request) -> Forecast:
        recipe = self.sampler(request)
        if recipe is None or self._snapshot is None:
            return without_history(request)
        return joint_forecast(request, self._snapshot.leader.next_day, recipe)
