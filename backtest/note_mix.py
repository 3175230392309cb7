"""Each ATM's mix of notes, from its note counts or else from the sizes of its withdrawals."""

import numpy as np
import pandas as pd

from backtest.anchors import last_anchor
from forecasting.panel import Panel

_RENEW_DAYS = 84
_WINDOW_DAYS = 364
# An ATM with few notes on record leans on the fleet's mix, as if it had paid out so many in it.
_PRIOR_NOTES = 100
_LARGEST_STEPS = 20_000


def mix_day(panel: Panel, evening: pd.Timestamp) -> pd.Timestamp:
    """The mix is learnt on fixed dates, so that a plan and a replay pack alike."""
    return last_anchor(evening, _RENEW_DAYS, panel.start)


def learnt_shares(panel: Panel, denominations: np.ndarray, evening: pd.Timestamp) -> np.ndarray | None:
    """ATMs × denominations: shares of the cash paid out. None if the data does not tell."""
    known = panel.until(mix_day(panel, evening), _WINDOW_DAYS)
    if known.notes is not None and set(denominations) <= set(known.notes):
        counts = np.column_stack([np.nansum(known.notes[value], axis=1) for value in denominations])
    elif known.transactions is not None:
        sizes, which = np.unique(known.transactions["amount"], return_inverse=True)
        counts = np.zeros((known.n_atms, len(denominations)))
        rows = pd.Index(known.atms).get_indexer(known.transactions["atm"])
        np.add.at(counts, rows, fewest_notes(sizes, denominations)[which])
    else:
        return None
    if not counts.any():
        return None
    cash = (counts + _PRIOR_NOTES * counts.sum(axis=0) / counts.sum()) * denominations
    return cash / cash.sum(axis=1, keepdims=True)


def fewest_notes(amounts: np.ndarray, denominations: np.ndarray) -> np.ndarray:
    """Amounts × denominations, as an ATM pays them out. An amount that the notes cannot make gets none."""
    step = np.gcd.reduce(np.rint(1e6 * denominations).astype(np.int64)) / 1e6
    values = np.rint(denominations / step).astype(int)
    steps = np.rint(amounts / step).astype(np.int64)
    table = np.zeros((min(steps.max(initial=0), _LARGEST_STEPS) + 1, len(values)))
    totals = np.append(0, np.full(len(table) - 1, np.inf))
    for amount in range(1, len(table)):
        options = np.where(values <= amount, totals[np.maximum(amount - values, 0)], np.inf)
        if options[kind := options.argmin()] < np.inf:
            totals[amount], table[amount] = options[kind] + 1, table[amount - values[kind]]
            table[amount, kind] += 1
    return table[np.where(np.isclose(steps * step, amounts) & (steps < len(table)), steps, 0)]
