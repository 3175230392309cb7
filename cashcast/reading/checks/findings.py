"""What deserves a look before anyone forecasts from a panel."""

import numpy as np
import pandas as pd

from cashcast.reading.columns.twins import find_twins
from forecasting.panel import Panel

LATE_DAYS = 3
SILENT_DAYS = 7
ZERO_RUN_DAYS = 3
_FILLED_DAYS = 10
_FILLED_SHARE = 0.05
_LEAST_SMALLER = 5


def find_all(panel: Panel) -> pd.DataFrame:
    """One row for each finding: `finding, atm, first, last, days, amount, same_as`."""
    step = 7 if panel.weekly_source else 1
    amounts = panel.amounts[:, ::step] * step if panel.weekly_source else panel.amounts
    is_missing = np.isnan(amounts)
    is_paid = amounts > 0
    started = np.logical_or.accumulate(~is_missing, axis=1)
    finished = ~np.logical_or.accumulate(is_paid[:, ::-1], axis=1)[:, ::-1]
    is_unseen = ~is_paid.any(axis=1, keepdims=True)
    late = ~started & ((~started).sum(axis=1, keepdims=True) * step >= LATE_DAYS) & ~is_unseen
    silent = finished & (finished.sum(axis=1, keepdims=True) * step >= SILENT_DAYS) & ~is_unseen
    same_as = np.full(panel.n_atms, "", dtype=object)
    for original, *copies in find_twins(amounts):
        same_as[copies] = panel.atms[original]
    masks = {
        "no withdrawals": np.broadcast_to(is_unseen, amounts.shape),
        "late start": late,
        "went silent": silent,
        "gap": is_missing & ~late & ~silent & ~is_unseen,
        "run of zeros": (amounts == 0) & ~silent & ~is_unseen,
        "filled in": amounts == _filler(amounts),
        "outlier": amounts > _outlier_bound(amounts),
        "same series": np.broadcast_to((same_as != "")[:, None], amounts.shape),
    }
    if panel.censored is not None:
        masks["censored"] = panel.censored[:, ::step]
    parts = []
    for finding, flags in masks.items():
        rows, first, stop = _single_days(flags) if finding == "outlier" else _runs(flags)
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
        parts.append(part[part["days"] >= ZERO_RUN_DAYS] if finding == "run of zeros" else part)
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def _single_days(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows, days = np.nonzero(flags)
    return rows, days, days + 1


def _runs(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows, edges = np.nonzero(np.diff(flags, axis=1, prepend=False, append=False))
    return rows[::2], edges[::2], edges[1::2]


def _filler(amounts: np.ndarray) -> np.ndarray:
    """For each ATM, an amount that recurs far more than any other, as a mean put into gaps does; else NaN."""
    found = np.full((len(amounts), 1), np.nan)
    ordered = np.sort(np.where(amounts > 0, amounts, np.nan), axis=1)
    for row in np.flatnonzero((ordered[:, _FILLED_DAYS - 1 :] == ordered[:, : 1 - _FILLED_DAYS]).any(axis=1)):
        values, counts = np.unique(amounts[row][amounts[row] > 0], return_counts=True)
        # A quiet ATM repeats the smallest withdrawals by chance.
        is_likely = counts.argmax() >= _LEAST_SMALLER and counts.max() >= _FILLED_SHARE * counts.sum()
        if is_likely and counts.max() >= 4 * np.sort(counts)[-2]:
            found[row] = values[counts.argmax()]
    return found


def _outlier_bound(amounts: np.ndarray) -> np.ndarray:
    """Three times the ninth decile of each ATM's positive amounts, which leaves room for paydays."""
    ordered = np.sort(np.where(amounts > 0, amounts, np.inf), axis=1)
    positive = (amounts > 0).sum(axis=1, keepdims=True)
    decile = np.take_along_axis(ordered, (0.9 * np.maximum(positive - 1, 0)).astype(int), axis=1)
    return np.where(positive >= 7, 3 * decile, np.inf)
