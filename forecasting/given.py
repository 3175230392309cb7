"""Forecasts that were made elsewhere, as a forecaster."""

import copy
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
from forecasting.models._sampling import even_levels
from forecasting.periods import current_period
from forecasting.request import Request


@dataclass(eq=False, repr=False)
class GivenForecasts(Forecaster):
    """Answers with the newest of its forecasts that was made by the cutoff.

    Beyond that forecast's horizon, its last week is repeated.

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

    def __deepcopy__(self, memo: dict) -> Self:
        """A backtest copies a fit for each origin. The arrays may be large, and never change."""
        return copy.copy(self)

    def for_deposits(self) -> Forecaster:
        """A file of forecasts has none of deposits, so the default model stands in."""
        from forecasting.models.fleet import Fleet

        return Fleet()

    def newest(self, cutoff: pd.Timestamp) -> int:
        """The position of the newest forecast made by then, or -1."""
        return int(self.cutoffs.searchsorted(cutoff, side="right")) - 1

    def lacks(self, cutoff: pd.Timestamp) -> np.ndarray:
        newest = self.newest(cutoff)
        if newest < 0:
            return np.ones(self.present.shape[1], dtype=bool)
        return ~self.present[newest]

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"forecast_file": pd.DataFrame([self.about])} if self.about else {}

    def _fit(self) -> None:
        # The errors are worked out anew for this panel, when they are first needed.
        vars(self).pop("_errors", None)

    @property
    def _sums_days(self) -> bool:
        """Whether daily points are added up to weeks, so that they get the spread of their weekly errors."""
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
        skipped = (start - days.start).days
        inside = np.maximum(days.mean[:, skipped : skipped + 7 * weeks], 0)
        padded = np.pad(inside, ((0, 0), (0, 7 * weeks - inside.shape[1])), constant_values=np.nan)
        return Points(start, padded.reshape(len(padded), weeks, 7).sum(axis=2))

    def _periods(self, at: int, request: Request) -> tuple[pd.Timestamp, np.ndarray]:
        """The first day that answers the request, and for each period the given one that stands for it."""
        days = self.period_days
        first = (request.cutoff + DAY - self.starts[at]).days // days
        last = (request.end - self.starts[at]).days // days
        periods = np.arange(first, last + 1)
        # The last week that is given repeats after the forecast, and the first week before it.
        horizon = self.mean.shape[2]
        week = min(7 // days, horizon)
        in_last_week = horizon - week + (periods - horizon) % week
        periods = np.where(periods >= horizon, in_last_week, periods)
        periods = np.where(periods < 0, periods % week, periods)
        return self.starts[at] + first * days * DAY, periods

    def _in_whole_weeks(self, request: Request) -> Request:
        """Widened to run from the start of the week in progress to the end of its last week."""
        cutoff = current_period(self.panel_, 7) - DAY
        end = self.panel_.calendar.next_week_start(request.end + DAY) - DAY
        return replace(request, cutoff=cutoff, end=end)

    def _spread(self, cells: tuple, points: Points, request: Request) -> tuple[Knots, np.ndarray, str]:
        """The quantiles, the paths and their method: from given paths, given quantiles or earlier errors."""
        if self.paths is not None:
            given = self.paths[cells]
            count = given.shape[2]
            knots = Knots(ndtri(even_levels(count)), np.sort(given))
            repeated = given[..., np.arange(request.n_paths) % count]
            return knots, repeated.transpose(0, 2, 1), "as given"
        if self.scores is not None and self.quantiles is not None:
            knots = Knots(self.scores, self.quantiles[cells])
            return knots, self._errors.paths(knots, request), "as given"
        knots = self._errors.knots(request.rows, points)
        return knots, self._errors.paths(knots, request), self._errors.method

    def _predict(self, request: Request) -> Forecast:
        at = self.newest(request.cutoff)
        if at < 0:
            return Failed("no forecast was given for so early a cutoff")._predict(request)
        covered = self._in_whole_weeks(request) if self._sums_days else request
        start, periods = self._periods(at, covered)
        cells = (at, request.rows[:, None], periods)
        points = Points(start, self.mean[cells])
        if self._sums_days:
            points = self._whole_weeks(points, len(periods) // 7)

        knots, paths, method = self._spread(cells, points, request)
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
            period_days=7 if self._sums_days else self.period_days,
            expected=points.mean,
            fallback=tuple(reasons.tolist()),
            method=method,
            knots=knots,
        )
