"""The next orders from real balances, and the visits expected after them."""

import numpy as np
import pandas as pd

from backtest.replay.ledger import Stage, simulate
from backtest.replay.setting import Setting
from backtest.runner.pieces import decode_paths
from forecasting.calendar import DAY
from optimization.costs import Costs
from optimization.limits import Limits
from optimization.policy import DailyPolicy


def plan_orders(
    setting: Setting, policy: DailyPolicy, balances: np.ndarray, costs: Costs, limits: Limits
) -> pd.DataFrame:
    """Runs the policy forward on the mean forecast, then holds its deliveries against every path.

    Each ATM has a row for the first day an order can arrive, and one for each visit expected later. A row's
    risk and cost are those of the days until the ATM's next row, were the plan not redone.
    """
    fleet, cutoff, days = setting.fleet, setting.first.cutoff, setting.reach
    piece = setting.stored.read(cutoff, ("daily_mean", "codes", "low", "step", "fallback"))
    mean = piece["daily_mean"][setting.rows, :days]
    history = np.hstack([fleet.demand, np.full(mean.shape, np.nan)])
    serviceable, outlook = setting.serviceable(cutoff, days), setting.outlook(cutoff)
    stage = Stage(mean, history, fleet.n_days, balances, serviceable, outlook, just_filled=False)
    ledger = simulate(stage, setting.started(policy, costs, limits))
    rows = []
    for position, (row, atm) in enumerate(zip(setting.rows, fleet.atms, strict=True)):
        paths = decode_paths(piece, slice(row, row + 1), slice(None))[0]
        delivered, own = ledger.delivered[position], costs.take(np.array([position]))
        listed = sorted({setting.gap, *np.flatnonzero(ledger.visits[position, setting.gap :]) + setting.gap})
        closing = np.zeros((len(paths), days + 1))
        closing[:, 0] = balances[position]
        for day in range(days):
            closing[:, day + 1] = np.maximum(closing[:, day] + delivered[day] - paths[:, day], 0)
        dispensed = np.minimum(closing[:, :-1] + delivered, paths[:, :days])
        outcome = own.price(paths[:, :days], dispensed, closing[:, 1:], ledger.trips[position], delivered)
        cost = outcome.cost.mean(axis=0)
        for day, first, stop in zip(listed, [0, *listed[1:]], [*listed[1:], days], strict=True):
            stock = closing[:, day] + delivered[day]
            likely_empty = (paths[:, day:].cumsum(axis=1) > stock[:, None]).mean(axis=0) >= 0.5
            is_order = "order" if ledger.visits[position, day] else "no visit"
            rows.append(
                {
                    "atm": atm,
                    "date": cutoff + (day + 1) * DAY,
                    "load": delivered[day],
                    "status": "expected" if first else is_order,
                    "balance": ledger.opening[position, day],
                    "stockout_risk": (outcome.unmet[:, first:stop] > 0).any(axis=1).mean(),
                    "first_day_risk": (outcome.unmet[:, day] > 0).mean(),
                    "run_out": cutoff + (day + 1 + likely_empty.argmax()) * DAY
                    if likely_empty.any()
                    else pd.NaT,
                    "expected_cost": cost[first:stop].sum(),
                    "fallback": str(piece["fallback"][row]),
                }
            )
    return pd.DataFrame(rows).sort_values("date", kind="stable", ignore_index=True)
