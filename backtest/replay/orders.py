"""The next orders from real balances, and the visits expected after them."""

from functools import partial

import numpy as np
import pandas as pd

from backtest.replay.evenings import run_evenings
from backtest.replay.fleet_replay import FleetReplay
from backtest.replay.replay import Replay
from backtest.terms import Terms
from forecasting.calendar import DAY
from optimization.daily.ledger import CashState, Ledger
from optimization.daily.on_paths import ledger_on_paths
from optimization.daily.terms import LONGEST_CYCLE
from optimization.policy import Policy

_ATMS_AT_ONCE = 16


def plan_orders(replay: FleetReplay, policy: Policy, tonight: CashState, terms: Terms) -> pd.DataFrame:
    """Replays the policy from tonight on the mean forecast, then holds its deliveries against every path.

    Each ATM has a row for the first day an order can arrive, and one for each visit expected later. A row's
    risk and cost are those of the days until the ATM's next row, were the plan not redone. Last come the
    orders that will still be on their way tomorrow evening, so that this list can be that plan's `pending`.
    """
    # The faults are chosen for the whole fleet, so that every part has the same columns.
    faults = []
    if np.any(terms.limits.min_balance):
        faults.append("breach")
    if replay.forecasts.deposits is not None:
        faults.append("overflow")
    parts = replay.split(policy, terms, tonight)
    table = pd.concat(replay.run(partial(_order_list, faults=faults), parts, "Planning"), ignore_index=True)

    is_pending = table["status"] == "pending"
    atm = pd.Index(terms.atms).get_indexer(table["atm"])
    day = (table["date"] - replay.first.cutoff).dt.days
    # The coming rows go by day and then by ATM, and the pending ones by ATM and then by day.
    order = np.lexsort((day, atm, day.where(~is_pending, 0), is_pending))
    return table.iloc[order].reset_index(drop=True)


def _order_list(replay: Replay, faults: list[str]) -> pd.DataFrame:
    mean_demand, _ = replay.forecast_on(0)
    mean_deposits = None if replay.deposits_on is None else replay.deposits_on(0)[0]
    days = replay.days_ahead(mean_demand, mean_deposits, are_seen=False)
    planned = run_evenings(days, replay.started_policy())
    coming = _coming_rows(replay, planned, faults)
    pending = _pending_rows(replay, planned)
    return pd.concat([coming, pending]) if len(pending) else coming


def _coming_rows(replay: Replay, planned: Ledger, faults: list[str]) -> pd.DataFrame:
    gap = replay.first.gap_days
    days = np.arange(replay.first.reach_days)
    is_listed = (days == gap) | ((days > gap) & (planned.visits != 0))
    atm, day = is_listed.nonzero()
    is_later = day > gap
    ordered = planned.ordered[is_listed]
    status = np.select([is_later, np.isnan(ordered)], ["expected", "no visit"], "order")
    outcomes = _outcomes(replay, planned, is_listed, faults)
    dates = _dates(replay)
    run_out = outcomes["run_out"]
    return pd.DataFrame(
        {
            "atm": np.array(replay.terms.atms, dtype=object)[atm],
            "date": dates[day],
            "load": np.where(is_later, planned.delivered[is_listed], np.nan_to_num(ordered)),
            **{name: counts[is_listed] for name, counts in planned.others.items() if "notes_" in name},
            "status": status.astype(object),
            "balance": planned.opening[is_listed],
            **{name: values for name, values in outcomes.items() if name.endswith("_risk")},
            "run_out": dates[run_out].where(run_out >= 0),
            "expected_cost": outcomes["expected_cost"],
            "fallback": _fallbacks(replay)[atm],
            "days": outcomes["days"],
            "unmet_share": outcomes["unmet_share"],
        }
    )


def _pending_rows(replay: Replay, planned: Ledger) -> pd.DataFrame:
    gap = replay.first.gap_days
    # Tomorrow's delivery will have come by tomorrow evening.
    atm, day = (planned.visited[:, :gap] & (np.arange(gap) > 0)).nonzero()
    return pd.DataFrame(
        {
            "atm": np.array(replay.terms.atms, dtype=object)[atm],
            "date": _dates(replay)[day],
            "load": planned.ordered[atm, day],
            "status": "pending",
            "balance": planned.opening[atm, day],
            "fallback": _fallbacks(replay)[atm],
        }
    )


def _dates(replay: Replay) -> pd.DatetimeIndex:
    return pd.date_range(replay.first.cutoff + DAY, periods=replay.first.reach_days)


def _fallbacks(replay: Replay) -> np.ndarray:
    return replay.forecast_on.fallbacks(0).astype(object)


def _outcomes(
    replay: Replay, planned: Ledger, is_listed: np.ndarray, faults: list[str]
) -> dict[str, np.ndarray]:
    """For each listed day of each ATM. A few ATMs are taken at a time, since their paths are large."""
    assert replay.tonight is not None
    n_atms = len(replay.rows)
    batches = []
    for first in range(0, n_atms, _ATMS_AT_ONCE):
        atms = np.arange(first, min(first + _ATMS_AT_ONCE, n_atms))
        terms = replay.terms.take(atms)
        demand = replay.forecast_on(0)[1](atms).transpose(0, 2, 1)
        deposits = None if replay.deposits_on is None else replay.deposits_on(0)[1](atms).transpose(0, 2, 1)
        on_paths = ledger_on_paths(
            planned.take(atms), replay.tonight.take(atms), demand, deposits, terms.costs, terms.limits
        )
        batches.append(_until_the_next_row(on_paths, is_listed[atms], replay.first.gap_days, faults))
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


def _until_the_next_row(
    on_paths: dict[str, np.ndarray], is_listed: np.ndarray, gap: int, faults: list[str]
) -> dict[str, np.ndarray]:
    """Sums up ATMs × days × paths over the days of each listed row. An ATM's first row begins tomorrow."""
    atm, day = is_listed.nonzero()
    n_atms, n_days = is_listed.shape
    # Positions among all the ATMs' days, one ATM after another.
    starts = atm * n_days + np.where(day > gap, day, 0)
    next_row_day = np.append(starts[1:], n_atms * n_days) - atm * n_days

    def risk(amounts: np.ndarray) -> np.ndarray:
        happens = amounts.reshape(n_atms * n_days, -1) > 0
        return np.logical_or.reduceat(happens, starts).mean(axis=1)

    def expected_total(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values.mean(axis=2).ravel(), starts)

    unmet = on_paths["unmet"]
    # ATMs without a minimum have no column of breaches.
    amounts_of = {fault: on_paths.get(fault, np.zeros(unmet.shape)) for fault in faults}
    is_short = unmet[is_listed] > 0
    if "breach" in faults:
        is_short |= amounts_of["breach"][is_listed] > 0
    demand = expected_total(on_paths["demand"])
    return {
        "stockout_risk": risk(unmet),
        "first_day_risk": is_short.mean(axis=1),
        **{f"{fault}_risk": risk(amounts) for fault, amounts in amounts_of.items()},
        "run_out": _run_out_day(on_paths, is_listed),
        "expected_cost": expected_total(on_paths["cost"]),
        "days": np.where(next_row_day < n_days, next_row_day - day, LONGEST_CYCLE),
        "unmet_share": expected_total(unmet) / np.where(demand > 0, demand, 1),
    }


def _run_out_day(on_paths: dict[str, np.ndarray], is_listed: np.ndarray) -> np.ndarray:
    """The first day by which half of the paths have used up each row's cash, were no more to come; or −1."""
    atm, day = is_listed.nonzero()
    drawn_by = on_paths["net"].cumsum(axis=1)
    lasts_until = (on_paths["stock"] + drawn_by - on_paths["net"])[is_listed]
    share_empty = (drawn_by[atm] > lasts_until[:, None]).mean(axis=2)
    is_empty = (share_empty >= 0.5) & (np.arange(is_listed.shape[1]) >= day[:, None])
    return np.where(is_empty.any(axis=1), is_empty.argmax(axis=1), -1)
