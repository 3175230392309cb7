"""A spread for forecasts that come as points, and paths for those that come as quantiles."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from forecasting.calendar import DAY
from forecasting.knots import Knots
from forecasting.long_tables import current_period
from forecasting.models._history import fill_gaps
from forecasting.models.calibrated.errors import ErrorRecord, occasions_of, recent_levels
from forecasting.panel import Panel
from forecasting.request import Request

_SCORES = np.linspace(-3, 3, 31)
_HALF_LIFE, _MOST_TRIALS, _STAND_IN_WEEKS = 182, 26, 4
# The correlation between the errors of a week's days, or of a forecast's weeks, and its weight in pairs.
_USUAL_CORRELATION, _PRIOR_PAIRS = {1: 0.2, 7: 0.45}, 100


class Points(NamedTuple):
    """A forecast of the periods from `start`, ATMs × periods, NaN where there is none."""

    start: pd.Timestamp
    mean: np.ndarray


class EarlierErrors:
    """What a model's earlier forecasts, set against the panel, say of its next one.

    Until enough of their outcomes are known, the errors of the last four weeks' mean stand in.
    """

    def __init__(self, panel: Panel, period_days: int, earlier: Sequence[Points]) -> None:
        self._panel, self._days, self._levels = panel, period_days, recent_levels(panel)
        self._own = self._recorded(_a_week_apart(earlier))
        self.correlation = self._correlation()
        self.method = "errors at earlier origins"
        if self._own.quantiles is None:
            self.method = "errors of a recent mean (too few of its own yet)"

    @cached_property
    def _record(self) -> ErrorRecord:
        return self._own if self._own.quantiles is not None else self._recorded(self._stand_ins())

    def knots(self, rows: np.ndarray, points: Points) -> Knots:
        """For the ATMs at `rows`. NaN if the history is too short to have any errors."""
        if self._record.quantiles is None:
            return Knots(_SCORES, np.full((*points.mean.shape, len(_SCORES)), np.nan))
        weeks = -(-points.mean.shape[1] * self._days // 7)
        occasions = occasions_of(self._panel.calendar, points.start, weeks)
        scale = self._record.scale(self._turnover(points.mean, rows), rows, occasions)
        return Knots(_SCORES, points.mean[..., None] + scale[..., None] * self._record.scores(ndtr(_SCORES)))

    def paths(self, knots: Knots, request: Request) -> np.ndarray:
        """ATMs × paths × periods with these quantiles, which err together as earlier forecasts did."""
        (n_atms, periods, _), count = knots.values.shape, request.n_paths
        scores, even = np.empty((n_atms, periods, count)), ndtri((np.arange(count) + 0.5) / count)
        for own, atm in zip(scores, request.atms, strict=True):
            draws = request.rng(atm).standard_normal((periods + 1, count))
            draws = self.correlation**0.5 * draws[0] + (1 - self.correlation) ** 0.5 * draws[1:]
            np.put_along_axis(own, draws.argsort(axis=1), even[None], axis=1)
        return knots.at(scores).transpose(0, 2, 1)

    def _turnover(self, mean: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
        return (np.maximum(mean, 0) + self._days * self._levels[rows, None]) / 2

    def _recorded(self, earlier: Sequence[Points]) -> ErrorRecord:
        record = ErrorRecord(self._days, self._panel.n_atms, _MOST_TRIALS, _HALF_LIFE, adaptation=0)
        for start, mean in earlier:
            mean = np.pad(mean, ((0, 0), (0, -mean.shape[1] % (7 // self._days))), constant_values=np.nan)
            unit, weeks = self._turnover(mean, slice(None)), mean.shape[1] * self._days // 7
            occasions = occasions_of(self._panel.calendar, start, weeks)
            record.add(start, occasions, mean, np.where(unit > 0, unit, np.nan))
        record.learn(self._panel)
        return record

    def _stand_ins(self) -> list[Points]:
        panel, span = self._panel, 7 * _STAND_IN_WEEKS
        filled, last = (
            fill_gaps(panel.demand),
            panel.column(current_period(panel, 7)),
        )
        found = []
        for first in range(last - 7, max(last - 364, 6), -14):
            weeks = filled[:, max(first - span, first % 7) : first].reshape(panel.n_atms, -1, 7)
            counts = np.isfinite(weeks).sum(axis=1)
            days = np.tile(np.nansum(weeks, axis=1) / np.where(counts, counts, np.nan), _STAND_IN_WEEKS)
            found.append(
                Points(panel.start + first * DAY, days.reshape(len(days), -1, self._days).sum(axis=2))
            )
        return found[::-1]

    def _correlation(self) -> float:
        products, pairs = _PRIOR_PAIRS * _USUAL_CORRELATION[self._days], float(_PRIOR_PAIRS)
        if self._own.quantiles is not None:
            errors = np.stack([(one.actual - one.centre) / one.unit for one in self._own.trials], axis=1)
            known, errors = np.isfinite(errors), np.nan_to_num(errors)
            size = np.sqrt((errors**2).sum(axis=(1, 2)) / np.maximum(known.sum(axis=(1, 2)), 1))
            together = (-1, 7 if self._days == 1 else errors.shape[2])
            scores = (errors / np.maximum(size, 1e-12)[:, None, None]).reshape(together)
            counts = known.reshape(together).sum(axis=1)
            products += (scores.sum(axis=1) ** 2 - (scores**2).sum(axis=1)).sum()
            pairs += (counts * (counts - 1)).sum()
        return float(np.clip(products / pairs, 0, 0.95))


def _a_week_apart(earlier: Sequence[Points]) -> list[Points]:
    """Daily forecasts of the same days say little more than one of them."""
    kept: list[Points] = []
    for points in earlier:
        if not kept or (points.start - kept[-1].start).days >= 7:
            kept.append(points)
    return kept[-_MOST_TRIALS:]
