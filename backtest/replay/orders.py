"""The next orders from real balances, and the visits expected after them."""

import numpy as np
import pandas as pd

from backtest.loads import Terms
from backtest.replay.ledger import CashState, simulate
from backtest.replay.replay import Replay
from forecasting.calendar import DAY
from optimization.daily.terms import LONGEST_CYCLE
from optimization.policy import Policy


def plan_orders(replay: Replay, policy: Policy, tonight: CashState, terms: Terms) -> pd.DataFrame:
    """Replays the policy from tonight on the mean forecast, then holds its deliveries against every path.

    Each ATM has a row for the first day an order can arrive, and one for each visit expected later. A row's
    risk and cost are those of the days until the ATM's next row, were the plan not redone. Last come the
    orders that will still be on their way tomorrow evening, so that this list can be that plan's `pending`.
    """
    fleet, cutoff, days, gap = replay.fleet, replay.first.cutoff, replay.reach, replay.gap
    mean, paths_of = replay.forecast_on(0)
    reasons = replay.cached.read(cutoff, ["fallback"])["fallback"][replay.rows]
    history = np.hstack([fleet.demand, np.full(mean.shape, np.nan)])
    policy = replay.started(policy, terms.costs, terms.limits)
    ledger = simulate(replay.days_with(mean, history, tonight), policy)
    rows, pending, dates = [], [], pd.date_range(cutoff + DAY, periods=days)
    for row, atm in enumerate(fleet.atms):
        paths, delivered = paths_of(slice(row, row + 1))[0], ledger.delivered[row]
        closing = np.full((len(paths), days + 1), tonight.balance[row])
        for day in range(days):
            closing[:, day + 1] = np.maximum(closing[:, day] + delivered[day] - paths[:, day], 0)
        dispensed = np.minimum(closing[:, :-1] + delivered, paths)
        own = terms.costs.take(np.array([row]))
        outcome = own.price(paths, dispensed, closing[:, 1:], ledger.trips[row], delivered)
        cost, unmet, is_ordered = outcome.cost.mean(axis=0), outcome.unmet, np.isfinite(ledger.ordered[row])
        listed = sorted({gap, *np.flatnonzero(ledger.visits[row, gap:]) + gap})
        for day, first, stop in zip(listed, [0, *listed[1:]], [*listed[1:], days], strict=True):
            stock = closing[:, day] + delivered[day]
            likely_empty = (paths[:, day:].cumsum(axis=1) > stock[:, None]).mean(axis=0) >= 0.5
            rows.append(
                {
                    "atm": atm,
                    "date": dates[day],
                    "load": delivered[day] if first else np.nan_to_num(ledger.ordered[row, day]),
                    "status": "expected" if first else "order" if is_ordered[day] else "no visit",
                    "balance": ledger.opening[row, day],
                    "stockout_risk": (unmet[:, first:stop] > 0).any(axis=1).mean(),
                    "first_day_risk": (unmet[:, day] > 0).mean(),
                    "run_out": dates[day + likely_empty.argmax()] if likely_empty.any() else pd.NaT,
                    "expected_cost": cost[first:stop].sum(),
                    "fallback": str(reasons[row]),
                    "days": stop - day if stop < days else LONGEST_CYCLE,
                    "unmet_share": unmet[:, first:stop].sum() / (paths[:, first:stop].sum() or 1),
                }
            )
        for day in (np.flatnonzero(is_ordered[1:gap]) + 1).tolist():
            order = {"atm": atm, "date": dates[day], "load": ledger.ordered[row, day], "status": "pending"}
            pending.append(order | {"balance": ledger.opening[row, day], "fallback": str(reasons[row])})
    return pd.DataFrame(sorted(rows, key=lambda row: row["date"]) + pending)
