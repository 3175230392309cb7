"""Splits the forecasting into tasks, runs those that are not stored yet, and reads the forecasts back."""

import io
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from backtest.anchors import last_anchor
from backtest.folds import Fold
from backtest.runner.cache import ForecastCache, digest, model_key
from backtest.runner.fold_forecast import FoldForecast, join
from backtest.runner.work import FitStep, advance
from backtest.runner.workers import open_workers
from forecasting.base import Forecaster
from forecasting.panel import Panel

# Called with a stage's name, the work done in it and its total.
Progress = Callable[[str, int, int], None]
_ATM_ORIGINS_IN_A_TASK = 2000
_CHUNKS, _LARGEST_CHUNK = 16, 256
# A plan repeats the updates since the last fit, so that fit must not be long ago.
_NIGHTLY_REFIT_DAYS = 28


def quietly(stage: str, done: int, total: int) -> None:
    """A `Progress` that shows nothing."""


@dataclass(frozen=True)
class CachedForecasts:
    """One model's forecasts, also of any `deposits`: by cutoff, the keys of consecutive chunks of ATMs."""

    cache: ForecastCache
    keys: Mapping[pd.Timestamp, Sequence[str]]
    deposits: "CachedForecasts | None" = None

    def only(self, cutoff: pd.Timestamp) -> "CachedForecasts":
        return CachedForecasts(
            self.cache, {cutoff: self.keys[cutoff]}, self.deposits and self.deposits.only(cutoff)
        )

    def read(self, cutoff: pd.Timestamp, names: Iterable[str]) -> FoldForecast:
        return join([self.cache.read(key, names) for key in self.keys[cutoff]])

    def tables(self) -> dict[str, pd.DataFrame]:
        """What the model tells of its fit at the last origin."""
        key = self.keys[max(self.keys)][0]
        found = self.cache.read(key, [name for name in self.cache.names(key) if name.startswith("table_")])
        return {
            name.removeprefix("table_"): pd.read_parquet(io.BytesIO(raw.tobytes()))
            for name, raw in found.items()
        }


@dataclass
class _Chain:
    """One model on one chunk of ATMs, from a fit through the updates that follow it."""

    model: Forecaster
    panel: Panel
    steps: list[FitStep]
    fitted: Forecaster | None = None


def run_forecasts(
    panel: Panel,
    models: Mapping[str, Forecaster],
    folds: Sequence[Fold],
    cache: ForecastCache,
    *,
    refit: int | None = None,
    step_days: int = 1,
    jobs: int = 1,
    cluster: str | None = None,
    chunk_size: int | None = None,
    progress: Progress = quietly,
) -> dict[str, CachedForecasts]:
    """Forecasts every fold with every model. The split into tasks never changes a result.

    Args:
        refit: fit anew at every so many origins. None leaves it to each model's `refit_days`.
        step_days: the days between a replay's origins.
        chunk_size: the ATMs in a task, for models that treat each ATM alone.
    """
    size = chunk_size or min(max(panel.n_atms // _CHUNKS, 2), _LARGEST_CHUNK)
    split = not all(model.pooled for model in models.values())
    parts = [
        panel.take(np.arange(panel.n_atms)[at : at + size]) for at in range(0, panel.n_atms * split, size)
    ]
    stored, chains = {}, []
    for name, model in models.items():
        identity = model_key(model) or uuid.uuid4().hex
        keys: dict[pd.Timestamp, list[str]] = {fold.cutoff: [] for fold in folds}
        if folds[0].path_days:
            days = 1 if refit == 1 else (refit or 0) * step_days or min(model.refit_days, _NIGHTLY_REFIT_DAYS)
            blocks = _nightly_blocks(folds, max(int(days), 1), panel.start)
        else:
            blocks = _blocks(folds, model, refit)
        for part in [panel] if model.pooled else parts:
            for block in blocks:
                key, steps = digest(identity, part.fingerprint), []
                for fold in block:
                    # An update depends on every origin since the fit, so each key builds on the one before.
                    key, is_asked = digest(key, fold), fold.cutoff in keys
                    entry = digest(key, is_last := fold == folds[-1])
                    if is_asked:
                        keys[fold.cutoff].append(entry)
                    steps.append(FitStep(fold, entry, is_asked and not cache.has(entry), is_last))
                while steps and not steps[-1].wanted:
                    steps.pop()
                if steps:
                    chains.append(_Chain(model.clone(), part, steps))
        stored[name] = CachedForecasts(cache, keys)
    if chains:
        # Long chains first, so that no worker is left alone with one at the end.
        chains.sort(key=lambda chain: -chain.panel.n_atms * len(chain.steps))
        _execute(deque(chains), cache, jobs if len(chains) > 1 else 1, cluster, progress)
    return stored


def _blocks(folds: Sequence[Fold], model: Forecaster, refit: int | None) -> list[list[Fold]]:
    blocks: list[list[Fold]] = []
    for fold in folds:
        block = blocks[-1] if blocks else None
        if block and (
            len(block) < refit if refit else (fold.cutoff - block[0].cutoff).days < model.refit_days
        ):
            block.append(fold)
        else:
            blocks.append([fold])
    return blocks


def _nightly_blocks(folds: Sequence[Fold], days: int, first_day: pd.Timestamp) -> list[list[Fold]]:
    """A fit on fixed dates and an update every evening, so that a forecast depends on its date alone."""
    last = {last_anchor(fold.cutoff, days, first_day): fold for fold in folds}
    return [
        [replace(fold, cutoff=evening) for evening in pd.date_range(fit, fold.cutoff)]
        for fit, fold in last.items()
    ]


def _execute(
    waiting: deque[_Chain], cache: ForecastCache, jobs: int, cluster: str | None, progress: Progress
) -> None:
    total, finished = sum(chain.panel.n_atms * len(chain.steps) for chain in waiting), 0
    running: dict[Future, tuple[_Chain, int]] = {}
    progress("Forecasting", 0, total)
    with open_workers(
        jobs, cluster, list({type(one.model): one.model for one in waiting}.values())
    ) as workers:
        while waiting or running:
            while waiting and len(running) < workers.slots:
                chain = waiting.popleft()
                count = max(1, _ATM_ORIGINS_IN_A_TASK // chain.panel.n_atms) if workers.remote else 1
                steps, chain.steps = chain.steps[:count], chain.steps[count:]
                future = workers.executor.submit(advance, chain.model, chain.fitted, chain.panel, steps)
                running[future] = chain, chain.panel.n_atms * len(steps)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                chain, work = running.pop(future)
                chain.fitted, results = future.result()
                for done in results:
                    cache.write(done.key, done.arrays, done.raised)
                if chain.steps:
                    waiting.appendleft(chain)
                finished += work
                progress("Forecasting", finished, total)
