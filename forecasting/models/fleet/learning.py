"""What is costly to learn and changes slowly: the customs, the yearly peaks and the kernels' weights."""

from dataclasses import dataclass, replace

import numpy as np

from forecasting.calendar import Calendar
from forecasting.models._pooled.disruptions import Disruptions
from forecasting.models._pooled.history import RECORD_WEEKS, History
from forecasting.models.fleet.customs import Customs, Months, find_customs
from forecasting.models.fleet.days import DayFeatures
from forecasting.models.fleet.evidence import improved_weights
from forecasting.models.fleet.kernels import KernelSum, block_means
from forecasting.models.fleet.observance import observed
from forecasting.models.fleet.peak_search import fleet_peaks, own_peaks
from forecasting.models.fleet.peaks import FLEET, Peak, peak_factors, peak_logs
from forecasting.models.fleet.series import common_logs, week_logs
from forecasting.models.fleet.similar import Habits
from forecasting.models.fleet.slopes import Slopes
from forecasting.panel import Panel

_LEARNING_ATMS = 300


@dataclass(frozen=True, eq=False)
class Lessons:
    """`weights` are 2 × kernels: for the fleet's common series, and for each ATM's departures from it."""

    customs: Customs
    weights: np.ndarray
    peaks: tuple[Peak, ...] = ()
    habits: Habits | None = None
    slopes: Slopes | None = None

    def describe(self, history: History, calendar: Calendar, weeks: int) -> tuple[DayFeatures, KernelSum]:
        """The days of the history and of `weeks` more, and their covariance."""
        count = history.n_steps * history.step_days + 7 * weeks
        peaks = peak_logs(self.peaks, [FLEET], history.start, count, calendar)[0]
        days = DayFeatures(history, count, calendar, self.customs, peaks)
        return days, KernelSum(days, history.step_days)

    def factors(
        self, history: History, panel: Panel, n_steps: int, rows: np.ndarray
    ) -> dict[str, np.ndarray]:
        """The effects taken as known, by name: the ATMs at `rows` × steps from the history's start."""
        factors = self.habits.factors(history.start, n_steps, rows) if self.habits else {}
        if self.peaks:
            factors["yearly"] = peak_factors(self.peaks, history, panel.calendar, n_steps, rows)
        if self.slopes and panel.regressors:
            factors["regressors"] = self.slopes.factors(panel.regressors, history, n_steps, rows)
        return factors

    def ordinary(self, history: History, panel: Panel, rows: np.ndarray) -> tuple[History, Disruptions]:
        """These rows of the history, without those effects or disruptions. A yearly closure is none."""
        history = history.take(rows)
        for factors in self.factors(history, panel, history.n_steps, rows).values():
            history = history.without(factors)
        disruptions = Disruptions.find(history)
        return disruptions.hidden_from(history), disruptions


def learn(given: History, panel: Panel, months: Months | None) -> Lessons:
    """Rough weights show which holidays are kept and which peaks return. The final ones allow for both."""
    history, slopes = given, None
    if panel.regressors:
        slopes = Slopes.learn(panel.regressors, given)
        history = given.without(
            slopes.factors(panel.regressors, given, given.n_steps, np.arange(given.n_atms))
        )
    calendar, past, rows = panel.calendar, slice(history.n_steps), history.sample(_LEARNING_ATMS)
    whole = history.take(rows)
    sample = Disruptions.find(whole).hidden_from(whole)
    lessons = Lessons(find_customs(sample, calendar, months), np.empty(0), slopes=slopes)
    days, covariance = lessons.describe(sample, calendar, RECORD_WEEKS)
    priors = covariance.priors(sample.n_atms)
    weights, filtered = improved_weights(sample.without(days.usual_factors), covariance, priors)
    common = common_logs(whole, filtered + np.log(days.usual_factors[past]))
    # The fewer ATMs report, the more of their own departures is left in the common series.
    reporting = np.maximum((whole.demand > 0).sum(axis=0), 1)
    left = np.sqrt(1 / reporting - 1 / reporting.max())

    def covariances(kernels: KernelSum) -> tuple[np.ndarray, np.ndarray]:
        """Of the common series and of an ATM's own, without the yearly kernels that peaks compete with."""
        fleet, own = (kernels.total(row * ~kernels.of_effect("yearly"))[past, past] for row in weights)
        return fleet + np.outer(left, left) * own, own

    of_holidays = covariance.of_effect("holiday") | covariance.named("noise near holidays")
    if history.step_days == 1:
        # Told of the holidays, the kernels of weekends would explain them, and leave no evidence.
        plain = lessons.describe(sample, Calendar(), 0)[1]
        customs = observed(lessons.customs, common, covariances(plain)[0], history.start, calendar)
        if customs != lessons.customs:
            lessons, weights = replace(lessons, customs=customs), np.where(of_holidays, priors, weights)
            days, covariance = lessons.describe(sample, calendar, RECORD_WEEKS)

    of_fleet, of_atm = covariances(covariance)
    peaks = fleet_peaks(common - np.log(days.usual_factors[past]), of_fleet, whole, calendar, days.names)
    if history.n_atms > 1:
        skip = history.n_steps % history.per_week
        weekly = block_means(of_atm[skip:, skip:], history.per_week)
        peaks += own_peaks(week_logs(history, common), weekly, history.next_day)
    lessons = replace(lessons, peaks=tuple(peaks))
    if panel.attributes is not None and not panel.attributes.empty:
        habits = Habits.learn(panel.attributes, rows, sample, common, lessons.customs.months)
        lessons = replace(lessons, habits=habits)

    sample = lessons.ordinary(given, panel, rows)[0]
    if any(peak.row == FLEET for peak in peaks):
        days, covariance = lessons.describe(sample, calendar, RECORD_WEEKS)
    return replace(
        lessons, weights=improved_weights(sample.without(days.usual_factors), covariance, weights)[0]
    )
