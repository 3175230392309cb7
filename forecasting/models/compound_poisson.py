"""Demand as a Poisson number of withdrawals of random size (Broda and others, 2014, section 2.3).

With λ customers a day, each of whom takes an amount A, the demand of t days has the mean λt·E[A] and the
variance λt·E[A²]. All parameters are estimated by moments. Two things go beyond the paper: λ varies by
weekday, and `overdispersed` makes it random, since real counts vary more than Poisson ones.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from forecasting.base import CALENDAR_SETTINGS, Forecaster
from forecasting.calendar import DAY, WEEKDAYS
from forecasting.errors import InputError
from forecasting.forecast import Forecast
from forecasting.models._choices import check_choices
from forecasting.models._history import CONSTANT, TOO_SHORT, Unforecastable
from forecasting.panel import Freq, Panel
from forecasting.request import Request

_LEAST_DAYS = 21


class _Log(NamedTuple):
    """One ATM's single withdrawals: the column of each one's day, and its amount."""

    days: np.ndarray
    sizes: np.ndarray


class _Scatter(NamedTuple):
    """How daily counts, or amounts, vary about their weekday's mean.

    Args:
        day_squares: the sum of squared deviations that the weeks' factors leave unexplained.
        week_variance, level_variance: those of the factors for a week and for the whole horizon.
    """

    day_squares: float
    week_variance: float
    level_variance: float


@dataclass(frozen=True)
class _Arrivals:
    """One ATM's fitted process.

    Args:
        rates: λ for each weekday, from Monday.
        size, size_variance: E[A] and Var[A].
        day_variance, week_variance, level_variance: those of three gamma factors of mean 1 on λ, which are
            drawn for each day, for each week and once for each path.
    """

    source: str
    rates: np.ndarray
    size: float
    size_variance: float
    day_variance: float = 0.0
    week_variance: float = 0.0
    level_variance: float = 0.0

    def sample(
        self, weekdays: np.ndarray, weeks: np.ndarray, n_paths: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Paths × days, for days with these weekdays and these week numbers from 0."""

        def factors(variance: float, count: int) -> np.ndarray:
            if variance > 1e-12:
                return rng.gamma(1 / variance, variance, (n_paths, count))
            return np.ones((n_paths, count))

        of_level = factors(self.level_variance, 1)
        of_day = factors(self.day_variance, len(weekdays))
        of_week = factors(self.week_variance, weeks[-1] + 1)[:, weeks]
        counts = rng.poisson(self.rates[weekdays] * of_level * of_day * of_week)
        if self.size_variance < 1e-12 * self.size**2:
            return counts * self.size
        # Sizes are gamma with the fitted moments, so that a day's sum is one draw.
        return rng.gamma(counts * self.size**2 / self.size_variance, self.size_variance / self.size)


@dataclass
class CompoundPoisson(Forecaster):
    """A day's demand has mean λ·E[A] and variance λ·E[A²], with a rate λ for each weekday.

    Args:
        source: what gives the size A of a withdrawal: the log of `transactions`, daily `counts` with
            amounts, or `amounts` alone, where sizes are taken to be exponential. The default is the first
            of these that the ATM has.
        overdispersed: makes the rate random, by gamma factors for the day, the week and the whole horizon.
        window: how many of the last observed days are used.
    """

    source: Literal["transactions", "counts", "amounts"] | None = None
    overdispersed: bool = False
    window: int = 91

    ignores = CALENDAR_SETTINGS
    pooled = False

    def __post_init__(self) -> None:
        check_choices(self)
        if self.window < _LEAST_DAYS:
            raise InputError(f"window is {self.window}. Give {_LEAST_DAYS} days or more.")

    def check(self, panel: Panel, freq: Freq) -> None:
        super().check(panel, freq)
        if self.source is not None and getattr(panel, self.source) is None:
            raise InputError(
                f"source is '{self.source}', but the data has none. Use 'amounts', or leave it out."
            )

    def coefficients(self) -> pd.DataFrame:
        """For each fitted ATM: the `source`, λ by weekday, E[A], E[A²], and the rate factors' variances."""
        self._require_fit()
        rows = [
            {
                "atm": atm,
                "source": process.source,
                **dict(zip(WEEKDAYS, process.rates, strict=True)),
                "mean_size": process.size,
                "mean_square_size": process.size**2 + process.size_variance,
                "day_variance": process.day_variance,
                "week_variance": process.week_variance,
                "level_variance": process.level_variance,
            }
            for atm, process in zip(self.panel_.atms, self.processes_, strict=True)
            if isinstance(process, _Arrivals)
        ]
        return pd.DataFrame(rows)

    def _fit(self) -> None:
        panel = self.panel_
        weekdays = panel.dates.weekday.to_numpy()
        weeks = self._weeks(panel.start, panel.n_days)
        logs = self._logs()
        self.processes_: list[_Arrivals | str] = []
        for row, atm in enumerate(panel.atms):
            try:
                self.processes_.append(self._estimate(row, logs.get(atm), weekdays, weeks))
            except Unforecastable as error:
                self.processes_.append(str(error))

    def _logs(self) -> dict[str, _Log]:
        """By ATM, if there are transactions and `source` allows them."""
        transactions = self.panel_.transactions
        if transactions is None or self.source not in (None, "transactions"):
            return {}
        days = (transactions["time"] - self.panel_.start).dt.days.to_numpy()
        sizes = transactions["amount"].to_numpy(float)
        rows_by_atm = transactions.groupby("atm", observed=True).indices
        return {atm: _Log(days[rows], sizes[rows]) for atm, rows in rows_by_atm.items()}

    def _update(self) -> None:
        """Only the rates follow the new days."""
        earlier = self.processes_
        self._fit()
        for row, (old, new) in enumerate(zip(earlier, self.processes_, strict=True)):
            if isinstance(old, _Arrivals) and isinstance(new, _Arrivals):
                self.processes_[row] = replace(old, rates=new.rates * new.size / old.size)

    def _weeks(self, first: pd.Timestamp, count: int) -> np.ndarray:
        """For `count` days from `first`, the number of each one's calendar week, from 0."""
        days_into_week = (first.weekday() - self.panel_.calendar.week_start) % 7
        return (np.arange(count) + days_into_week) // 7

    def _counted(self, row: int, log: _Log | None) -> tuple[str, np.ndarray, np.ndarray]:
        """The best source that covers the ATM's recent days, the days to use, and their counts.

        For the source `amounts`, the amounts stand in for the counts.
        """
        panel = self.panel_
        amounts = panel.demand[row]
        recent = np.flatnonzero(np.isfinite(amounts))[-self.window :]
        if len(recent) < _LEAST_DAYS:
            raise Unforecastable(TOO_SHORT)
        if not amounts[recent].any():
            raise Unforecastable("no recent withdrawals")
        counts = {}
        if log is not None:
            days_in_panel = log.days[log.days >= 0]
            counts["transactions"] = np.bincount(days_in_panel, minlength=panel.n_days).astype(float)
        if panel.counts is not None and self.source in (None, "counts"):
            counts["counts"] = panel.counts[row]
        for source, count in counts.items():
            # A day with an amount but no count is one that this source does not cover.
            days = recent[(count[recent] > 0) | (amounts[recent] == 0)]
            if len(days) >= _LEAST_DAYS and amounts[days].any():
                return source, days, np.where(amounts[days] > 0, count[days], 0)
        if self.source not in (None, "amounts"):
            raise Unforecastable(f"too few recent {self.source}")
        return "amounts", recent, amounts[recent]

    def _estimate(self, row: int, log: _Log | None, weekdays: np.ndarray, weeks: np.ndarray) -> _Arrivals:
        """One ATM's process. `weekdays` and `weeks` are those of all the panel's days."""
        source, days, counts = self._counted(row, log)
        amounts = self.panel_.demand[row, days]
        weekdays = weekdays[days]
        rates = _weekday_means(counts, weekdays)
        expected = rates[weekdays]
        # Deviations from fitted means are too small, by one degree of freedom for each weekday.
        degrees_of_freedom = len(days) - len(np.unique(weekdays))
        deviations = (counts - expected) * np.sqrt(len(days) / degrees_of_freedom)
        scatter = self._scatter(deviations, expected, weeks[days])

        day_variance = 0.0
        if source == "amounts":
            # Variance over mean is E[A²]/E[A], which is twice E[A] for exponential sizes.
            size = scatter.day_squares / expected.sum() / 2
            if size <= 1e-9 * amounts.mean():
                raise Unforecastable(CONSTANT)
            size_variance = size**2
            rates = rates / size
        else:
            size = amounts.sum() / counts.sum()
            if source == "transactions" and log is not None:
                size_variance = log.sizes[np.isin(log.days, days)].var()
            else:
                size_variance = self._size_variance(amounts, counts, size)
            if self.overdispersed:
                beyond_poisson = max(scatter.day_squares - expected.sum(), 0)
                day_variance = beyond_poisson / (expected @ expected) / (1 + scatter.week_variance)
        return _Arrivals(
            source=source,
            rates=rates,
            size=size,
            size_variance=size_variance,
            day_variance=day_variance,
            week_variance=scatter.week_variance,
            level_variance=scatter.level_variance,
        )

    @property
    def _variance_correction(self) -> int:
        """A weekly total spread over seven days shows a seventh of the variance of independent days."""
        return 7 if self.panel_.weekly_source else 1

    def _scatter(self, deviations: np.ndarray, expected: np.ndarray, weeks: np.ndarray) -> _Scatter:
        squares = self._variance_correction * deviations @ deviations
        week_variance = 0.0
        level_variance = 0.0
        if self.overdispersed:
            week_deviations = np.bincount(weeks, weights=deviations)
            week_squares = week_deviations @ week_deviations
            level_variance = week_squares / expected.sum() ** 2
            # Two days of one week covary by the product of their means, times the variance of its factor.
            week_expected = np.bincount(weeks, weights=expected)
            products_of_means = week_expected @ week_expected - expected @ expected
            if not self.panel_.weekly_source and products_of_means > 0:
                week_variance = max((week_squares - squares) / products_of_means, 0)
        day_squares = max(squares - week_variance * (expected @ expected), 0.01 * squares)
        return _Scatter(day_squares, week_variance, level_variance)

    def _size_variance(self, amounts: np.ndarray, counts: np.ndarray, size: float) -> float:
        """Var[A] from daily totals: the sum of n withdrawals varies by n·Var[A] about n·E[A]."""
        busy = counts > 0
        squares = (amounts[busy] - size * counts[busy]) ** 2 / counts[busy]
        return self._variance_correction * squares.sum() / max(busy.sum() - 1, 1)

    def _predict(self, request: Request) -> Forecast:
        start = request.cutoff + DAY
        weekdays = request.dates.weekday.to_numpy()
        weeks = self._weeks(start, len(weekdays))
        paths = np.full((len(request.atms), request.n_paths, len(weeks)), np.nan)
        expected = np.full((len(request.atms), len(weeks)), np.nan)
        processes = [self.processes_[row] for row in request.rows]
        for position, (atm, process) in enumerate(zip(request.atms, processes, strict=True)):
            if isinstance(process, _Arrivals):
                paths[position] = process.sample(weekdays, weeks, request.n_paths, request.rng(atm))
                expected[position] = process.rates[weekdays] * process.size
        return Forecast(
            atms=request.atms,
            cutoff=request.cutoff,
            start=start,
            paths=paths,
            expected=expected,
            fallback=tuple(process if isinstance(process, str) else "" for process in processes),
            method="compound mixed Poisson" if self.overdispersed else "compound Poisson",
        )


def _weekday_means(values: np.ndarray, weekdays: np.ndarray) -> np.ndarray:
    """From Monday. A weekday that was never seen gets the mean of all days."""
    days_seen = np.bincount(weekdays, minlength=7)
    totals = np.bincount(weekdays, weights=values, minlength=7)
    return np.where(days_seen > 0, totals / np.maximum(days_seen, 1), values.mean())
