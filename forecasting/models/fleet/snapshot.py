"""The model's state at a cutoff."""

import copy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from forecasting.calendar import DAY
from forecasting.models.fleet import experts
from forecasting.models.fleet.calibration import calibrate
from forecasting.models.fleet.closures import open_chances, open_on
from forecasting.models.fleet.customs import Customs
from forecasting.models.fleet.days import DayFeatures
from forecasting.models.fleet.filtering import RECORD_WEEKS, Filter
from forecasting.models.fleet.history import History
from forecasting.models.fleet.kernels import KernelSum
from forecasting.models.fleet.local_events import LocalEvents
from forecasting.models.fleet.paths import ResidualBlocks
from forecasting.panel import Panel

# A longer horizon works too, but each call then has to extend the covariances.
_READY_WEEKS = 10
EFFECTS = ("weekday", "payday", "holiday", "yearly")


def describe(history: History, panel: Panel, customs: Customs, weeks: int) -> tuple[DayFeatures, KernelSum]:
    """The days of the history and of `weeks` more, and their covariance."""
    days = DayFeatures(history, history.n_steps * history.step_days + 7 * weeks, panel.calendar, customs)
    return days, KernelSum(days, history.step_days)


@dataclass(frozen=True, eq=False)
class WeeksAhead:
    """The coming weeks. Arrays are ATMs × weeks × steps, but ATMs × weeks for the errors of totals."""

    mean: np.ndarray
    is_open: np.ndarray
    step_sd: np.ndarray
    centre: np.ndarray
    scale: np.ndarray


class Snapshot:
    """A filter that has read the history, and the errors that it made on the way."""

    def __init__(self, history: History, panel: Panel, customs: Customs, weights: np.ndarray) -> None:
        self._history, self._panel, self._customs, self._weights = history, panel, customs, weights
        days, covariance = describe(history, panel, customs, _READY_WEEKS)
        totals = [covariance.total(row) for row in weights]
        self._events = LocalEvents.learn(panel, history.without(days.usual_factors), totals)
        self._take_calendar(days)
        ordinary = history.without(self._factors)
        self._state = Filter(ordinary, totals)
        forecasts = self._state.read(ordinary)

        common, own = self._state.cleaned()
        drift = covariance.total(weights[0] * [name == "months" for name in covariance.kernels])
        season = covariance.total(weights[1] * covariance.of_effect("yearly"))
        level = experts.corrections(common, totals[0], drift, history.per_week)
        yearly = experts.corrections(own, totals[1], season, history.per_week)
        chances = open_chances(history, days.holiday)
        self._level, self._yearly, self._chances = level[-1].copy(), yearly[-1].copy(), chances[-1].copy()

        means = np.exp(forecasts.log_mean + np.repeat(level + yearly, history.per_week, axis=2))
        for position, origin in enumerate(history.origins):
            means[position] *= open_on(chances[position], self._holiday[origin : origin + means.shape[2]])
        means = means.reshape(*means.shape[:2], RECORD_WEEKS, history.per_week)
        self.calibration = calibrate(ordinary, self._state, forecasts, means)

    @property
    def next_day(self) -> pd.Timestamp:
        return self._history.start + self._state.now * self._history.step_days * DAY

    @property
    def per_week(self) -> int:
        return self._history.per_week

    def catch_up(self, panel: Panel, ignored: np.ndarray) -> bool:
        """Reads the new days of all but the `ignored` ATMs, unless it takes a new snapshot."""
        old, new = self._panel.calendar, panel.calendar
        days = slice(panel.column(self.next_day), panel.n_days)
        if (
            panel.weekly_source
            or days.start < 0
            or (old.country != new.country or not old.events.equals(new.events))
            or (panel.amounts[~self._state.started, days] > 0).any()
        ):
            return False
        amounts, now = panel.amounts[:, days], self._state.now
        amounts = amounts / self._factors[:, now : now + amounts.shape[1]]
        amounts[ignored] = np.nan
        bounds = np.zeros(amounts.shape, dtype=bool) if panel.censored is None else panel.censored[:, days]
        self._state.advance(np.log(np.where(amounts > 0, amounts, np.nan)).T.astype(np.float32), bounds.T)
        return True

    def ahead(self, weeks: int, rows: np.ndarray) -> WeeksAhead:
        ready = self._reaching(weeks)
        state, count = ready._state, weeks * self.per_week
        forecast, coming = state.forecast(weeks), slice(state.now, state.now + count)
        is_open = open_on(self._chances[rows], ready._holiday[coming], self._elapsed)
        mean = (
            np.exp(forecast.log_mean[rows] + self._by_step(self._level + self._yearly, count)[rows]) * is_open
        )
        shape = (len(rows), weeks, self.per_week)
        spread, recent, noise = (
            self.calibration.spread,
            self.calibration.recent.at(rows),
            forecast.noise[rows],
        )
        features = spread.features(recent, mean.reshape(shape).mean(axis=2), forecast.week_sd[rows], noise)
        step_sd = state.step_sd(state.now, count)[rows] * noise[:, None]
        mean *= ready._factors[rows, coming]
        return WeeksAhead(
            mean.reshape(shape), is_open.reshape(shape), step_sd.reshape(shape), *spread.locate(features)
        )

    @property
    def blocks(self) -> ResidualBlocks:
        """The earlier errors, turned so that each falls on its own weekday."""
        blocks = self.calibration.blocks
        return replace(blocks, shapes=np.roll(blocks.shapes, -self._elapsed, axis=2))

    def effects(self, weeks: int) -> dict[str, np.ndarray]:
        """The calendar's factors in the forecast, each ATMs × steps."""
        ready = self._reaching(weeks)
        state, count = ready._state, weeks * self.per_week
        _, covariance = describe(self._history, self._panel, self._customs, weeks + 1)
        factors = {}
        for effect in EFFECTS:
            parts = [covariance.share(row, effect) for row in self._weights]
            factors[effect] = np.exp(state.part_ahead(parts, count))
        coming = slice(state.now, state.now + count)
        by_weekday = open_on(self._chances, np.zeros(count, dtype=bool), self._elapsed)
        factors["weekday"] *= by_weekday
        factors["holiday"] *= open_on(self._chances, ready._holiday[coming], self._elapsed) / by_weekday
        factors["holiday"] *= ready._factors[:, coming]
        factors["yearly"] *= np.exp(self._by_step(self._yearly, count))
        return factors

    @property
    def _elapsed(self) -> int:
        return self._state.now - self._history.n_steps

    def _by_step(self, weekly: np.ndarray, count: int) -> np.ndarray:
        return weekly[:, np.minimum((self._elapsed + np.arange(count)) // self.per_week, RECORD_WEEKS - 1)]

    def _take_calendar(self, days: DayFeatures) -> None:
        self._holiday = days.holiday[:: self._history.step_days]
        self._factors = (
            self._events.factors(self._panel, self._history, len(self._holiday)) * days.usual_factors
        )

    def _reaching(self, weeks: int) -> "Snapshot":
        if weeks < _READY_WEEKS:
            return self
        days, covariance = describe(self._history, self._panel, self._customs, weeks + 1)
        longer = copy.copy(self)
        longer._take_calendar(days)
        longer._state = copy.copy(self._state)
        longer._state.extend([covariance.total(row) for row in self._weights])
        return longer
