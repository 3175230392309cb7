"""Which fits and updates a model's forecasts need, and under which keys the cache holds them."""

import uuid
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from backtest.anchors import last_anchor
from backtest.experiment import Experiment
from backtest.folds import Fold
from backtest.runner.cache import ForecastCache, digest, key_of
from backtest.runner.cached import CachedForecasts
from backtest.runner.work import FitStep
from forecasting.base import Forecaster
from forecasting.panel import Panel

# A model that treats each ATM alone is run on about so many chunks of the fleet.
_CHUNKS = 16
_SMALLEST_CHUNK = 2
_LARGEST_CHUNK = 256
# A plan repeats the updates since the last fit, so that fit must not be long ago.
_NIGHTLY_REFIT_DAYS = 28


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
        for chunk in chunks:
            for folds in self._from_one_fit(model):
                steps = self._steps(digest(model_key, chunk.fingerprint), folds, chunk.n_atms, entry_size)
                for step in steps:
                    if step.wanted:
                        keys[step.fold.cutoff].extend(step.wanted)
                if missing := self._without_stored(steps):
                    to_run.append(Chain(model.clone(), chunk, missing))
        return ModelWork(CachedForecasts(self.cache, keys, entry_size, model.sampler_type), to_run)

    def _from_one_fit(self, model: Forecaster) -> list[list[Fold]]:
        """The folds in runs. The model is fitted at the first of each, and updated at the others."""
        refit = self.experiment.refit
        is_replay = self.folds[0].path_days > 0
        if is_replay:
            return _nightly_runs(self.folds, self._nightly_refit_days(model), self.panel.start)
        if refit:
            return [list(self.folds[first : first + refit]) for first in range(0, len(self.folds), refit)]
        runs: list[list[Fold]] = []
        for fold in self.folds:
            if runs and (fold.cutoff - runs[-1][0].cutoff).days < model.refit_days:
                runs[-1].append(fold)
            else:
                runs.append([fold])
        return runs

    def _nightly_refit_days(self, model: Forecaster) -> int:
        refit = self.experiment.refit
        if refit is None:
            return max(int(min(model.refit_days, _NIGHTLY_REFIT_DAYS)), 1)
        if refit == 1:
            return 1
        return refit * self.experiment.step * self.experiment.period_days

    def _steps(self, key: str, folds: list[Fold], n_atms: int, entry_size: int) -> list[FitStep]:
        """With every entry that the run needs, whether it is stored or not."""
        steps = []
        for fold in folds:
            # An update depends on every origin since the fit, so each key builds on the one before.
            key = digest(key, fold)
            is_last = fold == self.folds[-1]
            is_scored = fold.cutoff in self._scored_cutoffs
            if not is_scored and not is_last:
                # A scored forecast holds all that a policy needs, so a rehearsal can use a backtest's.
                is_scored = self.cache.has(_entry_key(key, is_scored=True, is_last=False, first_atm=0))
            entries = {}
            if fold.cutoff in self._cutoffs:
                for first_atm in range(0, n_atms, entry_size):
                    entry_key = _entry_key(key, is_scored, is_last, first_atm)
                    entries[entry_key] = slice(first_atm, first_atm + entry_size)
            steps.append(FitStep(fold, entries, scored=is_scored, with_tables=is_last))
        return steps

    def _without_stored(self, steps: list[FitStep]) -> list[FitStep]:
        """Up to the last step with an entry that the cache lacks. The earlier ones lead there."""
        missing = []
        for step in steps:
            wanted = {key: atms for key, atms in step.wanted.items() if not self.cache.has(key)}
            missing.append(replace(step, wanted=wanted))
        while missing and not missing[-1].wanted:
            missing.pop()
        return missing

    @cached_property
    def _cutoffs(self) -> set[pd.Timestamp]:
        return {fold.cutoff for fold in self.folds}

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


def _nightly_runs(folds: Sequence[Fold], refit_days: int, first_day: pd.Timestamp) -> list[list[Fold]]:
    """A fit on fixed dates and an update every evening, so that a forecast depends on its date alone."""
    last_fold_by_fit = {last_anchor(fold.cutoff, refit_days, first_day): fold for fold in folds}
    return [
        [replace(last, cutoff=evening) for evening in pd.date_range(fit_day, last.cutoff)]
        for fit_day, last in last_fold_by_fit.items()
    ]
