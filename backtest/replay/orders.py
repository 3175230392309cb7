"""The next orders from real balances, and the visits expected after them."""

import numpy as np
import pandas as pd

from backtest.loads import Terms
from backtest.replay.chunks import FleetReplay
from backtest.replay.ledger import CashState, Ledger, simulate
from backtest.replay.replay import Replay
from forecasting.calendar import DAY
from optimization.costs import per_atm
from optimization.daily.cash_flow import close, recycled
from optimization.daily.terms import LONGEST_CYCLE
from optimization.policy import Policy

_ATMS_AT_ONCE = 16


def plan_orders(replay: FleetReplay, policy: Policy, tonight: CashState, terms: Terms) -> pd.DataFrame:
    """Replays the policy from tonight on the mean forecast, then holds its deliveries against every path.

    Each ATM has a row for the first day an order can arrive, and one for each visit expected later. A row's
    risk and cost are those of the days until the ATM's next row, were the plan not redone. Last come the
    orders that will still be on their way tomorrow evening, so that this list can be that plan's `pending`.
    """
    chunks = replay.chunks(policy, terms)
    found = replay.gather(_orders, chunks, lambda chunk: (tonight.take(chunk.at),), "Planning")
    table = pd.concat(sorted(found, key=lambda part: -part.shape[1]), ignore_index=True)
    # Only a chunk in which no ATM has a `min_balance` lacks this.
    if "breach_risk" in table:
        table["breach_risk"] = table["breach_risk"].fillna(0 * table["stockout_risk"])
    is_pending = table["status"] == "pending"
    row = pd.Index(terms.atms).get_indexer(table["atm"])
    day = (table["date"] - replay.first.cutoff).dt.days
    return table.iloc[np.lexsort((day, row, day * ~is_pending, is_pending))].reset_index(drop=True)


def _orders(replay: Replay, policy: Policy, terms: Terms, tonight: CashState) -> pd.DataFrame:
    cutoff = replay.first.cutoff
    days = replay.reach
    gap = replay.gap
    atms = np.array(terms.atms, dtype=object)
    deposits = None if replay.deposits_on is None else replay.deposits_on(0)[0]
    stage = replay.days_ahead(replay.forecast_on(0)[0], deposits, tonight, are_seen=False)
    ledger = simulate(stage, replay.started(policy, terms.costs, terms.limits))
    dates = pd.date_range(cutoff + DAY, periods=days)
    reasons = replay.cached.outlook(cutoff, replay.rows).fallback
    listed = (np.arange(days) == gap) | ((np.arange(days) > gap) & (ledger.visits != 0))
    batches = np.split(np.arange(len(atms)), range(_ATMS_AT_ONCE, len(atms), _ATMS_AT_ONCE))
    parts = [
        _outcomes(_on_paths(replay, ledger, tonight, terms, rows), listed[rows], gap) for rows in batches
    ]
    outcomes = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    (row, day) = listed.nonzero()
    ordered = ledger.ordered[listed]
    run_out, length, unmet_share = (outcomes.pop(name) for name in ("run_out", "days", "unmet_share"))
    expected_cost = outcomes.pop("expected_cost")
    table = {
        "atm": atms[row],
        "date": dates[day],
        "load": np.where(day > gap, ledger.delivered[listed], np.nan_to_num(ordered)),
        **{name: counts[listed] for name, counts in ledger.others.items() if "notes_" in name},
        "status": np.where(day > gap, "expected", np.where(np.isnan(ordered), "no visit", "order")).astype(
            object
        ),
        "balance": ledger.opening[listed],
        **outcomes,
        "run_out": dates[run_out].where(run_out >= 0),
        "expected_cost": expected_cost,
        "fallback": reasons[row].astype(object),
        "days": length,
        "unmet_share": unmet_share,
    }
    row, day = (np.isfinite(ledger.ordered[:, :gap]) & (np.arange(gap) > 0)).nonzero()
    pending = {"atm": atms[row], "date": dates[day], "load": ledger.ordered[row, day], "status": "pending"}
    pending |= {"balance": ledger.opening[row, day], "fallback": reasons[row].astype(object)}
    return pd.concat([pd.DataFrame(table), *[pd.DataFrame(pending)] * bool(len(row))])


def _outcomes(found: dict[str, np.ndarray], listed: np.ndarray, gap: int) -> dict[str, np.ndarray]:
    """For each `listed` day of each ATM, from ATMs × days × paths. An ATM's first row begins tomorrow."""
    (row, day) = listed.nonzero()
    (n_atms, days) = listed.shape
    starts = row * days + day * (day > gap)
    stops = np.append(starts[1:], n_atms * days) - row * days

    def risk(fault: np.ndarray) -> np.ndarray:
        return np.logical_or.reduceat(fault.reshape(n_atms * days, -1) > 0, starts).mean(axis=1)

    def total(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values.mean(axis=2).ravel(), starts)

    unmet = found["unmet"]
    drawn = found["net"].cumsum(axis=1)
    demand = total(found["demand"])
    lasts = (found["stock"] + drawn - found["net"])[listed]
    is_empty = ((drawn[row] > lasts[:, None]).mean(axis=2) >= 0.5) & (np.arange(days) >= day[:, None])
    return {
        "stockout_risk": risk(unmet),
        "first_day_risk": ((unmet[listed] > 0) | (found.get("breach", unmet)[listed] > 0)).mean(axis=1),
        **{f"{fault}_risk": risk(found[fault]) for fault in ("breach", "overflow") if fault in found},
        "run_out": np.where(is_empty.any(axis=1), is_empty.argmax(axis=1), -1),
        "expected_cost": total(found["cost"]),
        "days": np.where(stops < days, stops - day, LONGEST_CYCLE),
        "unmet_share": total(unmet) / np.where(demand > 0, demand, 1),
    }


def _on_paths(
    replay: Replay, ledger: Ledger, tonight: CashState, terms: Terms, rows: np.ndarray
) -> dict[str, np.ndarray]:
    """ATMs × days × paths: the priced ledger of these deliveries, and each morning's `stock`."""
    own = terms.take(rows)
    demand = replay.forecast_on(0)[1](rows).transpose(0, 2, 1)
    deposits = (
        np.zeros(demand.shape)
        if replay.deposits_on is None
        else replay.deposits_on(0)[1](rows).transpose(0, 2, 1)
    )
    reusable = recycled(own.limits, deposits)
    visited = np.isfinite(ledger.ordered[rows, :, None])
    kept = ~(visited & (per_atm(own.limits.swap, demand) > 0))
    loads = ledger.delivered[rows, :, None]
    stock, dispensed, deposited, closing, bins = np.zeros((5, *demand.shape))
    balance = tonight.balance[rows, None]
    bin = tonight.bins[rows, None]
    for day in (np.s_[:, day] for day in range(demand.shape[1])):
        stock[day] = np.maximum(balance * kept[day] + loads[day], 0)
        dispensed[day] = np.minimum(stock[day] + reusable[day], demand[day])
        if replay.deposits_on is None:
            closing[day] = balance = stock[day] - dispensed[day]
        else:
            deposited[day], balance, bin = close(
                own.limits, stock[day], bin * ~visited[day], dispensed[day], deposits[day]
            )
            closing[day] = balance
            bins[day] = bin
    days = {"demand": demand, "dispensed": dispensed, "closing": closing, "load": loads}
    days["trips"] = ledger.trips[rows, :, None]
    if replay.deposits_on is not None:
        days |= {"deposits": deposits, "deposited": deposited, "bin": bins}
    found = own.costs.price_days(days, own.limits.min_balance)
    if np.any(terms.limits.min_balance):
        found.setdefault("breach", np.zeros(demand.shape))
    return found | {"demand": demand, "net": demand - reusable, "stock": stock}
