"""A combination whose weights and spread are learnt from its members' errors at earlier origins."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasting.base import Forecaster
from forecasting.errors import InputError
from forecasting.forecast import Forecast
from forecasting.member import copy_of, finest_forecast
from forecasting.memo import Memo
from forecasting.models._combined.combination import Combination, failures, weights_by_atm
from forecasting.models._combined.copula import normal_scores
from forecasting.models._combined.mix import Mix, learn_mix
from forecasting.models._combined.trials import (
    TrialForecast,
    frequencies,
    last_origin,
    run_trial,
    trial_panels,
)
from forecasting.models._sampling import even_levels, in_order_of, with_totals
from forecasting.panel import Freq, Panel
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

        The columns are `periods, member, weight, prior, wql, spread_80, spread_95, origins`. `wql` is the
        member's own loss at the earlier origins. A spread is the factor on the width of a combined interval.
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
                    "spread_80": mix.spread_80,
                    "spread_95": mix.spread_95,
                    "origins": mix.origins,
                }
            )
            for freq, mix in self._mixes().items()
        ]
        return pd.concat(tables, ignore_index=True)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"weights": self.weights_}

    def _fit(self) -> None:
        # These are keyed by the fingerprints of their data, so corrected data never meets an old answer.
        self._trials: Memo[dict[Freq, TrialForecast]] = Memo(self.origins + 1)
        self._learnt: Memo[dict[Freq, Mix]] = Memo(1)
        self._earlier_fits: Memo[Forecaster] = Memo(len(self._parts()))
        self._update()

    def _update(self) -> None:
        self._current_mixes: dict[Freq, Mix] = {}
        self._fitted: list[Forecaster] = []

    def _mixes(self) -> dict[Freq, Mix]:
        if not self._current_mixes:
            panels = trial_panels(self.panel_, self.origins)
            key = tuple(panel.fingerprint for panel in panels)
            self._current_mixes = self._learnt.get(key, partial(self._learn, panels))
        return self._current_mixes

    def _learn(self, panels: list[Panel]) -> dict[Freq, Mix]:
        members = self._members()
        trials = [
            self._trials.get(panel.fingerprint, partial(run_trial, members, panel, self.freq_))
            for panel in panels
        ]
        prior = np.array([part.prior for part in self._parts()])
        return {
            freq: learn_mix([trial[freq] for trial in trials], prior) for freq in frequencies(self.panel_)
        }

    def _at_cutoff(self, position: int, member: Forecaster) -> Forecaster:
        """A member that can be updated is fitted on the last fixed date, and a copy moves on from there."""
        panel = self.panel_
        origin = last_origin(panel)
        is_young = panel.column(origin) < _YOUNG_DAYS
        if is_young or (panel.end - origin).days >= member.refit_days:
            return member.clone().fit(panel, self.freq_)
        past = panel.until(origin)

        def fit_earlier() -> Forecaster:
            return member.clone().fit(past, self.freq_)

        earlier = copy_of(self._earlier_fits.get((position, past.fingerprint), fit_earlier)) or fit_earlier()
        return earlier.update(panel) if origin < panel.end else earlier

    def _predict(self, request: Request) -> Forecast:
        mixes = self._mixes()
        if not self._fitted:
            self._fitted = [self._at_cutoff(*placed) for placed in enumerate(self._members())]
        enough_paths = replace(request, n_paths=max(request.n_paths, _LEAST_PATHS))
        forecasts = [finest_forecast(member, enough_paths) for member in self._fitted]
        first = forecasts[0]
        has_failed = failures(forecasts)
        all_failed = np.logical_and.reduce(has_failed)
        weights = {freq: weights_by_atm(mix.weights, has_failed) for freq, mix in mixes.items()}
        whole_weeks = self._whole_weeks(first)
        periods_in_week = 7 // first.period_days

        paths = self._ranking_paths(forecasts, request)
        for position, periods in enumerate(paths):
            if all_failed[position]:
                # Their errors say nothing of the simple model that stands in for them.
                periods[:] = first.paths[position, : request.n_paths].T
                continue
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

        reasons = np.where(all_failed, first.fallback, "")
        return Forecast(
            atms=request.atms,
            cutoff=request.cutoff,
            start=first.start,
            paths=paths.transpose(0, 2, 1),
            period_days=first.period_days,
            fallback=tuple(reasons.tolist()),
            method="errors at earlier origins" if mixes["W"].origins else "prior weights (no earlier origin)",
        )

    def _whole_weeks(self, forecast: Forecast) -> slice:
        """The periods of the forecast that make up whole weeks of the calendar."""
        periods_in_week = 7 // forecast.period_days
        first = (self.panel_.calendar.next_week_start(forecast.start) - forecast.start).days
        weeks = max(forecast.horizon - first, 0) // periods_in_week
        return slice(first, first + weeks * periods_in_week)

    def _ranking_paths(self, forecasts: Sequence[Forecast], request: Request) -> np.ndarray:
        """ATMs × periods × paths, of which only the ranks count: they say what errs together.

        They are those of the heaviest member that has joint paths, and else those of a copula.
        """
        first = forecasts[0]
        mix = self._mixes()["W"]
        paths = normal_scores(request, first.horizon, first.period_days, mix.correlation)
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
    widened = mix.widened(combined)
    levels = even_levels(combined.shape[1])
    if count == len(levels):
        return widened
    return np.array([np.interp(even_levels(count), levels, period) for period in widened]).reshape(-1, count)


def check_origins(origins: int) -> None:
    if origins < 0:
        raise InputError(f"origins is {origins}. Give 0 or more.")
