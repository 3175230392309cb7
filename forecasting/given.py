"""Forecasts that were made elsewhere, as a forecaster."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from forecasting.base import CALENDAR_SETTINGS, Failed, Forecaster
from forecasting.calendar import DAY
from forecasting.forecast import Forecast
from forecasting.knots import Knots
from forecasting.models._earlier_errors import EarlierErrors, Points
from forecasting.request import Request


@dataclass(eq=False, repr=False)
class GivenForecasts(Forecaster):
    """Answers with the newest of its forecasts that was made by the cutoff. Its last week goes on.

    Args:
        cutoffs, starts: each forecast's last day seen, and its first period's first day.
        present: cutoffs × the panel's ATMs, those that the source has a whole forecast of.
        mean: cutoffs × ATMs × periods.
        scores, quantiles: normal scores, and cutoffs × ATMs × periods × those quantiles, if it has any.
        paths: the same × sample paths, if it has any.
        about: how its file was read, which it tells in `tables`.
    """

    cutoffs: pd.DatetimeIndex
    starts: pd.DatetimeIndex
    period_days: int
    present: np.ndarray
    mean: np.ndarray
    scores: np.ndarray | None = None
    quantiles: np.ndarray | None = None
    paths: np.ndarray | None = None
    about: dict | None = None

    ignores = CALENDAR_SETTINGS
    refit_days = np.inf
    made_elsewhere = True

    @property
    def joint(self) -> bool:
        return self.paths is not None

    def clone(self) -> Self:
        return replace(self)

    def for_deposits(self) -> Forecaster:
        """A file of forecasts has none of deposits, so the default model stands in."""
        from forecasting.models.fleet import Fleet

        return Fleet()

    def newest(self, cutoff: pd.Timestamp) -> int:
        """The position of the newest forecast made by then, or -1."""
        return int(self.cutoffs.searchsorted(cutoff, side="right")) - 1

    def lacks(self, cutoff: pd.Timestamp) -> np.ndarray:
        """For each ATM."""
        return ~self.present[self.newest(cutoff)] | (self.newest(cutoff) < 0)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"forecast_file": pd.DataFrame([self.about])} if self.about else {}

    def _fit(self) -> None:
        vars(self).pop("_errors", None)

    @property
    def _sums_days(self) -> bool:
        """Points get the errors of the periods that are asked about, as an adapted model's do."""
        has_spread = self.quantiles is not None or self.paths is not None
        return self.freq_ == "W" and self.period_days == 1 and not has_spread

    @cached_property
    def _errors(self) -> EarlierErrors:
        made = range(self.newest(self.panel_.end) + 1)
        earlier = [Points(self.starts[at], self.mean[at]) for at in made]
        if self._sums_days:
            weeks = max(self.mean.shape[2] // 7, 1)
            return EarlierErrors(self.panel_, 7, [self._whole_weeks(points, weeks) for points in earlier])
        return EarlierErrors(self.panel_, self.period_days, earlier)

    def _whole_weeks(self, days: Points, weeks: int) -> Points:
        """The sums of so many of the calendar's weeks. NaN for one that the days do not cover."""
        start = self.panel_.calendar.next_week_start(days.start)
        inside = np.maximum(days.mean[:, (start - days.start).days :][:, : 7 * weeks], 0)
        padded = np.pad(inside, ((0, 0), (0, 7 * weeks - inside.shape[1])), constant_values=np.nan)
        return Points(start, padded.reshape(len(padded), weeks, 7).sum(axis=2))

    def _periods(self, at: int, request: Request) -> tuple[pd.Timestamp, np.ndarray]:
        """The first day that answers the request, and for each period the given one that stands for it."""
        days = self.period_days
        first = (request.cutoff + DAY - self.starts[at]).days // days
        last = (request.end - self.starts[at]).days // days
        given = self.mean.shape[2]
        week = min(7 // days, given)
        periods = np.arange(first, last + 1)
        periods = np.where(periods < given, periods, given - week + (periods - given) % week)
        periods = np.where(periods < 0, periods % week, periods)
        return self.starts[at] + first * days * DAY, periods

    def _predict(self, request: Request) -> Forecast:
        at = self.newest(request.cutoff)
        if at < 0:
            return Failed("no forecast was given for so early a cutoff")._predict(request)
        days = self.period_days
        if self._sums_days:
            # Whole weeks, from the one in progress.
            calendar = self.panel_.calendar
            week_before = calendar.next_week_start(request.cutoff - 5 * DAY) - DAY
            week_end = calendar.next_week_start(request.end + DAY) - DAY
            start, periods = self._periods(at, replace(request, cutoff=week_before, end=week_end))
        else:
            start, periods = self._periods(at, request)
        cells = (at, request.rows[:, None], periods)
        points = Points(start, self.mean[cells])
        if self._sums_days:
            points = self._whole_weeks(points, len(periods) // 7)
            days = 7

        method = "as given"
        if self.paths is not None:
            count = self.paths.shape[3]
            knots = Knots(ndtri((np.arange(count) + 0.5) / count), np.sort(self.paths[cells]))
            paths = self.paths[cells][..., np.arange(request.n_paths) % count].transpose(0, 2, 1)
        elif self.scores is not None and self.quantiles is not None:
            knots = Knots(self.scores, self.quantiles[cells])
            paths = self._errors.paths(knots, request)
        else:
            knots = self._errors.knots(request.rows, points)
            paths = self._errors.paths(knots, request)
            method = self._errors.method
        reasons = np.select(
            [np.isnan(points.mean).any(axis=1), np.isnan(paths).any(axis=(1, 2))],
            ["no forecast was given", "no spread was given, and no errors are known"],
            "",
        )
        paths[reasons != ""] = np.nan
        return Forecast(
            atms=request.atms,
            cutoff=request.cutoff,
            start=points.start,
            paths=paths,
            period_days=days,
            expected=points.mean,
            fallback=tuple(reasons.tolist()),
            method=method,
            knots=knots,
        )
