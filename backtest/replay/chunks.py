"""A fleet's replay in chunks of ATMs, on the workers wherever the policy allows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from backtest.experiment import Runner
from backtest.folds import Fold
from backtest.loads import Terms
from backtest.replay.fleet_records import FleetRecords
from backtest.replay.ledger import Ledger
from backtest.replay.replay import Replay
from backtest.runner.cached import CachedForecasts
from backtest.runner.workers import Task
from forecasting.calendar import DAY
from forecasting.errors import InputError
from optimization.policy import DailyPolicy, Policy, is_separable

_CHUNK_ATMS = 512
_REHEARSAL_WEEKS = 12
_LEAST_HISTORY = 14


class Chunk(NamedTuple):
    """The ATMs at the positions `at` of a replay, which have the same days of service, and one policy."""

    at: np.ndarray
    terms: Terms
    policy: Policy


class Call(NamedTuple):
    """`function(replay, policy, terms, *arguments)` for a chunk. `then` takes the result."""

    chunk: Chunk
    function: Callable
    arguments: tuple
    then: Callable[[Any], None]


@dataclass(frozen=True, eq=False)
class FleetReplay:
    """One model's forecasts for the ATMs at `rows`, in a replay that begins with the fold `first`."""

    runner: Runner
    records: FleetRecords
    model: str
    cached: CachedForecasts
    first: Fold
    rows: np.ndarray
    _earlier: dict[pd.Timestamp, tuple[CachedForecasts, Fold]] = field(default_factory=dict, init=False)

    @property
    def whole(self) -> Replay:
        return Replay(self.records, self.cached, self.first, self.rows, self.runner.experiment.no_service)

    def chunks(self, policy: Policy, terms: Terms, size: int = _CHUNK_ATMS) -> list[Chunk]:
        """A group is split only by days of service. A policy that is not separable sees all the rest."""
        everyone = np.arange(len(self.rows))
        trips = terms.limits.trips(len(self.rows))
        chunks = []
        service = np.zeros(len(everyone)) if terms.no_service is None else terms.no_service
        for part in pd.Series(service).groupby(service).indices.values():
            count = (
                -(-len(part) // (self.runner.experiment.chunk_size or size)) if is_separable(policy) else 1
            )
            sizes = np.bincount(trips[part])
            which = ((sizes.cumsum() - sizes) * count // len(part))[trips[part]]
            chunks += [Chunk(at := part[which == one], terms.take(at), policy) for one in np.unique(which)]
        return chunks

    def run(self, calls: Sequence[Call], stage: str) -> None:
        """Those of a policy that is not separable run in this process, and may rehearse on the workers."""
        workers, sent = self.runner.workers, [call for call in calls if is_separable(call.chunk.policy)]
        if len(sent) == 1:
            workers = workers.for_one_task()
        if sent:
            workers.require_importable(
                list({id(call.chunk.policy): call.chunk.policy for call in sent}.values())
            )

            def arguments(call: Call) -> tuple:
                replay = replace(self._replay(call.chunk), records=None)  # type: ignore[arg-type]
                if not workers.share_files:
                    replay = replace(replay, cached=self.cached.carried(replay.rows))
                chunk = call.chunk
                return (
                    call.function,
                    workers.share(self.records),
                    replay,
                    chunk.policy,
                    chunk.terms,
                    *call.arguments,
                )

            tasks = [
                Task(_with_records, partial(arguments, call), call.then, len(call.chunk.at)) for call in sent
            ]
            workers.run(tasks, stage, sum(task.size for task in tasks))
        kept = [call for call in calls if not is_separable(call.chunk.policy)]
        for done, (chunk, function, given, then) in enumerate(kept):
            workers.progress(stage, done, len(kept))
            replay = replace(self._replay(chunk), rehearse=partial(self._rehearse, chunk))
            then(function(replay, chunk.policy, chunk.terms, *given))

    def gather(
        self, function: Callable, chunks: Sequence[Chunk], arguments: Callable[[Chunk], tuple], stage: str
    ) -> list:
        """The result for each chunk."""
        results: list = [None] * len(chunks)
        self.run(
            [
                Call(one, function, arguments(one), partial(results.__setitem__, at))
                for at, one in enumerate(chunks)
            ],
            stage,
        )
        return results

    def _replay(self, chunk: Chunk) -> Replay:
        own = chunk.terms.no_service
        closed = self.runner.experiment.no_service
        closed = closed if own is None else [day for day in str(own[0]).split(",") if day]
        return Replay(
            self.records, self.cached, self.first, self.rows[chunk.at], closed, chunk.terms.learns_mix
        )

    def _rehearse(self, chunk: Chunk, candidate: DailyPolicy, evening: pd.Timestamp) -> np.ndarray:
        """Each ATM's cost in the weeks up to `evening`, with a forecast made at the start of each."""
        if evening not in self._earlier:
            earliest = self.records.daily.start + _LEAST_HISTORY * DAY
            cutoffs = (evening - 7 * back * DAY for back in range(_REHEARSAL_WEEKS, 0, -1))
            if not (folds := [replace(self.first, cutoff=at) for at in cutoffs if at >= earliest]):
                raise InputError(
                    "There is too little history to tune a margin on. Give one, as --margin 0.3."
                )
            self._earlier[evening] = (
                self.runner.forecast(folds, [self.model], scored=())[self.model],
                folds[0],
            )
        cached, first = self._earlier[evening]
        earlier = replace(self, cached=cached, first=first, rows=self.rows[chunk.at])
        # Few paths are drawn in a rehearsal, so that small chunks would mostly add overhead.
        size = max(-(-len(chunk.at) // self.runner.workers.count), _CHUNK_ATMS)
        chunks = earlier.chunks(candidate, chunk.terms, size)
        days = (evening - first.cutoff).days
        costs = np.concatenate(earlier.gather(_costs, chunks, lambda _: (days,), "Tuning on earlier weeks"))
        return costs[order_of(chunks)]


def order_of(chunks: Sequence[Chunk]) -> np.ndarray:
    """Puts the chunks' rows, one chunk after another, in the order of the replay."""
    return np.concatenate([chunk.at for chunk in chunks]).argsort()


def _with_records(function: Callable, records: FleetRecords, replay: Replay, *arguments: object) -> object:
    return function(replace(replay, records=records), *arguments)


def ledger_of(replay: Replay, policy: Policy, terms: Terms, days: int) -> Ledger:
    return replay.ledger(policy, days, terms.costs, terms.limits)


def _costs(replay: Replay, policy: Policy, terms: Terms, days: int) -> np.ndarray:
    return (
        ledger_of(replay, policy, terms, days)
        .priced(terms.costs, terms.limits.min_balance)["cost"]
        .sum(axis=1)
    )
