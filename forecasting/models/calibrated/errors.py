"""A model's errors at earlier origins, for days or for weeks, and the distribution that they imply."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from forecasting.calendar import DAY, Calendar
from forecasting.forecast import Forecast
from forecasting.panel import Panel

_LEVEL_DAYS = 91
_LEAST_ERRORS = 20
# An ATM's scale starts at the fleet's, with the weight of this many weeks of errors.
_PRIOR_WEEKS = 8
_SPREAD_POWER = 0.5
_MISSES = 0.05
_WIDENING_HALF_LIFE_WEEKS = 13
_PRIOR_ATMS = 2
_PRIOR_OCCASIONS = 0.5
_LARGEST_OCCASION = 4.0
# A week whose errors are over this many times the usual size, across the fleet, counts only up to it.
_SHOCK = 2.0
# Two or more such weeks in a row are a break, and are soon forgotten.
_BREAK_HALF_LIFE = 14
# Quantiles are kept at these levels, and continue in a straight line against normal scores outside them.
_LEVELS = np.linspace(0.0025, 0.9975, 399)

Occasions = list[set[tuple[str, int]]]


@dataclass
class _PastForecast:
    """A forecast from one origin, as ATMs × periods, with the 95% interval that it would have been given."""

    start: pd.Timestamp
    occasions: Occasions
    centre: np.ndarray
    unit: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    actual: np.ndarray
    judged: int = 0


def centre_and_unit(forecast: Forecast, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean, and the size of error to expect up to a constant; NaN for an ATM that fell back.

    The unit is midway, in ratio, between the model's own spread and the ATM's turnover, as neither can be
    trusted alone. `levels` are the ATMs' mean days.
    """
    centre = forecast.mean
    turnover = (centre + forecast.period_days * levels[:, None]) / 2
    spread = np.maximum(forecast.paths.std(axis=1), 0.01 * turnover)
    unit = spread**_SPREAD_POWER * turnover ** (1 - _SPREAD_POWER)
    usable = (unit > 0) & (np.array(forecast.fallback) == "")[:, None]
    return centre, np.where(usable, unit, np.nan)


def recent_levels(panel: Panel) -> np.ndarray:
    """Each ATM's mean over its last observed days."""
    seen = np.isfinite(panel.demand)
    recent = seen & (seen[:, ::-1].cumsum(axis=1)[:, ::-1] <= _LEVEL_DAYS)
    return panel.demand.sum(axis=1, where=recent) / np.maximum(recent.sum(axis=1), 1)


class ErrorRecord:
    """Errors in units that make ATMs and horizons comparable, pooled over the fleet."""

    def __init__(
        self, period_days: int, n_atms: int, origins: int, half_life: float, adaptation: float
    ) -> None:
        self.period_days = period_days
        self.origins = origins
        self.half_life = half_life
        self.adaptation = adaptation
        self.occasion_scales: dict[tuple[str, int], float] = {}
        self.trials: list[_PastForecast] = []
        self.quantiles: np.ndarray | None = None
        self.atm_scale = np.ones(n_atms)
        self.growth = 0.0
        self.widening = 1.0

    def add(self, start: pd.Timestamp, occasions: Occasions, centre: np.ndarray, unit: np.ndarray) -> None:
        lower = upper = np.full(centre.shape, np.nan)
        if self.quantiles is not None:
            reach = self.scores(np.array([_MISSES / 2, 1 - _MISSES / 2]))
            scale = self.scale(unit, np.arange(len(unit)), occasions)
            lower, upper = (np.maximum(centre + scale * score, 0) for score in reach)
        trial = _PastForecast(start, occasions, centre, unit, lower, upper, np.full(centre.shape, np.nan))
        self.trials = [*self.trials[-self.origins :], trial]

    def learn(self, panel: Panel) -> None:
        """Takes in the demand of every trial period that `panel` holds."""
        for trial in self.trials:
            periods = trial.centre.shape[1]
            passed = min(((panel.end - trial.start).days + 1) // self.period_days, periods)
            if passed > trial.judged:
                fresh = np.s_[:, trial.judged : passed]
                trial.actual[fresh] = panel.totals(trial.start, periods, self.period_days)[fresh]
                self._adapt(trial.actual[fresh], trial.lower[fresh], trial.upper[fresh])
                trial.judged = passed
        if self.trials:
            self._summarise(panel.end)

    def scale(self, unit: np.ndarray, rows: np.ndarray, occasions: Occasions) -> np.ndarray:
        ahead = self._weeks_ahead(unit.shape[1])
        by_period = ahead**self.growth * self._occasion_scale(occasions)[ahead - 1]
        return unit * self.atm_scale[rows, None] * by_period

    def scores(self, levels: np.ndarray) -> np.ndarray:
        """The quantiles of the scaled error."""
        assert self.quantiles is not None
        median = self.quantiles[len(_LEVELS) // 2]
        inside = np.clip(levels, _LEVELS[0], _LEVELS[-1])
        stretch = np.divide(ndtri(levels), ndtri(inside), out=np.ones(len(levels)), where=levels != inside)
        return median + self.widening * stretch * (np.interp(inside, _LEVELS, self.quantiles) - median)

    def _weeks_ahead(self, periods: int) -> np.ndarray:
        return 1 + np.arange(periods) * self.period_days // 7

    def _adapt(self, actual: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        """Widens after too many misses and narrows after too few, as adaptive conformal inference does."""
        judged = np.isfinite(actual + lower)
        if judged.any():
            missed = ((actual < lower) | (actual > upper))[judged].mean()
            weeks = actual.shape[1] * self.period_days / 7
            step = self.adaptation * weeks * min(missed - _MISSES, 4 * _MISSES)
            # The correction fades, since the same misses go on to move the quantiles.
            kept = self.widening ** (0.5 ** (weeks / _WIDENING_HALF_LIFE_WEEKS))
            self.widening = float(np.clip(kept * np.exp(step), 0.5, 2))

    def _summarise(self, today: pd.Timestamp) -> None:
        errors = np.stack([(trial.actual - trial.centre) / trial.unit for trial in self.trials])
        known = np.isfinite(errors)
        if known.sum() < _LEAST_ERRORS or not errors[known].any():
            self.quantiles = None
            return
        ages = np.array([(today - trial.start).days for trial in self.trials])
        ages = np.maximum(ages - ages[known.any(axis=(1, 2))].min(), 0)
        errors, broken = self._without_fleet_shocks(np.nan_to_num(errors), known)
        half_lives = np.where(broken, min(_BREAK_HALF_LIFE, self.half_life), self.half_life)
        weights = known * (0.5 ** (ages[:, None] / half_lives))[:, None]
        # Sizes are capped, so that one breakdown does not set an ATM's scale.
        sizes = np.minimum(np.abs(errors) / np.average(np.abs(errors), weights=weights), 4)

        ahead = self._weeks_ahead(errors.shape[2])
        distance = np.log(ahead) - np.average(np.log(ahead), weights=weights.sum(axis=(0, 1)))
        slope = (weights * sizes * distance).sum() / max((weights * distance**2).sum(), 1e-9)
        self.growth = float(np.clip(slope / np.average(sizes, weights=weights), -0.5, 0.5))
        sizes = sizes / ahead**self.growth
        sizes /= np.average(sizes, weights=weights)

        prior = _PRIOR_WEEKS * 7 / self.period_days
        totals = (weights * sizes).sum(axis=2)
        counts = weights.sum(axis=2)
        self.atm_scale = (totals.sum(axis=0) + prior) / (counts.sum(axis=0) + prior)
        # An error is scaled without its own origin's errors, as a future one will be.
        others = (totals.sum(axis=0) - totals + prior) / (counts.sum(axis=0) - counts + prior)
        scores = errors / others[:, :, None] / ahead**self.growth
        self.quantiles = _conformal_quantiles(scores[known], weights[known])

    def _without_fleet_shocks(self, errors: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Scales down the weeks in which the whole fleet was missed, so that they widen no ordinary week.

        What a holiday explains is kept for that holiday's return. Also marks the periods of breaks.
        """
        by_week = (*errors.shape[:2], -1, 7 // self.period_days)
        seen = known.reshape(by_week).mean(axis=3).sum(axis=1)
        totals = np.abs(errors).reshape(by_week).mean(axis=3).sum(axis=1)
        usual = np.median(totals[totals > 0] / seen[totals > 0])
        # A few ATMs are weak evidence of a fleet-wide shock.
        sizes = (totals / usual + _PRIOR_ATMS) / (seen + _PRIOR_ATMS)
        found: dict[tuple[str, int], list[float]] = {}
        for trial, trial_sizes, trial_seen in zip(self.trials, sizes, seen, strict=True):
            for occasions, size, count in zip(trial.occasions, trial_sizes, trial_seen, strict=True):
                for occasion in occasions if count else ():
                    found.setdefault(occasion, []).append(min(size, _LARGEST_OCCASION))
        self.occasion_scales = {
            occasion: (sum(values) + _PRIOR_OCCASIONS) / (len(values) + _PRIOR_OCCASIONS)
            for occasion, values in found.items()
        }
        expected = np.array([self._occasion_scale(trial.occasions) for trial in self.trials])
        shocked = np.pad(sizes.ravel() > _SHOCK, 1)
        broken = (shocked[1:-1] & (shocked[:-2] | shocked[2:])).reshape(sizes.shape)
        week_of = self._weeks_ahead(errors.shape[2]) - 1
        return errors / np.maximum(expected, sizes / _SHOCK)[:, None, week_of], broken[:, week_of]

    def _occasion_scale(self, weeks: Occasions) -> np.ndarray:
        return np.array([max([1.0, *(self.occasion_scales.get(key, 1.0) for key in week)]) for week in weeks])


def occasions_of(calendar: Calendar, start: pd.Timestamp, weeks: int) -> Occasions:
    """For each 7 days from `start`: the fleet's named days in them (0), the 7 before (1) and after (-1)."""
    named = calendar.named_days(start - 7 * DAY, start + (7 * weeks + 6) * DAY)
    named = named[named["atm"] == ""]
    days = list(zip(named["name"], (named["date"] - start).dt.days // 7, strict=True))
    return [{(name, week - its) for name, its in days if abs(week - its) <= 1} for week in range(weeks)]


def _conformal_quantiles(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """At `_LEVELS`. Of n scores, the kth stands at k/(n + 1), which leaves room for the one to come."""
    order = np.argsort(scores)
    scores = scores[order]
    weights = weights[order] / weights.sum()
    unseen = (weights**2).sum()
    levels = (weights.cumsum() - weights / 2 + unseen / 2) / (1 + unseen)
    median = np.interp(0.5, levels, scores)
    normal = ndtri(levels)
    wanted = ndtri(_LEVELS)
    # Beyond the extreme scores, the tails go on as a normal's would.
    stretch = np.maximum(1, np.maximum(wanted / min(normal[0], -1), wanted / max(normal[-1], 1)))
    return median + stretch * (np.interp(wanted, normal, scores) - median)
