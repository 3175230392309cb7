"""Splits the forecasting into tasks, and runs those whose results are not stored yet."""

import uuid
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from backtest.anchors import last_anchor
from backtest.folds import Fold
from backtest.runner.cache import ForecastCache, digest, key_of
from backtest.runner.cached import CachedForecasts
from backtest.runner.work import Advanced, Done, FitStep, Learnt, advance, forecast_sections, learn
from backtest.runner.workers import Task, Workers
from forecasting.base import Forecaster
from forecasting.panel import Panel

_ATM_ORIGINS_IN_A_TASK = 2000
_CHUNKS = 16
_LARGEST_CHUNK = 256
# Sections that share a task share the work on the fleet's sample too, but their results must fit in memory.
_SECTIONS_IN_A_TASK = 10
_SECTIONS_SENT_BACK = 4
# A plan repeats the updates since the last fit, so that fit must not be long ago.
_NIGHTLY_REFIT_DAYS = 28


@dataclass(frozen=True)
class _Chain:
    """One model on one chunk of ATMs, from a fit through the updates that follow it."""

    model: Forecaster
    panel: Panel
    steps: list[FitStep]


def run_forecasts(
    panel: Panel,
    models: Mapping[str, Forecaster],
    folds: Sequence[Fold],
    cache: ForecastCache,
    workers: Workers,
    *,
    scored: Collection[Fold],
    refit: int | None,
    step_days: int,
    chunk_size: int | None,
) -> dict[str, CachedForecasts]:
    """Forecasts every fold with every model. The split into tasks never changes a result.

    Args:
        scored: the folds that tables of forecasts will show.
        refit: fit anew at every so many origins. None leaves it to each model's `refit_days`.
        step_days: the days between a replay's origins.
        chunk_size: the ATMs in a task, for models that treat each ATM alone.
    """
    chunk = chunk_size or min(max(panel.n_atms // _CHUNKS, 2), _LARGEST_CHUNK)
    split = not all(model.pooled for model in models.values())
    parts = [
        panel.take(np.arange(panel.n_atms)[at : at + chunk]) for at in range(0, panel.n_atms * split, chunk)
    ]
    stored = {}
    chains = []
    shown = {fold.cutoff for fold in scored}
    for name, model in models.items():
        identity = key_of(model.clone) or uuid.uuid4().hex
        size = _section_size(model) or panel.n_atms if model.pooled else chunk
        keys: dict[pd.Timestamp, list[str]] = {fold.cutoff: [] for fold in folds}
        if folds[0].path_days:
            days = 1 if refit == 1 else (refit or 0) * step_days or min(model.refit_days, _NIGHTLY_REFIT_DAYS)
            blocks = _nightly_blocks(folds, max(int(days), 1), panel.start)
        else:
            blocks = _blocks(folds, model, refit)
        for part in [panel] if model.pooled else parts:
            for block in blocks:
                key = digest(identity, part.fingerprint)
                steps = []
                for fold in block:
                    # An update depends on every origin since the fit, so each key builds on the one before.
                    key = digest(key, fold)
                    kind = (fold.cutoff in shown, fold == folds[-1])
                    # A policy that rehearses on earlier weeks can use their scored forecasts.
                    if kind == (False, False) and cache.has(digest(key, (True, False), 0)):
                        kind = True, False
                    firsts = range(0, part.n_atms * (fold.cutoff in keys), size)
                    entries = {digest(key, kind, first): slice(first, first + size) for first in firsts}
                    keys.get(fold.cutoff, []).extend(entries)
                    steps.append(
                        FitStep(
                            fold, {one: rows for one, rows in entries.items() if not cache.has(one)}, *kind
                        )
                    )
                while steps and not steps[-1].wanted:
                    steps.pop()
                if steps:
                    chains.append(_Chain(model.clone(), part, steps))
        stored[name] = CachedForecasts(cache, keys, size)
    if chains:
        _Forecasting(cache, workers).run(chains)
    return stored


def _section_size(model: Forecaster) -> int | None:
    """Only the model's own class can tell: a subclass may do more."""
    return vars(type(model)).get("_section_size")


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


def _weeks(steps: list[FitStep]) -> list[range]:
    """The positions of the steps in each week from the fit in which a forecast is wanted, up to its last."""
    week = [(step.fold.cutoff - steps[0].fold.cutoff).days // 7 for step in steps]
    last = {week[at]: at for at, step in enumerate(steps) if step.wanted}
    return [range(week.index(number), at + 1) for number, at in last.items()]


def _size(chain: _Chain, steps: list[FitStep]) -> int:
    """In ATMs × origins. A model with sections does next to nothing at a step that is not wanted."""
    if _section_size(chain.model):
        return sum(len(range(chain.panel.n_atms)[rows]) for step in steps for rows in step.wanted.values())
    return chain.panel.n_atms * len(steps)


class _Forecasting:
    """Turns chains into tasks. Each task, once finished, gives those that waited for it."""

    def __init__(self, cache: ForecastCache, workers: Workers) -> None:
        self._cache = cache
        self._workers = workers

    def run(self, chains: list[_Chain]) -> None:
        # Long chains first, so that no worker is left alone with one at the end.
        chains = sorted(chains, key=lambda chain: -_size(chain, chain.steps))
        weeks = [_weeks(chain.steps) if _section_size(chain.model) else [] for chain in chains]
        pieces = len(chains[0].steps[-1].wanted)
        if len(chains) == 1 and len(weeks[0]) <= 1 and pieces == 1:
            self._workers = self._workers.for_one_task()
        self._workers.require_importable(list({type(one.model): one.model for one in chains}.values()))
        self._near_cache = self._cache if self._workers.share_files else None
        self._tasks_at_the_end = self._workers.count // len(chains)
        self._tasks_a_week = -(-self._workers.count // max(sum(map(len, weeks)), 1))
        tasks = [
            self._learning(chain, own) if own else self._advancing(chain)
            for chain, own in zip(chains, weeks, strict=True)
        ]
        self._workers.run(tasks, "Forecasting", sum(_size(chain, chain.steps) for chain in chains))

    def _store(self, results: list[Done]) -> None:
        for done in results:
            self._cache.write(*done)

    def _advancing(self, chain: _Chain, fitted: Forecaster | None = None, seconds: float = 0) -> Task:
        count = max(1, _ATM_ORIGINS_IN_A_TASK // chain.panel.n_atms) if self._workers.remote else 1
        steps = chain.steps[:count]
        later = replace(chain, steps=chain.steps[count:])

        def then(result: Advanced) -> list[Task]:
            self._store(result.done)
            return [self._advancing(later, result.fitted, result.seconds)] if later.steps else []

        return Task(
            advance,
            lambda: (chain.model, fitted, chain.panel, steps, self._near_cache, seconds),
            then,
            _size(chain, steps),
        )

    def _learning(self, chain: _Chain, weeks: list[range], packed: bytes | None = None, at: int = 0) -> Task:
        """What the fleet shares is learnt once, up to a week's first step. Sections go on from there."""
        first = weeks[0].start

        def then(learnt: Learnt) -> list[Task]:
            later = [self._learning(chain, weeks[1:], learnt.packed, first + 1)] if weeks[1:] else []
            # A chain's last week is split further, so that the workers finish together.
            least = self._tasks_a_week if later else max(self._tasks_a_week, self._tasks_at_the_end)
            return later + self._sections(chain, learnt, chain.steps[first : weeks[0].stop], least)

        return Task(
            learn,
            lambda: (chain.model, packed, self._workers.share(chain.panel), chain.steps[at : first + 1]),
            then,
            0,
        )

    def _sections(self, chain: _Chain, learnt: Learnt, week: list[FitStep], least: int) -> list[Task]:
        firsts = np.unique([rows.start for step in week for rows in step.wanted.values()])
        most = _SECTIONS_IN_A_TASK if self._near_cache else _SECTIONS_SENT_BACK
        count = min(max(least, -(-len(firsts) // most)), len(firsts))
        # The tasks share the time that the learning took.
        share = learnt._replace(seconds=learnt.seconds / count)

        def task(own: np.ndarray) -> Task:
            steps = [
                replace(step, wanted={key: rows for key, rows in step.wanted.items() if rows.start in own})
                for step in week
            ]
            return Task(
                forecast_sections,
                lambda: (chain.model, share, self._workers.share(chain.panel), steps, self._near_cache),
                self._store,
                _size(chain, steps),
            )

        return [task(own) for own in np.array_split(firsts, count)]
