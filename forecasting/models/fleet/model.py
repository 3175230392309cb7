"""The forecaster that users see."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import pandas as pd

from forecasting.base import Forecaster
from forecasting.calendar import DAY
from forecasting.errors import InputError, suggest
from forecasting.forecast import Forecast
from forecasting.models.fleet.customs import Months, find_customs
from forecasting.models.fleet.disruptions import Disruptions
from forecasting.models.fleet.evidence import learn_weights
from forecasting.models.fleet.filtering import RECORD_WEEKS
from forecasting.models.fleet.history import History
from forecasting.models.fleet.paths import sample_paths
from forecasting.models.fleet.snapshot import EFFECTS, Snapshot, describe
from forecasting.models.fleet.spread import to_ratio
from forecasting.panel import Freq, Panel
from forecasting.request import Request
from forecasting.threads import one_thread

_LEARNING_ATMS = 300
_LEAST_HISTORY_DAYS, _MOST_HISTORY_DAYS = 28, 2000
# The weights are learnt anew once the history has grown by this share.
_RELEARN_SHARE = 0.25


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
    history_days: int = 798

    ignores = frozenset({"paydays"})
    refit_days = 364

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
        money and the effects are factors. `horizon` and `freq` are as in `predict`.
        """
        forecast = self.predict(horizon, freq=freq, n_paths=1)
        table = forecast.to_frame()[["atm", "date"]].assign(level=forecast.mean.ravel())
        if self._snapshot is None:
            return table.assign(**dict.fromkeys(EFFECTS, 1.0), forecast=table["level"])
        step_days = 7 // self._snapshot.per_week
        first, stop = ((day - self._snapshot.next_day).days for day in (forecast.start, forecast.end + DAY))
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
        self._fitted_on = self._relearn_on = self.panel_.end
        self._week = -1
        self._update()

    def _update(self) -> None:
        """Each week from the fit starts a new snapshot, which is left unmade until a forecast needs it."""
        panel, week = self.panel_, (self.panel_.end - self._fitted_on).days // 7
        if is_new_week := week > self._week:
            self._snapshot: Snapshot | None = None
            self._unread: list[Panel] = []
        self._week = week
        self._unread.append(panel)
        if panel.end >= self._relearn_on and (is_new_week or self._relearn_on == self._fitted_on):
            with one_thread():
                history, _ = self._history(panel)
                if (history.demand > 0).any():
                    self._learn(history.take(history.sample(_LEARNING_ATMS)))

    def _history(self, panel: Panel) -> tuple[History, Disruptions]:
        history = History.of(panel, self.history_days)
        disruptions = Disruptions.find(history)
        return disruptions.hidden_from(history), disruptions

    def _learn(self, sample: History) -> None:
        panel = self.panel_
        self.customs_ = find_customs(sample, panel.calendar, None if self.months == "auto" else self.months)
        days, covariance = describe(sample, panel, self.customs_, RECORD_WEEKS)
        self._weights = learn_weights(sample.without(days.usual_factors), covariance)
        self._relearn_on = panel.end + max(int(_RELEARN_SHARE * sample.n_steps * sample.step_days), 1) * DAY

    def _read(self) -> None:
        self._disruptions: Disruptions
        while self._unread:
            panel = self._unread.pop(0)
            if self._snapshot is None or not self._snapshot.catch_up(panel, self._disruptions.age > 0):
                history, self._disruptions = self._history(panel)
                known = (history.demand > 0).any()
                self._snapshot = Snapshot(history, panel, self.customs_, self._weights) if known else None

    def _predict(self, request: Request) -> Forecast:
        with one_thread():
            self._read()
        snapshot, n_atms = self._snapshot, len(request.atms)
        start = request.cutoff + DAY if snapshot is None else snapshot.next_day
        per_week = 7 if snapshot is None else snapshot.per_week
        weeks = (request.end - start).days // 7 + 1
        paths = np.full((n_atms, request.n_paths, weeks * per_week), np.nan, dtype=np.float32)
        expected = np.full((n_atms, weeks * per_week), np.nan)
        if snapshot is not None:
            with one_thread():
                ahead, blocks = snapshot.ahead(weeks, request.rows), snapshot.blocks
                means = ahead.mean * (7 // per_week)
                ratios = blocks.mean_ratio(ahead.centre, ahead.scale)
                ratios *= self._disruptions.mean_factors(request.rows, weeks)
                expected = (means * ratios[..., None]).reshape(expected.shape)
                for at in np.flatnonzero(np.isfinite(expected[:, 0])):
                    rng = request.rng(request.atms[at])
                    errors, shapes = blocks.draw(request.n_paths, weeks, rng)
                    ratios = to_ratio(ahead.centre[at] + ahead.scale[at] * errors).astype(np.float32)
                    if self._disruptions.age[request.rows[at]]:
                        ratios *= self._disruptions.factors(request.rows[at], request.n_paths, weeks, rng)
                    shapes *= ahead.step_sd[at]
                    paths[at] = sample_paths(ratios, shapes, means[at], ahead.is_open[at], rng)
        reasons = tuple("no withdrawals to learn from" if np.isnan(mean) else "" for mean in expected[:, 0])
        return Forecast(
            request.atms,
            request.cutoff,
            start,
            paths,
            7 // per_week,
            expected=expected,
            fallback=reasons,
            method="errors at earlier origins",
        )
