"""Replays of daily policies, as the decisions table."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from backtest.loads import Terms
from backtest.replay.cash_needs import checked_cash_needs
from backtest.replay.ledger import Ledger, ReplayDays, shared_trips
from backtest.replay.replay import Replay
from backtest.runner.run import Progress
from forecasting.calendar import DAY
from optimization.costs import Costs
from optimization.daily.recorded import Recorded
from optimization.limits import Limits
from optimization.policy import Policy

_LEDGER_COLUMNS = ("opening", "demand", "closing", "visits", "trips", "ordered")


def replay_decisions(
    replay: Replay, days: int, policies: Mapping[str, Policy], terms: Terms, progress: Progress
) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """One row for each policy, shortage rate, ATM and day. `cutoff` is the evening of that day's order.

    If totals are asked for, also each real policy's cash needs, at the first shortage rate.
    """
    model, fleet, first = replay.model, replay.fleet, replay.first.cutoff + DAY
    parts = [(rows, part, part.real_days(days, own.limits)) for rows, part, own in replay.parts(terms)]
    dates = pd.date_range(first, periods=days)
    where = {
        "atm": np.array(fleet.atms, dtype=object).repeat(days),
        "cutoff": np.tile(dates - (replay.gap + 1) * DAY, fleet.n_atms),
        "date": np.tile(dates, fleet.n_atms),
    }
    actual = fleet.totals(first, days, 1)
    tables: list[pd.DataFrame] = []
    notes = terms.limits.cassettes.columns if terms.limits.cassettes else []
    needs, has_records = [], fleet.recorded_balance is not None
    with_needs = replay.experiment.has_totals

    def report(day: int) -> None:
        progress(f"Replaying {model}", len(tables) * days + day, len(policies) * len(terms.shortages) * days)

    for name, policy in policies.items():
        for shortage, costs in terms.by_shortage().items():
            ledger = _ledger(parts, policy, costs, terms.limits, report)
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
            can_plan = not (getattr(policy, "clairvoyant", False) or isinstance(policy, Recorded))
            if with_needs and shortage == terms.shortages[0] and can_plan:
                found = checked_cash_needs(replay, policy, ledger, replace(terms, costs=costs), progress)
                needs.append(found.assign(model=model, policy=name)[["model", "policy", *found]])
    return pd.concat(tables, ignore_index=True), needs


def _ledger(
    parts: list[tuple[np.ndarray, Replay, ReplayDays]],
    policy: Policy,
    costs: Costs,
    limits: Limits,
    done: Callable[[int], None],
) -> Ledger:
    """A group whose ATMs have different days of service still shares a trip where they meet."""
    order, is_bound = np.concatenate([rows for rows, _, _ in parts]), getattr(policy, "clairvoyant", False)
    trip, ledgers = limits.trips(len(order)), []
    for rows, part, days in parts:
        # A bound stays one if each part of a group pays only for its members' share of a trip.
        share = (
            np.bincount(trip[rows])[trip[rows]] / np.bincount(trip)[trip[rows]] if is_bound else np.ones(1)
        )
        own = costs.take(rows)
        ledger = part.ledger(
            policy, days, replace(own, visit=own.visit * share) if is_bound else own, limits.take(rows), done
        )
        ledgers.append(replace(ledger, trips=ledger.trips * share[:, None]))
    whole = Ledger.joined(ledgers, order)
    if len(parts) == 1 or is_bound:
        return whole
    visited = np.isfinite(whole.ordered)
    return replace(whole, trips=shared_trips(visited, limits) + whole.visits - visited)


def reprice(decisions: pd.DataFrame, terms: Terms) -> pd.DataFrame:
    """A replay's ledger under other costs. A shortage rate that it lacks takes the orders of its first."""
    ledgers, tables = dict(list(decisions.groupby("shortage", sort=False))), []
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
