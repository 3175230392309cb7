"""The model's state at a cutoff."""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasting.calendar import DAY
from forecasting.models._pooled.calibration import Calibration, PastForecasts, calibrate
from forecasting.models._pooled.closures import open_chances, open_on
from forecasting.models._pooled.history import RECORD_WEEKS, History
from forecasting.models._pooled.paths import WeeksAhead
from forecasting.models.fleet import experts
from forecasting.models.fleet.days import DayFeatures
from forecasting.models.fleet.filtering import Filter, LogForecast
from forecasting.models.fleet.kernels import KernelSum, block_means
from forecasting.models.fleet.learning import Lessons
from forecasting.models.fleet.local_events import LocalEvents, event_days
from forecasting.models.fleet.shifts import SHIFT_WEEKS
from forecasting.panel import Panel

# A longer horizon works too, but each call then has to extend the covariances.
_READY_WEEKS = 10
_FEAST_DOUBT = 0.6
EFFECTS = ("weekday", "payday", "holiday", "yearly")


class _SharedByFleet(NamedTuple):
    """`totals` are the covariances of the filter; `drift` and `season` those of `experts.corrections`."""

    days: DayFeatures
    totals: list[np.ndarray]
    drift: tuple[np.ndarray, np.ndarray]
    season: tuple[np.ndarray, np.ndarray]
    events: LocalEvents


class Snapshot:
    """A filter that has read the history of the ATMs at `rows`, and the errors that it made on the way.

    Args:
        history, panel: of the whole fleet.
        first: the step from which each ATM of the fleet is read.
        leader: a snapshot of other ATMs, which has learnt what the fleet shares.
    """

    def __init__(
        self,
        history: History,
        panel: Panel,
        lessons: Lessons,
        rows: np.ndarray,
        first: np.ndarray,
        leader: "Snapshot | None" = None,
    ) -> None:
        self._panel, self._lessons, self._rows, self._leader = panel, lessons, rows, leader
        self._history, self.disruptions = lessons.ordinary(history, panel, rows)
        self._shared: _SharedByFleet = leader._shared if leader else self._learn_shared(history)
        history, days, totals = self._history, self._shared.days, self._shared.totals
        self._take_calendar(days)
        ordinary = history.without(self._factors)
        self._state: Filter = Filter(ordinary, totals, first[rows], leader._state if leader else None)
        forecasts = self._in_doubt(self._state.read(ordinary), history.origins)

        common, own = self._state.cleaned()
        level = experts.corrections(common, *self._shared.drift, history.per_week)
        yearly = experts.corrections(own, *self._shared.season, history.per_week)
        chances = open_chances(history, days.holiday)
        self._level, self._yearly, self._chances = level[-1].copy(), yearly[-1].copy(), chances[-1].copy()

        means = np.exp(forecasts.log_mean + np.repeat(level + yearly, history.per_week, axis=2))
        closing = np.flatnonzero((chances < 1).any(axis=(0, 2)))
        for at, origin in enumerate(history.origins):
            means[at, closing] *= open_on(
                chances[at, closing], self._holiday[origin : origin + means.shape[2]]
            )
        means = means.reshape(*means.shape[:2], RECORD_WEEKS, history.per_week)
        weeks_to_break = np.subtract.outer(self._state.breaks, history.origins) / history.per_week
        broken = ((weeks_to_break > 0) & (weeks_to_break <= SHIFT_WEEKS + RECORD_WEEKS)).any(axis=0)
        step_sd = self._state.step_sd(0, self._state.span)
        self._usual_variance = np.median(forecasts.fleet_variance, axis=0)
        past = PastForecasts(means, forecasts.week_sd, step_sd, forecasts.noise, self._state.first, broken)
        self.calibration: Calibration = calibrate(ordinary, past, leader.calibration if leader else None)

    def _learn_shared(self, whole: History) -> _SharedByFleet:
        panel, lessons, weights = self._panel, self._lessons, self._lessons.weights
        days, covariance = lessons.describe(self._history, panel.calendar, _READY_WEEKS)
        totals = [covariance.total(row) for row in weights]
        with_events = event_days(panel, whole, whole.n_steps, np.arange(whole.n_atms))["row"]
        rows, history = np.union1d(self._rows, with_events), self._history
        if len(rows) > len(self._rows):
            history = lessons.ordinary(whole, panel, rows)[0]
        events = LocalEvents.learn(panel, history.without(days.usual_factors), rows, totals)
        drift = covariance.total(weights[0] * covariance.named("months"))
        season = covariance.total(weights[1] * covariance.of_effect("yearly"))
        skip = whole.n_steps % whole.per_week
        weekly = [
            block_means(one[skip:, skip:], whole.per_week) for one in (totals[0], drift, totals[1], season)
        ]
        return _SharedByFleet(days, totals, (weekly[0], weekly[1]), (weekly[2], weekly[3]), events)

    @property
    def next_day(self) -> pd.Timestamp:
        return self._history.start + self._state.now * self._history.step_days * DAY

    @property
    def per_week(self) -> int:
        return self._history.per_week

    def catch_up(self, panel: Panel) -> None:
        """Reads the new days. Those of a disruption say nothing about the usual demand."""
        days = np.s_[self._rows, panel.column(self.next_day) :]
        amounts = panel.least_demand[days]
        amounts = amounts / self._known_factors(slice(self._state.now, self._state.now + amounts.shape[1]))
        amounts[self.disruptions.age > 0] = np.nan
        bounds = np.zeros(amounts.shape, dtype=bool) if panel.censored is None else panel.censored[days]
        self._state.advance(np.log(np.where(amounts > 0, amounts, np.nan)).T.astype(np.float32), bounds.T)

    def ahead(self, weeks: int) -> WeeksAhead:
        ready, shape = self._reaching(weeks), (len(self._rows), weeks, self.per_week)
        state, count = ready._state, weeks * self.per_week
        forecast = ready._in_doubt(state.forecast(weeks), np.array(state.now))
        coming, noise, week_sd = slice(state.now, state.now + count), forecast.noise, forecast.week_sd
        is_open = open_on(self._chances, ready._holiday[coming], self._elapsed)
        mean = np.exp(forecast.log_mean + self._by_step(self._level + self._yearly, count)) * is_open
        centre, scale = self.calibration.locate(np.arange(len(mean)), mean.reshape(shape), week_sd, noise)
        step_sd = state.step_sd(state.now, count) * noise[:, None]
        mean *= ready._known_factors(coming)
        mean, is_open, step_sd = (values.reshape(shape) for values in (mean, is_open, step_sd))
        alike = self._alike(forecast.fleet_variance, week_sd)
        return WeeksAhead(self.next_day, self._elapsed, mean, is_open, step_sd, centre, scale, alike)

    def effects(self, weeks: int) -> dict[str, np.ndarray]:
        """The calendar's factors in the forecast, each ATMs × steps."""
        ready = self._reaching(weeks)
        state, count = ready._state, weeks * self.per_week
        _, covariance = self._describe(weeks + 1)
        factors = {}
        for effect in EFFECTS:
            parts = [covariance.share(row, effect) for row in self._lessons.weights]
            factors[effect] = np.exp(state.part_ahead(parts, count))
        coming = slice(state.now, state.now + count)
        by_weekday = open_on(self._chances, np.zeros(count, dtype=bool), self._elapsed)
        factors["weekday"] *= by_weekday
        factors["holiday"] *= open_on(self._chances, ready._holiday[coming], self._elapsed) / by_weekday
        factors["holiday"] *= ready._factors[:, coming]
        factors["yearly"] *= np.exp(self._by_step(self._yearly, count))
        for effect, learnt in ready._learnt.items():
            factors[effect] = factors.get(effect, 1) * learnt[:, coming]
        return factors

    @property
    def _elapsed(self) -> int:
        return self._state.now - self._history.n_steps

    def _in_doubt(self, forecast: LogForecast, origins: np.ndarray) -> LogForecast:
        """Feasts differ from year to year more than their first days show, so this moves no mean."""
        steps = origins[..., None] + np.arange(forecast.week_sd.shape[-1] * self.per_week)
        usual = self._usual_logs[steps].reshape(*origins.shape, -1, self.per_week).mean(axis=-1)
        extra = (_FEAST_DOUBT * usual) ** 2
        week_sd = np.sqrt(forecast.week_sd**2 + extra[..., None, :])
        return replace(forecast, week_sd=week_sd, fleet_variance=forecast.fleet_variance + extra)

    def _alike(self, fleet_variance: np.ndarray, week_sd: np.ndarray) -> np.ndarray:
        """Around a feast or a peak, most of what is unknown is unknown for the whole fleet."""
        leads = np.minimum(range(week_sd.shape[-1]), RECORD_WEEKS - 1)
        unusual = np.maximum(fleet_variance - self._usual_variance[leads], 0)
        return unusual / (week_sd**2 - unusual)

    def _known_factors(self, steps: slice) -> np.ndarray:
        return np.prod([factors[:, steps] for factors in (self._factors, *self._learnt.values())], axis=0)

    def _by_step(self, weekly: np.ndarray, count: int) -> np.ndarray:
        return weekly[:, np.minimum((self._elapsed + np.arange(count)) // self.per_week, RECORD_WEEKS - 1)]

    def _describe(self, weeks: int) -> tuple[DayFeatures, KernelSum]:
        return self._lessons.describe((self._leader or self)._history, self._panel.calendar, weeks)

    def _take_calendar(self, days: DayFeatures) -> None:
        self._holiday = days.holiday[:: self._history.step_days]
        self._usual_logs = np.log(days.usual_factors)
        self._learnt = self._lessons.factors(self._history, self._panel, len(self._holiday), self._rows)
        self._factors = (
            self._shared.events.factors(self._panel, self._history, len(self._holiday), self._rows)
            * days.usual_factors
        )

    def _reaching(self, weeks: int) -> "Snapshot":
        if weeks < _READY_WEEKS:
            return self
        days, covariance = self._describe(weeks + 1)
        longer = copy.copy(self)
        longer._take_calendar(days)
        longer._state = copy.copy(self._state)
        longer._state.extend([covariance.total(row) for row in self._lessons.weights])
        return longer
