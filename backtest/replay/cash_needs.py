"""The cash that a daily policy will send out on each coming day, for the fleet and for its groups.

Later orders depend on what customers do until then. So the policy is run on joint paths of demand.
"""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from backtest.loads import Terms
from backtest.replay.ledger import CashState, Ledger, NightlyForecast, simulate
from backtest.replay.replay import Replay
from backtest.runner.run import Progress
from backtest.runner.totals import by_group, groups_of
from forecasting.calendar import DAY
from forecasting.forecast import interval_levels
from optimization.policy import Policy

_DAYS, _SCENARIOS, _CHECK_EVERY = 14, 59, 28


def cash_needs(
    replay: Replay, policy: Policy, tonight: CashState, terms: Terms, progress: Progress
) -> pd.DataFrame:
    """`cumulative_upper` covers all days up to its own. A `firm` day's orders are placed by tonight."""
    fleet, fold, days = replay.fleet, replay.first, min(replay.gap + _DAYS, replay.reach)
    groups, levels = groups_of(fleet, fold.total_by), interval_levels(fold.level)
    # With fewer runs than this, not even the highest would be high enough.
    count = min(max(_SCENARIOS, round(1 / levels[0]) - 1), fold.n_paths)
    parts = [
        (rows, part, part.started(policy, own.costs, own.limits)) for rows, part, own in replay.parts(terms)
    ]
    demand = _some_paths(replay.forecast_on, fleet.n_atms, count, days)
    deposits = (
        None if replay.deposits_on is None else _some_paths(replay.deposits_on, fleet.n_atms, count, days)
    )
    runs: list[np.ndarray] = []
    for path in range(count):
        progress("Adding up the cash needed", len(runs), count)
        sent = np.zeros((fleet.n_atms, days))
        for rows, part, started in parts:
            paid_in = None if deposits is None else deposits[rows, path]
            stage = part.days_ahead(demand[rows, path], paid_in, tonight.take(rows), are_seen=True)
            sent[rows] = simulate(stage, copy.deepcopy(started)).delivered.clip(0)
        names, loads = by_group(sent, groups)
        runs.append(loads)
    lower, upper = np.quantile(runs, levels, axis=0, method="weibull")
    return pd.DataFrame(
        {
            "group": names.astype(object).repeat(days),
            "cutoff": fold.cutoff,
            "date": np.tile(pd.date_range(fold.cutoff + DAY, periods=days), len(names)),
            "mean": np.mean(runs, axis=0).ravel(),
            "lower": lower.ravel(),
            "upper": upper.ravel(),
            "cumulative_upper": np.quantile(
                np.cumsum(runs, axis=2), levels[1], axis=0, method="weibull"
            ).ravel(),
            "firm": np.tile(np.arange(days) <= replay.gap, len(names)),
        }
    )


def _some_paths(forecast_on: NightlyForecast, n_atms: int, count: int, days: int) -> np.ndarray:
    paths_of = forecast_on(0)[1]
    return np.concatenate([paths_of(slice(row, row + 1), days)[:, :count].copy() for row in range(n_atms)])


def checked_cash_needs(
    replay: Replay, policy: Policy, ledger: Ledger, terms: Terms, progress: Progress
) -> pd.DataFrame:
    """What plans on some evenings of a replay would have said, beside the `actual` deliveries."""
    names, delivered = by_group(ledger.delivered.clip(0), groups_of(replay.fleet, replay.first.total_by))
    delivered = np.pad(delivered, ((0, 0), (0, replay.reach)), constant_values=np.nan)
    tables, checked = [], -_CHECK_EVERY
    for day in ((cutoff - replay.first.cutoff).days for cutoff in sorted(replay.cached.keys)):
        if day < checked + _CHECK_EVERY or day >= max(ledger.delivered.shape[1] - replay.gap, 1):
            continue
        checked = day
        fold = replace(replay.first, cutoff=replay.first.cutoff + day * DAY)
        # That evening's forecast is the only one that its plan may see.
        known = replay.cached.only(fold.cutoff)
        pending = ledger.ordered[:, day : day + replay.gap]
        pending = np.pad(pending, ((0, 0), (0, replay.gap - pending.shape[1])), constant_values=np.nan)
        bins = ledger.others.get("opening_bin", 0 * ledger.opening)[:, day]
        tonight = CashState(ledger.opening[:, day], ledger.last_visit[:, day] - day, pending, bins)
        table = cash_needs(replace(replay, cached=known, first=fold), policy, tonight, terms, progress)
        tables.append(table.assign(actual=delivered[:, day : day + len(table) // len(names)].ravel()))
    return pd.concat(tables, ignore_index=True)
