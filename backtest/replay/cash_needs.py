"""The cash that a daily policy will send out on each coming day, for the fleet and for its groups.

Later orders depend on what customers do until then. So the policy is run on joint paths of demand.
"""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from backtest.loads import Terms
from backtest.replay.chunks import FleetReplay, order_of
from backtest.replay.ledger import CashState, Ledger, NightlyForecast, simulate
from backtest.replay.replay import Replay
from backtest.runner.totals import by_group, groups_of
from forecasting.calendar import DAY
from forecasting.forecast import interval_levels
from optimization.policy import Policy

_DAYS = 14
_SCENARIOS = 59
_CHECK_EVERY = 28
_ATMS_AT_ONCE = 64


def cash_needs(replay: FleetReplay, policy: Policy, tonight: CashState, terms: Terms) -> pd.DataFrame:
    """`cumulative_upper` covers all days up to its own. A `firm` day's orders are placed by tonight."""
    whole = replay.whole
    fold = replay.first
    chunks = replay.chunks(policy, terms)
    days = min(whole.gap + _DAYS, whole.reach)
    levels = interval_levels(fold.level)
    # With fewer runs than this, not even the highest would be high enough.
    count = min(max(_SCENARIOS, round(1 / levels[0]) - 1), fold.n_paths)
    sent = replay.gather(
        _cash_sent, chunks, lambda one: (tonight.take(one.at), count, days), "Adding up the cash needed"
    )
    names, loads = by_group(np.concatenate(sent)[order_of(chunks)], groups_of(whole.fleet, fold.total_by))
    runs = loads.swapaxes(0, 1)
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
            "firm": np.tile(np.arange(days) <= whole.gap, len(names)),
        }
    )


def _cash_sent(
    replay: Replay, policy: Policy, terms: Terms, tonight: CashState, count: int, days: int
) -> np.ndarray:
    """ATMs × the first `count` paths × days."""
    started = replay.started(policy, terms.costs, terms.limits)
    n_atms = len(replay.rows)
    demand = _some_paths(replay.forecast_on, n_atms, count, days)
    deposits = None if replay.deposits_on is None else _some_paths(replay.deposits_on, n_atms, count, days)
    sent = np.zeros((n_atms, count, days))
    for path in range(count):
        paid_in = None if deposits is None else deposits[:, path]
        stage = replay.days_ahead(demand[:, path], paid_in, tonight, are_seen=True)
        sent[:, path] = simulate(stage, copy.deepcopy(started)).delivered.clip(0)
    return sent


def _some_paths(forecast_on: NightlyForecast, n_atms: int, count: int, days: int) -> np.ndarray:
    paths_of = forecast_on(0)[1]
    firsts = range(0, n_atms, _ATMS_AT_ONCE)
    return np.concatenate(
        [paths_of(slice(row, row + _ATMS_AT_ONCE), days)[:, :count].copy() for row in firsts]
    )


def checked_cash_needs(replay: FleetReplay, policy: Policy, ledger: Ledger, terms: Terms) -> pd.DataFrame:
    """What plans on some evenings of a replay would have said, beside the `actual` deliveries."""
    whole = replay.whole
    names, delivered = by_group(ledger.delivered.clip(0), groups_of(whole.fleet, replay.first.total_by))
    delivered = np.pad(delivered, ((0, 0), (0, whole.reach)), constant_values=np.nan)
    tables = []
    checked = -_CHECK_EVERY
    for day in ((cutoff - replay.first.cutoff).days for cutoff in replay.cached.cutoffs):
        if day < checked + _CHECK_EVERY or day >= max(ledger.delivered.shape[1] - whole.gap, 1):
            continue
        checked = day
        fold = replace(replay.first, cutoff=replay.first.cutoff + day * DAY)
        # That evening's forecast is the only one that its plan may see.
        known = replay.cached.only(fold.cutoff)
        pending = ledger.ordered[:, day : day + whole.gap]
        pending = np.pad(pending, ((0, 0), (0, whole.gap - pending.shape[1])), constant_values=np.nan)
        bins = ledger.others.get("opening_bin", 0 * ledger.opening)[:, day]
        tonight = CashState(ledger.opening[:, day], ledger.last_visit[:, day] - day, pending, bins)
        table = cash_needs(replace(replay, cached=known, first=fold), policy, tonight, terms)
        tables.append(table.assign(actual=delivered[:, day : day + len(table) // len(names)].ravel()))
    return pd.concat(tables, ignore_index=True)
