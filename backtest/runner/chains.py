"""Which fits and updates a model's forecasts need, and under which keys the cache holds them."""

import uuid
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from backtest.experiment import Experiment
from backtest.folds import Fold
from backtest.runner.cache import ForecastCache, digest, key_of
from backtest.runner.cached import CachedForecasts
from backtest.runner.routes import route_to
from backtest.runner.steps import FitStep, Route, with_steps_on_the_way
from forecasting.base import Forecaster
from forecasting.panel import Panel

# A model that treats each ATM alone is run on about so many chunks of the fleet.
_CHUNKS = 16
_SMALLEST_CHUNK = 2
_LARGEST_CHUNK = 256


@dataclass(frozen=True)
class Chain:
    """One model on one chunk of ATMs, from a fit through the updates that follow it."""

    model: Forecaster
    panel: Panel
    steps: list[FitStep]


class ModelWork(NamedTuple):
    """A model's `forecasts` can be read once the chains `to_run` have run."""

    forecasts: CachedForecasts
    to_run: list[Chain]


@dataclass(frozen=True, eq=False)
class ChainPlanner:
    """For forecasts of `panel` at the `folds`. Tables of forecasts will show the `scored` ones."""

    experiment: Experiment
    panel: Panel
    folds: Sequence[Fold]
    scored: Collection[Fold]
    cache: ForecastCache

    def plan(self, model: Forecaster) -> ModelWork:
        # A model whose code cannot be traced gets a key that is never found again.
        model_key = key_of(model.clone) or uuid.uuid4().hex
        if model.pooled:
            chunks = [self.panel]
            entry_size = model.section_size or self.panel.n_atms
        else:
            chunks = self._chunks
            entry_size = self._chunk_size

        keys: dict[pd.Timestamp, list[str]] = {fold.cutoff: [] for fold in self.folds}
        to_run = []
        routes_by_fit = self._routes_by_fit(model)
        for chunk in chunks:
            chunk_key = digest(model_key, chunk.fingerprint)
            for routes in routes_by_fit:
                missing = []
                for fold, route in routes.items():
                    step = self._step(chunk_key, fold, route, chunk.n_atms, entry_size)
                    keys[fold.cutoff].extend(step.wanted)
                    if wanted := {key: atms for key, atms in step.wanted.items() if not self.cache.has(key)}:
                        missing.append(replace(step, wanted=wanted))
                if missing:
                    to_run.append(Chain(model.clone(), chunk, with_steps_on_the_way(missing)))
        return ModelWork(CachedForecasts(self.cache, keys, entry_size, model.sampler_type), to_run)

    def _routes_by_fit(self, model: Forecaster) -> list[dict[Fold, Route]]:
        """Each fold's route. Those that begin with the same fit are together."""
        by_fit_day: dict[pd.Timestamp, dict[Fold, Route]] = {}
        for fold in self.folds:
            route = route_to(fold, model, self.experiment)
            fit_day = route[0] if route else fold.cutoff
            by_fit_day.setdefault(fit_day, {})[fold] = route
        return list(by_fit_day.values())

    def _step(self, chunk_key: str, fold: Fold, route: Route, n_atms: int, entry_size: int) -> FitStep:
        """With every entry that the run needs, whether it is stored or not."""
        key = digest(chunk_key, [evening.value for evening in route], fold)
        is_last = fold == self.folds[-1]
        is_scored = fold.cutoff in self._scored_cutoffs
        if not is_scored and not is_last:
            # A scored forecast holds all that a policy needs, so a rehearsal can use a backtest's.
            is_scored = self.cache.has(_entry_key(key, is_scored=True, is_last=False, first_atm=0))
        entries = {}
        for first_atm in range(0, n_atms, entry_size):
            entry_key = _entry_key(key, is_scored, is_last, first_atm)
            entries[entry_key] = slice(first_atm, first_atm + entry_size)
        return FitStep(fold, route, entries, scored=is_scored, with_tables=is_last)

    @cached_property
    def _scored_cutoffs(self) -> set[pd.Timestamp]:
        return {fold.cutoff for fold in self.scored}

    @property
    def _chunk_size(self) -> int:
        usual = np.clip(self.panel.n_atms // _CHUNKS, _SMALLEST_CHUNK, _LARGEST_CHUNK)
        return self.experiment.chunk_size or int(usual)

    @cached_property
    def _chunks(self) -> list[Panel]:
        everyone = np.arange(self.panel.n_atms)
        firsts = range(0, len(everyone), self._chunk_size)
        return [self.panel.take(everyone[first : first + self._chunk_size]) for first in firsts]


def _entry_key(origin_key: str, is_scored: bool, is_last: bool, first_atm: int) -> str:
    """A scored entry also holds quantiles and totals, and the last origin's holds the model's tables."""
    return digest(origin_key, is_scored, is_last, first_atm)
