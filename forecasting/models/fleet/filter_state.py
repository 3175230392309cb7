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
from forecasting.models.fleet.cohorts import Factorizations
from forecasting.models.fleet.covariance import KernelSum
from forecasting.models.fleet.days import DayFeatures
from forecasting.models.fleet.filtering import Filter, LogForecast, log_amounts
from forecasting.models.fleet.hyperparameters import Hyperparameters
from forecasting.models.fleet.local_events import LocalEvents, event_days
from forecasting.panel import Panel

# A longer horizon works too, but each call then has to extend the covariances.
_READY_WEEKS = 10
# The doubt about a first feast, as a share of what holidays usually do. It falls with each feast seen.
_FEAST_DOUBT = 0.7
# An ATM's busiest day says how busy it can get once it has paid out on so many days, most of a year.
_LEAST_DAYS_FOR_CAP = 300
EFFECTS = ("weekday", "payday", "holiday", "yearly")


class _SharedByFleet(NamedTuple):
    days: DayFeatures
    factorizations: Factorizations
    events: LocalEvents


class FilterState:
    """A filter that has read the history of the ATMs at `rows`, and the errors that it made on the way.

    Args:
        history, panel: of the whole fleet.
        first: the step from which each ATM of the fleet is read.
        reference: the state of a sample of the fleet, from which to take what the fleet shares.
    """

    def __init__(
        self,
        history: History,
        panel: Panel,
        hyperparameters: Hyperparameters,
        rows: np.ndarray,
        first: np.ndarray,
        reference: "FilterState | None" = None,
    ) -> None:
        self._panel = panel
        self._hyperparameters = hyperparameters
        self._rows = rows
        self._reference = reference
        self._history, self.disruptions = hyperparameters.ordinary(history, panel, rows)
        self._shared: _SharedByFleet = reference._shared if reference else self._learn_shared(history)
        self._take_calendar(self._shared.days)
        self._busiest = _busiest_steps(self._history)

        ordinary = self._history.without(self._holiday_factors)
        reference_filter = reference._filter if reference else None
        self._filter: Filter = Filter(ordinary, self._shared.factorizations, first[rows], reference_filter)
        forecasts = self._with_feast_doubt(self._filter.read(ordinary), history.origins)
        self._usual_fleet_variance = np.median(forecasts.fleet_variance, axis=0)
        chances = open_chances(self._history, self._shared.days.is_holiday)
        self._open_chances = chances[-1].copy()
        past = self._past_forecasts(forecasts, chances)
        self.calibration: Calibration = calibrate(
            ordinary, past, reference.calibration if reference else None
        )

    @property
    def next_day(self) -> pd.Timestamp:
        return self._history.start + self._filter.now * self._history.step_days * DAY

    @property
    def per_week(self) -> int:
        return self._history.per_week

    def catch_up(self, panel: Panel) -> None:
        """Reads the new days. Those of a disruption say nothing about the usual demand."""
        new_days = np.s_[self._rows, panel.column(self.next_day) :]
        amounts = panel.least_demand[new_days]
        amounts = amounts / self.known_factors(self._coming(amounts.shape[1]))
        amounts[self.disruptions.age > 0] = np.nan
        is_bound = np.zeros(amounts.shape, dtype=bool) if panel.censored is None else panel.censored[new_days]
        self._filter.advance(log_amounts(amounts), is_bound.T)

    def ahead(self, weeks: int) -> WeeksAhead:
        ready = self._reaching(weeks)
        count = weeks * self.per_week
        coming = self._coming(count)

        def by_week(steps: np.ndarray) -> np.ndarray:
            return steps.reshape(len(self._rows), weeks, self.per_week)

        forecast = ready._with_feast_doubt(ready._filter.forecast(weeks), np.array(coming.start))
        is_open = open_on(self._open_chances, ready._is_holiday[coming], self._elapsed)
        ordinary = np.exp(forecast.log_mean) * is_open
        factors = ready.known_factors(coming) * ready._cap_factors(forecast, coming)
        everyone = np.arange(len(self._rows))
        centre, scale = self.calibration.locate(everyone, by_week(ordinary), forecast.week_sd, forecast.noise)
        return WeeksAhead(
            start=self.next_day,
            elapsed=self._elapsed,
            mean=by_week(ordinary * factors),
            is_open=by_week(is_open),
            step_sd=by_week(ready._filter.step_sd(coming.start, count) * forecast.noise[:, None]),
            centre=centre,
            scale=scale,
            alike=self._alike(forecast),
        )

    def effects(self, weeks: int) -> dict[str, np.ndarray]:
        """The calendar's factors in the forecast, each ATMs × steps."""
        ready = self._reaching(weeks)
        count = weeks * self.per_week
        coming = self._coming(count)
        covariance = self._covariance(weeks + 1)
        factors = {}
        for effect in EFFECTS:
            of_fleet, of_atm = (covariance.with_effect(row, effect) for row in self._hyperparameters.weights)
            factors[effect] = np.exp(ready._filter.part_ahead(of_fleet, of_atm, count))
        open_by_weekday = open_on(self._open_chances, np.zeros(count, dtype=bool), self._elapsed)
        is_open = open_on(self._open_chances, ready._is_holiday[coming], self._elapsed)
        factors["weekday"] *= open_by_weekday
        factors["holiday"] *= is_open / open_by_weekday * ready._holiday_factors[:, coming]
        factors["holiday"] *= ready._cap_factors(ready._filter.forecast(weeks), coming)
        for effect, estimated in ready._estimated_factors.items():
            factors[effect] = factors.get(effect, 1) * estimated[:, coming]
        return factors

    def known_factors(self, steps: slice) -> np.ndarray:
        """ATMs × steps: the product of all the effects that are divided out before the filter reads a day."""
        every = [self._holiday_factors, *self._estimated_factors.values()]
        return np.prod([factors[:, steps] for factors in every], axis=0)

    @property
    def _elapsed(self) -> int:
        """The steps that `catch_up` has read."""
        return self._filter.now - self._history.n_steps

    def _coming(self, count: int) -> slice:
        return slice(self._filter.now, self._filter.now + count)

    def _covariance(self, weeks: int) -> KernelSum:
        history = (self._reference or self)._history
        return self._hyperparameters.covariance(history, self._panel.calendar, weeks)

    def _factorized(self, covariance: KernelSum) -> Factorizations:
        of_fleet, of_atm = (covariance.total(row) for row in self._hyperparameters.weights)
        return Factorizations(of_fleet, of_atm, self._history.step_days)

    def _learn_shared(self, whole: History) -> _SharedByFleet:
        covariance = self._covariance(_READY_WEEKS)
        factorizations = self._factorized(covariance)
        # Local events are learnt from every ATM that has any, whether or not it is in the sample.
        with_events = event_days(self._panel, whole, whole.n_steps, np.arange(whole.n_atms))["row"]
        rows = np.union1d(self._rows, with_events)
        history = self._history
        if len(rows) > len(self._rows):
            history, _ = self._hyperparameters.ordinary(whole, self._panel, rows)
        history = history.without(covariance.days.usual_factors)
        events = LocalEvents.learn(self._panel, history, rows, factorizations)
        return _SharedByFleet(covariance.days, factorizations, events)

    def _take_calendar(self, days: DayFeatures) -> None:
        self._is_holiday = days.is_holiday[:: self._history.step_days]
        self._usual_logs = np.log(days.usual_factors)
        n_steps = len(self._is_holiday)
        local = self._shared.events.factors(self._panel, self._history, n_steps, self._rows)
        self._holiday_factors = days.usual_factors * local
        self._estimated_factors = self._hyperparameters.factors(
            self._history, self._panel, n_steps, self._rows
        )

    def _reaching(self, weeks: int) -> "FilterState":
        if weeks < _READY_WEEKS:
            return self
        covariance = self._covariance(weeks + 1)
        longer = copy.copy(self)
        longer._take_calendar(covariance.days)
        longer._filter = copy.copy(self._filter)
        longer._filter.use(self._factorized(covariance))
        return longer

    def _past_forecasts(self, forecasts: LogForecast, open_chances: np.ndarray) -> PastForecasts:
        means = np.exp(forecasts.log_mean)
        closing = np.flatnonzero((open_chances < 1).any(axis=(0, 2)))
        for at, origin in enumerate(self._history.origins):
            is_holiday = self._is_holiday[origin : origin + means.shape[2]]
            means[at, closing] *= open_on(open_chances[at, closing], is_holiday)
        return PastForecasts(
            means=means.reshape(*means.shape[:2], RECORD_WEEKS, self.per_week),
            week_sd=forecasts.week_sd,
            step_sd=self._filter.step_sd(0, self._filter.span),
            noise=forecasts.noise,
            first=self._filter.first,
        )

    def _cap_factors(self, forecast: LogForecast, coming: slice) -> np.ndarray:
        """ATMs × steps: they keep what holidays usually do from lifting a mean above the busiest day.

        Effects multiply, so a payday before a feast would soar. But the same pay is only drawn once.
        """
        usual = np.exp(self._usual_logs[coming])
        mean = np.exp(forecast.log_mean) * self._holiday_factors[:, coming]
        # The cap takes back no more than holidays added.
        lowest = np.minimum(1 / usual, 1)
        return np.clip(self._busiest[:, None] / mean, lowest, 1)

    def _with_feast_doubt(self, forecast: LogForecast, origins: np.ndarray) -> LogForecast:
        """Widens the weeks around a feast. In a kernel, the doubt would let its first days move the mean."""
        steps = origins[..., None] + np.arange(forecast.week_sd.shape[-1] * self.per_week)
        usual = self._usual_logs[steps].reshape(*origins.shape, -1, self.per_week).mean(axis=-1)
        feasts_seen = self._shared.days.feasts_seen[origins * self._history.step_days]
        variance = (_FEAST_DOUBT * usual) ** 2 / (1 + feasts_seen[..., None])
        week_sd = np.sqrt(forecast.week_sd**2 + variance[..., None, :])
        return replace(forecast, week_sd=week_sd, fleet_variance=forecast.fleet_variance + variance)

    def _alike(self, forecast: LogForecast) -> np.ndarray:
        """Around a feast, most of what is unknown is unknown for the whole fleet."""
        leads = np.minimum(range(forecast.week_sd.shape[-1]), RECORD_WEEKS - 1)
        unusual = np.maximum(forecast.fleet_variance - self._usual_fleet_variance[leads], 0)
        return unusual / (forecast.week_sd**2 - unusual)


def _busiest_steps(history: History) -> np.ndarray:
    """Each ATM's highest demand, or infinity if it is too young to tell."""
    days_seen = (history.amounts > 0).sum(axis=1) * history.step_days
    return np.where(days_seen >= _LEAST_DAYS_FOR_CAP, np.fmax.reduce(history.amounts, axis=1), np.inf)
