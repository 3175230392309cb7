"""The forecaster."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from forecasting.base import CALENDAR_SETTINGS, Forecaster
from forecasting.calendar import DAY
from forecasting.errors import InputError
from forecasting.forecast import Forecast
from forecasting.models._drift import has_drifted
from forecasting.models._history import Unforecastable, fill_gaps
from forecasting.models._sampling import mirrored_normals
from forecasting.models.lagged_ols.noise import Noise
from forecasting.models.lagged_ols.regressors import LeastSquares, MonthlyModels, seeded_clone
from forecasting.models.lagged_ols.search import r_squared_grid
from forecasting.models.lagged_ols.statistics import NAMES, Lags
from forecasting.panel import Freq, Panel
from forecasting.request import Request

_SEARCHED = (30, 52, 12)
# h1 to h4 are each used once this many observed days have them.
_LEAST_ROWS = (21, 21, 56, 91)
# The spread comes from forecasts of four weeks made in the last year.
_TRIAL_DAYS = 28
_TRIAL_SPAN = 364
_FOLDS = 4


@dataclass(frozen=True)
class _Features:
    """One ATM's columns: the length of each of h1 to h4 (0 if unused), and the events it has seen."""

    lengths: tuple[int, ...]
    events: tuple[str, ...]


@dataclass(frozen=True)
class _Fitted:
    terms: _Features
    models: MonthlyModels
    noise: Noise
    scores: dict[str, float]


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
        for name in ("l1", "l2", "l3", "l4", "ridge"):
            if not (getattr(self, name) or 0) >= 0:
                raise InputError(f"{name} is {getattr(self, name)}. Give 0 or more.")
        if not any(self._longest) and not self.statistics:
            raise InputError("l1 to l4 are all 0, which leaves no statistic. Give one of them a length.")
        if not isinstance(self.statistics, Mapping) or not all(map(callable, self.statistics.values())):
            raise InputError("statistics is not a mapping to functions. Give {name: function(history, day)}.")
        if taken := set(self.statistics) & {*NAMES, "atm", "month", "intercept"}:
            raise InputError(f"The name '{min(taken)}' is taken. Give your statistic another.")
        if self.regressor is not None:
            methods = all(hasattr(self.regressor, name) for name in ("fit", "predict", "get_params"))
            if not methods or isinstance(self.regressor, type):
                raise InputError("regressor is not a scikit-learn regressor. Give an instance of one.")
            if self.ridge:
                raise InputError("ridge applies to least squares only. Leave out ridge or regressor.")

    @property
    def ignores(self) -> frozenset[str]:
        return frozenset({"paydays"}) if self.events else CALENDAR_SETTINGS

    @property
    def _longest(self) -> list[int]:
        given = zip((self.l1, self.l2, self.l3), _SEARCHED, strict=True)
        return [*(most if length is None else length for length, most in given), self.l4]

    def check(self, panel: Panel, freq: Freq) -> None:
        super().check(panel, freq)
        if self.events and not panel.calendar.country and panel.calendar.events.empty:
            raise InputError("events is on, but the calendar is empty. Give a country or a table of events.")

    def r_squared(self) -> pd.DataFrame:
        """For each fitted ATM: `l1` to `l4`, the `days` fitted, `r2`, and `r2_h4_alone` on the same days."""
        rows = [
            {"atm": atm, **dict(zip(("l1", "l2", "l3", "l4"), fit.terms.lengths, strict=True)), **fit.scores}
            for atm, fit in self._fitted().items()
        ]
        return pd.DataFrame(rows, columns=["atm", "l1", "l2", "l3", "l4", "days", "r2", "r2_h4_alone"])

    def r_squared_grid(self, atm: str) -> pd.DataFrame:
        """The least-squares R² of one ATM at each length searched, as `l1, l2, l3, r2`."""
        if atm not in self._fitted():
            raise InputError(f"ATM {atm!r} has no fitted model. Choose one that r_squared() lists.")
        _, choices, grid, _ = self._search(self.panel_.atms.index(atm), self._training_lags())
        index = pd.MultiIndex.from_product(choices[:3], names=["l1", "l2", "l3"])
        return pd.DataFrame({"r2": grid.ravel()}, index).reset_index()

    def coefficients(self) -> pd.DataFrame:
        """A row for each ATM and `month` (0 for the whole year), and a column for each term."""
        rows = []
        for atm, fit in self._fitted().items():
            used = [name for name, length in zip(NAMES, fit.terms.lengths, strict=True) if length]
            names = [*used, *self.statistics, *(f"event: {name}" for name in fit.terms.events)]
            names += [f"regressor: {name}" for name in getattr(self.panel_.regressors, "names", ())]
            for month, model in fit.models.models.items():
                if not hasattr(model, "coef_"):
                    raise InputError(f"{type(model).__name__} has no coefficients. Use a linear regressor.")
                terms = dict(zip(names, np.ravel(model.coef_), strict=True))
                rows.append({"atm": atm, "month": month, "intercept": np.sum(model.intercept_), **terms})
        return pd.DataFrame(rows)

    def _fitted(self) -> dict[str, _Fitted]:
        self._require_fit()
        return {
            a: fit for a, fit in zip(self.panel_.atms, self.fits_, strict=True) if isinstance(fit, _Fitted)
        }

    def _fit(self) -> None:
        self.fits_: list[_Fitted | str] = [""] * self.panel_.n_atms
        self._fitted_on = [self.panel_.end] * self.panel_.n_atms
        self._update()

    def _update(self) -> None:
        self.history_ = fill_gaps(self.panel_.demand)
        lags = None
        for row, fit in enumerate(self.fits_):
            if isinstance(fit, str) or has_drifted(self.panel_, row, self._fitted_on[row]):
                self._fitted_on[row] = self.panel_.end
                try:
                    if np.isfinite(self.panel_.demand[row]).sum() <= _LEAST_ROWS[0]:
                        raise Unforecastable("too little history")
                    lags = lags or (self._training_lags(), self._trial_lags())
                    self.fits_[row] = self._fit_atm(row, *lags)
                except Unforecastable as error:
                    self.fits_[row] = str(error)

    def _training_lags(self) -> Lags:
        days = np.arange(self.panel_.n_days)
        # A week's total says nothing new from day to day, so each of its days is seen from the week before.
        origins = days - 1 - (days % 7 if self.panel_.weekly_source else 0)
        return Lags(self.panel_.start, origins, days, self._longest)

    def _trial_lags(self) -> Lags:
        last = self.panel_.n_days - 1
        origins = np.arange(last - 7, max(last - _TRIAL_SPAN, 0), -7)
        targets = origins[:, None] + 1 + np.arange(_TRIAL_DAYS)
        return Lags(self.panel_.start, np.repeat(origins, _TRIAL_DAYS), targets.ravel(), self._longest)

    def _search(self, row: int, lags: Lags) -> tuple[np.ndarray, list[list[int]], np.ndarray, _Features]:
        """The days to fit on, each statistic's lengths, R² over the first three's, and the best terms."""
        amounts = self.panel_.demand[row]
        history = self.history_[row]
        days = np.isfinite(amounts) & (lags.origins >= np.isfinite(history).argmax())
        means = [lags.means(history, which) for which in range(4)]
        choices = []
        for values, given, least in zip(
            means, (self.l1, self.l2, self.l3, self.l4), _LEAST_ROWS, strict=True
        ):
            having = days & np.isfinite(values).any(axis=1)
            if having.sum() >= least:
                days = having
                choices.append([given] if given else list(range(1, values.shape[1] + 1)))
            else:
                choices.append([0])
        if days.sum() < _LEAST_ROWS[0] or not (self.statistics or any(lengths[0] for lengths in choices)):
            raise Unforecastable("too little history")
        if np.ptp(amounts[days]) == 0:
            raise Unforecastable("constant history, which shows no spread")
        events = tuple(name for name, marks in self._events(row, lags).items() if marks[days].any())
        fixed = self._table(row, _Features((0, 0, 0, choices[3][0]), events), lags)[days]
        candidates = [
            values[days][:, np.array(lengths) - 1] if lengths[0] else np.zeros((days.sum(), 1))
            for values, lengths in zip(means[:3], choices, strict=False)
        ]
        grid = r_squared_grid(amounts[days], np.column_stack([np.ones(len(fixed)), fixed]), candidates)
        # Ties go to the shortest lengths, not to whichever the processor happens to round up.
        best = [*map(int, np.unravel_index(grid.round(9).argmax(), grid.shape)), 0]
        return days, choices, grid, _Features(tuple(c[i] for c, i in zip(choices, best, strict=True)), events)

    def _fit_atm(self, row: int, lags: Lags, trials: Lags) -> _Fitted:
        days, _, _, terms = self._search(row, lags)
        table = self._table(row, terms, lags)[days]
        amounts = self.panel_.demand[row, days]
        months = lags.months[days]

        def fitted(rows: np.ndarray | slice) -> MonthlyModels:
            return MonthlyModels(self._new_regressor, table[rows], amounts[rows], months[rows], self.by_month)

        # Each trial day is forecast by a model that was not fitted on its week.
        trial_table = self._table(row, terms, trials)
        errors = np.append(self.panel_.demand[row], np.full(_TRIAL_DAYS, np.nan))[trials.targets]
        errors[trials.origins < np.isfinite(self.history_[row]).argmax() + 6] = np.nan
        for fold in range(_FOLDS):
            training = lags.targets[days] // 7 % _FOLDS != fold
            held_out = (trials.targets // 7 % _FOLDS == fold) & np.isfinite(errors)
            if not training.any():
                errors[held_out] = np.nan
            elif held_out.any():
                errors[held_out] -= fitted(training).predict(trial_table[held_out], trials.months[held_out])
        noise = Noise.like(errors.reshape(-1, _TRIAL_DAYS), trials.weekdays.reshape(-1, _TRIAL_DAYS))
        if noise.by_weekday.max() < 1e-9 * amounts.mean():
            raise Unforecastable("the fit shows no usable spread")

        def r_squared(predicted: np.ndarray) -> float:
            return float(1 - ((amounts - predicted) ** 2).mean() / amounts.var())

        models = fitted(slice(None))
        scores = {"days": len(amounts), "r2": r_squared(models.predict(table, months)), "r2_h4_alone": np.nan}
        if terms.lengths[3]:
            yearly = table[:, [np.count_nonzero(terms.lengths) - 1]]
            scores["r2_h4_alone"] = r_squared(LeastSquares(0).fit(yearly, amounts).predict(yearly))
        return _Fitted(terms, models, noise, scores)

    def _new_regressor(self) -> Any:
        return LeastSquares(self.ridge) if self.regressor is None else seeded_clone(self.regressor)

    def _events(self, row: int, lags: Lags) -> dict[str, np.ndarray]:
        return lags.events(self.panel_.calendar, self.panel_.atms[row]) if self.events else {}

    def _table(self, row: int, terms: _Features, lags: Lags) -> np.ndarray:
        """The regressors of one ATM. A statistic that a day lacks is replaced by the recent mean."""
        history = self.history_[row]
        columns = [lags.means(history, which, n)[:, -1] for which, n in enumerate(terms.lengths) if n]
        if self.statistics:
            first = int(np.isfinite(history).argmax())
            series = pd.Series(history, self.panel_.dates)
            seen = {origin: series.iloc[first : origin + 1] for origin in set(lags.origins.tolist())}
            cases = list(zip(lags.origins.tolist(), lags.dates, strict=True))
            columns += [
                # Each call gets a copy, so that a function can neither change nor reach the later days.
                np.array([function(seen[o].copy(), day) if o >= first else np.nan for o, day in cases], float)
                for function in self.statistics.values()
            ]
        marks = self._events(row, lags)
        columns += [marks.get(name, np.zeros(len(lags.targets))) for name in terms.events]
        if regressors := self.panel_.regressors:
            days = int(lags.targets.max(initial=0)) + 1
            columns += list(regressors.take(np.array([row])).on(self.panel_.start, days)[0, lags.targets].T)
        table = np.array(columns, dtype=float).reshape(len(columns), len(lags.targets)).T
        known = np.isfinite(table)
        return table if known.all() else np.where(known, table, lags.last_week(history)[:, None])

    def _predict(self, request: Request) -> Forecast:
        last = self.panel_.n_days - 1
        horizon = len(request.dates)
        lags = Lags(self.panel_.start, np.full(horizon, last), last + 1 + np.arange(horizon), self._longest)
        loc, scale = np.full((2, len(request.atms), horizon), np.nan)
        paths = np.full((len(request.atms), request.n_paths, horizon), np.nan)
        fits = [self.fits_[row] for row in request.rows]
        for position, (row, atm, fit) in enumerate(zip(request.rows, request.atms, fits, strict=True)):
            if isinstance(fit, _Fitted) and np.isfinite(table := self._table(row, fit.terms, lags)).all():
                loc[position] = fit.models.predict(table, lags.months)
                scale[position] = fit.noise.by_weekday[lags.weekdays]
                shocks = mirrored_normals(request.rng(atm), request.n_paths, horizon)
                paths[position] = loc[position] + shocks @ (fit.noise.factor(horizon) * scale[position])
        return Forecast(
            request.atms, request.cutoff, request.cutoff + DAY, paths, 1, loc, scale,
            fallback=tuple(fit if isinstance(fit, str) else "" for fit in fits),
            method="normal, from errors at earlier origins",
        )  # fmt: skip
