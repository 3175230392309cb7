"""Rows that would count cash twice: duplicates, a journal's subtotals, and withdrawals that were reversed."""

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from cashcast.reading.cells.days import iso
from cashcast.reading.cells.names import is_summary_label
from cashcast.reading.cells.table import Column, mask
from cashcast.reading.layouts.entries import Entries
from cashcast.reading.layouts.layout import Rows
from cashcast.reading.notes import counted
from forecasting.errors import InputError


def without_summaries(entries: Entries) -> Entries:
    """Drops a journal's subtotals and day closes, which repeat the transactions before them."""
    is_summary = np.zeros(len(entries.index), dtype=bool)
    for column in entries.rows.spare:
        if not column.is_text or (column.distinct > 200 and not column.says.has("time")):
            continue
        # Of a column of times, only the few values that begin with letters need a closer look.
        is_worded = pc.match_substring_regex(column.text, r"^\D{2}")
        is_label = np.zeros(len(column.values), dtype=bool)
        is_label[mask(is_worded)] = [
            is_summary_label(text) for text in column.text.filter(is_worded).to_pylist()
        ]
        if is_label.any():
            is_summary |= is_label[column.codes]
    if not is_summary.any() or is_summary.all():
        return entries
    entries.notes.warn(f"Skipped {entries.describe(is_summary, 'row')}, of subtotals or day closes.")
    return entries.keep(~is_summary)


def without_duplicates(entries: Entries, keys: np.ndarray) -> Entries:
    """Keeps the first row of each key. Rows that share a key and differ in a value are refused."""
    positions = np.arange(len(keys))
    first_of_key = np.full(keys.max() + 1, len(keys))
    np.minimum.at(first_of_key, keys, positions)
    first = first_of_key[keys]
    is_repeat = first != positions
    if not is_repeat.any():
        return entries

    differs = np.zeros(len(keys), dtype=bool)
    for values in entries.layers.values():
        are_both_blank = np.isnan(values) & np.isnan(values[first])
        differs |= (values != values[first]) & ~are_both_blank
    if differs.any():
        row = int(differs.argmax())
        raise _conflict(entries.rows, first[row], row, n_conflicts=int(differs.sum()))
    entries.notes.warn(f"Dropped {entries.describe(is_repeat, 'duplicate row')}.")
    return entries.keep(~is_repeat)


def _conflict(rows: Rows, one: int, other: int, n_conflicts: int) -> InputError:
    table = rows.table
    is_common = n_conflicts > 0.1 * len(table)
    hint = _column_that_differs(rows, one, other, is_common)
    if hint:
        remedy = f"Column '{hint}' tells them apart: use --where or --atm with it, or remove the wrong rows."
    elif is_common:
        remedy = "Remove the wrong rows, or name the ids with --atm COL."
    else:
        remedy = "Remove the wrong row."
    if is_common:
        remedy += " If each row is one withdrawal, add --count rows."
    first_place = table.at(one).removesuffix(f" of {table.name}")
    return InputError(
        f"Conflicting rows for ATM {rows.atm.cell(one)} on {iso(rows.dates.days[one])}: "
        f"{first_place} has '{rows.amount.cell(one)}' and {table.at(other)} has '{rows.amount.cell(other)}' "
        f"({counted(n_conflicts, 'conflict')} in all). {remedy}"
    )


def _column_that_differs(rows: Rows, one: int, other: int, is_common: bool) -> str:
    """The name of a column of labels that may explain a conflict, or nothing."""
    for column in rows.spare:
        if column.codes[one] == column.codes[other] or column.distinct > len(column.codes) / 2:
            continue
        if is_common or column.distinct <= 2:
            return column.name
    return ""


def without_repeated_receipts(entries: Entries) -> Entries:
    """Two equal withdrawals are both real, unless they carry the same transaction id."""
    receipts = entries.receipts()
    if receipts is None:
        _warn_of_possible_duplicates(entries)
        return entries
    is_repeat = _repeats_a_transaction(entries, receipts) & ~receipts.blank_rows
    if is_repeat.any():
        entries.notes.warn(f"Dropped {entries.describe(is_repeat, 'duplicate transaction')}.")
    return entries.keep(~is_repeat)


def _warn_of_possible_duplicates(entries: Entries) -> None:
    # Within one minute, equal withdrawals are common.
    has_seconds = np.nansum(entries.rows.dates.seconds % 60)
    if not has_seconds:
        return
    is_repeat = _repeats_a_transaction(entries, None)
    if is_repeat.any():
        entries.notes.warn(
            f"Kept {entries.describe(is_repeat, 'possible duplicate')}: the same ATM, second and amount as "
            "an earlier row. Remove them if the log was exported twice."
        )


def _repeats_a_transaction(entries: Entries, receipts: Column | None) -> np.ndarray:
    """Whether each row has the ATM, second, amount and receipt of an earlier one."""
    moments = entries.moments()
    # Few rows share their moment, and only those are compared further.
    ordered = np.sort(moments)
    shared_moments = ordered[1:][ordered[1:] == ordered[:-1]]
    is_shared = pd.Series(moments).isin(shared_moments).to_numpy()
    keys = {"moment": moments[is_shared], "amount": entries.amounts[is_shared]}
    if receipts:
        keys["id"] = receipts.codes[is_shared]
    is_repeat = np.zeros(len(moments), dtype=bool)
    is_repeat[is_shared] = pd.DataFrame(keys).duplicated()
    return is_repeat


def without_reversals(entries: Entries) -> Entries:
    """A negative amount cancels one equal withdrawal at that ATM on that day. Both become 0."""
    amounts = entries.amounts
    is_negative = amounts < 0
    if not is_negative.any():
        return entries
    on_such_a_day = np.isin(entries.index, entries.index[is_negative])
    involved = np.flatnonzero(on_such_a_day & (amounts != 0))
    frame = pd.DataFrame(
        {
            "atm_day": entries.index[involved],
            "size": np.abs(amounts[involved]),
            "is_negative": is_negative[involved],
        }
    )
    # The first reversal of a size pairs off with the first withdrawal of that size, and so on.
    frame["turn"] = frame.groupby(["atm_day", "size", "is_negative"]).cumcount()
    is_cancelled = np.zeros(len(amounts), dtype=bool)
    is_cancelled[involved] = frame.duplicated(["atm_day", "size", "turn"], keep=False)
    if not is_cancelled.any():
        return entries
    found = entries.describe(is_cancelled & is_negative, "negative amount")
    entries.notes.warn(f"Found {found}, that each cancel an equal withdrawal of the same day.")
    return entries.with_layers({"amounts": np.where(is_cancelled, 0, amounts)})
