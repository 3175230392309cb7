"""An operator's balances and pending orders, checked against the data, as the state of the evening step."""

import numpy as np
import pandas as pd

from backtest.replay.recorded import recorded_state
from cashcast.config.no_effect import warn
from cashcast.config.settings import Settings
from cashcast.orders.alerts import alert, joined
from cashcast.reading import read_cash, read_pending
from cashcast.reading.notes import counted, listed
from forecasting.calendar import DAY
from forecasting.errors import InputError
from forecasting.panel import Panel
from optimization.daily.cash_flow import recycled
from optimization.daily.ledger import CashState
from optimization.limits import Limits

# No ATM is stocked for longer than this many of its busiest days.
_MOST_DAYS = 180


def read_balances(settings: Settings, panel: Panel) -> pd.DataFrame:
    return read_cash(settings.balances, panel.atms, settings.until, **_spelling(settings))


def recorded_balances(panel: Panel, limits: Limits) -> pd.DataFrame:
    """As `read_balances` gives them, from the records. One that is not of the last day is `worked_out`."""
    assert panel.recorded_balance is not None
    state = recorded_state(panel, limits, panel.end, 0)
    last_visit = panel.end + DAY + pd.to_timedelta(state.last_visit, unit="D")
    columns = {"balance": state.balance, "time": panel.end, "evening": panel.end, "last_visit": last_visit}
    worked_out = np.isnan(panel.recorded_balance[:, -1])
    return pd.DataFrame(columns | {"bin": state.bins, "worked_out": worked_out}, index=list(panel.atms))


def _spelling(settings: Settings) -> dict:
    return {
        name: getattr(settings, name) for name in ("atm", "date_order", "decimal", "encoding", "timezone")
    }


def tonight(
    settings: Settings, panel: Panel, balances: pd.DataFrame, gap: int, limits: Limits
) -> tuple[CashState, np.ndarray]:
    """The state and the alerts, for each ATM of the panel. A balance is NaN where none is given."""
    cash = balances["balance"].to_numpy(dtype=float)
    times = balances["time"]
    tomorrow = panel.end + DAY
    if pd.notna(newest := times.max()) and not panel.end <= newest < tomorrow + DAY:
        raise InputError(
            f"The balances are of {newest:%Y-%m-%d}, but the withdrawals end on {panel.end:%Y-%m-%d}. "
            "Give both up to the same evening."
        )
    if newest == tomorrow:
        warn(f"The balances are dated {newest:%Y-%m-%d}, and were taken as that day's opening cash.")
    evenings = balances["evening"].to_numpy()
    late = (evenings > panel.end) & (times != tomorrow)
    stale = evenings < panel.end
    drawn = panel.amounts
    capacity = limits.capacity
    if panel.deposits is not None:
        drawn = drawn - recycled(limits, np.nan_to_num(panel.deposits))
    since = np.nansum(drawn[stale] * (panel.dates.to_numpy() > evenings[stale, None]), axis=1)
    busiest = np.nan_to_num(panel.amounts).max(axis=1)
    over = cash > capacity
    huge = (cash > _MOST_DAYS * busiest) & (cash <= capacity)
    alerts = [
        alert("old balance", stale, "of {:%Y-%m-%d}, so later withdrawals were deducted", times),
        alert("old balance", balances.get("worked_out", stale & False), "worked out from an earlier one"),
        alert("late balance", late, "read at {:%Y-%m-%d %H:%M}, after the withdrawals end", times),
        alert("impossible balance", over, "{:,.0f} is above the capacity", cash),
        alert("impossible balance", huge, "{:,.0f} would last for months", cash),
    ]
    cash = cash.copy()
    cash[stale] = np.maximum(cash[stale] - since, 0)
    last_visits = _last_visits(balances, tomorrow)
    pending = _pending(settings, panel, gap, limits)
    bins = _bins(panel, balances, last_visits, limits)
    state = CashState(cash, last_visits, pending, bins)
    return state, joined(alerts)


def _last_visits(balances: pd.DataFrame, tomorrow: pd.Timestamp) -> np.ndarray:
    if len(future := balances.loc[balances["last_visit"] >= tomorrow, "last_visit"]):
        raise InputError(
            f"The last_visit of ATM {future.index[0]} is {future.iloc[0]:%Y-%m-%d}, after the data. "
            "Give the last fill up to its last evening, and a coming one in --pending."
        )
    return ((balances["last_visit"] - tomorrow) / DAY).to_numpy(dtype=float)


def _bins(panel: Panel, balances: pd.DataFrame, last_visits: np.ndarray, limits: Limits) -> np.ndarray | None:
    """As given, or else the deposits since the last visit."""
    if panel.deposits is None:
        return None
    since = np.nansum(panel.deposits * (np.arange(-panel.n_days, 0) >= last_visits[:, None]), axis=1)
    given = balances["bin"].to_numpy(dtype=float)
    binning = np.logical_not(limits.recycling)
    unknown = binning & np.isnan(given) & np.isnan(last_visits) & (panel.deposits > 0).any(axis=1)
    if len(atms := np.array(panel.atms)[unknown & balances["balance"].notna()]):
        warn(
            f"The deposit bin of {counted(len(atms), 'ATM')} ({listed(atms, 3)}) was taken to be empty. "
            "Add the column bin or last_visit to the balances."
        )
    return np.where(np.isnan(given), np.minimum(since, limits.bin_capacity), given) * binning


def _pending(settings: Settings, panel: Panel, gap: int, limits: Limits) -> np.ndarray:
    pending = np.full((panel.n_atms, gap), np.nan)
    if settings.pending is None:
        if gap:
            warn("There is a lead time but no --pending, so no cash was taken to be on its way.")
        return pending
    orders = read_pending(settings.pending, panel.atms, **_spelling(settings))
    rows = pd.Index(panel.atms).get_indexer(orders["atm"])
    picks_up = np.broadcast_to(np.logical_and(limits.recycling, np.logical_not(limits.swap)), panel.n_atms)
    if len(wrong := orders[(orders["load"] < 0) & ~picks_up[rows]]):
        raise InputError(
            f"The pending load of ATM {wrong['atm'].iloc[0]} is negative, but only a recycler has pick-ups. "
            "Correct it."
        )
    days = (orders["date"] - panel.end).dt.days.to_numpy() - 1
    if len(later := orders[days >= gap]):
        found = (
            f"The pending order for ATM {later['atm'].iloc[0]} arrives on {later['date'].iloc[0]:%Y-%m-%d}, "
            f"and tonight's would arrive on {panel.end + (gap + 1) * DAY:%Y-%m-%d}, which is no later."
        )
        if settings.until is None:
            raise InputError(f"{found} Give yesterday's order list, or set the lead time with --gap.")
        warn(f"{found} All such orders were ignored, as placed after --until. If they were not, raise --gap.")
    coming = (days >= 0) & (days < gap)
    pending[rows[coming], days[coming]] = orders["load"][coming]
    return pending


def warn_of_unknown_visits(atms: np.ndarray, state: CashState) -> None:
    if len(unknown := atms[state.no_visit_known]):
        warn(
            f"No last_visit is given for {counted(len(unknown), 'ATM')} ({listed(unknown, 3)}). "
            "It was assumed that min_gap has passed, that a fixed cycle is due, and that max_gap counts from "
            "tonight. Add the column last_visit to the balances."
        )
