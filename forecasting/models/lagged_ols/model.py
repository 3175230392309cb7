"""Daily demand, regressed on four means of its own history (Broda and others, 2014, section 2.2).

For each ATM, the lengths l1 to l3 with the best R² are found, and the regression is fitted with them. The
paper gives no spread, so that comes from the errors of trial forecasts at the last year's origins.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from forecasting.base import CALENDAR_SETTINGS, Forecaster
from forecasting.calendar import DAY
from forecasting.errors import InputError
from forecasting.forecast import Forecast
from forecasting.models._drift import has_drifted
from forecasting.models._history import CONSTANT, NO_SPREAD, TOO_SHORT, Unforecastable, fill_gaps
from forecasting.models._sampling import mirrored_normals
from forecasting.models.lagged_ols.noise import Noise
from forecasting.models.lagged_ols.regressors import LeastSquares, MonthlyModels, seeded_clone
from forecasting.models.lagged_ols.search import r_squared_grid
from forecasting.models.lagged_ols.statistics import NAMES, Lags
from forecasting.panel import Freq, Panel
from forecasting.request import Request

_LENGTH_NAMES = ("l1", "l2", "l3", "l4")
# The paper searches l1, l2 and l3 up to these.
_SEARCHED = (30, 52, 12)
# h1 to h4 are each used once this many observed days have them.
_LEAST_ROWS = (21, 21, 56, 91)
# The spread comes from forecasts of four weeks made in the last year.
_TRIAL_DAYS = 28
_TRIAL_SPAN = 364
# Weeks are dealt into so many folds, and each trial day is forecast by a fit to the other folds.
_FOLDS = 4


@dataclass(frozen=True)
class _Features:
    """One ATM's columns: the length of each of h1 to h4 (0 if unused), and the events it has seen."""

    lengths: tuple[int, ...]
    events: tuple[str, ...]


@dataclass(frozen=True)
class _Fitted:
    """One ATM's model. In place of one, a text says why the ATM has none."""

    terms: _Features
    models: MonthlyModels
    noise: Noise
    scores: dict[str, float]


class _LagChoice(NamedTuple):
    """The outcome of one ATM's search for the lengths.

    Args:
        days: marks the days to fit on, which have every statistic that is used.
        lengths: those tried for each of h1 to h4. [0] if it is not used.
        r_squared: for every combination of l1, l2 and l3.
    """

    days: np.ndarray
    lengths: list[list[int]]
    r_squared: np.ndarray
    best: _Features


@dataclass
class LaggedOLS(Forecaster):
    """Each ATM's day as f(d) = α0 + Σ αi·hi(d, li) (Broda and others, 2014, section 2.2).

    Args:
        l1: h1 is the mean of this many last days. If left out, the best R² of 1 to 30.
        l2: h2 is the mean of the same weekday in this many weeks; or the best of 1 to 52.
        l3: h3 is the mean of the same day in this many months; or the best of 1 to 12.
        l4: h4 is the mean of the same day in this many years. A length of 0 leaves its statistic out.
        ridge: the penalty on standardised statistics, as scikit-learn's `alpha`.
        statistics: more of them, by name. Each is called with the amounts seen so far, as a Series by
            date with gaps filled, and the day to forecast. Where it gives NaN, the last 7 days' mean is used.
        events: adds an indicator for each of the calendar's holidays and events.
        by_month: fits a model for each month of the year.
        regressor: a scikit-learn regressor in place of least squares.
    """

    l1: int | None = None
    l2: int | None = None
    l3: int | None = None
    l4: int = 1
    ridge: float = 0.0
    statistics: Mapping[str, Callable[[pd.Series, pd.Timestamp], float]] = field(default_factory=dict)
    events: bool = False
    by_month: bool = False
    regressor: Any = None

    pooled = False
    uses_regressors = True
    refit_days = 28

    def __post_init__(self) -> None:
        for name in (*_LENGTH_NAMES, "ridge"):
            value = getattr(self, name)
            if not (value or 0) >= 0:
                raise InputError(f"{name} is {value}. Give 0 or more.")
        if not any(self._longest) and not self.statistics:
            raise InputError("l1 to l4 are all 0, which leaves no statistic. Give one of them a length.")
        if not isinstance(self.statistics, Mapping) or not all(map(callable, self.statistics.values())):
            raise InputError("statistics is not a mapping to functions. Give {name: function(history, day)}.")
        taken = set(self.statistics) & {*NAMES, "atm", "month", "intercept"}
        if taken:
            raise InputError(f"The name '{min(taken)}' is taken. Give your statistic another.")
        if self.regressor is not None:
            has_methods = all(hasattr(self.regressor, name) for name in ("fit", "predict", "get_params"))
            if not has_methods or isinstance(self.regressor, type):
                raise InputError("regressor is not a scikit-learn regressor. Give an instance of one.")
            if self.ridge:
                raise InputError("ridge applies to least squares only. Leave out ridge or regressor.")

    @property
    def ignores(self) -> frozenset[str]:
        return frozenset({"paydays"}) if self.events else CALENDAR_SETTINGS

    @property
    def _longest(self) -> list[int]:
        """The greatest length of each of h1 to h4 that a fit may use."""
        longest = []
        for given, searched in zip((self.l1, self.l2, self.l3), _SEARCHED, strict=True):
            longest.append(searched if given is None else given)
        return [*longest, self.l4]

    def check(self, panel: Panel, freq: Freq) -> None:
        super().check(panel, freq)
        if self.events and not panel.calendar.country and panel.calendar.events.empty:
            raise InputError("events is on, but the calendar is empty. Give a country or a table of events.")

    def r_squared(self) -> pd.DataFrame:
        """For each fitted ATM: `l1` to `l4`, the `days` fitted, `r2`, and `r2_h4_alone` on the same days."""
        rows = []
        for atm, fit in self._fitted().items():
            lengths = dict(zip(_LENGTH_NAMES, fit.terms.lengths, strict=True))
            rows.append({"atm": atm, **lengths, **fit.scores})
        return pd.DataFrame(rows, columns=["atm", *_LENGTH_NAMES, "days", "r2", "r2_h4_alone"])

    def r_squared_grid(self, atm: str) -> pd.DataFrame:
        """The least-squares R² of one ATM at each length searched, as `l1, l2, l3, r2`."""
        if atm not in self._fitted():
            raise InputError(f"ATM {atm!r} has no fitted model. Choose one that r_squared() lists.")
        search = self._search(self.panel_.atms.index(atm), self._training_lags())
        index = pd.MultiIndex.from_product(search.lengths[:3], names=["l1", "l2", "l3"])
        return pd.DataFrame({"r2": search.r_squared.ravel()}, index).reset_index()

    def coefficients(self) -> pd.DataFrame:
        """A row for each ATM and `month` (0 for the whole year), and a column for each term."""
        rows = []
        for atm, fit in self._fitted().items():
            names = self._column_names(fit.terms)
            for month, model in fit.models.models.items():
                if not hasattr(model, "coef_"):
                    raise InputError(f"{type(model).__name__} has no coefficients. Use a linear regressor.")
                terms = dict(zip(names, np.ravel(model.coef_), strict=True))
                rows.append({"atm": atm, "month": month, "intercept": np.sum(model.intercept_), **terms})
        return pd.DataFrame(rows)

    def _fitted(self) -> dict[str, _Fitted]:
        self._require_fit()
        fits = zip(self.panel_.atms, self.fits_, strict=True)
        return {atm: fit for atm, fit in fits if isinstance(fit, _Fitted)}

    def _fit(self) -> None:
        self.fits_: list[_Fitted | str] = [""] * self.panel_.n_atms
        self._fitted_on = [self.panel_.end] * self.panel_.n_atms
        self._update()

    def _update(self) -> None:
        """Keeps each ATM's fit unless its level has changed, and tries again for those that have none."""
        self.history_ = fill_gaps(self.panel_.demand)
        due = []
        for row, fit in enumerate(self.fits_):
            if isinstance(fit, _Fitted) and not has_drifted(self.panel_, row, self._fitted_on[row]):
                continue
            self._fitted_on[row] = self.panel_.end
            if np.isfinite(self.panel_.demand[row]).sum() > _LEAST_ROWS[0]:
                due.append(row)
            else:
                self.fits_[row] = TOO_SHORT
        if not due:
            return
        training = self._training_lags()
        trials = self._trial_lags()
        for row in due:
            try:
                self.fits_[row] = self._fit_atm(row, training, trials)
            except Unforecastable as error:
                self.fits_[row] = str(error)

    def _training_lags(self) -> Lags:
        """Every day of the panel, as seen from the day before."""
        days = np.arange(self.panel_.n_days)
        origins = days - 1
        if self.panel_.weekly_source:
            # A week's total says nothing new from day to day, so its days are seen from the week before.
            origins -= days % 7
        return Lags(self.panel_.start, origins, days, self._longest)

    def _trial_lags(self) -> Lags:
        """Four weeks of days, as seen from each weekly origin of the last year."""
        last = self.panel_.n_days - 1
        origins = np.arange(last - 7, max(last - _TRIAL_SPAN, 0), -7)
        targets = origins[:, None] + 1 + np.arange(_TRIAL_DAYS)
        return Lags(self.panel_.start, np.repeat(origins, _TRIAL_DAYS), targets.ravel(), self._longest)

    def _first_day(self, row: int) -> int:
        """The column of the ATM's first observed day."""
        return int(np.isfinite(self.history_[row]).argmax())

    def _lengths_to_try(self, row: int, lags: Lags, means: list[np.ndarray]) -> tuple[np.ndarray, list]:
        """The days to fit on, and each statistic's lengths. One that too few days have is left out."""
        days = np.isfinite(self.panel_.demand[row]) & (lags.origins >= self._first_day(row))
        given_lengths = (self.l1, self.l2, self.l3, self.l4)
        lengths = []
        for by_length, given, least_days in zip(means, given_lengths, _LEAST_ROWS, strict=True):
            days_with_it = days & np.isfinite(by_length).any(axis=1)
            if days_with_it.sum() < least_days:
                lengths.append([0])
                continue
            days = days_with_it
            if given:
                lengths.append([given])
            else:
                lengths.append(list(range(1, by_length.shape[1] + 1)))
        return days, lengths

    def _search(self, row: int, lags: Lags) -> _LagChoice:
        means = [lags.means(self.history_[row], which) for which in range(len(NAMES))]
        days, lengths = self._lengths_to_try(row, lags, means)
        amounts = self.panel_.demand[row, days]
        has_statistic = bool(self.statistics) or any(tried != [0] for tried in lengths)
        if len(amounts) < _LEAST_ROWS[0] or not has_statistic:
            raise Unforecastable(TOO_SHORT)
        if np.ptp(amounts) == 0:
            raise Unforecastable(CONSTANT)

        # The intercept, h4, the user's statistics, the events and the regressors are in every combination.
        l4 = lengths[3][0]
        events = tuple(name for name, marks in self._events(row, lags).items() if marks[days].any())
        others = self._table(row, _Features((0, 0, 0, l4), events), lags)[days]
        fixed = np.column_stack([np.ones(len(amounts)), others])
        candidates = []
        for by_length, tried in zip(means[:3], lengths[:3], strict=True):
            if tried == [0]:
                candidates.append(np.zeros((len(amounts), 1)))
            else:
                candidates.append(by_length[days][:, np.array(tried) - 1])
        grid = r_squared_grid(amounts, fixed, candidates)

        # Ties go to the shortest lengths, not to whichever the processor happens to round up.
        best_cell = np.unravel_index(grid.round(9).argmax(), grid.shape)
        l1, l2, l3 = (tried[at] for tried, at in zip(lengths[:3], best_cell, strict=True))
        return _LagChoice(days, lengths, grid, best=_Features((l1, l2, l3, l4), events))

    def _fit_atm(self, row: int, training: Lags, trials: Lags) -> _Fitted:
        search = self._search(row, training)
        terms = search.best
        table = self._table(row, terms, training)[search.days]
        amounts = self.panel_.demand[row, search.days]
        months = training.months[search.days]
        folds = _fold_of(training.targets[search.days])

        def fit_on(rows: np.ndarray | slice) -> MonthlyModels:
            return MonthlyModels(self._new_regressor, table[rows], amounts[rows], months[rows], self.by_month)

        # Each trial day is forecast by a model that was not fitted on its week.
        trial_table = self._table(row, terms, trials)
        actual = self._trial_demand(row, trials)
        predicted = np.full(len(actual), np.nan)
        for fold in range(_FOLDS):
            kept = folds != fold
            held_out = (_fold_of(trials.targets) == fold) & np.isfinite(actual)
            if kept.any() and held_out.any():
                predicted[held_out] = fit_on(kept).predict(trial_table[held_out], trials.months[held_out])
        errors = actual - predicted
        noise = Noise.like(errors.reshape(-1, _TRIAL_DAYS), trials.weekdays.reshape(-1, _TRIAL_DAYS))
        if noise.by_weekday.max() < 1e-9 * amounts.mean():
            raise Unforecastable(NO_SPREAD)

        models = fit_on(slice(None))
        scores = {
            "days": len(amounts),
            "r2": _r_squared(amounts, models.predict(table, months)),
            "r2_h4_alone": _r_squared_of_h4(amounts, table, terms),
        }
        return _Fitted(terms, models, noise, scores)

    def _trial_demand(self, row: int, trials: Lags) -> np.ndarray:
        """What each trial day brought. NaN after the cutoff, and from origins with under a week's history."""
        padded = np.append(self.panel_.demand[row], np.full(_TRIAL_DAYS, np.nan))
        has_a_week = trials.origins >= self._first_day(row) + 6
        return np.where(has_a_week, padded[trials.targets], np.nan)

    def _new_regressor(self) -> Any:
        return LeastSquares(self.ridge) if self.regressor is None else seeded_clone(self.regressor)

    def _events(self, row: int, lags: Lags) -> dict[str, np.ndarray]:
        return lags.events(self.panel_.calendar, self.panel_.atms[row]) if self.events else {}

    def _column_names(self, terms: _Features) -> list[str]:
        """In the order of `_table`."""
        names = [name for name, length in zip(NAMES, terms.lengths, strict=True) if length]
        names += list(self.statistics)
        names += [f"event: {name}" for name in terms.events]
        if self.panel_.regressors:
            names += [f"regressor: {name}" for name in self.panel_.regressors.names]
        return names

    def _table(self, row: int, terms: _Features, lags: Lags) -> np.ndarray:
        """One ATM's design matrix. A statistic that a day lacks is replaced by the recent mean."""
        history = self.history_[row]
        n_rows = len(lags.targets)
        columns = []
        for which, length in enumerate(terms.lengths):
            if length:
                columns.append(lags.means(history, which, length)[:, -1])
        if self.statistics:
            columns += self._own_statistics(row, lags)
        marks = self._events(row, lags)
        columns += [marks.get(name, np.zeros(n_rows)) for name in terms.events]
        if self.panel_.regressors:
            n_days = int(lags.targets.max(initial=0)) + 1
            (by_day,) = self.panel_.regressors.take(np.array([row])).on(self.panel_.start, n_days)
            columns += list(by_day[lags.targets].T)

        table = np.array(columns, dtype=float).reshape(len(columns), n_rows).T
        known = np.isfinite(table)
        if known.all():
            return table
        return np.where(known, table, lags.last_week(history)[:, None])

    def _own_statistics(self, row: int, lags: Lags) -> list[np.ndarray]:
        """A column for each of the user's functions. NaN from origins before the ATM's first day."""
        first = self._first_day(row)
        series = pd.Series(self.history_[row], self.panel_.dates)
        origins = lags.origins.tolist()
        seen_from = {origin: series.iloc[first : origin + 1] for origin in set(origins)}
        columns = []
        for function in self.statistics.values():
            values = []
            for origin, day in zip(origins, lags.dates, strict=True):
                # Each call gets a copy, so that a function can neither change nor reach the later days.
                values.append(function(seen_from[origin].copy(), day) if origin >= first else np.nan)
            columns.append(np.array(values, dtype=float))
        return columns

    def _predict(self, request: Request) -> Forecast:
        last = self.panel_.n_days - 1
        horizon = len(request.dates)
        origins = np.full(horizon, last)
        targets = last + 1 + np.arange(horizon)
        lags = Lags(self.panel_.start, origins, targets, self._longest)

        loc = np.full((len(request.atms), horizon), np.nan)
        scale = np.full_like(loc, np.nan)
        paths = np.full((len(request.atms), request.n_paths, horizon), np.nan)
        reasons = [""] * len(request.atms)
        for position, (row, atm) in enumerate(zip(request.rows, request.atms, strict=True)):
            fit = self.fits_[row]
            if isinstance(fit, str):
                reasons[position] = fit
                continue
            table = self._table(row, fit.terms, lags)
            if not np.isfinite(table).all():
                continue
            loc[position] = fit.models.predict(table, lags.months)
            scale[position] = fit.noise.by_weekday[lags.weekdays]
            shocks = mirrored_normals(request.rng(atm), request.n_paths, horizon)
            paths[position] = loc[position] + shocks @ (fit.noise.factor(horizon) * scale[position])
        return Forecast(
            atms=request.atms,
            cutoff=request.cutoff,
            start=request.cutoff + DAY,
            paths=paths,
            loc=loc,
            scale=scale,
            fallback=tuple(reasons),
            method="normal, from errors at earlier origins",
        )


def _fold_of(days: np.ndarray) -> np.ndarray:
    return days // 7 % _FOLDS


def _r_squared(amounts: np.ndarray, predicted: np.ndarray) -> float:
    return float(1 - ((amounts - predicted) ** 2).mean() / amounts.var())


def _r_squared_of_h4(amounts: np.ndarray, table: np.ndarray, terms: _Features) -> float:
    """The paper's benchmark, its bank's practice of going by earlier years alone. NaN if h4 is not used."""
    if not terms.lengths[3]:
        return np.nan
    columns_before = np.count_nonzero(terms.lengths[:3])
    h4 = table[:, [columns_before]]
    return _r_squared(amounts, LeastSquares(ridge=0).fit(h4, amounts).predict(h4))
