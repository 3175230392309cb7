"""A whole fleet's replay: split into parts that can run alone, and joined again."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
import pandas as pd

from backtest.folds import Fold
from backtest.replay.fleet_records import FleetRecords
from backtest.replay.on_workers import run_parts
from backtest.replay.replay import Replay
from backtest.replay.stored_ledgers import ledgers_of
from backtest.runner.cached import CachedForecasts
from backtest.runner.runner import Runner
from backtest.terms import Terms
from forecasting.calendar import DAY
from forecasting.errors import InputError
from forecasting.panel import Panel
from optimization.daily.ledger import CashState, Ledger, shared_trips
from optimization.daily.yardsticks import is_lower_bound
from optimization.policy import DailyPolicy, Policy, is_separable

_ATMS_IN_A_PART = 512
_REHEARSAL_WEEKS = 12
# The days of history that the earliest forecast of a rehearsal needs.
_LEAST_HISTORY = 14
Answer = TypeVar("Answer")


@dataclass(frozen=True, eq=False)
class FleetReplay:
    """One model's `forecasts` for the ATMs at `rows`, in a replay that begins with the fold `first`."""

    runner: Runner
    records: FleetRecords
    model: str
    forecasts: CachedForecasts
    first: Fold
    rows: np.ndarray
    _rehearsed: dict[pd.Timestamp, "FleetReplay"] = field(default_factory=dict, init=False)

    def ledgers(self, choices: Sequence[tuple[Policy, Terms]], n_days: int) -> list[Ledger]:
        """One for each policy under its terms. The parts of all run together, to keep the workers busy."""
        splits = [self.split(policy, terms) for policy, terms in choices]
        every_part = [part for parts in splits for part in parts]
        found = ledgers_of(every_part, n_days, self.runner, f"Replaying {self.model}")
        ledgers = []
        for parts, (_, terms) in zip(splits, choices, strict=True):
            own = [found.pop(0) for _ in parts]
            ledgers.append(_joined(own, parts, terms))
        return ledgers

    @cached_property
    def fleet(self) -> Panel:
        return self.records.daily.take(self.rows)

    def split(
        self, policy: Policy, terms: Terms, tonight: CashState | None = None, size: int = _ATMS_IN_A_PART
    ) -> list[Replay]:
        """A group is split only by days of service. A policy that is not separable sees all the rest."""
        trip = terms.limits.trips(len(self.rows))
        size = self.runner.experiment.chunk_size or size
        parts = []
        for alike in _with_the_same_service(terms):
            n_parts = math.ceil(len(alike) / size) if is_separable(policy) else 1
            for members in _whole_groups(trip[alike], n_parts):
                parts.append(self._part(alike[members], trip, policy, terms, tonight))
        return parts

    def run(self, function: Callable[[Replay], Answer], parts: Sequence[Replay], stage: str) -> list[Answer]:
        return run_parts(function, parts, self.runner.workers, stage)

    def _part(
        self, positions: np.ndarray, trip: np.ndarray, policy: Policy, terms: Terms, tonight: CashState | None
    ) -> Replay:
        own_terms = terms.take(positions)
        no_service = self.runner.experiment.no_service
        if own_terms.no_service is not None:
            no_service = [day for day in str(own_terms.no_service[0]).split(",") if day]
        own_trip = trip[positions]
        group_share = np.bincount(own_trip)[own_trip] / np.bincount(trip)[own_trip]
        rows = self.rows[positions]
        return Replay(
            policy=policy,
            terms=own_terms,
            records=self.records,
            forecasts=self.forecasts,
            first=self.first,
            rows=rows,
            positions=positions,
            no_service=no_service,
            group_share=group_share,
            tonight=None if tonight is None else tonight.take(positions),
            rehearse=None if is_separable(policy) else partial(self._rehearse, rows, own_terms),
        )

    def _rehearse(
        self, rows: np.ndarray, terms: Terms, candidate: DailyPolicy, evening: pd.Timestamp
    ) -> np.ndarray:
        """Each ATM's cost in the weeks up to `evening`, with a forecast made at the start of each."""
        if evening not in self._rehearsed:
            self._rehearsed[evening] = self._weeks_before(evening)
        earlier = replace(self._rehearsed[evening], rows=rows)
        # Few paths are drawn in a rehearsal, so that small parts would mostly add overhead.
        size = max(math.ceil(len(rows) / self.runner.workers.count), _ATMS_IN_A_PART)
        parts = earlier.split(candidate, terms, size=size)
        n_days = (evening - earlier.first.cutoff).days
        costs = earlier.run(partial(_cost_by_atm, n_days=n_days), parts, "Tuning on earlier weeks")
        return np.concatenate(costs)[order_of(parts)]

    def _weeks_before(self, evening: pd.Timestamp) -> "FleetReplay":
        earliest = self.records.daily.start + _LEAST_HISTORY * DAY
        cutoffs = [evening - 7 * weeks * DAY for weeks in range(_REHEARSAL_WEEKS, 0, -1)]
        folds = [replace(self.first, cutoff=cutoff) for cutoff in cutoffs if cutoff >= earliest]
        if not folds:
            raise InputError("There is too little history to tune a margin on. Give one, as --margin 0.3.")
        forecasts = self.runner.forecast(folds, [self.model], scored=())[self.model]
        return replace(self, forecasts=forecasts, first=folds[0])


def order_of(parts: Sequence[Replay]) -> np.ndarray:
    """Puts the parts' ATMs, one part after another, in the order of the whole replay."""
    return np.concatenate([part.positions for part in parts]).argsort()


def _with_the_same_service(terms: Terms) -> list[np.ndarray]:
    """The positions of the ATMs that share their days without service."""
    if terms.no_service is None:
        return [np.arange(len(terms.atms))]
    return [np.flatnonzero(terms.no_service == days) for days in sorted(set(terms.no_service))]


def _whole_groups(trip: np.ndarray, n_parts: int) -> list[np.ndarray]:
    """The positions of about equally many ATMs for each part. Those that share a `trip` stay together."""
    group_sizes = np.bincount(trip)
    atms_before = group_sizes.cumsum() - group_sizes
    part = (atms_before * n_parts // len(trip))[trip]
    return [np.flatnonzero(part == number) for number in np.unique(part)]


def _joined(ledgers: list[Ledger], parts: list[Replay], terms: Terms) -> Ledger:
    whole = Ledger.joined(ledgers, order_of(parts))
    has_split_groups = any(np.any(np.less(part.group_share, 1)) for part in parts)
    # A lower bound has paid its own share of each trip.
    if not has_split_groups or is_lower_bound(parts[0].policy):
        return whole
    # A group whose ATMs have different days of service still shares a trip where they meet.
    extra_visits = whole.visits - whole.visited
    return replace(whole, trips=shared_trips(whole.visited, terms.limits) + extra_visits)


def _cost_by_atm(replay: Replay, n_days: int) -> np.ndarray:
    priced = replay.ledger(n_days).priced(replay.terms.costs, replay.terms.limits.min_balance)
    return priced["cost"].sum(axis=1)
