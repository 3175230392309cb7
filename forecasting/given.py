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
        present: cutoffs × the panel's ATMs, those that the source has all periods of.
        mean: cutoffs × ATMs × periods.
        scores, quantiles: normal scores, and cutoffs × ATMs × periods × those quantiles, if it has any.
        paths: the same × sample paths, if it has any.
    """

    cutoffs: pd.DatetimeIndex
    starts: pd.DatetimeIndex
    period_days: int
    present: np.ndarray
    mean: np.ndarray
    scores: np.ndarray | None = None
    quantiles: np.ndarray | None = None
    paths: np.ndarray | None = None

    ignores = CALENDAR_SETTINGS
    refit_days = np.inf
    _is_final = True

    @property
    def joint(self) -> bool:
        return self.paths is not None

    def clone(self) -> Self:
        return replace(self)

    def newest(self, cutoff: pd.Timestamp) -> int:
        """The position of the newest forecast made by then, or -1."""
        return int(self.cutoffs.searchsorted(cutoff, side="right")) - 1

    def lacks(self, cutoff: pd.Timestamp) -> np.ndarray:
        """For each ATM."""
        return ~self.present[self.newest(cutoff)] | (self.newest(cutoff) < 0)

    def _fit(self) -> None:
        vars(self).pop("_errors", None)

    @cached_property
    def _errors(self) -> EarlierErrors:
        made = slice(self.newest(self.panel_.end) + 1)
        return EarlierErrors(
            self.panel_, self.period_days, list(map(Points, self.starts[made], self.mean[made]))
        )

    def _predict(self, request: Request) -> Forecast:
        if (at := self.newest(request.cutoff)) < 0:
            return Failed("no forecast was given for so early a cutoff")._predict(request)
        days, given = self.period_days, self.mean.shape[2]
        first = (request.cutoff + DAY - self.starts[at]).days // days
        periods = np.arange(first, (request.end - self.starts[at]).days // days + 1)
        week = min(7 // days, given)
        periods = np.where(periods < given, periods, given - week + (periods - given) % week)
        pick = at, request.rows[:, None], np.where(periods < 0, periods % week, periods)
        points, method = Points(self.starts[at] + first * days * DAY, self.mean[pick]), "as given"
        if self.paths is not None:
            count = self.paths.shape[3]
            knots = Knots(ndtri((np.arange(count) + 0.5) / count), np.sort(self.paths[pick]))
            paths = self.paths[pick][..., np.arange(request.n_paths) % count].transpose(0, 2, 1)
        else:
            if self.scores is not None and self.quantiles is not None:
                knots = Knots(self.scores, self.quantiles[pick])
            else:
                knots, method = self._errors.knots(request.rows, points), self._errors.method
            paths = self._errors.paths(knots, request)
        reasons = np.select(
            [np.isnan(points.mean).any(axis=1), np.isnan(paths).any(axis=(1, 2))],
            ["no forecast was given", "no spread was given, and no errors are known"],
            "",
        )
        paths[reasons != ""] = np.nan
        return Forecast(
            request.atms, request.cutoff, points.start, paths, days, expected=points.mean,
            fallback=tuple(reasons.tolist()), method=method, knots=knots,
        )  # fmt: skip
