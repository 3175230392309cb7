"""Splits the forecasting into tasks, runs those that are not stored yet, and reads the pieces back."""

import io
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from backtest.anchors import last_anchor
from backtest.runner.pieces import Piece, Question, join
from backtest.runner.store import PieceStore, digest, model_key
from backtest.runner.work import Step, advance
from backtest.runner.workers import open_workers
from forecasting.base import Forecaster
from forecasting.panel import Panel

# Called with a stage's name, the work done in it and its total.
Progress = Callable[[str, int, int], None]
_ATM_ORIGINS_IN_A_TASK = 2000
_CHUNKS, _LARGEST_CHUNK = 16, 256
# A plan repeats the updates since the last fit, so that fit must not be long ago.
_NIGHTLY_REFIT_DAYS = 28


@dataclass(frozen=True)
class StoredForecasts:
    """One model's pieces: for each cutoff, the keys of consecutive chunks of ATMs."""

    store: PieceStore
    keys: Mapping[pd.Timestamp, Sequence[str]]

    def read(self, cutoff: pd.Timestamp, names: Iterable[str]) -> Piece:
        return join([self.store.read(key, names) for key in self.keys[cutoff]])

    def tables(self) -> dict[str, pd.DataFrame]:
        """What the model tells of its fit at the last origin."""
        key = self.keys[max(self.keys)][0]
        found = self.store.read(key, [name for name in self.store.names(key) if name.startswith("table_")])
        return {
            name.removeprefix("table_"): pd.read_parquet(io.BytesIO(raw.tobytes()))
            for name, raw in found.items()
        }


@dataclass
class _Chain:
    """One model on one chunk of ATMs, from a fit through the updates that follow it."""

    model: Forecaster
    panel: Panel
    steps: list[Step]
    fitted: Forecaster | None = None


def run_forecasts(
    panel: Panel,
    models: Mapping[str, Forecaster],
    questions: Sequence[Question],
    store: PieceStore,
    *,
    refit: int | None = None,
    step_days: int = 1,
    jobs: int = 1,
    cluster: str | None = None,
    chunk_size: int | None = None,
    progress: Progress = lambda *_: None,
) -> dict[str, StoredForecasts]:
    """Answers every question with every model. The split into tasks never changes a result.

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
        keys: dict[pd.Timestamp, list[str]] = {question.cutoff: [] for question in questions}
        if questions[0].path_days:
            days = 1 if refit == 1 else (refit or 0) * step_days or min(model.refit_days, _NIGHTLY_REFIT_DAYS)
            blocks = _nightly_blocks(questions, max(int(days), 1), panel.start)
        else:
            blocks = _blocks(questions, model, refit)
        for part in [panel] if model.pooled else parts:
            for block in blocks:
                key, steps = digest(identity, part.fingerprint), []
                for question in block:
                    # An update depends on every origin since the fit, so each key builds on the one before.
                    key, is_asked = digest(key, question), question.cutoff in keys
                    piece = digest(key, is_last := question == questions[-1])
                    if is_asked:
                        keys[question.cutoff].append(piece)
                    steps.append(Step(question, piece, is_asked and not store.has(piece), is_last))
                while steps and not steps[-1].wanted:
                    steps.pop()
                if steps:
                    chains.append(_Chain(model.clone(), part, steps))
        stored[name] = StoredForecasts(store, keys)
    if chains:
        # Long chains first, so that no worker is left alone with one at the end.
        chains.sort(key=lambda chain: -chain.panel.n_atms * len(chain.steps))
        _execute(deque(chains), store, jobs if len(chains) > 1 else 1, cluster, progress)
    return stored


def _blocks(questions: Sequence[Question], model: Forecaster, refit: int | None) -> list[list[Question]]:
    blocks: list[list[Question]] = []
    for question in questions:
        block = blocks[-1] if blocks else None
        if block and (
            len(block) < refit if refit else (question.cutoff - block[0].cutoff).days < model.refit_days
        ):
            block.append(question)
        else:
            blocks.append([question])
    return blocks


def _nightly_blocks(
    questions: Sequence[Question], days: int, first_day: pd.Timestamp
) -> list[list[Question]]:
    """A fit on fixed dates and an update every evening, so that a forecast depends on its date alone."""
    last = {last_anchor(question.cutoff, days, first_day): question for question in questions}
    return [
        [replace(question, cutoff=evening) for evening in pd.date_range(fit, question.cutoff)]
        for fit, question in last.items()
    ]


def _execute(
    waiting: deque[_Chain], store: PieceStore, jobs: int, cluster: str | None, progress: Progress
) -> None:
    total, finished = sum(chain.panel.n_atms * len(chain.steps) for chain in waiting), 0
    running: dict[Future, tuple[_Chain, int]] = {}
    progress("Forecasting", 0, total)
    with open_workers(jobs, cluster) as workers:
        while waiting or running:
            while waiting and len(running) < workers.slots:
                chain = waiting.popleft()
                count = max(1, _ATM_ORIGINS_IN_A_TASK // chain.panel.n_atms) if workers.remote else 1
                steps, chain.steps = chain.steps[:count], chain.steps[count:]
                future = workers.executor.submit(advance, chain.model, chain.fitted, chain.panel, steps)
                running[future] = chain, chain.panel.n_atms * len(steps)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                chain, work = running.pop(future)
                chain.fitted, pieces = future.result()
                for done in pieces:
                    store.write(done.key, done.piece, done.raised)
                if chain.steps:
                    waiting.appendleft(chain)
                finished += work
                progress("Forecasting", finished, total)
