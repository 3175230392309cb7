"""Replays of daily policies, as the decisions table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from backtest.loads import Terms
from backtest.replay.cash_needs import checked_cash_needs
from backtest.replay.chunks import Call, Chunk, FleetReplay, ledger_of, order_of
from backtest.replay.ledger import Ledger, shared_trips
from backtest.runner.cache import digest, key_of
from forecasting.calendar import DAY
from optimization.daily.recorded import Recorded
from optimization.policy import Policy, is_separable

_LEDGER_COLUMNS = ("opening", "demand", "closing", "visits", "trips", "ordered")


def replay_decisions(
    replay: FleetReplay, days: int, policies: Mapping[str, Policy], terms: Terms
) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """One row for each policy, shortage rate, ATM and day. `cutoff` is the evening of that day's order.

    If totals are asked for, also each real policy's cash needs, at the first shortage rate.
    """
    model = replay.model
    whole = replay.whole
    first = replay.first.cutoff + DAY
    fleet = whole.fleet
    dates = pd.date_range(first, periods=days)
    where = {
        "atm": np.array(fleet.atms, dtype=object).repeat(days),
        "cutoff": np.tile(dates - (whole.gap + 1) * DAY, fleet.n_atms),
        "date": np.tile(dates, fleet.n_atms),
    }
    actual = fleet.totals(first, days, 1)
    tables: list[pd.DataFrame] = []
    notes = terms.limits.cassettes.columns if terms.limits.cassettes else []
    needs = []
    has_records = fleet.recorded_balance is not None
    with_needs = replay.runner.experiment.has_totals
    choices = [
        (name, shortage, costs) for name in policies for shortage, costs in terms.by_shortage().items()
    ]
    ledgers = _ledgers(
        replay, days, [(policies[name], replace(terms, costs=costs)) for name, _, costs in choices]
    )
    for (name, shortage, costs), ledger in zip(choices, ledgers, strict=True):
        values = {
            "load": ledger.delivered,
            "actual": actual,
            **ledger.priced(costs, terms.limits.min_balance),
        }
        values |= {column: getattr(ledger, column) for column in _LEDGER_COLUMNS}
        values["last_visit"] = first.to_datetime64() + ledger.last_visit.astype("timedelta64[D]")
        values |= {"unexplained": 0 * ledger.closing} if has_records else {}
        values |= dict.fromkeys(notes, np.zeros(actual.shape, dtype=int)) | ledger.others
        labels = {"model": model, "policy": name, "shortage": shortage} | where
        tables.append(pd.DataFrame(labels | {column: value.ravel() for column, value in values.items()}))
        can_plan = not (_is_bound(policies[name]) or isinstance(policies[name], Recorded))
        if with_needs and shortage == terms.shortages[0] and can_plan:
            found = checked_cash_needs(replay, policies[name], ledger, replace(terms, costs=costs))
            needs.append(found.assign(model=model, policy=name)[["model", "policy", *found]])
    return pd.concat(tables, ignore_index=True), needs


def _is_bound(policy: Policy) -> bool:
    return getattr(policy, "clairvoyant", False)


def _ledgers(replay: FleetReplay, days: int, choices: Sequence[tuple[Policy, Terms]]) -> list[Ledger]:
    """A chunk's ledger is kept in the cache, so that a run that was stopped need not replay it again."""
    cache = replay.runner.cache
    found = {}
    calls = []

    def keep(place: tuple[int, int], key: str | None, ledger: Ledger) -> None:
        found[place] = ledger
        if key:
            cache.write(key, ledger.as_arrays(), raised=False)

    chunks = [
        [_with_own_visits(one, terms) for one in replay.chunks(policy, terms)] for policy, terms in choices
    ]
    for choice, own in enumerate(chunks):
        for number, chunk in enumerate(own):
            if (key := _key(replay, chunk, days)) and cache.has(key):
                found[choice, number] = Ledger.of_arrays(cache.read(key, cache.names(key)))
            else:
                calls.append(Call(chunk, ledger_of, (days,), partial(keep, (choice, number), key)))
    replay.run(calls, f"Replaying {replay.model}")
    return [
        _joined([found.pop((choice, number)) for number in range(len(own))], own, terms)
        for choice, (own, (_, terms)) in enumerate(zip(chunks, choices, strict=True))
    ]


def _key(replay: FleetReplay, chunk: Chunk, days: int) -> str | None:
    """None for a policy that is not separable: it may have rehearsed on forecasts that no key holds."""
    experiment = replay.runner.experiment
    if not (
        experiment.cache
        and is_separable(chunk.policy)
        and (own := key_of(lambda: (chunk.policy, chunk.terms)))
    ):
        return None
    return digest(
        own,
        experiment.panel.fingerprint,
        replay.cached.fingerprint,
        replay.first,
        days,
        experiment.no_service,
    )


def _trip_shares(chunk: Chunk, terms: Terms) -> np.ndarray:
    """A bound stays one if each part of a group pays only for its members' share of a trip."""
    trip = terms.limits.trips(len(terms.atms))
    return np.bincount(trip[chunk.at])[trip[chunk.at]] / np.bincount(trip)[trip[chunk.at]]


def _with_own_visits(chunk: Chunk, terms: Terms) -> Chunk:
    if not _is_bound(chunk.policy):
        return chunk
    costs = replace(chunk.terms.costs, visit=chunk.terms.costs.visit * _trip_shares(chunk, terms))
    return chunk._replace(terms=replace(chunk.terms, costs=costs))


def _joined(ledgers: list[Ledger], chunks: list[Chunk], terms: Terms) -> Ledger:
    """A group whose ATMs have different days of service still shares a trip where they meet."""
    whole = Ledger.joined(ledgers, order_of(chunks))
    if _is_bound(chunks[0].policy):
        shares = np.concatenate([_trip_shares(chunk, terms) for chunk in chunks])[order_of(chunks)]
        return replace(whole, trips=whole.trips * shares[:, None])
    if terms.no_service is None or len(set(terms.no_service)) == 1:
        return whole
    visited = np.isfinite(whole.ordered)
    return replace(whole, trips=shared_trips(visited, terms.limits) + whole.visits - visited)


def reprice(decisions: pd.DataFrame, terms: Terms) -> pd.DataFrame:
    """A replay's ledger under other costs. A shortage rate that it lacks takes the orders of its first."""
    ledgers = dict(list(decisions.groupby("shortage", sort=False)))
    tables = []
    for shortage, costs in terms.by_shortage().items():
        ledger = ledgers.get(shortage, next(iter(ledgers.values())))
        rows = pd.Index(terms.atms).get_indexer(ledger["atm"])
        days = {str(name): values.to_numpy() for name, values in ledger.items()}
        priced = costs.take(rows).price_days(
            days, np.broadcast_to(terms.limits.min_balance, len(terms.atms))[rows]
        )
        tables.append(ledger.assign(shortage=shortage, **priced))
    table = pd.concat(tables)
    # In the order of a new run: by model and policy first.
    order = table.groupby(["model", "policy"], sort=False).ngroup().to_numpy().argsort(kind="stable")
    return table.iloc[order].reset_index(drop=True)
