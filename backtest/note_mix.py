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
        rows = known.ids.get_indexer(known.transactions["atm"])
        np.add.at(counts, rows, fewest_notes(sizes, denominations)[which])
    else:
        return None
    if not counts.any():
        return None
    cash = (counts + _PRIOR_NOTES * counts.sum(axis=0) / counts.sum()) * denominations
    return cash / cash.sum(axis=1, keepdims=True)


def fewest_notes(amounts: np.ndarray, denominations: np.ndarray) -> np.ndarray:
    """Amounts × denominations, as an ATM pays them out. An amount that the notes cannot make gets none."""
    # Amounts are counted in steps of the notes' greatest common divisor.
    step = np.gcd.reduce(np.rint(1e6 * denominations).astype(np.int64)) / 1e6
    note_steps = np.rint(denominations / step).astype(int)
    amount_steps = np.rint(amounts / step).astype(np.int64)
    table = _change_table(note_steps, largest=min(amount_steps.max(initial=0), _LARGEST_STEPS))
    is_in_table = np.isclose(amount_steps * step, amounts) & (amount_steps < len(table))
    return table[np.where(is_in_table, amount_steps, 0)]


def _change_table(note_values: np.ndarray, largest: int) -> np.ndarray:
    """The fewest notes of each kind for every whole amount up to `largest`, by dynamic programming."""
    table = np.zeros((largest + 1, len(note_values)))
    n_notes = np.append(0, np.full(largest, np.inf))
    for amount in range(1, largest + 1):
        rests = amount - note_values
        notes_for_rest = np.where(rests >= 0, n_notes[np.maximum(rests, 0)], np.inf)
        kind = notes_for_rest.argmin()
        if notes_for_rest[kind] < np.inf:
            n_notes[amount] = notes_for_rest[kind] + 1
            table[amount] = table[rests[kind]]
            table[amount, kind] += 1
    return table
