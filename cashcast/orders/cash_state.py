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
    columns = {
        "balance": state.balance,
        "time": panel.end,
        "evening": panel.end,
        "last_visit": last_visit,
        "bin": state.bins,
        "worked_out": np.isnan(panel.recorded_balance[:, -1]),
    }
    return pd.DataFrame(columns, index=list(panel.atms))


def _spelling(settings: Settings) -> dict:
    """The settings that say how a file is written. They hold for balances and orders as for the data."""
    names = ("atm", "date_order", "decimal", "encoding", "timezone")
    return {name: getattr(settings, name) for name in names}


def tonight(
    settings: Settings, panel: Panel, balances: pd.DataFrame, gap: int, limits: Limits
) -> tuple[CashState, np.ndarray]:
    """The state and the alerts, for each ATM of the panel. A balance is NaN where none is given."""
    _check_newest_balance(balances, panel)
    cash = _cash_tonight(balances, panel, limits)
    last_visits = _last_visits(balances, tomorrow=panel.end + DAY)
    pending = _pending(settings, panel, gap, limits)
    bins = _bins(panel, balances, last_visits, limits)
    return CashState(cash, last_visits, pending, bins), _balance_alerts(balances, panel, limits)


def _check_newest_balance(balances: pd.DataFrame, panel: Panel) -> None:
    """It must be of the data's last day, or of the day after."""
    newest = balances["time"].max()
    if pd.isna(newest):
        return
    tomorrow = panel.end + DAY
    if not panel.end <= newest < tomorrow + DAY:
        raise InputError(
            f"The balances are of {newest:%Y-%m-%d}, but the withdrawals end on {panel.end:%Y-%m-%d}. "
            "Give both up to the same evening."
        )
    if newest == tomorrow:
        warn(f"The balances are dated {newest:%Y-%m-%d}, and were taken as that day's opening cash.")


def _cash_tonight(balances: pd.DataFrame, panel: Panel, limits: Limits) -> np.ndarray:
    """The balances, less what was drawn since where they are of an earlier evening."""
    drawn = panel.amounts
    if panel.deposits is not None:
        drawn = drawn - recycled(limits, np.nan_to_num(panel.deposits))
    evenings = balances["evening"].to_numpy()
    is_old = evenings < panel.end
    is_later_day = panel.dates.to_numpy() > evenings[is_old, None]
    drawn_since = np.nansum(np.where(is_later_day, drawn[is_old], 0), axis=1)
    cash = balances["balance"].to_numpy(dtype=float, copy=True)
    cash[is_old] = np.maximum(cash[is_old] - drawn_since, 0)
    return cash


def _balance_alerts(balances: pd.DataFrame, panel: Panel, limits: Limits) -> np.ndarray:
    cash = balances["balance"].to_numpy(dtype=float)
    times = balances["time"]
    evenings = balances["evening"].to_numpy()
    is_old = evenings < panel.end
    is_worked_out = balances.get("worked_out", np.zeros(len(balances), dtype=bool))
    # Tomorrow's date without a time stands for its opening cash, which is tonight's.
    is_late = (evenings > panel.end) & (times != panel.end + DAY)
    is_over_capacity = cash > limits.capacity
    busiest_day = np.nan_to_num(panel.amounts).max(axis=1)
    is_huge = (cash > _MOST_DAYS * busiest_day) & ~is_over_capacity
    found = [
        alert("old balance", is_old, "of {:%Y-%m-%d}, so later withdrawals were deducted", times),
        alert("old balance", is_worked_out, "worked out from an earlier one"),
        alert("late balance", is_late, "read at {:%Y-%m-%d %H:%M}, after the withdrawals end", times),
        alert("impossible balance", is_over_capacity, "{:,.0f} is above the capacity", cash),
        alert("impossible balance", is_huge, "{:,.0f} would last for months", cash),
    ]
    return joined(found)


def _last_visits(balances: pd.DataFrame, tomorrow: pd.Timestamp) -> np.ndarray:
    """In days from tomorrow, so that a visit today is -1. NaN where none is given."""
    visits = balances["last_visit"]
    future = visits[visits >= tomorrow]
    if len(future):
        raise InputError(
            f"The last_visit of ATM {future.index[0]} is {future.iloc[0]:%Y-%m-%d}, after the data. "
            "Give the last fill up to its last evening, and a coming one in --pending."
        )
    return ((visits - tomorrow) / DAY).to_numpy(dtype=float)


def _bins(panel: Panel, balances: pd.DataFrame, last_visits: np.ndarray, limits: Limits) -> np.ndarray | None:
    """The cash in each deposit bin: as given, or else the deposits since the last visit."""
    if panel.deposits is None:
        return None
    given = balances["bin"].to_numpy(dtype=float)
    has_bin = np.logical_not(limits.recycling)
    takes_deposits = (panel.deposits > 0).any(axis=1)
    is_unknown = has_bin & takes_deposits & np.isnan(given) & np.isnan(last_visits)
    atms = np.array(panel.atms)[is_unknown & balances["balance"].notna()]
    if len(atms):
        warn(
            f"The deposit bin of {counted(len(atms), 'ATM')} ({listed(atms, 3)}) was taken to be empty. "
            "Add the column bin or last_visit to the balances."
        )
    is_since_visit = np.arange(-panel.n_days, 0) >= last_visits[:, None]
    deposited = np.nansum(np.where(is_since_visit, panel.deposits, 0), axis=1)
    contents = np.where(np.isnan(given), np.minimum(deposited, limits.bin_capacity), given)
    return np.where(has_bin, contents, 0.0)


def _pending(settings: Settings, panel: Panel, gap: int, limits: Limits) -> np.ndarray:
    """ATMs × the days of the lead time: the loads that are on their way, and NaN where there is none."""
    pending = np.full((panel.n_atms, gap), np.nan)
    if settings.pending is None:
        if gap:
            warn("There is a lead time but no --pending, so no cash was taken to be on its way.")
        return pending
    orders = read_pending(settings.pending, panel.atms, **_spelling(settings))
    rows = pd.Index(panel.atms).get_indexer(orders["atm"])

    may_pick_up = np.broadcast_to(np.logical_and(limits.recycling, np.logical_not(limits.swap)), panel.n_atms)
    impossible = orders[(orders["load"] < 0) & ~may_pick_up[rows]]
    if len(impossible):
        raise InputError(
            f"The pending load of ATM {impossible['atm'].iloc[0]} is negative, but only a recycler has "
            "pick-ups. Correct it."
        )

    # Tomorrow is day 0.
    days = (orders["date"] - panel.end).dt.days.to_numpy() - 1
    too_late = orders[days >= gap]
    if len(too_late):
        first = too_late.iloc[0]
        problem = (
            f"The pending order for ATM {first['atm']} arrives on {first['date']:%Y-%m-%d}, "
            f"and tonight's would arrive on {panel.end + (gap + 1) * DAY:%Y-%m-%d}, which is no later."
        )
        if settings.until is None:
            raise InputError(f"{problem} Give yesterday's order list, or set the lead time with --gap.")
        warn(
            f"{problem} All such orders were ignored, as placed after --until. If they were not, raise --gap."
        )

    is_coming = (days >= 0) & (days < gap)
    pending[rows[is_coming], days[is_coming]] = orders["load"][is_coming]
    return pending


def warn_of_unknown_visits(atms: np.ndarray, state: CashState) -> None:
    unknown = atms[state.no_visit_known]
    if len(unknown):
        warn(
            f"No last_visit is given for {counted(len(unknown), 'ATM')} ({listed(unknown, 3)}). "
            "It was assumed that min_gap has passed, that a fixed cycle is due, and that max_gap counts from "
            "tonight. Add the column last_visit to the balances."
        )
