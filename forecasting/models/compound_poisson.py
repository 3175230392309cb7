"""Demand as a Poisson number of withdrawals of random size (Broda and others, 2014, section 2.3)."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from forecasting.base import CALENDAR_SETTINGS, Forecaster
from forecasting.calendar import DAY, WEEKDAYS
from forecasting.errors import InputError
from forecasting.forecast import Forecast
from forecasting.models._choices import check_choices
from forecasting.models._history import Unforecastable
from forecasting.panel import Freq, Panel
from forecasting.request import Request

_LEAST_DAYS = 21


@dataclass(frozen=True)
class _Arrivals:
    """One ATM: λ by weekday, E[A], Var[A], and the variances of three factors of mean 1 on the rate."""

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
        def factor(variance: float, count: int) -> np.ndarray:
            shape = (n_paths, count)
            return rng.gamma(1 / variance, variance, shape) if variance > 1e-12 else np.ones(shape)

        rates = self.rates[weekdays] * factor(self.level_variance, 1) * factor(self.day_variance, len(weeks))
        counts = rng.poisson(rates * factor(self.week_variance, weeks[-1] + 1)[:, weeks])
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
        logs = {}
        if panel.transactions is not None and self.source in (None, "transactions"):
            days = (panel.transactions["time"] - panel.start).dt.days.to_numpy()
            sizes = panel.transactions["amount"].to_numpy(float)
            groups = panel.transactions.groupby("atm", observed=True).indices
            logs = {atm: (days[rows], sizes[rows]) for atm, rows in groups.items()}
        self.processes_: list[_Arrivals | str] = []
        for row, atm in enumerate(panel.atms):
            try:
                self.processes_.append(self._estimate(row, logs.get(atm), weekdays, weeks))
            except Unforecastable as error:
                self.processes_.append(str(error))

    def _update(self) -> None:
        """Only the rates follow the new days."""
        earlier = self.processes_
        self._fit()
        for row, (old, new) in enumerate(zip(earlier, self.processes_, strict=True)):
            if isinstance(old, _Arrivals) and isinstance(new, _Arrivals):
                self.processes_[row] = replace(old, rates=new.rates * new.size / old.size)

    def _weeks(self, first: pd.Timestamp, count: int) -> np.ndarray:
        return (np.arange(count) + (first.weekday() - self.panel_.calendar.week_start) % 7) // 7

    def _counted(
        self, row: int, log: tuple[np.ndarray, np.ndarray] | None
    ) -> tuple[str, np.ndarray, np.ndarray]:
        """The best source that covers the ATM's recent days, the days to use, and their counts."""
        panel = self.panel_
        amounts = self.panel_.demand[row]
        recent = np.flatnonzero(np.isfinite(amounts))[-self.window :]
        if len(recent) < _LEAST_DAYS:
            raise Unforecastable("too little history")
        if not amounts[recent].any():
            raise Unforecastable("no recent withdrawals")
        counts = {}
        if log is not None:
            counts["transactions"] = np.bincount(log[0][log[0] >= 0], minlength=panel.n_days).astype(float)
        if panel.counts is not None and self.source in (None, "counts"):
            counts["counts"] = panel.counts[row]
        for source, count in counts.items():
            days = recent[(count[recent] > 0) | (amounts[recent] == 0)]
            if len(days) >= _LEAST_DAYS and amounts[days].any():
                return source, days, np.where(amounts[days] > 0, count[days], 0)
        if self.source not in (None, "amounts"):
            raise Unforecastable(f"too few recent {self.source}")
        return "amounts", recent, amounts[recent]

    def _estimate(
        self, row: int, log: tuple[np.ndarray, np.ndarray] | None, weekdays: np.ndarray, weeks: np.ndarray
    ) -> _Arrivals:
        source, days, counts = self._counted(row, log)
        amounts = self.panel_.demand[row, days]
        weekdays = weekdays[days]
        weeks = weeks[days]
        seen = np.bincount(weekdays, minlength=7)
        rates = np.where(seen, np.bincount(weekdays, counts, 7) / np.maximum(seen, 1), counts.mean())
        expected = rates[weekdays]
        deviations = (counts - expected) * np.sqrt(len(days) / (len(days) - np.count_nonzero(seen)))
        # A total spread over seven days shows a seventh of the variance of independent days.
        spread_over = 7 if self.panel_.weekly_source else 1
        squares = spread_over * deviations @ deviations
        week_variance = 0.0
        level_variance = 0.0
        if self.overdispersed:
            by_week = np.bincount(weeks, deviations)
            expected_by_week = np.bincount(weeks, expected)
            level_variance = by_week @ by_week / expected.sum() ** 2
            pairs = expected_by_week @ expected_by_week - expected @ expected
            if spread_over == 1 and pairs > 0:
                week_variance = max((by_week @ by_week - squares) / pairs, 0)
        left = max(squares - week_variance * (expected @ expected), 0.01 * squares)

        if source == "amounts":
            # Variance over mean is E[A²]/E[A], which is twice E[A] for exponential sizes.
            size = left / expected.sum() / 2
            if size <= 1e-9 * amounts.mean():
                raise Unforecastable("constant history, which shows no spread")
            return _Arrivals(source, rates / size, size, size**2, 0.0, week_variance, level_variance)
        size = amounts.sum() / counts.sum()
        busy = counts > 0
        if source == "transactions" and log is not None:
            size_variance = log[1][np.isin(log[0], days)].var()
        else:
            misses = (amounts[busy] - size * counts[busy]) ** 2 / counts[busy]
            size_variance = spread_over * misses.sum() / max(busy.sum() - 1, 1)
        day_variance = max(left - expected.sum(), 0) / (expected @ expected) / (1 + week_variance)
        factors = (day_variance, week_variance, level_variance) if self.overdispersed else ()
        return _Arrivals(source, rates, size, size_variance, *factors)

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
            request.atms, request.cutoff, start, paths, expected=expected,
            fallback=tuple(process if isinstance(process, str) else "" for process in processes),
            method="compound mixed Poisson" if self.overdispersed else "compound Poisson",
        )  # fmt: skip
