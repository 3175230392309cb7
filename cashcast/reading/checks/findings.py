"""What deserves a look before anyone forecasts from a panel."""

import numpy as np
import pandas as pd

from cashcast.reading.arrays import from_first, stack_frames, until_last
from cashcast.reading.columns.twins import find_twins
from forecasting.panel import Panel

LATE_DAYS = 3
SILENT_DAYS = 7
ZERO_RUN_DAYS = 3
# An amount counts as filled in if it has so many days and this share of them, and so many amounts lie below.
_FILLED_DAYS = 10
_FILLED_SHARE = 0.05
_LEAST_SMALLER = 5


def find_all(panel: Panel) -> pd.DataFrame:
    """One row for each finding: `finding, atm, first, last, days, amount, same_as`."""
    # A weekly source is examined week by week.
    step = 7 if panel.weekly_source else 1
    amounts = panel.amounts[:, ::step] * step if panel.weekly_source else panel.amounts
    same_as = np.full(panel.n_atms, "", dtype=object)
    for original, *copies in find_twins(amounts):
        same_as[copies] = panel.atms[original]

    flags_by_finding = _flag_periods(amounts, step)
    flags_by_finding["same series"] = np.broadcast_to((same_as != "")[:, None], amounts.shape)
    if panel.censored is not None:
        flags_by_finding["censored"] = panel.censored[:, ::step]

    parts = []
    for finding, flags in flags_by_finding.items():
        rows, first, stop = _single_periods(flags) if finding == "outlier" else _runs(flags)
        part = pd.DataFrame(
            {
                "finding": finding,
                "atm": np.array(panel.atms, dtype=object)[rows],
                "first": panel.dates[first * step],
                "last": panel.dates[np.minimum(stop * step, panel.n_days) - 1],
                "days": (stop - first) * step,
                "amount": amounts[rows, first] if finding in ("outlier", "filled in") else np.nan,
                "same_as": same_as[rows] if finding == "same series" else "",
            }
        )
        if finding == "run of zeros":
            part = part[part["days"] >= ZERO_RUN_DAYS]
        parts.append(part)
    return stack_frames(parts, ignore_index=True)


def _flag_periods(amounts: np.ndarray, days_a_period: int) -> dict[str, np.ndarray]:
    """For each finding that an ATM's own amounts show, the ATMs × periods that have it."""
    is_missing = np.isnan(amounts)
    is_paid = amounts > 0
    is_used = is_paid.any(axis=1, keepdims=True)

    before_first_amount = ~from_first(~is_missing)
    days_late = before_first_amount.sum(axis=1, keepdims=True) * days_a_period
    is_late = before_first_amount & (days_late >= LATE_DAYS) & is_used

    after_last_withdrawal = ~until_last(is_paid)
    days_silent = after_last_withdrawal.sum(axis=1, keepdims=True) * days_a_period
    is_silent = after_last_withdrawal & (days_silent >= SILENT_DAYS) & is_used

    return {
        "no withdrawals": np.broadcast_to(~is_used, amounts.shape),
        "late start": is_late,
        "went silent": is_silent,
        "gap": is_missing & ~is_late & ~is_silent & is_used,
        "run of zeros": (amounts == 0) & ~is_silent & is_used,
        "filled in": amounts == _filler(amounts),
        "outlier": amounts > _outlier_bound(amounts),
    }


def _single_periods(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Like `_runs`, with each flagged period as a run of its own."""
    rows, periods = np.nonzero(flags)
    return rows, periods, periods + 1


def _runs(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each run of flagged periods: its row, its first period, and the period after its last."""
    # The places where a flag changes are in turn the start of a run and its stop.
    rows, edges = np.nonzero(np.diff(flags, axis=1, prepend=False, append=False))
    return rows[::2], edges[::2], edges[1::2]


def _filler(amounts: np.ndarray) -> np.ndarray:
    """For each ATM, an amount that recurs far more than any other, as a mean put into gaps does; else NaN."""
    ordered = np.sort(np.where(amounts > 0, amounts, np.nan), axis=1)
    # In a sorted row, an amount that recurs n times equals the one n - 1 places on.
    reach = _FILLED_DAYS - 1
    has_frequent_amount = (ordered[:, reach:] == ordered[:, :-reach]).any(axis=1)

    found = np.full((len(amounts), 1), np.nan)
    for row in np.flatnonzero(has_frequent_amount):
        values, counts = np.unique(amounts[row][amounts[row] > 0], return_counts=True)
        commonest = counts.argmax()
        # A quiet ATM repeats the smallest withdrawals by chance.
        if commonest < _LEAST_SMALLER:
            continue
        runner_up = np.sort(counts)[-2]
        if counts[commonest] >= max(_FILLED_SHARE * counts.sum(), 4 * runner_up):
            found[row] = values[commonest]
    return found


def _outlier_bound(amounts: np.ndarray) -> np.ndarray:
    """Three times the ninth decile of each ATM's positive amounts, which leaves room for paydays."""
    ordered = np.sort(np.where(amounts > 0, amounts, np.inf), axis=1)
    n_positive = (amounts > 0).sum(axis=1, keepdims=True)
    rank = (0.9 * np.maximum(n_positive - 1, 0)).astype(int)
    decile = np.take_along_axis(ordered, rank, axis=1)
    return np.where(n_positive >= 7, 3 * decile, np.inf)
