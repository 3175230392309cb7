"""Finds yearly peaks. One must explain the data better than a shift of level, or a stretch that came once."""

import itertools
from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy.special import expit

from forecasting.calendar import DAY, Calendar
from forecasting.models._pooled.history import History
from forecasting.models.fleet.kernels import inverse
from forecasting.models.fleet.peaks import FLEET, YEAR_ANCHOR, Peak, anchors
from forecasting.models.fleet.stretches import Chosen, Search, Stretches

_LEAST_DAYS, _LENGTHS = 280, (1, 2, 3, 5, 7, 10, 14, 21, 28, 42, 63, 91)
# A peak at a named day comes this near to it, and keeps within these days before and after.
_REACH, _BEFORE, _AFTER = 3, 42, 28
# The log Bayes factors needed. A stretch that may lie anywhere also pays for the places in a year.
_SHIFT_PRICE, _KEPT_NAME_PRICE, _OTHER_NAME_PRICE, _YEARLY_PRICE, _ONCE_PRICE = 3, 4.5, 7, 1, 1.5
_ATM_SURCHARGE, _PEAK_SURCHARGE, _TROUGH_SURCHARGE, _LEAST_LOG_ODDS = 1, 1, 3, -1
_LEAST_DEGREES, _MOST_DEGREES, _LEAST_SIZE, _LEAST_OWN_SIZE = 2, 12, 0.2, 0.35
# What was seen only once is a guess: of middling length, and taken in part.
_SETTLED_DAYS, _GUESSED_DAYS, _PEAK_TRUST, _TROUGH_TRUST, _DEEPEST_GUESS = 7, (5, 42), 0.8, 0.5, -0.15
_USUAL_WEEKS, _LEAST_NOISE, _ATMS_AT_ONCE = 27, 0.5, 500


def fleet_peaks(
    logs: np.ndarray, covariance: np.ndarray, history: History, calendar: Calendar, kept: Collection[str]
) -> list[Peak]:
    """From the fleet's log demand in each step. `kept` are the names that it is known to heed."""
    if (days := history.n_steps * history.step_days) < _LEAST_DAYS:
        return []
    menu = _Menu(anchors(history.start, days, calendar), kept, history.n_steps, history.step_days, 0)
    precision, series = inverse(covariance), _softened(logs[:, None], history.per_week)
    search = Search(precision / _noise(precision, series) ** 2, menu.candidates)
    return menu.believed(FLEET, search.choose(series[:, 0]), 1, (history.amounts >= 0).sum(axis=0))


def own_peaks(weeks: np.ndarray, covariance: np.ndarray, next_day: pd.Timestamp) -> list[Peak]:
    """From each ATM's log demand over the fleet's, ATMs × weeks up to `next_day`, NaN where unknown."""
    known, count, found = np.isfinite(weeks), weeks.shape[1], []
    if 7 * count < _LEAST_DAYS:
        return []
    ages = known.any(axis=1) * (count - known.argmax(axis=1))
    filled = _softened(pd.DataFrame(weeks.T).interpolate().to_numpy(), 1)
    years = anchors(next_day - 7 * count * DAY, 7 * count, None)[YEAR_ANCHOR]
    for age in np.unique(ages[7 * ages >= _LEAST_DAYS]):
        menu = _Menu({YEAR_ANCHOR: years - 7 * (count - age)}, (), age, 7, _ATM_SURCHARGE)
        precision, cohort = inverse(covariance[-age:, -age:]), np.flatnonzero(ages == age)
        search = Search(precision, menu.candidates)
        for rows in np.array_split(cohort, -(-len(cohort) // _ATMS_AT_ONCE)):
            series = filled[-age:, rows] - filled[-age:, rows].mean(axis=0)
            noise = _noise(precision, series)
            promising = (search.gains(search.scores(series / noise)[: menu.yearly]) > 0).any(axis=0)
            for at in np.flatnonzero(promising):
                found += menu.believed(
                    int(rows[at]), search.choose(series[:, at] / noise[at]), noise[at], np.ones(age)
                )
    return found


class _Menu:
    """The candidates for a series: first the `yearly` ones, then those that explain a change away."""

    def __init__(
        self,
        dates: dict[str, np.ndarray],
        kept: Collection[str],
        steps: int,
        step_days: int,
        surcharge: float,
    ) -> None:
        self._steps, self._settled = steps, steps - _SETTLED_DAYS // step_days
        self._labels: list[tuple[str, int, int]] = []
        parts, lengths = [], [days for days in _LENGTHS if days % step_days == 0]
        for (name, firsts), days in itertools.product(dates.items(), lengths):
            if name == YEAR_ANCHOR:
                offsets, price = np.arange(0, 365, step_days), _YEARLY_PRICE + np.log(365 / days)
            else:
                offsets = np.arange(max(-days - _REACH, -_BEFORE), min(_REACH, _AFTER - days) + 1)
                price = _KEPT_NAME_PRICE if name in kept else _OTHER_NAME_PRICE
            starts = np.rint((firsts + offsets[:, None]) / step_days).astype(int)
            parts.append(Stretches.of(starts, starts + days // step_days, price + surcharge))
            self._labels += [(name, offset, days) for offset in offsets.tolist()]
        self.yearly, every = len(self._labels), np.arange(steps)[:, None]
        for days in lengths:
            parts.append(
                Stretches.of(every, every + days // step_days, _ONCE_PRICE + np.log(365 / days) + surcharge)
            )
        parts.append(Stretches.of(every, np.full_like(every, steps), _SHIFT_PRICE + surcharge))
        self.candidates = Stretches.join(parts)

    def believed(self, row: int, chosen: list[Chosen], unit: float, reporting: np.ndarray) -> list[Peak]:
        """The yearly ones among the chosen, each shrunk by its doubt. `reporting` is each step's ATMs."""
        doubted = [one for one in chosen if not self._size(row, one, one.size * unit, reporting)]
        found = []
        for one in chosen:
            # Odd days inside a peak were fitted with it. If they will not return, it must carry their part.
            net = one.size + sum(self._share_inside(odd.at, one.at) * odd.size for odd in doubted)
            net = np.clip(net, min(one.size, 0), max(one.size, 0))
            if size := self._size(row, one, unit * net, reporting):
                found.append(Peak(row, *self._labels[one.at], size))
        return found

    def _size(self, row: int, one: Chosen, size: float, reporting: np.ndarray) -> float:
        """What to expect next year of a stretch that had this log effect, or 0."""
        if one.at >= self.yearly:
            return 0
        starts, stops, days = (
            self.candidates.starts[one.at],
            self.candidates.stops[one.at],
            self._labels[one.at][2],
        )
        whole = np.flatnonzero((starts >= 0) & (starts < stops) & (stops <= self._settled))
        odds = _log_factor(one, days) - self.candidates.prices[one.at]
        odds -= _PEAK_SURCHARGE if size > 0 else _TROUGH_SURCHARGE
        # The yearly kernels do better with what is small.
        if odds < _LEAST_LOG_ODDS or abs(size) * len(whole) ** 0.5 < (
            _LEAST_SIZE if row == FLEET else _LEAST_OWN_SIZE
        ):
            return 0
        size = float(size * expit(odds))
        if len(whole) > 1:
            return size
        if not _GUESSED_DAYS[0] <= days <= _GUESSED_DAYS[1] or (row != FLEET and size < 0):
            return 0
        atms = reporting[starts[whole[0]] : stops[whole[0]]].mean()
        return max(size * (_PEAK_TRUST if size > 0 else _TROUGH_TRUST) * atms / (atms + 1), _DEEPEST_GUESS)

    def _share_inside(self, short: int, long: int) -> float:
        """The share of one candidate's steps that another, with shorter spans, covers."""
        starts, stops = self.candidates.starts[[short, long]], self.candidates.stops[[short, long]]
        if np.diff((stops - starts).max(axis=1))[0] <= 0:
            return 0
        starts, stops = np.clip([starts, stops], 0, self._steps)
        common = np.minimum.outer(*stops) - np.maximum.outer(*starts)
        return common.clip(0).sum() / max((stops - starts)[1].sum(), 1)


def _log_factor(chosen: Chosen, days: int) -> float:
    """By Student's t. The search takes noise as normal, but odd days are common and odd weeks not rare."""
    degrees = min(_LEAST_DEGREES + days, _MOST_DEGREES)
    without, within = (
        np.log1p((miss / chosen.errors) ** 2 / degrees) for miss in (chosen.sizes, chosen.sizes - chosen.size)
    )
    return float((degrees + 1) / 2 * (without - within).sum())


def _softened(logs: np.ndarray, per_week: int) -> np.ndarray:
    """Steps × series, with a fall below the usual counted in shares, not logs: faults come close to zero."""
    usual = np.empty(logs.shape)
    for first in range(per_week):
        alike = pd.DataFrame(logs[first::per_week])
        usual[first::per_week] = alike.rolling(_USUAL_WEEKS, center=True, min_periods=1).median()
    return np.where(logs < usual, usual + np.expm1(np.minimum(logs - usual, 0)), logs)


def _noise(precision: np.ndarray, series: np.ndarray) -> np.ndarray:
    """For each column: how its steps scatter about what the others imply, relative to the covariance."""
    scores = precision @ series / np.sqrt(np.diag(precision))[:, None]
    return np.maximum(np.quantile(np.abs(scores), 0.8, axis=0) / 1.28, _LEAST_NOISE)
