"""The cash that a daily policy will send out on each coming day, for the fleet and for its groups.

Later orders depend on what customers do until then. So the policy is run on joint paths of demand.
"""

import copy
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from backtest.replay.evenings import run_evenings
from backtest.replay.fleet_replay import FleetReplay, order_of
from backtest.replay.replay import Replay
from backtest.runner.totals import by_group, groups_of
from backtest.terms import Terms
from forecasting.calendar import DAY
from forecasting.forecast import interval_levels
from optimization.daily.ledger import CashState, Ledger, NightlyForecast
from optimization.policy import Policy

# Beyond the lead time.
_DAYS_AHEAD = 14
_USUAL_RUNS = 59
_DAYS_BETWEEN_CHECKS = 28
_ATMS_AT_ONCE = 64


def cash_needs(replay: FleetReplay, policy: Policy, tonight: CashState, terms: Terms) -> pd.DataFrame:
    """`cumulative_upper` covers all days up to its own. A `firm` day's orders are placed by tonight."""
    fold = replay.first
    n_days = min(fold.gap_days + _DAYS_AHEAD, fold.reach_days)
    low_level, high_level = interval_levels(fold.level)
    # With fewer runs than this, not even the highest would be high enough.
    least_runs = round(1 / low_level) - 1
    n_runs = min(max(_USUAL_RUNS, least_runs), fold.n_paths)

    parts = replay.split(policy, terms, tonight)
    sent = replay.run(partial(_cash_sent, n_runs=n_runs, n_days=n_days), parts, "Adding up the cash needed")
    by_atm = np.concatenate(sent)[order_of(parts)]
    groups, by_group_and_run = by_group(by_atm, groups_of(replay.fleet, fold.total_by))
    runs = by_group_and_run.swapaxes(0, 1)

    def quantile(values: np.ndarray, level: float) -> np.ndarray:
        return np.quantile(values, level, axis=0, method="weibull").ravel()

    return pd.DataFrame(
        {
            "group": groups.astype(object).repeat(n_days),
            "cutoff": fold.cutoff,
            "date": np.tile(pd.date_range(fold.cutoff + DAY, periods=n_days), len(groups)),
            "mean": runs.mean(axis=0).ravel(),
            "lower": quantile(runs, low_level),
            "upper": quantile(runs, high_level),
            "cumulative_upper": quantile(runs.cumsum(axis=2), high_level),
            "firm": np.tile(np.arange(n_days) <= fold.gap_days, len(groups)),
        }
    )


def _cash_sent(replay: Replay, n_runs: int, n_days: int) -> np.ndarray:
    """ATMs × runs × days. Each run takes one of the forecast's paths for what happens."""
    policy = replay.started_policy()
    n_atms = len(replay.rows)
    demand = _first_paths(replay.forecast_on, n_atms, n_runs, n_days)
    deposits = None
    if replay.deposits_on is not None:
        deposits = _first_paths(replay.deposits_on, n_atms, n_runs, n_days)
    sent = np.zeros((n_atms, n_runs, n_days))
    for run in range(n_runs):
        paid_in = None if deposits is None else deposits[:, run]
        days = replay.days_ahead(demand[:, run], paid_in, are_seen=True)
        ledger = run_evenings(days, copy.deepcopy(policy))
        sent[:, run] = ledger.delivered.clip(0)
    return sent


def _first_paths(forecast_on: NightlyForecast, n_atms: int, n_paths: int, n_days: int) -> np.ndarray:
    _, paths_of = forecast_on(0)
    batches = [slice(first, first + _ATMS_AT_ONCE) for first in range(0, n_atms, _ATMS_AT_ONCE)]
    # The copy lets go of the other paths.
    return np.concatenate([paths_of(atms, n_days)[:, :n_paths].copy() for atms in batches])


def checked_cash_needs(replay: FleetReplay, policy: Policy, ledger: Ledger, terms: Terms) -> pd.DataFrame:
    """What plans on some evenings of a replay would have said, beside the `actual` deliveries."""
    first = replay.first
    groups, delivered = by_group(ledger.delivered.clip(0), groups_of(replay.fleet, first.total_by))
    delivered = _padded(delivered, delivered.shape[1] + first.reach_days)
    tables = []
    for day in _days_to_check(replay, n_days=ledger.delivered.shape[1]):
        fold = replace(first, cutoff=first.cutoff + day * DAY)
        # That evening's forecast is the only one that its plan may see.
        then = replace(replay, forecasts=replay.forecasts.only(fold.cutoff), first=fold)
        table = cash_needs(then, policy, _state_on(ledger, day, first.gap_days), terms)
        days_ahead = len(table) // len(groups)
        tables.append(table.assign(actual=delivered[:, day : day + days_ahead].ravel()))
    return pd.concat(tables, ignore_index=True)


def _days_to_check(replay: FleetReplay, n_days: int) -> list[int]:
    """Evenings with a forecast of their own, whose order still arrives within the replay."""
    stop = max(n_days - replay.first.gap_days, 1)
    days: list[int] = []
    for cutoff in replay.forecasts.cutoffs:
        day = (cutoff - replay.first.cutoff).days
        is_due = not days or day >= days[-1] + _DAYS_BETWEEN_CHECKS
        if is_due and day < stop:
            days.append(day)
    return days


def _state_on(ledger: Ledger, day: int, gap: int) -> CashState:
    """What an operator would have given a plan on the evening before that day."""
    bins = ledger.others.get("opening_bin")
    return CashState(
        balance=ledger.opening[:, day],
        last_visit=ledger.last_visit[:, day] - day,
        pending=_padded(ledger.ordered[:, day : day + gap], gap),
        bin=None if bins is None else bins[:, day],
    )


def _padded(by_day: np.ndarray, n_days: int) -> np.ndarray:
    return np.pad(by_day, ((0, 0), (0, n_days - by_day.shape[1])), constant_values=np.nan)
