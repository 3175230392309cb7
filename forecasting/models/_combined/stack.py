"""A combination whose weights and spread are learnt from its members' errors at earlier origins."""

import copy
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasting.base import Forecaster
from forecasting.errors import InputError
from forecasting.forecast import Forecast
from forecasting.member import finest_forecast
from forecasting.models._combined.combination import Combination, failures, weights_by_atm
from forecasting.models._combined.copula import normal_scores
from forecasting.models._combined.mix import Mix, correlation_of_atms, learn_mix
from forecasting.models._combined.trials import (
    TrialForecast,
    frequencies,
    last_origin,
    run_trial,
    trial_panels,
)
from forecasting.models._sampling import even_levels, in_order_of, with_totals
from forecasting.panel import Freq
from forecasting.request import Request

_LEAST_PATHS = 200
# With less history than this, a fit from some weeks ago would miss too much of it.
_YOUNG_DAYS = 112
# How often days and weeks are set in turn.
_ROUNDS = 2
_PERIOD_NAMES = {"W": "weeks", "D": "days"}


class Part(NamedTuple):
    """A member, with the name under which its weight is shown, and its weight before any errors are seen."""

    name: str
    model: Forecaster
    prior: float


class Stack(Combination):
    """The weighted mean of its members' quantiles, widened or narrowed, for days and for weekly totals.

    A forecast depends on the data up to the cutoff alone, whether the stack was fitted there or updated to
    there. Nothing is worked out until a forecast or the weights are asked for.
    """

    origins: int

    joint = True
    refit_days = 364

    @abstractmethod
    def _parts(self) -> list[Part]:
        """Their priors add up to 1."""

    def _members(self) -> list[Forecaster]:
        return [part.model for part in self._parts()]

    @property
    def weights_(self) -> pd.DataFrame:
        """A row for each member, for weeks and for days.

        The columns are `periods, member, weight, prior, wql, spread, origins`. `wql` is the member's own loss
        at the earlier origins, and `spread` is the factor on the width of the combined interval.
        """
        self._require_fit()
        parts = self._parts()
        tables = [
            pd.DataFrame(
                {
                    "periods": _PERIOD_NAMES[freq],
                    "member": [part.name for part in parts],
                    "weight": mix.weights,
                    "prior": [part.prior for part in parts],
                    "wql": mix.wql,
                    "spread": mix.spread,
                    "origins": len(self._trials),
                }
            )
            for freq, mix in self._current_mixes().items()
        ]
        return pd.concat(tables, ignore_index=True)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"weights": self.weights_}

    def _fit(self) -> None:
        # Both of these are found by the fingerprint of their data, so corrected data never meets an old one.
        self._trials: dict[str, dict[Freq, TrialForecast]] = {}
        self._earlier_fits: dict[tuple[int, str], Forecaster] = {}
        self._mixes: dict[Freq, Mix] = {}
        self._update()

    def _update(self) -> None:
        self._has_current_mixes = False
        self._fitted: list[Forecaster] = []

    def _current_mixes(self) -> dict[Freq, Mix]:
        if self._has_current_mixes:
            return self._mixes
        panels = {panel.fingerprint: panel for panel in trial_panels(self.panel_, self.origins)}
        if not self._mixes or panels.keys() != self._trials.keys():
            self._trials = {
                key: self._trials.get(key) or run_trial(self._members(), panel, self.freq_)
                for key, panel in panels.items()
            }
            prior = np.array([part.prior for part in self._parts()])
            by_freq = {
                freq: [own[freq] for own in self._trials.values()] for freq in frequencies(self.panel_)
            }
            self._mixes = {freq: learn_mix(trials, prior) for freq, trials in by_freq.items()}
            self._correlation = correlation_of_atms(by_freq["W"], self._mixes["W"])
        self._has_current_mixes = True
        return self._mixes

    def _fitted_members(self) -> list[Forecaster]:
        """A member that can be updated is fitted on the last fixed date, and a copy moves on from there."""
        if self._fitted:
            return self._fitted
        panel = self.panel_
        origin = last_origin(panel)
        is_young = panel.column(origin) < _YOUNG_DAYS
        fitted = []
        earlier_fits = {}
        for position, member in enumerate(self._members()):
            if is_young or (panel.end - origin).days >= member.refit_days:
                fitted.append(member.clone().fit(panel, self.freq_))
                continue
            past = panel.until(origin)
            key = (position, past.fingerprint)
            earlier = self._earlier_fits.get(key) or member.clone().fit(past, self.freq_)
            earlier_fits[key] = earlier
            # The copy shares the data, which is read-only.
            moved = copy.deepcopy(earlier, {id(earlier.panel_): earlier.panel_})
            fitted.append(moved.update(panel) if origin < panel.end else moved)
        self._fitted = fitted
        self._earlier_fits = earlier_fits
        return fitted

    def _predict(self, request: Request) -> Forecast:
        mixes = self._current_mixes()
        enough_paths = replace(request, n_paths=max(request.n_paths, _LEAST_PATHS))
        forecasts = [finest_forecast(member, enough_paths) for member in self._fitted_members()]
        first = forecasts[0]
        has_failed = failures(forecasts)
        weights = {freq: weights_by_atm(mix.weights, has_failed) for freq, mix in mixes.items()}
        whole_weeks = self._whole_weeks(first)
        periods_in_week = 7 // first.period_days

        paths = self._ranking_paths(forecasts, request, mixes["W"])
        for position, periods in enumerate(paths):
            # Members × periods × paths.
            own = np.array([forecast.paths[position].T for forecast in forecasts], dtype=float)
            own_totals = own[:, whole_weeks].reshape(len(own), -1, periods_in_week, own.shape[2]).sum(axis=2)
            totals = _rising(own_totals, weights["W"][:, position], mixes["W"], request.n_paths)
            if "D" not in mixes:
                periods[:] = in_order_of(periods, totals)
                continue
            days = _rising(own, weights["D"][:, position], mixes["D"], request.n_paths)
            # Weeks come last, so they hold exactly, and days very nearly.
            for _ in range(_ROUNDS):
                periods[:] = in_order_of(periods, days)
                if len(totals):
                    periods[whole_weeks] = with_totals(periods[whole_weeks], totals)

        reasons = np.where(has_failed.all(axis=0), first.fallback, "")
        return Forecast(
            atms=request.atms,
            cutoff=request.cutoff,
            start=first.start,
            paths=paths.transpose(0, 2, 1),
            period_days=first.period_days,
            fallback=tuple(reasons.tolist()),
            method="errors at earlier origins" if self._trials else "prior weights (no earlier origin)",
        )

    def _whole_weeks(self, forecast: Forecast) -> slice:
        """The periods of the forecast that make up whole weeks of the calendar."""
        periods_in_week = 7 // forecast.period_days
        first = (self.panel_.calendar.next_week_start(forecast.start) - forecast.start).days
        weeks = max(forecast.horizon - first, 0) // periods_in_week
        return slice(first, first + weeks * periods_in_week)

    def _ranking_paths(self, forecasts: Sequence[Forecast], request: Request, mix: Mix) -> np.ndarray:
        """ATMs × periods × paths, of which only the ranks count: they say what errs together.

        They are those of the heaviest member that has joint paths, and else those of a copula.
        """
        first = forecasts[0]
        paths = normal_scores(request, first.horizon, first.period_days, self._correlation)
        joint = [position for position, member in enumerate(self._members()) if member.joint]
        if not joint:
            return paths
        leader = forecasts[max(joint, key=lambda position: mix.weights[position])]
        for position, own in enumerate(leader.paths[:, : request.n_paths]):
            if not leader.fallback[position]:
                # The copula breaks ties, as among the zeros of a quiet ATM.
                paths[position] = np.lexsort([paths[position], own.T]).argsort(axis=1)
        return paths


def _rising(paths: np.ndarray, weights: np.ndarray, mix: Mix, count: int) -> np.ndarray:
    """Periods × `count` rising values, from one ATM's members × periods × paths."""
    combined = np.tensordot(weights, np.sort(paths, axis=2), axes=1)
    median = combined[:, [combined.shape[1] // 2]]
    widened = np.maximum(median + mix.spread * (combined - median), 0)
    levels = even_levels(combined.shape[1])
    if count == len(levels):
        return widened
    return np.array([np.interp(even_levels(count), levels, period) for period in widened]).reshape(-1, count)


def check_origins(origins: int) -> None:
    if origins < 0:
        raise InputError(f"origins is {origins}. Give 0 or more.")
