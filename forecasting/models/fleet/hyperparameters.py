"""What is costly to estimate and changes slowly: the calendar, the seasons and the kernels' weights."""

from dataclasses import dataclass, replace

import numpy as np

from forecasting.calendar import DAY, Calendar
from forecasting.models._pooled.disruptions import Disruptions
from forecasting.models._pooled.history import RECORD_WEEKS, History
from forecasting.models.fleet.covariance import KernelSum, block_means
from forecasting.models.fleet.days import DayFeatures
from forecasting.models.fleet.evidence import improved_weights
from forecasting.models.fleet.kept_calendar import KeptCalendar, Months, months_and_weekend
from forecasting.models.fleet.observance import with_holidays
from forecasting.models.fleet.profiles import Profiles
from forecasting.models.fleet.seasons import LEAST_WEEKS, Seasons, estimate_seasons
from forecasting.models.fleet.series import common_logs, own_week_logs, whole_weeks
from forecasting.models.fleet.slopes import Slopes
from forecasting.panel import Panel

# Enough for the weights, and bounds the time.
_SAMPLE_ATMS = 300


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """`weights` are 2 × kernels: for the fleet's common series, and for each ATM's departures from it."""

    calendar: KeptCalendar
    weights: np.ndarray
    seasons: Seasons | None = None
    profiles: Profiles | None = None
    slopes: Slopes | None = None

    def covariance(self, history: History, calendar: Calendar, weeks: int) -> KernelSum:
        """For the days of the history and of `weeks` more."""
        count = history.n_steps * history.step_days + 7 * weeks
        log_season = self.seasons.of_fleet(history.start, count) if self.seasons else np.zeros(count)
        days = DayFeatures(history, count, calendar, self.calendar, log_season)
        return KernelSum(days, history.step_days, history.n_steps)

    def factors(
        self, history: History, panel: Panel, n_steps: int, rows: np.ndarray
    ) -> dict[str, np.ndarray]:
        """The effects taken as known, by name: the ATMs at `rows` × steps from the history's start."""
        factors = self.profiles.factors(history.start, n_steps, rows) if self.profiles else {}
        if self.seasons:
            by_day = np.exp(self.seasons.of_atms(rows, history.start, n_steps * history.step_days))
            factors["yearly"] = by_day.reshape(len(rows), n_steps, -1).mean(axis=2)
        if self.slopes and panel.regressors:
            factors["regressors"] = self.slopes.factors(panel.regressors, history, n_steps, rows)
        return factors

    def ordinary(self, history: History, panel: Panel, rows: np.ndarray) -> tuple[History, Disruptions]:
        """These rows of the history, without those effects or disruptions. A low season is then none."""
        history = history.take(rows)
        for factors in self.factors(history, panel, history.n_steps, rows).values():
            history = history.without(factors)
        disruptions = Disruptions.find(history)
        return disruptions.hidden_from(history), disruptions


def estimate(given: History, panel: Panel, months: Months | None) -> Hyperparameters:
    """Rough weights show which holidays are kept and what the seasons are. The final ones allow for both."""
    history = given
    slopes = None
    if panel.regressors:
        slopes = Slopes.learn(panel.regressors, given)
        everyone = np.arange(given.n_atms)
        history = given.without(slopes.factors(panel.regressors, given, given.n_steps, everyone))
    rows = history.sample(_SAMPLE_ATMS)
    spells = Disruptions.find(history)
    sample = spells.hidden_from(history).take(rows)

    found = Hyperparameters(months_and_weekend(sample, panel.calendar, months), np.empty(0), slopes=slopes)
    covariance = found.covariance(sample, panel.calendar, RECORD_WEEKS)
    priors = covariance.prior_weights(sample.n_atms)
    rough = improved_weights(sample, covariance, priors)
    found = replace(found, weights=rough.weights)

    # From here on, the spells that come every year stay in: they belong to a season.
    history = spells.seen_once(history.per_week).hidden_from(history)
    common = common_logs(history.take(rows), rough.common)
    kept = _kept_holidays(found, sample, common, panel.calendar)
    if kept != found.calendar:
        of_holidays = covariance.marks("holiday", "noise near holidays")
        found = replace(found, calendar=kept, weights=np.where(of_holidays, priors, found.weights))
        covariance = found.covariance(sample, panel.calendar, RECORD_WEEKS)

    found = replace(found, seasons=_seasons(history, common, covariance, found.weights))
    if panel.attributes is not None and not panel.attributes.empty:
        found = replace(found, profiles=Profiles.learn(panel.attributes, rows, sample, common, kept.months))

    sample, _ = found.ordinary(given, panel, rows)
    if found.seasons:
        covariance = found.covariance(sample, panel.calendar, RECORD_WEEKS)
    return replace(found, weights=improved_weights(sample, covariance, found.weights).weights)


def _kept_holidays(
    found: Hyperparameters, sample: History, common: np.ndarray, calendar: Calendar
) -> KeptCalendar:
    if sample.step_days > 1:
        return found.calendar
    # The kernels are told of no holidays, and those of the year are left out. Either would explain the
    # holidays, and leave no evidence.
    blind = found.covariance(sample, Calendar(), 0)
    ordinary_days = blind.of_history(found.weights[0] * ~blind.marks("yearly"))
    return with_holidays(found.calendar, common, ordinary_days, sample.start, calendar)


def _seasons(
    history: History, common: np.ndarray, covariance: KernelSum, weights: np.ndarray
) -> Seasons | None:
    n_weeks = history.n_steps // history.per_week
    if n_weeks < LEAST_WEEKS:
        return None
    # The seasons' own model has the drift. The other kernels keep it from taking a feast for a season.
    is_background = ~covariance.marks("yearly", "months")
    of_fleet, of_atm = (
        block_means(covariance.of_history(row * is_background), history.per_week) for row in weights
    )
    usual = np.log(covariance.days.usual_factors[: history.n_steps])
    fleet_logs = whole_weeks(common - usual, history.per_week).mean(axis=1)
    start = history.next_day - 7 * n_weeks * DAY
    return estimate_seasons(fleet_logs, own_week_logs(history, common), of_fleet, of_atm, start)
