"""Replays of daily policies, as the decisions table."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from backtest.loads import Terms
from backtest.replay.cash_needs import checked_cash_needs
from backtest.replay.replay import Replay
from backtest.runner.run import Progress
from forecasting.calendar import DAY
from optimization.policy import Policy

_LEDGER_COLUMNS = ("opening", "demand", "closing", "visits", "trips", "ordered")


def replay_decisions(
    replay: Replay, days: int, policies: Mapping[str, Policy], terms: Terms, progress: Progress
) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """One row for each policy, shortage rate, ATM and day. `cutoff` is the evening of that day's order.

    If totals are asked for, also each real policy's cash needs, at the first shortage rate.
    """
    model, fleet, first = replay.model, replay.fleet, replay.first.cutoff + DAY
    real, dates = replay.real_days(days, terms.limits), pd.date_range(first, periods=days)
    where = {
        "atm": np.array(fleet.atms, dtype=object).repeat(days),
        "cutoff": np.tile(dates - (replay.gap + 1) * DAY, fleet.n_atms),
        "date": np.tile(dates, fleet.n_atms),
    }
    actual = fleet.totals(first, days, 1)
    tables: list[pd.DataFrame] = []
    needs = []
    with_needs = replay.experiment.has_totals

    def report(day: int) -> None:
        progress(f"Replaying {model}", len(tables) * days + day, len(policies) * len(terms.shortages) * days)

    for name, policy in policies.items():
        for shortage, costs in terms.by_shortage().items():
            ledger = replay.ledger(policy, real, costs, terms.limits, report)
            values = {"load": ledger.delivered, "actual": actual, **ledger.priced(costs).columns()}
            values |= {column: getattr(ledger, column) for column in _LEDGER_COLUMNS}
            values["last_visit"] = first.to_datetime64() + ledger.last_visit.astype("timedelta64[D]")
            labels = {"model": model, "policy": name, "shortage": shortage} | where
            tables.append(pd.DataFrame(labels | {column: value.ravel() for column, value in values.items()}))
            if with_needs and shortage == terms.shortages[0] and not getattr(policy, "clairvoyant", False):
                found = checked_cash_needs(replay, policy, ledger, replace(terms, costs=costs), progress)
                needs.append(found.assign(model=model, policy=name)[["model", "policy", *found]])
    return pd.concat(tables, ignore_index=True), needs


def reprice(decisions: pd.DataFrame, terms: Terms) -> pd.DataFrame:
    """A replay's ledger under other costs. A shortage rate that it lacks takes the orders of its first."""
    ledgers, tables = dict(list(decisions.groupby("shortage", sort=False))), []
    for shortage, costs in terms.by_shortage().items():
        ledger = ledgers.get(shortage, next(iter(ledgers.values())))
        rows = pd.Index(terms.atms).get_indexer(ledger["atm"])
        facts = [ledger[column].to_numpy() for column in ("demand", "dispensed", "closing", "trips", "load")]
        tables.append(ledger.assign(shortage=shortage, **costs.take(rows).price(*facts).columns()))
    table = pd.concat(tables)
    # In the order of a new run: by model and policy first.
    order = table.groupby(["model", "policy"], sort=False).ngroup().to_numpy().argsort(kind="stable")
    return table.iloc[order].reset_index(drop=True)
