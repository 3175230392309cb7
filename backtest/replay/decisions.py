"""Replays of daily policies, as the decisions table."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from backtest.loads import Terms
from backtest.replay.setting import Setting
from backtest.runner.run import Progress
from forecasting.calendar import DAY
from optimization.policy import DailyPolicy


def replay_decisions(
    model: str,
    setting: Setting,
    days: int,
    policies: Mapping[str, DailyPolicy],
    terms: Terms,
    progress: Progress,
) -> pd.DataFrame:
    """One row for each policy, shortage rate, ATM and day. `cutoff` is the evening of that day's order."""
    fleet, first = setting.fleet, setting.first.cutoff + DAY
    stage, dates = setting.real_days(days, terms.limits), pd.date_range(first, periods=days)
    where = {
        "atm": np.array(fleet.atms, dtype=object).repeat(days),
        "cutoff": np.tile(dates - (setting.gap + 1) * DAY, fleet.n_atms),
        "date": np.tile(dates, fleet.n_atms),
    }
    tables: list[pd.DataFrame] = []
    total = len(policies) * len(terms.shortages) * days
    for name, policy in policies.items():
        for shortage, costs in terms.by_shortage().items():
            ledger = setting.replay(
                policy,
                stage,
                costs,
                terms.limits,
                lambda day: progress(f"Replaying {model}", len(tables) * days + day, total),
            )
            values = {
                "load": ledger.delivered,
                "actual": fleet.totals(first, days, 1),
                **ledger.priced(costs).columns(),
                **{
                    column: getattr(ledger, column)
                    for column in ("opening", "demand", "closing", "visits", "trips", "ordered")
                },
            }
            labels = {"model": model, "policy": name, "shortage": shortage}
            tables.append(
                pd.DataFrame(labels | where | {column: value.ravel() for column, value in values.items()})
            )
    return pd.concat(tables, ignore_index=True)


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
