"""Reads history one step at a time, and forecasts from what it has read so far.

Log demand is an ATM's base, plus a series common to the fleet, plus the ATM's own departure from it. Both
series are Gaussian processes. Their innovations are trimmed as they come, so that a fault moves little, and
one pass gives the forecasts from every past origin as well as the last.
"""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from forecasting.models._pooled.history import RECORD_WEEKS, History
from forecasting.models.fleet.cohorts import Cohorts, Factorizations, cohort_starts
from forecasting.models.fleet.shifts import SHIFT_WEEKS, find_shifts

# Innovations are trimmed to these, in standard deviations. Faults make days too low far more often than
# too high, and a day that is odd for the whole fleet is mostly real.
_LOWEST = -1.5
_HIGHEST = 3.0
_FLEET_LIMIT = 6.0
# In the fleet's mean, an ATM counts by its standard deviation to the minus this power. That is less than
# its precision, since a steady ATM still has its own odd days.
_WEIGHT_POWER = 1.5
# An ATM's noise follows its last 50 days or so, and never reaches zero.
_NOISE_RATE = 0.02
_LEAST_NOISE = 0.05
# The standard deviation of a normal over the mean size of its trimmed values.
_SD_OVER_MEAN = 1.3


@dataclass(frozen=True, eq=False)
class LogForecast:
    """What the filter expects at one origin; stacked along a first axis, at many.

    Args:
        log_mean: ATMs × steps, NaN for an ATM that has not started.
        week_sd: ATMs × weeks, for an ATM with the usual noise.
        noise: each ATM's recent errors, relative to the usual.
        fleet_variance: for each week, the part of its variance that all ATMs share.
    """

    log_mean: np.ndarray
    week_sd: np.ndarray
    noise: np.ndarray
    fleet_variance: np.ndarray

    @classmethod
    def stacked(cls, forecasts: list["LogForecast"]) -> "LogForecast":
        return cls(*(np.stack([getattr(one, field.name) for one in forecasts]) for field in fields(cls)))


class _CommonAndOwn(NamedTuple):
    """`common` has a value for each step, and `own` is steps × ATMs."""

    common: np.ndarray
    own: np.ndarray


class _FleetRecord(NamedTuple):
    """What a filter found the fleet to share.

    Args:
        centres: for each step, the mean error against which outliers are judged.
        innovations: for each step, the mean trimmed error.
        breaks: the steps at which most of the fleet was found to have shifted.
    """

    centres: np.ndarray
    innovations: np.ndarray
    breaks: list[int]


class Filter:
    """The state of some ATMs. The `factorizations` reach past the history.

    Args:
        first: the step from which to read each ATM, if `cohort_starts` was given more ATMs than these.
        reference: a filter that has read the same days for a sample of the fleet. What the fleet shares is
            then taken from it, and no ATM here depends on another.
    """

    def __init__(
        self,
        history: History,
        factorizations: Factorizations,
        first: np.ndarray | None = None,
        reference: "Filter | None" = None,
    ) -> None:
        self.now = 0
        self.per_week = history.per_week
        self.first = cohort_starts(history.demand > 0) if first is None else first
        self.started = np.zeros(history.n_atms, dtype=bool)
        self.noise = np.ones(history.n_atms, dtype=np.float32)
        self.use(factorizations)

        def by_step(*atms: int) -> np.ndarray:
            return np.zeros((factorizations.span, *atms), dtype=np.float32)

        self._base = np.zeros(history.n_atms, dtype=np.float32)
        self._cleaned = _CommonAndOwn(by_step(), by_step(history.n_atms))
        self._innovations = _CommonAndOwn(by_step(), by_step(history.n_atms))
        self._is_reference = reference is None
        self._fleet: _FleetRecord = reference._fleet if reference else _FleetRecord(by_step(), by_step(), [])

    def use(self, factorizations: Factorizations) -> None:
        """Takes the same processes over another span, as to forecast further."""
        self.span = factorizations.span
        self._common = factorizations.fleet
        self._cohorts = Cohorts(factorizations, self.first)

    def read(self, history: History) -> LogForecast:
        """Reads the whole history, and gives the forecasts at its origins."""
        logs = log_amounts(history.amounts)
        logs[np.arange(len(logs))[:, None] < self.first] = np.nan
        is_bound = np.ascontiguousarray(history.censored.T)
        exact = np.where(is_bound, np.nan, logs)
        forecasts: list[LogForecast] = []
        ahead = self._ahead(0, self.per_week)
        for origin in history.origins:
            self._start(exact, origin)
            self._advance(logs[self.now : origin], is_bound[self.now : origin], ahead)
            if len(forecasts) > SHIFT_WEEKS:
                self._follow_shifts(exact, forecasts[-SHIFT_WEEKS])
            ahead = self._ahead(self.now, RECORD_WEEKS * self.per_week)
            forecasts.append(self._forecast(ahead))
        return LogForecast.stacked(forecasts)

    def advance(self, logs: np.ndarray, is_bound: np.ndarray) -> None:
        """Reads up to a week of log amounts, steps × ATMs. Where `is_bound`, demand was at least that."""
        self._advance(logs, is_bound, self._ahead(self.now, len(logs)))

    def forecast(self, weeks: int) -> LogForecast:
        return self._forecast(self._ahead(self.now, weeks * self.per_week))

    def step_sd(self, first: int, count: int) -> np.ndarray:
        """ATMs × steps: the standard deviation of each step's error, for an ATM with the usual noise."""
        return self._cohorts.step_sd(first, count).T

    def cleaned(self) -> tuple[np.ndarray, np.ndarray]:
        """The common series as one row, and each ATM's own, with gaps filled and outliers trimmed."""
        has_opened = np.arange(self.now) >= self.first[:, None]
        own = np.where(has_opened, self._cleaned.own[: self.now].T, np.nan)
        return self._cleaned.common[None, : self.now], own

    def part_ahead(self, of_fleet: np.ndarray, of_atm: np.ndarray, count: int) -> np.ndarray:
        """ATMs × steps: the share of the log forecast that comes from these parts of the two covariances."""
        common = self._common.part_ahead(of_fleet, self._innovations.common, self.now, count)
        own = self._cohorts.part_ahead(of_atm, self._innovations.own, self.now, count)
        return own.T + common

    def _ahead(self, now: int, count: int) -> _CommonAndOwn:
        common = self._common.ahead(self._innovations.common, now, count)
        return _CommonAndOwn(common, self._cohorts.ahead(self._innovations.own, now, count))

    def _forecast(self, ahead: _CommonAndOwn) -> LogForecast:
        weeks = len(ahead.common) // self.per_week
        log_mean = ahead.own + ahead.common[:, None] + np.where(self.started, self._base, np.nan)
        of_fleet = self._common.week_variance(self.now, weeks, self.per_week)
        of_atm = self._cohorts.week_variance(self.now, weeks, self.per_week)
        return LogForecast(log_mean.T, np.sqrt(of_fleet + of_atm), self.noise.copy(), of_fleet)

    def _start(self, logs: np.ndarray, stop: int) -> None:
        """Gives the ATMs that start before `stop` a base: their first week's demand over the fleet's."""
        rows = np.flatnonzero(~self.started & np.isfinite(logs[self.now : stop]).any(axis=0))
        if not len(rows):
            return
        later = logs[self.now :, rows].astype(float)
        is_first_week = np.isfinite(later) & (np.isfinite(later).cumsum(axis=0) <= self.per_week)
        demand = np.where(is_first_week, np.exp(later), 0).sum(axis=0)
        common = self._common.ahead(self._innovations.common, self.now, len(later))
        self._base[rows] = np.log(demand / (np.exp(common) @ is_first_week))
        self.started[rows] = True

    def _advance(self, logs: np.ndarray, is_bound: np.ndarray, ahead: _CommonAndOwn) -> None:
        """Each step's innovations move the forecast `ahead`. For a step that is read, that is its value."""
        count = len(logs)
        steps = slice(self.now, self.now + count)
        common = ahead.common[:count]
        own = ahead.own[:count]
        common_gains = self._common.gain[steps, steps]
        own_gains = self._cohorts.gains(self.now, count)
        usual_sd = self._cohorts.step_sd(self.now, count)
        is_seen = np.isfinite(logs)
        logs = np.where(is_seen, logs, 0) - self._base
        for at in range(count):
            errors = logs[at] - own[at] - common[at]
            of_fleet, of_atm = self._innovate(errors, is_seen[at], is_bound[at], usual_sd[at])
            common[at:] += common_gains[at, at:] * of_fleet
            own[at:] += own_gains[at, at:] * of_atm
            self._innovations.common[self.now] = of_fleet
            self._innovations.own[self.now] = of_atm[self._cohorts.order]
            self.now += 1
        self._cleaned.common[steps] = common
        self._cleaned.own[steps] = own

    def _innovate(
        self, errors: np.ndarray, is_seen: np.ndarray, is_bound: np.ndarray, usual_sd: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Splits one step's log errors into the fleet's innovation and each ATM's own."""
        is_exact = is_seen & ~is_bound
        sd = usual_sd * self.noise
        if self._is_reference:
            reporting = int(np.count_nonzero(is_exact))
            weights = is_exact * sd**-_WEIGHT_POWER
            weights /= weights.sum() or 1
            # Outliers are judged against the other ATMs, so that a day that is odd for all is not trimmed.
            # An ATM that reports alone has no others, and is judged against its forecast.
            trust = (1 - 1 / max(reporting, 1)) ** 2
            self._fleet.centres[self.now] = trust * (weights @ _within(errors, -_HIGHEST * sd, _HIGHEST * sd))
        centre = self._fleet.centres[self.now]
        scores = _trimmed_scores(errors - centre, sd, is_bound)
        self._track_noise(scores, is_exact)
        trimmed = centre + scores * sd
        if self._is_reference:
            # When fewer than half of the ATMs report, their mean says less about the fleet.
            trust = min(1, 2 * reporting / max(int(np.count_nonzero(self.started)), 1)) ** 0.5
            self._fleet.innovations[self.now] = trust * (weights @ trimmed)
        shared = float(self._fleet.innovations[self.now])
        limit = _FLEET_LIMIT * float(self._common.sd[self.now])
        return min(max(shared, -limit), limit), (trimmed - shared) * (is_seen & self.started)

    def _track_noise(self, scores: np.ndarray, is_exact: np.ndarray) -> None:
        rate = _NOISE_RATE * (7 / self.per_week) ** 0.5
        shown = np.maximum(_SD_OVER_MEAN * np.abs(scores) * self.noise, _LEAST_NOISE)
        self.noise += rate * is_exact * (shown - self.noise)

    def _follow_shifts(self, logs: np.ndarray, earlier: LogForecast) -> None:
        """Moves the base of ATMs whose level has jumped, and forgets the innovations that the jump caused."""
        count = SHIFT_WEEKS * self.per_week
        recent = slice(self.now - count, self.now)
        errors = logs[recent].T - earlier.log_mean[:, :count]
        shifts = find_shifts(errors, self.step_sd(recent.start, count) * earlier.noise[:, None])
        has_reported = np.isfinite(errors).any(axis=1)
        if self._is_reference and 2 * abs(shifts.sum()) > np.count_nonzero(has_reported):
            self._fleet.breaks.append(self.now)
        is_break = self.now in self._fleet.breaks
        # The common series forgets a break, so then every ATM must take it into its base.
        rows = np.flatnonzero(has_reported if is_break else shifts)
        if not len(rows) and not is_break:
            return

        before = self._ahead(recent.start, count)
        if is_break:
            self._cleaned.common[recent] = before.common
            self._innovations.common[recent] = 0
        self._cleaned.own[recent, rows] = before.own[:, rows]
        self._innovations.own[recent, self._cohorts.column[rows]] = 0
        unexplained = logs[recent, rows] - before.own[:, rows] - self._cleaned.common[recent, None]
        self._base[rows] = np.nanmedian(unexplained, axis=0)


def log_amounts(amounts: np.ndarray) -> np.ndarray:
    """ATMs × steps as a filter reads them: steps × ATMs, with NaN for zero too."""
    return np.log(np.where(amounts > 0, amounts, np.nan).T).astype(np.float32, order="C")


def _trimmed_scores(errors: np.ndarray, sd: np.ndarray, is_bound: np.ndarray) -> np.ndarray:
    # Relative errors, unlike log errors, keep the mean right and give near-zero days little pull.
    # The cut only keeps the exponential finite.
    scores = np.expm1(np.minimum(errors, 5)) / sd
    if is_bound.any():
        # The mean of a standard normal above the bound.
        scores[is_bound] = (2 / np.pi) ** 0.5 / erfcx(scores[is_bound] / 2**0.5)
    return _within(scores, _LOWEST, _HIGHEST)


def _within(values: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
    """As `np.clip`, whose checks take longer than the work on one step."""
    return np.minimum(np.maximum(values, low), high)
