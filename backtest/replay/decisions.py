"""Replays of daily policies, as the decisions table."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from backtest.replay.cash_needs import checked_cash_needs
from backtest.replay.fleet_replay import FleetReplay
from backtest.terms import Terms
from forecasting.calendar import DAY
from optimization.daily.ledger import Ledger
from optimization.daily.yardsticks import why_no_plan
from optimization.policy import Policy


class Replayed(NamedTuple):
    """A table of decisions for each policy and shortage rate, and the cash needs that were asked for."""

    decisions: list[pd.DataFrame]
    cash_needs: list[pd.DataFrame]


class _PolicyAtRate(NamedTuple):
    name: str
    policy: Policy
    shortage: float
    terms: Terms


def replay_decisions(
    replay: FleetReplay, n_days: int, policies: Mapping[str, Policy], terms: Terms
) -> Replayed:
    """Replays every policy at every shortage rate. Cash needs are checked at the first rate."""
    choices = [
        _PolicyAtRate(name, policy, shortage, replace(terms, costs=costs))
        for name, policy in policies.items()
        for shortage, costs in terms.by_shortage().items()
    ]
    ledgers = replay.ledgers([(choice.policy, choice.terms) for choice in choices], n_days)

    replayed = Replayed([], [])
    for choice, ledger in zip(choices, ledgers, strict=True):
        replayed.decisions.append(_as_rows(ledger, choice, replay))
        wants_needs = replay.runner.experiment.has_totals and choice.shortage == terms.shortages[0]
        if wants_needs and not why_no_plan(choice.policy):
            needs = checked_cash_needs(replay, choice.policy, ledger, choice.terms)
            needs.insert(0, "model", replay.model)
            needs.insert(1, "policy", choice.name)
            replayed.cash_needs.append(needs)
    return replayed


def _as_rows(ledger: Ledger, choice: _PolicyAtRate, replay: FleetReplay) -> pd.DataFrame:
    """One for each ATM and day. `cutoff` is the evening of that day's order."""
    fleet = replay.fleet
    limits = choice.terms.limits
    first_day = replay.first.cutoff + DAY
    n_days = ledger.demand.shape[1]
    dates = pd.date_range(first_day, periods=n_days)
    labels = {
        "model": replay.model,
        "policy": choice.name,
        "shortage": choice.shortage,
        "atm": np.array(fleet.atms, dtype=object).repeat(n_days),
        "cutoff": np.tile(dates - (replay.first.gap_days + 1) * DAY, fleet.n_atms),
        "date": np.tile(dates, fleet.n_atms),
    }
    values = {
        "load": ledger.delivered,
        "actual": fleet.totals(first_day, n_days, period_days=1),
        **ledger.priced(choice.terms.costs, limits.min_balance),
        "opening": ledger.opening,
        "demand": ledger.demand,
        "closing": ledger.closing,
        "visits": ledger.visits,
        "trips": ledger.trips,
        "ordered": ledger.ordered,
        "last_visit": first_day.to_datetime64() + ledger.last_visit.astype("timedelta64[D]"),
    }
    # Every policy gets the same columns, though only some ledgers have these.
    if fleet.recorded_balance is not None:
        values["unexplained"] = 0 * ledger.closing
    if limits.cassettes:
        values |= dict.fromkeys(limits.cassettes.columns, np.zeros(ledger.demand.shape, dtype=int))
    values |= ledger.others
    return pd.DataFrame(labels | {column: by_day.ravel() for column, by_day in values.items()})


def reprice(decisions: pd.DataFrame, terms: Terms) -> pd.DataFrame:
    """A replay's ledger under other costs. A shortage rate that it lacks takes the orders of its first."""
    by_rate = dict(list(decisions.groupby("shortage", sort=False)))
    at_first_rate = next(iter(by_rate.values()))
    min_balance = np.broadcast_to(terms.limits.min_balance, len(terms.atms))
    tables = []
    for shortage, costs in terms.by_shortage().items():
        ledger = by_rate.get(shortage, at_first_rate)
        rows = pd.Index(terms.atms).get_indexer(ledger["atm"])
        days = {str(name): values.to_numpy() for name, values in ledger.items()}
        priced = costs.take(rows).price_days(days, min_balance[rows])
        tables.append(ledger.assign(shortage=shortage, **priced))
    table = pd.concat(tables)
    # In the order of a new run: by model and policy first.
    pair = table.groupby(["model", "policy"], sort=False).ngroup().to_numpy()
    return table.iloc[pair.argsort(kind="stable")].reset_index(drop=True)
