"""What a bank's recorded loads and balances say: when ATMs ran empty, and whether the cash adds up."""

from typing import NamedTuple

import numpy as np

from forecasting.panel import Panel

# A balance below this share of the ATM's mean day is the odd notes that it cannot pay out.
_EMPTY_SHARE = 0.01
# A difference below this share of its mean day is rounding.
_TOLERANCE = 0.002


class Practice(NamedTuple):
    """ATMs × days, for which opening + load − returned + recycled − withdrawn + unexplained = closing.

    `loads` are NaN without a visit. `closing` is NaN before the first recorded balance, and a later one that
    is missing is worked out. `mismatched` marks the days on which more than rounding is unexplained.
    """

    loads: np.ndarray
    returned: np.ndarray
    unexplained: np.ndarray
    closing: np.ndarray
    mismatched: np.ndarray


def usual_day(panel: Panel) -> np.ndarray:
    """ATMs × days: the mean withdrawals up to each day."""
    days_seen = np.isfinite(panel.amounts).cumsum(axis=1)
    return np.nancumsum(panel.amounts, axis=1) / np.maximum(days_seen, 1)


def ran_empty(panel: Panel) -> np.ndarray:
    """ATMs × days. On these, demand was more than the amount withdrawn."""
    assert panel.recorded_balance is not None
    usual = usual_day(panel)
    closed_empty = panel.recorded_balance <= _EMPTY_SHARE * usual
    return closed_empty & (usual > 0) & np.isfinite(panel.amounts)


def practice(panel: Panel, swap: bool | np.ndarray, recycling: bool | np.ndarray) -> Practice:
    """Follows each ATM's cash from one recorded balance to the next.

    Without recorded loads, a rise of the balance is taken for one.

    Args:
        swap: whether a visit exchanges the cassettes, so that the cash in them goes back.
        recycling: whether deposits can be paid out again.
    """
    assert panel.recorded_balance is not None
    withdrawn = np.nan_to_num(panel.amounts)
    net_outflow = withdrawn
    if panel.deposits is not None:
        recycled = np.where(recycling, np.nan_to_num(panel.deposits).T, 0).T
        net_outflow = withdrawn - recycled
    rounding = _TOLERANCE * usual_day(panel)

    # These are filled a day at a time, so each day's values lie together in memory.
    loads, returned, unexplained, closing = (np.zeros(withdrawn.shape, order="F") for _ in range(4))
    opening = np.full(panel.n_atms, np.nan)
    for day in range(panel.n_days):
        recorded = panel.recorded_balance[:, day]
        # What visits must have added, less what they took away. NaN unless both balances are known.
        rise = recorded + net_outflow[:, day] - opening
        if panel.recorded_loads is None:
            rise_and_returned = np.where(swap, rise + opening, rise)
            load = np.where(rise > rounding[:, day], rise_and_returned, 0)
        else:
            load = np.nan_to_num(panel.recorded_loads[:, day])
        is_swapped = swap & (load > 0)
        taken_back = _taken_back(is_swapped, opening, load, rise, withdrawn[:, day])

        # A swap leaves a known balance, even if the one before it is unknown.
        after_visit = np.where(is_swapped & np.isnan(opening), load, opening + load - taken_back)
        expected = after_visit - net_outflow[:, day]
        balance = np.where(np.isnan(recorded), np.maximum(expected, 0), recorded)

        loads[:, day] = np.where(load != 0, load, np.nan)
        returned[:, day] = taken_back
        unexplained[:, day] = np.nan_to_num(balance - expected)
        closing[:, day] = balance
        opening = balance
    mismatched = np.abs(unexplained) > rounding + 1e-9 * closing
    return Practice(loads, returned, unexplained, closing, mismatched)


def _taken_back(
    is_swapped: np.ndarray, opening: np.ndarray, load: np.ndarray, rise: np.ndarray, withdrawn: np.ndarray
) -> np.ndarray:
    """The cash in the cassettes that go back on one day. NaN where the opening balance is unknown."""
    implied = np.where(np.isnan(rise), opening, load - rise)
    # Cassettes that are exchanged during the day go back with less than they opened with.
    in_cassettes = np.maximum(np.clip(implied, opening - withdrawn, opening), 0)
    return np.where(is_swapped | np.isnan(in_cassettes), in_cassettes, 0)
