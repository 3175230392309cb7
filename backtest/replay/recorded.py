"""The bank's own practice as a ledger, and as the state in which every policy starts."""

import numpy as np
import pandas as pd

from backtest.replay.ledger import CashState, Ledger, ReplayDays, deposit_columns, shared_trips
from forecasting.panel import Panel
from forecasting.records import Practice, practice, ran_empty, usual_day
from optimization.limits import Limits

# Of a usual day: the least by which demand exceeded the cash in an ATM that ran empty.
_A_LITTLE_MORE = 1e-6


def recorded_demand(panel: Panel) -> np.ndarray:
    """What was withdrawn. Where the ATM ran empty, a trifle more than it held, for every policy alike."""
    assert panel.recorded_balance is not None
    hidden = panel.recorded_balance + _A_LITTLE_MORE * np.fmax(usual_day(panel), panel.amounts)
    return np.nan_to_num(panel.amounts + np.where(ran_empty(panel), hidden, 0))


def _visits_and_bins(panel: Panel, done: Practice, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
    """At each day's close: the column of the last visit, and the deposits that went to a bin since."""
    last = np.fmax.accumulate(0 * done.loads + np.arange(panel.n_days), axis=1)
    deposits = np.zeros(last.shape) if panel.deposits is None else np.nan_to_num(panel.deposits)
    before = np.pad((deposits.T * np.logical_not(limits.recycling)).T.cumsum(axis=1), ((0, 0), (1, 0)))
    emptied = np.take_along_axis(before, np.nan_to_num(last).astype(int), axis=1)
    return last, before[:, 1:] - emptied


def recorded_state(panel: Panel, limits: Limits, evening: pd.Timestamp, gap: int) -> CashState:
    """The loads of the next `gap` days count as ordered by then."""
    done = practice(panel, limits.swap, limits.recycling)
    day = panel.column(evening)
    last, bins = _visits_and_bins(panel, done, limits)
    pending = np.pad(done.loads, ((0, 0), (0, gap)), constant_values=np.nan)[:, day + 1 : day + 1 + gap]
    return CashState(done.closing[:, day], last[:, day] - day - 1, pending, bins[:, day])


def recorded_ledger(panel: Panel, days: ReplayDays, limits: Limits) -> Ledger:
    done = practice(panel, limits.swap, limits.recycling)
    last, bins = _visits_and_bins(panel, done, limits)
    first = days.lead_in
    stop = days.lead_in + days.demand.shape[1]
    now = np.s_[:, first:stop]
    before = np.s_[:, first - 1 : stop - 1]
    visited = np.isfinite(done.loads[now])
    others = {"unexplained": done.unexplained[now]}
    if np.any(limits.swap):
        others["returned"] = done.returned[now]
    if (deposits := days.deposits) is not None:
        others |= deposit_columns(deposits.amounts, deposits.amounts, bins[:, first - 1 : stop], visited)
    return Ledger(
        done.closing[before], last[before] - first, done.loads[now], np.nan_to_num(done.loads[now]),
        days.demand, np.nan_to_num(panel.amounts[now]), done.closing[now], 1.0 * visited,
        shared_trips(visited, limits), others,
    )  # fmt: skip


def mismatches(panel: Panel, limits: Limits) -> pd.DataFrame:
    """The days on which the recorded balance is not what the day before, the load and the flows give."""
    done = practice(panel, limits.swap, limits.recycling)
    rows, days = np.nonzero(done.mismatched)
    columns = {
        "atm": np.array(panel.atms, dtype=object)[rows],
        "date": panel.dates[days],
        "opening": done.closing[rows, days - 1],
        "load": np.nan_to_num(done.loads[rows, days]),
        **({} if panel.deposits is None else {"deposited": panel.deposits[rows, days]}),
        "withdrawn": panel.amounts[rows, days],
        "closing": done.closing[rows, days],
        "unexplained": done.unexplained[rows, days],
    }
    return pd.DataFrame(columns)
