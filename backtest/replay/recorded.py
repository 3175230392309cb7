"""The bank's own practice as a ledger, and as the state in which every policy starts."""

import numpy as np
import pandas as pd

from forecasting.panel import Panel
from forecasting.records import Practice, practice, ran_empty, usual_day
from optimization.daily.ledger import CashState, Ledger, ReplayDays, deposit_columns, shared_trips
from optimization.limits import Limits

# Of a usual day: the least by which demand exceeded the cash in an ATM that ran empty.
_A_LITTLE_MORE = 1e-6


def recorded_demand(panel: Panel) -> np.ndarray:
    """What was withdrawn. Where the ATM ran empty, a trifle more than it held, for every policy alike."""
    assert panel.recorded_balance is not None
    hidden = panel.recorded_balance + _A_LITTLE_MORE * np.fmax(usual_day(panel), panel.amounts)
    return np.nan_to_num(panel.amounts + np.where(ran_empty(panel), hidden, 0))


def recorded_state(panel: Panel, limits: Limits, evening: pd.Timestamp, gap: int) -> CashState:
    """The loads of the next `gap` days count as ordered by then."""
    done = practice(panel, limits.swap, limits.recycling)
    last_visits = _last_visits(done)
    today = panel.column(evening)
    tomorrow = today + 1
    loads = np.pad(done.loads, ((0, 0), (0, gap)), constant_values=np.nan)
    return CashState(
        balance=done.closing[:, today],
        last_visit=last_visits[:, today] - tomorrow,
        pending=loads[:, tomorrow : tomorrow + gap],
        bin=_bins(panel, last_visits, limits)[:, today],
    )


def recorded_ledger(panel: Panel, days: ReplayDays, limits: Limits) -> Ledger:
    done = practice(panel, limits.swap, limits.recycling)
    last_visits = _last_visits(done)
    first = days.lead_in
    stop = first + days.n_days
    replayed = np.s_[:, first:stop]
    evenings_before = np.s_[:, first - 1 : stop - 1]
    visited = np.isfinite(done.loads[replayed])

    others = {"unexplained": done.unexplained[replayed]}
    if np.any(limits.swap):
        others["returned"] = done.returned[replayed]
    if days.deposits is not None:
        bins = _bins(panel, last_visits, limits)[:, first - 1 : stop]
        others |= deposit_columns(days.deposits.amounts, days.deposits.amounts, bins, visited)
    return Ledger(
        opening=done.closing[evenings_before],
        last_visit=last_visits[evenings_before] - first,
        ordered=done.loads[replayed],
        delivered=np.nan_to_num(done.loads[replayed]),
        demand=days.demand,
        dispensed=np.nan_to_num(panel.amounts[replayed]),
        closing=done.closing[replayed],
        visits=visited.astype(float),
        trips=shared_trips(visited, limits),
        others=others,
    )


def mismatches(panel: Panel, limits: Limits) -> pd.DataFrame:
    """The days on which the recorded balance is not what the day before, the load and the flows give."""
    done = practice(panel, limits.swap, limits.recycling)
    rows, days = np.nonzero(done.mismatched)
    columns = {
        "atm": np.array(panel.atms, dtype=object)[rows],
        "date": panel.dates[days],
        "opening": done.closing[rows, days - 1],
        "load": np.nan_to_num(done.loads[rows, days]),
    }
    if panel.deposits is not None:
        columns["deposited"] = panel.deposits[rows, days]
    columns["withdrawn"] = panel.amounts[rows, days]
    columns["closing"] = done.closing[rows, days]
    columns["unexplained"] = done.unexplained[rows, days]
    return pd.DataFrame(columns)


def _last_visits(done: Practice) -> np.ndarray:
    """At each day's close, the column of the last visit; NaN before the first."""
    visit_days = np.where(np.isfinite(done.loads), np.arange(done.loads.shape[1]), np.nan)
    return np.fmax.accumulate(visit_days, axis=1)


def _bins(panel: Panel, last_visits: np.ndarray, limits: Limits) -> np.ndarray:
    """At each day's close, the deposits that went to a bin since the last visit."""
    if panel.deposits is None:
        return np.zeros(last_visits.shape)
    recycles = np.reshape(limits.recycling, (-1, 1))
    binned = np.where(recycles, 0.0, np.nan_to_num(panel.deposits))
    binned_before = np.pad(binned.cumsum(axis=1), ((0, 0), (1, 0)))
    emptied = np.take_along_axis(binned_before, np.nan_to_num(last_visits).astype(int), axis=1)
    return binned_before[:, 1:] - emptied
