"""What a bank's recorded loads and balances say: when ATMs ran empty, and whether the cash adds up."""

from typing import NamedTuple

import numpy as np

from forecasting.panel import Panel

# Of an ATM's mean day: less than the first is the odd notes that it cannot pay out, and the second rounding.
_EMPTY_SHARE = 0.01
_TOLERANCE = 0.002


class Practice(NamedTuple):
    """ATMs × days, for which opening + load − returned + recycled − withdrawn + unexplained = closing.

    `loads` are NaN without a visit, and `closing` before the first balance. A missing one is worked out.
    """

    loads: np.ndarray
    returned: np.ndarray
    unexplained: np.ndarray
    closing: np.ndarray
    mismatched: np.ndarray


def usual_day(panel: Panel) -> np.ndarray:
    """ATMs × days: the mean withdrawals up to each day."""
    return np.nancumsum(panel.amounts, axis=1) / np.maximum(np.isfinite(panel.amounts).cumsum(axis=1), 1)


def ran_empty(panel: Panel) -> np.ndarray:
    """ATMs × days. On these, demand was more than the amount withdrawn."""
    assert panel.recorded_balance is not None
    usual = usual_day(panel)
    return (panel.recorded_balance <= _EMPTY_SHARE * usual) & (usual > 0) & np.isfinite(panel.amounts)


def practice(panel: Panel, swap: bool | np.ndarray, recycling: bool | np.ndarray) -> Practice:
    """Without recorded loads, a rise of the balance is taken for one."""
    assert panel.recorded_balance is not None
    recycled = 0 if panel.deposits is None else np.nan_to_num(panel.deposits).T * recycling
    drawn = np.nan_to_num(panel.amounts).T
    slack = _TOLERANCE * usual_day(panel).T
    found = np.zeros((4, panel.n_days, panel.n_atms))
    balance = np.full(panel.n_atms, np.nan)
    for day, (recorded, net) in enumerate(zip(panel.recorded_balance.T, drawn - recycled, strict=True)):
        rise = recorded + net - balance
        if panel.recorded_loads is None:
            load = np.where(rise > slack[day], rise + balance * swap, 0)
        else:
            load = np.nan_to_num(panel.recorded_loads[:, day])
        # Cassettes that are exchanged during the day go back with less than they opened with.
        returned = np.clip(np.where(np.isnan(rise), balance, load - rise), balance - drawn[day], balance)
        returned = np.maximum(returned, 0) * (swap & (load > 0))
        expected = np.where(swap & (load > 0) & np.isnan(balance), load, balance + load - returned) - net
        balance = np.where(np.isnan(recorded), np.maximum(expected, 0), recorded)
        found[:, day] = (
            np.where(load != 0, load, np.nan),
            returned,
            np.nan_to_num(balance - expected),
            balance,
        )
    loads, returned, unexplained, closing = found.transpose(0, 2, 1)
    return Practice(loads, returned, unexplained, closing, np.abs(unexplained) > slack.T + 1e-9 * closing)
