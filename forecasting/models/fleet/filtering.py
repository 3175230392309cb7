"""Reads history one step at a time, and forecasts from what it has read so far.

Log demand is an ATM's base, plus a series common to the fleet, plus the ATM's own departure from it. Both
series are Gaussian processes. The Cholesky factor of a covariance says how each step's surprise moves the
forecast of every later step, so one pass gives the forecasts from every past origin as well as the last.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import erfcx

from forecasting.models._pooled.history import RECORD_WEEKS, History
from forecasting.models.fleet.kernels import lower_factor
from forecasting.models.fleet.shifts import SHIFT_WEEKS, find_shifts

# In standard deviations. Faults make days too low far more often than too high.
_LOWEST, _HIGHEST, _FLEET_LIMIT = -1.5, 3.0, 6.0
_NOISE_RATE, _SD_OVER_MEAN, _LEAST_NOISE = 0.02, 1.3, 0.05
_COHORT_RATIO = 1.15
_WEIGHT_POWER, _CENTRE_LIMIT = 1.5, 3


class Process:
    """A Gaussian process that is observed from step `first` on."""

    def __init__(self, covariance: np.ndarray, first: int) -> None:
        factor = lower_factor(covariance[first:, first:]).astype(np.float32)
        self.first, self.sd = first, np.diag(factor).copy()
        #: How a surprise at one step (row) moves the forecast of another (column), counted from `first`.
        self.gain = factor.T / self.sd[:, None]

    def ahead(self, surprises: np.ndarray, now: int, count: int) -> np.ndarray:
        seen = now - self.first
        return self.gain[:seen, seen : seen + count].T @ surprises[self.first : now]

    def week_variance(self, now: int, weeks: int, per_week: int) -> np.ndarray:
        """The variance of the error in each coming week's mean."""
        coming = slice(now - self.first, now - self.first + weeks * per_week)
        return self.sd[coming] ** 2 @ self.gain[coming, coming].reshape(-1, weeks, per_week).mean(axis=2) ** 2

    def part_ahead(self, part: np.ndarray, surprises: np.ndarray, now: int, count: int) -> np.ndarray:
        """The share of `ahead` that comes from one part of the covariance."""
        seen = now - self.first
        scaled = (surprises[self.first : now].T / self.sd[:seen] ** 2).T
        solved = solve_triangular(self.gain[:seen, :seen], scaled, unit_diagonal=True)
        return part[now : now + count, self.first : now] @ solved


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


class Filter:
    """The state of some ATMs. `covariances` are the fleet's and an ATM's, and reach past the history.

    Args:
        first: the step from which to read each ATM, if `cohort_starts` was given more ATMs than these.
        leader: a filter that has read the same days for others of the fleet. What they share is then taken
            from it, and no ATM here depends on another.
    """

    def __init__(
        self,
        history: History,
        covariances: Sequence[np.ndarray],
        first: np.ndarray | None = None,
        leader: "Filter | None" = None,
    ) -> None:
        self.now, self.per_week, self._leader = 0, history.per_week, leader
        self.first = cohort_starts(history.demand > 0) if first is None else first
        _, self._cohort, sizes = np.unique(self.first, return_inverse=True, return_counts=True)
        # Surprises are kept in the order of cohorts, so that a cohort's are read without a copy.
        self._order = np.argsort(self._cohort, kind="stable")
        self._column = self._order.argsort()
        self._members = [slice(stop - size, stop) for size, stop in zip(sizes, sizes.cumsum(), strict=True)]
        self.extend(covariances)
        self.started = np.zeros(history.n_atms, dtype=bool)
        #: The steps at which most of the fleet was found to have shifted.
        self.breaks: list[int] = []
        self.noise = np.ones(history.n_atms, dtype=np.float32)
        self._base = np.zeros(history.n_atms, dtype=np.float32)
        self._common, self._common_surprises = np.zeros((2, self.span), dtype=np.float32)
        self._own, self._own_surprises = np.zeros((2, self.span, history.n_atms), dtype=np.float32)
        # While the history is read, the forecast from the last origin, which `advance` starts from.
        self._foreseen: tuple[np.ndarray, np.ndarray] | None = None
        # For each step, the two means over ATMs that `_surprises` takes.
        self._means: np.ndarray = leader._means if leader else np.zeros((self.span, 2), dtype=np.float32)

    def extend(self, covariances: Sequence[np.ndarray]) -> None:
        """Takes covariances over a longer span, to forecast further."""
        self.span, leader = len(covariances[0]), self._leader
        # Factoring is slow, so the filters of one fleet do it once.
        self._fleet: Process
        self._factored: dict[int, Process]
        if leader and leader.span == self.span:
            self._fleet, self._factored = leader._fleet, leader._factored
        else:
            self._fleet, self._factored = Process(covariances[0], 0), {}
        for start in set(self.first.tolist()) - set(self._factored):
            self._factored[start] = Process(covariances[1], start)
        self._cohorts = [self._factored[start] for start in np.unique(self.first)]
        self._sd = np.ones((self.span, len(self._cohorts)), dtype=np.float32)
        for position, cohort in enumerate(self._cohorts):
            self._sd[cohort.first :, position] = np.hypot(cohort.sd, self._fleet.sd[cohort.first :])

    def read(self, history: History) -> LogForecast:
        """Reads the whole history, and gives the forecasts at its origins."""
        with np.errstate(divide="ignore"):
            logs = np.log(history.amounts.T).astype(np.float32, order="C")
        logs[np.isinf(logs) | (np.arange(len(logs))[:, None] < self.first)] = np.nan
        bounds = np.ascontiguousarray(history.censored.T)
        exact = np.where(bounds, np.nan, logs)
        forecasts: list[LogForecast] = []
        for origin in history.origins:
            self._start(exact, origin)
            self.advance(logs[self.now : origin], bounds[self.now : origin])
            if len(forecasts) > SHIFT_WEEKS:
                self._follow_shifts(exact, forecasts[-SHIFT_WEEKS])
            forecasts.append(self._forecast(RECORD_WEEKS, ahead := self._ahead(RECORD_WEEKS * self.per_week)))
            self._foreseen = ahead
        self._foreseen = None
        return LogForecast(*(np.stack([vars(one)[name] for one in forecasts]) for name in vars(forecasts[0])))

    def advance(self, logs: np.ndarray, bounds: np.ndarray) -> None:
        """Reads up to a week of log amounts, steps × ATMs. Where `bounds`, demand was at least that."""
        now, count = self.now, len(logs)
        common, own = (
            self._ahead(count) if self._foreseen is None else (one[:count] for one in self._foreseen)
        )
        self._foreseen = None
        gains = np.zeros((count, count, len(self._cohorts)), dtype=np.float32)
        for position, cohort in enumerate(self._cohorts):
            if (skip := max(cohort.first - now, 0)) < count:
                inside = slice(now + skip - cohort.first, now + count - cohort.first)
                gains[skip:, skip:, position] = cohort.gain[inside, inside]
        gains, sds = gains.take(self._cohort, axis=2), self._sd[now : now + count].take(self._cohort, axis=1)
        seen, logs = np.isfinite(logs), np.where(np.isfinite(logs), logs, 0) - self._base
        for step in range(count):
            errors = logs[step] - own[step] - common[step]
            shared, rest = self._surprises(errors, seen[step], bounds[step], sds[step], now + step)
            common[step:] += self._fleet.gain[now + step, now + step : now + count] * shared
            own[step:] += gains[step, step:] * rest
            self._common_surprises[now + step], self._own_surprises[now + step] = shared, rest[self._order]
        self._common[now : now + count], self._own[now : now + count] = common, own
        self.now += count

    def forecast(self, weeks: int) -> LogForecast:
        return self._forecast(weeks, self._ahead(weeks * self.per_week))

    def _forecast(self, weeks: int, ahead: tuple[np.ndarray, np.ndarray]) -> LogForecast:
        common, own = ahead
        log_mean = (own + common[:, None] + np.where(self.started, self._base, np.nan)).T
        shared = self._fleet.week_variance(self.now, weeks, self.per_week)
        variance = np.tile(shared, (len(self._cohorts), 1))
        for position, cohort in enumerate(self._cohorts):
            if cohort.first < self.now:
                variance[position] += cohort.week_variance(self.now, weeks, self.per_week)
        return LogForecast(log_mean, np.sqrt(variance)[self._cohort], self.noise.copy(), shared)

    def step_sd(self, first: int, count: int) -> np.ndarray:
        """ATMs × steps: the spread of each step's surprise, for an ATM with the usual noise."""
        return self._sd[first : first + count].T[self._cohort]

    def cleaned(self) -> tuple[np.ndarray, np.ndarray]:
        """The common series as one row, and each ATM's own, with gaps filled and outliers trimmed."""
        own = np.where(np.arange(self.now) >= self.first[:, None], self._own[: self.now].T, np.nan)
        return self._common[None, : self.now], own

    def part_ahead(self, parts: Sequence[np.ndarray], count: int) -> np.ndarray:
        """ATMs × steps: the share of the log forecast that comes from these parts of the two covariances."""
        own = np.zeros((len(self.first), count))
        for cohort, rows in zip(self._cohorts, self._members, strict=True):
            own[rows] = cohort.part_ahead(parts[1], self._own_surprises[:, rows], self.now, count).T
        return own[self._column] + self._fleet.part_ahead(parts[0], self._common_surprises, self.now, count)

    def _ahead(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        own = np.zeros((count, len(self.first)), dtype=np.float32)
        for cohort, rows in zip(self._cohorts, self._members, strict=True):
            if cohort.first < self.now:
                own[:, rows] = cohort.ahead(self._own_surprises[:, rows], self.now, count)
        return self._fleet.ahead(self._common_surprises, self.now, count), own.take(
            self._column, axis=1
        ) if len(self._cohorts) > 1 else own

    def _start(self, logs: np.ndarray, stop: int) -> None:
        """Gives the ATMs that start before `stop` a base: their first week's demand over the fleet's."""
        rows = np.flatnonzero(~self.started & np.isfinite(logs[self.now : stop]).any(axis=0))
        if len(rows):
            later = logs[self.now :, rows].astype(float)
            early = np.isfinite(later) & (np.isfinite(later).cumsum(axis=0) <= self.per_week)
            common = self._fleet.ahead(self._common_surprises, self.now, len(later))
            self._base[rows] = np.log(
                np.where(early, np.exp(later), 0).sum(axis=0) / (np.exp(common) @ early)
            )
            self.started[rows] = True

    def _surprises(
        self, errors: np.ndarray, seen: np.ndarray, bound: np.ndarray, usual: np.ndarray, step: int
    ) -> tuple[float, np.ndarray]:
        """Splits one step's log errors into the fleet's surprise and each ATM's own."""
        exact, sd = seen & ~bound, usual * self.noise
        if not self._leader:
            count, started = int(np.count_nonzero(exact)), int(np.count_nonzero(self.started))
            weights = exact * sd**-_WEIGHT_POWER
            weights /= weights.sum() or 1
            # Outliers are judged against the other ATMs, so that a day that is odd for all is not trimmed.
            held = np.minimum(np.maximum(errors, -_CENTRE_LIMIT * sd), _CENTRE_LIMIT * sd)
            self._means[step, 0] = weights @ held * (1 - 1 / max(count, 1)) ** 2
        centre = self._means[step, 0]
        # Relative errors, unlike log errors, keep the mean right and give near-zero days little pull.
        scores = np.expm1(np.minimum(errors - centre, 5)) / sd
        if bound.any():
            scores[bound] = (2 / np.pi) ** 0.5 / erfcx(scores[bound] / 2**0.5)
        scores = np.minimum(np.maximum(scores, _LOWEST), _HIGHEST)
        rate = _NOISE_RATE * (7 / self.per_week) ** 0.5
        shown = np.maximum(_SD_OVER_MEAN * np.abs(scores) * self.noise, _LEAST_NOISE)
        self.noise += rate * exact * (shown - self.noise)
        trimmed = scores * sd + centre
        if not self._leader:
            # When few ATMs report, their mean says less about the fleet.
            self._means[step, 1] = weights @ trimmed * min(1, 2 * count / max(started, 1)) ** 0.5
        shared, limit = float(self._means[step, 1]), _FLEET_LIMIT * float(self._fleet.sd[step])
        return min(max(shared, -limit), limit), (trimmed - shared) * (seen & self.started)

    def _follow_shifts(self, logs: np.ndarray, earlier: LogForecast) -> None:
        """Moves the base of ATMs whose level has jumped, and forgets the surprises that the jump caused."""
        count = SHIFT_WEEKS * self.per_week
        recent = slice(self.now - count, self.now)
        errors = logs[recent].T - earlier.log_mean[:, :count]
        shifts = find_shifts(errors, self.step_sd(recent.start, count) * earlier.noise[:, None])
        rows, reporting = np.flatnonzero(shifts), np.count_nonzero(np.isfinite(errors).any(axis=1))
        is_break = self.now in self._leader.breaks if self._leader else 2 * abs(shifts.sum()) > reporting
        if not (len(rows) or is_break):
            return
        self.now -= count
        common, own = self._ahead(count)
        self.now += count
        if is_break:
            self._common[recent], self._common_surprises[recent] = common, 0
            self.breaks.append(self.now)
        self._own[recent, rows], self._own_surprises[recent, self._column[rows]] = own[:, rows], 0
        misses = logs[recent, rows] - own[:, rows] - self._common[recent, None]
        self._base[rows] = np.nanmedian(misses, axis=0)


def cohort_starts(usable: np.ndarray) -> np.ndarray:
    """Each ATM's first step, moved later by a small share of its age so that few different ones remain."""
    n_steps = usable.shape[1]
    age = np.where(usable.any(axis=1), n_steps - usable.argmax(axis=1), 1)
    rung = (np.log(n_steps / age) / np.log(_COHORT_RATIO)).astype(int)
    youngest = np.full(rung.max() + 1, n_steps)
    np.minimum.at(youngest, rung, age)
    # An ATM whose few withdrawals would all be lost keeps its last one.
    return np.minimum(n_steps - youngest[rung], n_steps - 1 - usable[:, ::-1].argmax(axis=1))
