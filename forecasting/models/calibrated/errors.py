"""A model's errors at earlier origins, for days or for weeks, and the distribution that they imply.

Each error is divided by the size that was to be expected of it: its `unit`, times factors for the ATM, the
weeks ahead and any holiday. These scaled errors, or scores, are pooled over the fleet, and newer ones count
for more. Their quantiles, scaled back, are those of the next forecast's error, as in conformal prediction.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from forecasting.calendar import DAY, Calendar
from forecasting.forecast import Forecast
from forecasting.panel import Panel

_LEVEL_DAYS = 91
_LEAST_ERRORS = 20
# The weight of the model's own spread in the unit of its errors.
_SPREAD_POWER = 0.5
# An ATM's scale starts at the fleet's, with the weight of this many weeks of errors.
_PRIOR_WEEKS = 8
# An error counts up to this many times the mean one, so that one breakdown does not set an ATM's scale.
_LARGEST_SIZE = 4
# The share of outcomes that the interval is meant to miss.
_MISSES = 0.05
_WIDENING_HALF_LIFE_WEEKS = 13
# A few ATMs are weak evidence of a fleet-wide shock, so this many with usual errors are added.
_PRIOR_ATMS = 2
# Likewise, an occasion starts with this many usual weeks. Each of its own counts up to the largest size.
_PRIOR_OCCASIONS = 0.5
_LARGEST_OCCASION = 4.0
# A week whose errors are over this many times the usual size, across the fleet, counts only up to it.
_SHOCK = 2.0
# Two or more such weeks in a row are a break, and are soon forgotten.
_BREAK_HALF_LIFE = 14
# Quantiles are kept at these levels, and continue in a straight line against normal scores outside them.
_LEVELS = np.linspace(0.0025, 0.9975, 399)

# A holiday or event, and the weeks since it: 0 in its own week, 1 in the next and −1 in the one before.
Occasion = tuple[str, int]
# Those of each week of a forecast.
Occasions = list[set[Occasion]]


@dataclass
class _PastForecast:
    """A forecast from one origin, as ATMs × periods, with the 95% interval that it would have been given.

    `actual` is filled in as its periods pass, and `judged` counts those.
    """

    start: pd.Timestamp
    occasions: Occasions
    centre: np.ndarray
    unit: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    actual: np.ndarray
    judged: int = 0

    def errors(self) -> np.ndarray:
        """In multiples of `unit`. NaN where unknown."""
        return (self.actual - self.centre) / self.unit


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
    seen_from_then_on = seen[:, ::-1].cumsum(axis=1)[:, ::-1]
    recent = seen & (seen_from_then_on <= _LEVEL_DAYS)
    return panel.demand.sum(axis=1, where=recent) / np.maximum(recent.sum(axis=1), 1)


class ErrorRecord:
    """Errors in units that make ATMs and horizons comparable, pooled over the fleet.

    Attributes:
        trials: the forecasts of the latest origins.
        quantiles: those of the scores at `_LEVELS`, or None while there are too few errors.
        atm_scale, occasion_scales: how large the errors of an ATM, or on an occasion, are beside the usual.
        growth: errors grow with the weeks ahead to this power.
        widening: the factor on the spread that corrects for recent misses.
    """

    def __init__(
        self, period_days: int, n_atms: int, origins: int, half_life: float, adaptation: float
    ) -> None:
        self.period_days = period_days
        self.origins = origins
        self.half_life = half_life
        self.adaptation = adaptation
        self.occasion_scales: dict[Occasion, float] = {}
        self.trials: list[_PastForecast] = []
        self.quantiles: np.ndarray | None = None
        self.atm_scale = np.ones(n_atms)
        self.growth = 0.0
        self.widening = 1.0

    def add(self, start: pd.Timestamp, occasions: Occasions, centre: np.ndarray, unit: np.ndarray) -> None:
        """Notes a forecast of the periods from `start`, and forgets the oldest beyond `origins`."""
        unknown = np.full(centre.shape, np.nan)
        lower = unknown
        upper = unknown
        if self.quantiles is not None:
            low_score, high_score = self.scores(np.array([_MISSES / 2, 1 - _MISSES / 2]))
            scale = self.scale(unit, np.arange(len(unit)), occasions)
            lower = np.maximum(centre + scale * low_score, 0)
            upper = np.maximum(centre + scale * high_score, 0)
        trial = _PastForecast(start, occasions, centre, unit, lower, upper, actual=unknown.copy())
        self.trials = [*self.trials[-self.origins :], trial]

    def learn(self, panel: Panel) -> None:
        """Takes in the demand of every trial period that `panel` holds."""
        for trial in self.trials:
            periods = trial.centre.shape[1]
            days_passed = (panel.end - trial.start).days + 1
            passed = min(days_passed // self.period_days, periods)
            if passed > trial.judged:
                fresh = np.s_[:, trial.judged : passed]
                trial.actual[fresh] = panel.totals(trial.start, periods, self.period_days)[fresh]
                self._adapt(trial.actual[fresh], trial.lower[fresh], trial.upper[fresh])
                trial.judged = passed
        if self.trials:
            self._summarise(panel.end)

    def scale(self, unit: np.ndarray, rows: np.ndarray, occasions: Occasions) -> np.ndarray:
        """ATMs × periods, for the ATMs at `rows`: the error that a score of 1 stands for."""
        ahead = self._weeks_ahead(unit.shape[1])
        by_period = ahead**self.growth * self._occasion_scale(occasions)[ahead - 1]
        return unit * self.atm_scale[rows, None] * by_period

    def scores(self, levels: np.ndarray) -> np.ndarray:
        """The quantiles of the scaled error."""
        assert self.quantiles is not None
        median = self.quantiles[len(_LEVELS) // 2]
        inside = np.clip(levels, _LEVELS[0], _LEVELS[-1])
        stretch = np.divide(ndtri(levels), ndtri(inside), out=np.ones(len(levels)), where=levels != inside)
        from_median = np.interp(inside, _LEVELS, self.quantiles) - median
        return median + self.widening * stretch * from_median

    def _weeks_ahead(self, periods: int) -> np.ndarray:
        """For each period of a forecast, its week, from 1."""
        return 1 + np.arange(periods) * self.period_days // 7

    def _adapt(self, actual: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        """Widens after too many misses and narrows after too few, as adaptive conformal inference does."""
        judged = np.isfinite(actual + lower)
        if not judged.any():
            return
        is_outside = (actual < lower) | (actual > upper)
        excess_misses = min(is_outside[judged].mean() - _MISSES, 4 * _MISSES)
        weeks = actual.shape[1] * self.period_days / 7
        step = self.adaptation * weeks * excess_misses
        # The correction fades, since the same misses go on to move the quantiles.
        faded = self.widening ** (0.5 ** (weeks / _WIDENING_HALF_LIFE_WEEKS))
        self.widening = float(np.clip(faded * np.exp(step), 0.5, 2))

    def _summarise(self, today: pd.Timestamp) -> None:
        """Estimates the scales and the quantiles anew. The arrays are trials × ATMs × periods."""
        errors = np.stack([trial.errors() for trial in self.trials])
        known = np.isfinite(errors)
        if known.sum() < _LEAST_ERRORS or not errors[known].any():
            self.quantiles = None
            return
        errors, in_break = self._without_fleet_shocks(np.nan_to_num(errors), known)
        weights = self._weights(today, known, in_break)
        mean_size = np.average(np.abs(errors), weights=weights)
        sizes = np.minimum(np.abs(errors) / mean_size, _LARGEST_SIZE)

        ahead = self._weeks_ahead(errors.shape[2])
        self.growth = _growth(sizes, weights, ahead)
        sizes = sizes / ahead**self.growth
        sizes /= np.average(sizes, weights=weights)

        prior = _PRIOR_WEEKS * 7 / self.period_days
        totals = (weights * sizes).sum(axis=2)
        counts = weights.sum(axis=2)
        self.atm_scale = (totals.sum(axis=0) + prior) / (counts.sum(axis=0) + prior)
        # An error is scaled without its own origin's errors, as a future one will be.
        scale_from_others = (totals.sum(axis=0) - totals + prior) / (counts.sum(axis=0) - counts + prior)
        scores = errors / scale_from_others[:, :, None] / ahead**self.growth
        self.quantiles = _conformal_quantiles(scores[known], weights[known])

    def _weights(self, today: pd.Timestamp, known: np.ndarray, in_break: np.ndarray) -> np.ndarray:
        """1 for the newest known errors, halved with every half-life of age, and 0 for unknown ones."""
        ages = np.array([(today - trial.start).days for trial in self.trials])
        youngest = ages[known.any(axis=(1, 2))].min()
        ages = np.maximum(ages - youngest, 0)
        half_lives = np.where(in_break, min(_BREAK_HALF_LIFE, self.half_life), self.half_life)
        by_period = 0.5 ** (ages[:, None] / half_lives)
        return np.where(known, by_period[:, None], 0)

    def _without_fleet_shocks(self, errors: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Scales down the weeks in which the whole fleet was missed, so that they widen no ordinary week.

        What a holiday explains is kept for that holiday's return. Also marks the trials × periods of breaks.
        """
        # These are trials × weeks. An ATM counts for the share of the week in which it was observed.
        by_week = (*errors.shape[:2], -1, 7 // self.period_days)
        atms_seen = known.reshape(by_week).mean(axis=3).sum(axis=1)
        totals = np.abs(errors).reshape(by_week).mean(axis=3).sum(axis=1)
        has_errors = totals > 0
        usual = np.median(totals[has_errors] / atms_seen[has_errors])
        sizes = (totals / usual + _PRIOR_ATMS) / (atms_seen + _PRIOR_ATMS)

        self._learn_occasions(sizes, atms_seen > 0)
        explained = np.array([self._occasion_scale(trial.occasions) for trial in self.trials])
        divisor = np.maximum(explained, sizes / _SHOCK)
        in_break = _has_neighbour(sizes.ravel() > _SHOCK).reshape(sizes.shape)
        week_of_period = self._weeks_ahead(errors.shape[2]) - 1
        return errors / divisor[:, None, week_of_period], in_break[:, week_of_period]

    def _learn_occasions(self, sizes: np.ndarray, is_seen: np.ndarray) -> None:
        """Gives each occasion the mean size of the fleet's errors in its weeks. Both are trials × weeks."""
        sizes_of: dict[Occasion, list[float]] = {}
        for trial, week in np.argwhere(is_seen):
            size = min(sizes[trial, week], _LARGEST_OCCASION)
            for occasion in self.trials[trial].occasions[week]:
                sizes_of.setdefault(occasion, []).append(size)
        self.occasion_scales = {
            occasion: (sum(own) + _PRIOR_OCCASIONS) / (len(own) + _PRIOR_OCCASIONS)
            for occasion, own in sizes_of.items()
        }

    def _occasion_scale(self, weeks: Occasions) -> np.ndarray:
        """For each week, the largest scale of its occasions, and at least 1."""
        scales = np.ones(len(weeks))
        for week, occasions in enumerate(weeks):
            for occasion in occasions:
                scales[week] = max(scales[week], self.occasion_scales.get(occasion, 1.0))
        return scales


def occasions_of(calendar: Calendar, start: pd.Timestamp, weeks: int) -> Occasions:
    """For each 7 days from `start`: the fleet's named days in them (0), the 7 before (1) and after (-1)."""
    named = calendar.named_days(start - 7 * DAY, start + (7 * weeks + 6) * DAY)
    named = named[named["atm"] == ""]
    own_weeks = (named["date"] - start).dt.days // 7
    occasions: Occasions = [set() for _ in range(weeks)]
    for name, own_week in zip(named["name"], own_weeks, strict=True):
        for weeks_since in (-1, 0, 1):
            if 0 <= own_week + weeks_since < weeks:
                occasions[own_week + weeks_since].add((name, weeks_since))
    return occasions


def _growth(sizes: np.ndarray, weights: np.ndarray, weeks_ahead: np.ndarray) -> float:
    """The power of the weeks ahead by which errors grow: their relative slope against its logarithm."""
    log_ahead = np.log(weeks_ahead)
    centred = log_ahead - np.average(log_ahead, weights=weights.sum(axis=(0, 1)))
    slope = (weights * sizes * centred).sum() / max((weights * centred**2).sum(), 1e-9)
    return float(np.clip(slope / np.average(sizes, weights=weights), -0.5, 0.5))


def _has_neighbour(marked: np.ndarray) -> np.ndarray:
    """Those of the marked entries that stand next to another."""
    padded = np.pad(marked, 1)
    return marked & (padded[:-2] | padded[2:])


def _conformal_quantiles(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """At `_LEVELS`. Of n scores, the kth stands at k/(n + 1), which leaves room for the one to come."""
    order = np.argsort(scores)
    scores = scores[order]
    weights = weights[order] / weights.sum()
    # With equal weights, this is 1/n.
    weight_of_next = (weights**2).sum()
    levels = (weights.cumsum() - weights / 2 + weight_of_next / 2) / (1 + weight_of_next)
    median = np.interp(0.5, levels, scores)

    z_seen = ndtri(levels)
    z_wanted = ndtri(_LEVELS)
    # Beyond the extreme scores, the tails go on as a normal's would.
    lower_stretch = z_wanted / min(z_seen[0], -1)
    upper_stretch = z_wanted / max(z_seen[-1], 1)
    stretch = np.maximum(1, np.maximum(lower_stretch, upper_stretch))
    return median + stretch * (np.interp(z_wanted, z_seen, scores) - median)
