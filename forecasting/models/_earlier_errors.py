"""A spread for forecasts that come as points, and paths for those that come as quantiles.

The spread is that of the model's errors at earlier origins, pooled as in `calibrated/errors.py`. The periods
of a path are tied together by a Gaussian copula, with one correlation for all pairs of them.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from forecasting.calendar import DAY
from forecasting.knots import Knots
from forecasting.models._history import fill_gaps
from forecasting.models._sampling import even_levels, in_order_of
from forecasting.models.calibrated.errors import ErrorRecord, occasions_of, recent_levels
from forecasting.panel import Panel
from forecasting.periods import current_period
from forecasting.request import Request

# The normal scores at which quantiles are given.
_SCORES = np.linspace(-3, 3, 31)
_HALF_LIFE = 182
_MOST_TRIALS = 26
_STAND_IN_WEEKS = 4
_IDLE_DAYS = 28
# With the outcomes of so many weeks, a model's own errors stand alone.
_TRUSTED_WEEKS = 12
# The correlation between the errors of a week's days, or of a forecast's weeks, and its weight in pairs.
_USUAL_CORRELATION = {1: 0.2, 7: 0.45}
_PRIOR_PAIRS = 100


class Points(NamedTuple):
    """A forecast of the periods from `start`, ATMs × periods, NaN where there is none."""

    start: pd.Timestamp
    mean: np.ndarray


class EarlierErrors:
    """What a model's earlier forecasts, set against the panel, say of its next one.

    The errors of the last four weeks' mean stand in at first. The model's own take over as their outcomes
    come in, since those of a few weeks mostly tell of those weeks' luck.
    """

    def __init__(self, panel: Panel, period_days: int, earlier: Sequence[Points]) -> None:
        self._panel = panel
        self._days = period_days
        self._levels = recent_levels(panel)
        self._own = self._recorded(_a_week_apart(earlier, period_days))
        self._own_weight = min(self._weeks_known() / _TRUSTED_WEEKS, 1)
        self.correlation = self._correlation()
        if self._own_weight == 0:
            self.method = "errors of a recent mean (too few of its own yet)"
        elif self._own_weight < 1:
            self.method = "errors at earlier origins, and of a recent mean"
        else:
            self.method = "errors at earlier origins"

    def _weeks_known(self) -> float:
        """How much of the calendar the model's own errors cover."""
        if self._own.quantiles is None:
            return 0
        first_days: set[int] = set()
        for trial in self._own.trials:
            periods = np.flatnonzero(np.isfinite(trial.actual - trial.centre).any(axis=0))
            first_days.update(self._panel.column(trial.start) + self._days * periods)
        return len(first_days) * self._days / 7

    @cached_property
    def _of_recent_mean(self) -> ErrorRecord:
        return self._recorded(self._stand_ins())

    def knots(self, rows: np.ndarray, points: Points) -> Knots:
        """For the ATMs at `rows`. NaN if the history is too short to have any errors."""
        errors = self._error_quantiles(self._own, rows, points)
        if self._own_weight < 1 and self._of_recent_mean.quantiles is not None:
            stand_in = self._error_quantiles(self._of_recent_mean, rows, points)
            mixed = self._own_weight * errors + (1 - self._own_weight) * stand_in
            errors = mixed if self._own_weight > 0 else stand_in
        return Knots(_SCORES, points.mean[..., None] + errors)

    def _error_quantiles(self, record: ErrorRecord, rows: np.ndarray, points: Points) -> np.ndarray:
        """ATMs × periods × `_SCORES`."""
        if record.quantiles is None:
            return np.full((*points.mean.shape, len(_SCORES)), np.nan)
        weeks = math.ceil(points.mean.shape[1] * self._days / 7)
        occasions = occasions_of(self._panel.calendar, points.start, weeks)
        scale = record.scale(self._turnover(points.mean, rows), rows, occasions)
        return scale[..., None] * record.scores(ndtr(_SCORES))

    def paths(self, knots: Knots, request: Request) -> np.ndarray:
        """ATMs × paths × periods with these quantiles, which err together as earlier forecasts did."""
        n_atms, periods, _ = knots.values.shape
        # Each period gets the same evenly spread scores. Correlated draws only say which path gets which.
        rising = ndtri(even_levels(request.n_paths))[None]
        scores = np.empty((n_atms, periods, request.n_paths))
        for position, atm in enumerate(request.atms):
            draws = request.rng(atm).standard_normal((1 + periods, request.n_paths))
            correlated = self.correlation**0.5 * draws[0] + (1 - self.correlation) ** 0.5 * draws[1:]
            scores[position] = in_order_of(correlated, rising)
        return knots.at(scores).transpose(0, 2, 1)

    def _turnover(self, mean: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
        """The unit of the errors: midway between the forecast and the ATM's recent level."""
        return (np.maximum(mean, 0) + self._days * self._levels[rows, None]) / 2

    def _recorded(self, earlier: Sequence[Points]) -> ErrorRecord:
        record = ErrorRecord(self._days, self._panel.n_atms, _MOST_TRIALS, _HALF_LIFE, adaptation=0)
        for start, mean in earlier:
            # Any forecast for an idle ATM is all error, which would widen every other ATM's interval.
            mean = np.where(self._idle_before(start)[:, None], np.nan, mean)
            unit = self._turnover(mean, slice(None))
            weeks = mean.shape[1] * self._days // 7
            occasions = occasions_of(self._panel.calendar, start, weeks)
            record.add(start, occasions, mean, np.where(unit > 0, unit, np.nan))
        record.learn(self._panel)
        return record

    def _idle_before(self, day: pd.Timestamp) -> np.ndarray:
        """For each ATM, whether it paid out nothing in the four weeks before this day."""
        stop = max(self._panel.column(day), 0)
        recent = self._panel.demand[:, max(stop - _IDLE_DAYS, 0) : stop]
        return (recent == 0).any(axis=1) & ~(recent > 0).any(axis=1)

    def _stand_ins(self) -> list[Points]:
        """What the mean of the last four weeks would have forecast, every fortnight of the last year."""
        panel = self._panel
        filled = fill_gaps(panel.demand)
        this_week = panel.column(current_period(panel, 7))
        newest_first = []
        for first in range(this_week - 7, max(this_week - 364, 6), -14):
            # Whole weeks only, so fewer near the panel's start.
            earliest = max(first - 7 * _STAND_IN_WEEKS, first % 7)
            weeks = filled[:, earliest:first].reshape(panel.n_atms, -1, 7)
            counts = np.isfinite(weeks).sum(axis=1)
            weekday_means = np.nansum(weeks, axis=1) / np.where(counts > 0, counts, np.nan)
            days = np.tile(weekday_means, _STAND_IN_WEEKS)
            periods = days.reshape(panel.n_atms, -1, self._days).sum(axis=2)
            newest_first.append(Points(panel.start + first * DAY, periods))
        return newest_first[::-1]

    def _correlation(self) -> float:
        """Between the errors of a week's days, or of a forecast's weeks. It starts at the usual one."""
        products = _PRIOR_PAIRS * _USUAL_CORRELATION[self._days]
        pairs = float(_PRIOR_PAIRS)
        if self._own.quantiles is not None:
            # ATMs × trials × periods.
            errors = np.stack([trial.errors() for trial in self._own.trials], axis=1)
            known = np.isfinite(errors)
            errors = np.nan_to_num(errors)
            mean_square = (errors**2).sum(axis=(1, 2)) / np.maximum(known.sum(axis=(1, 2)), 1)
            standardised = errors / np.maximum(np.sqrt(mean_square), 1e-12)[:, None, None]

            group_size = 7 if self._days == 1 else errors.shape[2]
            groups = standardised.reshape(-1, group_size)
            counts = known.reshape(-1, group_size).sum(axis=1)
            # The square of a sum, less the squares, is the sum of the products of all pairs.
            products += (groups.sum(axis=1) ** 2 - (groups**2).sum(axis=1)).sum()
            pairs += (counts * (counts - 1)).sum()
        return float(np.clip(products / pairs, 0, 0.95))


def _a_week_apart(earlier: Sequence[Points], period_days: int) -> list[Points]:
    """The latest forecasts that start at least a week apart, each padded to whole weeks.

    Daily forecasts of the same days say little more than one of them. So a forecast from within a week of the
    last one kept only adds the days and ATMs that this one lacks.
    """
    kept: list[Points] = []
    for start, mean in earlier:
        to_whole_weeks = -mean.shape[1] % (7 // period_days)
        mean = np.pad(mean, ((0, 0), (0, to_whole_weeks)), constant_values=np.nan)
        days_later = (start - kept[-1].start).days if kept else 7
        if days_later >= 7:
            kept.append(Points(start, mean))
        elif days_later >= 0 and days_later % period_days == 0:
            shared = kept[-1].mean[:, days_later:]
            np.copyto(shared, mean[:, : shared.shape[1]], where=np.isnan(shared))
    return kept[-_MOST_TRIALS:]
