"""The next orders from real balances, and the visits expected after them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from backtest.loads import Terms
from backtest.replay.ledger import CashState, Ledger, simulate
from backtest.replay.replay import Replay
from forecasting.calendar import DAY
from optimization.costs import per_atm
from optimization.daily.cash_flow import close, recycled
from optimization.daily.terms import LONGEST_CYCLE
from optimization.policy import Policy

_ATMS_AT_ONCE = 64


def plan_orders(replay: Replay, policy: Policy, tonight: CashState, terms: Terms) -> pd.DataFrame:
    """Replays the policy from tonight on the mean forecast, then holds its deliveries against every path.

    Each ATM has a row for the first day an order can arrive, and one for each visit expected later. A row's
    risk and cost are those of the days until the ATM's next row, were the plan not redone. Last come the
    orders that will still be on their way tomorrow evening, so that this list can be that plan's `pending`.
    """
    by_atm: dict[int, list[dict]] = {}
    for rows, part, own in replay.parts(terms):
        by_atm |= zip(rows, _rows_by_atm(part, policy, tonight.take(rows), own), strict=True)
    found = [row for atm in sorted(by_atm) for row in by_atm[atm]]
    planned = sorted((row for row in found if row["status"] != "pending"), key=lambda row: row["date"])
    return pd.DataFrame(planned + [row for row in found if row["status"] == "pending"])


def _rows_by_atm(replay: Replay, policy: Policy, tonight: CashState, terms: Terms) -> Iterator[list[dict]]:
    fleet, cutoff, days, gap = replay.fleet, replay.first.cutoff, replay.reach, replay.gap
    reasons = replay.cached.read(cutoff, ["fallback"])["fallback"][replay.rows]
    deposits = None if replay.deposits_on is None else replay.deposits_on(0)[0]
    stage = replay.days_ahead(replay.forecast_on(0)[0], deposits, tonight, are_seen=False)
    ledger = simulate(stage, replay.started(policy, terms.costs, terms.limits))
    dates, notes = (
        pd.date_range(cutoff + DAY, periods=days),
        [name for name in ledger.others if "notes_" in name],
    )
    for row, (atm, outcome) in enumerate(
        zip(fleet.atms, _outcomes(replay, ledger, tonight, terms), strict=True)
    ):
        unmet, ordered, rows = outcome["unmet"], ledger.ordered[row], []
        failed, cost = (unmet > 0) | (outcome.get("breach", unmet) > 0), outcome["cost"].mean(axis=0)
        listed = sorted({gap, *np.flatnonzero(ledger.visits[row, gap:]) + gap})
        for day, first, stop in zip(listed, [0, *listed[1:]], [*listed[1:], days], strict=True):
            drawn = outcome["net"][:, day:].cumsum(axis=1)
            likely_empty = (drawn > outcome["stock"][:, day, None]).mean(axis=0) >= 0.5
            risks = {"stockout_risk": (unmet[:, first:stop] > 0).any(axis=1).mean()}
            risks["first_day_risk"] = failed[:, day].mean()
            for fault in (name for name in ("breach", "overflow") if name in outcome):
                risks[f"{fault}_risk"] = (outcome[fault][:, first:stop] > 0).any(axis=1).mean()
            rows.append(
                {
                    "atm": atm,
                    "date": dates[day],
                    "load": ledger.delivered[row, day] if first else np.nan_to_num(ordered[day]),
                    **{name: ledger.others[name][row, day] for name in notes},
                    "status": "expected" if first else "no visit" if np.isnan(ordered[day]) else "order",
                    "balance": ledger.opening[row, day],
                    **risks,
                    "run_out": dates[day + likely_empty.argmax()] if likely_empty.any() else pd.NaT,
                    "expected_cost": cost[first:stop].sum(),
                    "fallback": str(reasons[row]),
                    "days": stop - day if stop < days else LONGEST_CYCLE,
                    "unmet_share": unmet[:, first:stop].sum() / (outcome["demand"][:, first:stop].sum() or 1),
                }
            )
        for day in (np.flatnonzero(np.isfinite(ordered[1:gap])) + 1).tolist():
            order = {"atm": atm, "date": dates[day], "load": ordered[day], "status": "pending"}
            rows.append(order | {"balance": ledger.opening[row, day], "fallback": str(reasons[row])})
        yield rows


def _outcomes(
    replay: Replay, ledger: Ledger, tonight: CashState, terms: Terms
) -> Iterator[dict[str, np.ndarray]]:
    """For each ATM, paths × days: the priced ledger of these deliveries, and each morning's `stock`."""
    for first in range(0, replay.fleet.n_atms, _ATMS_AT_ONCE):
        rows = np.arange(replay.fleet.n_atms)[first : first + _ATMS_AT_ONCE]
        own, demand = terms.take(rows), replay.forecast_on(0)[1](rows)
        deposits = 0 * demand if replay.deposits_on is None else replay.deposits_on(0)[1](rows)
        reusable, visited = recycled(own.limits, deposits), np.isfinite(ledger.ordered[rows, None])
        kept, loads = ~(visited & (per_atm(own.limits.swap, demand) > 0)), ledger.delivered[rows, None]
        stock, dispensed, deposited, closing, bins = np.zeros((5, *demand.shape))
        balance, bin = tonight.balance[rows, None], tonight.bins[rows, None]
        for day in (np.s_[..., day] for day in range(demand.shape[2])):
            stock[day] = np.maximum(balance * kept[day] + loads[day], 0)
            dispensed[day] = np.minimum(stock[day] + reusable[day], demand[day])
            deposited[day], balance, bin = close(
                own.limits, stock[day], bin * ~visited[day], dispensed[day], deposits[day]
            )
            closing[day], bins[day] = balance, bin
        days = {"demand": demand, "dispensed": dispensed, "closing": closing, "load": loads}
        days["trips"] = ledger.trips[rows, None]
        if replay.deposits_on is not None:
            days |= {"deposits": deposits, "deposited": deposited, "bin": bins}
        found = own.costs.price_days(days, own.limits.min_balance)
        found |= {"demand": demand, "net": demand - reusable, "stock": stock}
        yield from ({name: values[at] for name, values in found.items()} for at in range(len(rows)))
