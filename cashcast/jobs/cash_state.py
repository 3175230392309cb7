"""An operator's balances and pending orders, checked against the data, as the state of the evening step."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from backtest.replay.ledger import CashState
from cashcast.config.job import Job
from cashcast.jobs.alerts import alert, joined
from cashcast.jobs.no_effect import warn
from cashcast.reading import read_cash, read_pending
from cashcast.reading.notes import counted, listed
from forecasting.calendar import DAY
from forecasting.errors import InputError
from forecasting.panel import Panel
from optimization.costs import PerAtm

# A balance read before this hour is taken as that of the night before.
_MORNING = pd.Timedelta(hours=10)
# No ATM is stocked for longer than this many of its busiest days.
_MOST_DAYS = 180


class Tonight(NamedTuple):
    """For each ATM of a panel. A balance is NaN where none is given."""

    state: CashState
    alerts: np.ndarray


def read_balances(job: Job, panel: Panel) -> pd.DataFrame:
    return read_cash(
        job.balances, panel.atms, pd.Timestamp(job.until) if job.until else None, **_spelling(job)
    )


def _spelling(job: Job) -> dict:
    return {name: getattr(job, name) for name in ("atm", "date_order", "decimal", "encoding")}


def evening_of(balances: pd.DataFrame) -> pd.Timestamp | None:
    """The evening that the newest balance stands for. A date alone is that of the closing balance."""
    if pd.isna(time := balances["time"].max()):
        return None
    return time if time == time.normalize() else (time - _MORNING).normalize()


def tonight(job: Job, panel: Panel, balances: pd.DataFrame, gap: int, capacity: PerAtm) -> Tonight:
    cash, times, tomorrow = balances["balance"].to_numpy(dtype=float), balances["time"], panel.end + DAY
    if pd.notna(newest := times.max()) and not panel.end <= newest < tomorrow + DAY:
        raise InputError(
            f"The balances are of {newest:%Y-%m-%d}, but the withdrawals end on {panel.end:%Y-%m-%d}. "
            "Give both up to the same evening."
        )
    if newest == tomorrow:
        warn(f"The balances are dated {newest:%Y-%m-%d}, and were taken as that day's opening cash.")
    late = (times > tomorrow + _MORNING).to_numpy()
    days = times.dt.normalize()
    read_on = days.where(times == days, (times - _MORNING).dt.normalize())
    stale = (read_on < panel.end).to_numpy()
    since = (
        np.nan_to_num(panel.amounts[stale]) * (panel.dates.to_numpy() > read_on[stale].to_numpy()[:, None])
    ).sum(axis=1)
    busiest = np.nan_to_num(panel.amounts).max(axis=1)
    over, huge = cash > capacity, (cash > _MOST_DAYS * busiest) & (cash <= capacity)
    alerts = [
        alert("old balance", stale, "of {:%Y-%m-%d}, so later withdrawals were deducted", times),
        alert("late balance", late, "read at {:%Y-%m-%d %H:%M}, after the withdrawals end", times),
        alert("impossible balance", over, "{:,.0f} is above the capacity", cash),
        alert("impossible balance", huge, "{:,.0f} would last for months", cash),
    ]
    cash = cash.copy()
    cash[stale] = np.maximum(cash[stale] - since, 0)
    state = CashState(cash, _last_visits(balances, tomorrow), _pending(job, panel, gap))
    return Tonight(state, joined(alerts))


def _last_visits(balances: pd.DataFrame, tomorrow: pd.Timestamp) -> np.ndarray:
    if len(future := balances.loc[balances["last_visit"] >= tomorrow, "last_visit"]):
        raise InputError(
            f"The last_visit of ATM {future.index[0]} is {future.iloc[0]:%Y-%m-%d}, after the data. "
            "Give the last fill up to its last evening, and a coming one in --pending."
        )
    return ((balances["last_visit"] - tomorrow) / DAY).to_numpy(dtype=float)


def _pending(job: Job, panel: Panel, gap: int) -> np.ndarray:
    pending = np.full((panel.n_atms, gap), np.nan)
    if job.pending is None:
        if gap:
            warn("There is a lead time but no --pending, so no cash was taken to be on its way.")
        return pending
    orders = read_pending(job.pending, panel.atms, **_spelling(job))
    days = (orders["date"] - panel.end).dt.days.to_numpy() - 1
    # A rerun of a past evening ignores the orders that were placed after it.
    if len(later := orders[days >= gap]) and job.until is None:
        raise InputError(
            f"The pending order for ATM {later['atm'].iloc[0]} arrives on {later['date'].iloc[0]:%Y-%m-%d}, "
            f"and tonight's would arrive on {panel.end + (gap + 1) * DAY:%Y-%m-%d}, which is no later. "
            "Give yesterday's order list, or set the lead time with --gap."
        )
    coming = (days >= 0) & (days < gap)
    pending[pd.Index(panel.atms).get_indexer(orders["atm"])[coming], days[coming]] = orders["load"][coming]
    return pending


def warn_of_unknown_visits(atms: np.ndarray, state: CashState) -> None:
    if len(unknown := atms[np.isnan(state.last_visit) & np.isnan(state.pending).all(axis=1)]):
        warn(
            f"No last_visit is given for {counted(len(unknown), 'ATM')} ({listed(unknown, 3)}). "
            "It was assumed that min_gap has passed, that a fixed cycle is due, and that max_gap counts from "
            "tonight. Add the column last_visit to the balances."
        )
