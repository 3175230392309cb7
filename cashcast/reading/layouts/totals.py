"""From rows to one total for each ATM and day."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from cashcast.reading.cells.dates import SECONDS_A_DAY, iso
from cashcast.reading.cells.names import is_summary_label
from cashcast.reading.cells.table import Column, mask
from cashcast.reading.columns.measures import is_receipt
from cashcast.reading.columns.row_filters import holds_event_types
from cashcast.reading.layouts.cash import BALANCE
from cashcast.reading.layouts.layout import Rows
from cashcast.reading.notes import counted
from forecasting.errors import InputError

Layers = dict[str, np.ndarray]


@dataclass(frozen=True)
class Cells:
    """The rows that have an amount. `index` is each one's place in the flattened ATMs × days grid."""

    rows: Rows
    index: np.ndarray
    size: int
    layers: Layers

    def keep(self, wanted: np.ndarray) -> "Cells":
        layers = {name: values[wanted] for name, values in self.layers.items()}
        return replace(self, rows=self.rows.keep(wanted), index=self.index[wanted], layers=layers)

    def describe(self, flags: np.ndarray, noun: str) -> str:
        return f"{counted(flags.sum(), noun)}, first on {self.rows.table.at(flags.argmax())}"


def row_kind(cells: Cells) -> str:
    """'day', 'transaction', or 'interval' for totals over parts of a day."""
    rows_a_day = np.bincount(cells.index)
    if rows_a_day.max() == 1:
        return "day"
    seconds = np.nan_to_num(cells.rows.dates.seconds)
    one_time = np.zeros(cells.size, dtype=np.float32)
    one_time[cells.index] = seconds
    days_with_times = len(pd.unique(cells.index[one_time[cells.index] != seconds]))
    # A few days that were exported twice, at different times, are conflicts and not a log.
    if days_with_times < 0.2 * np.count_nonzero(rows_a_day):
        is_shared = (rows_a_day > 1).sum() >= 0.2 * np.count_nonzero(rows_a_day)
        # Rows that say 'withdrawal' and come in varying numbers each day are single ones.
        is_typed = len(np.unique(rows_a_day)) > 3 and any(map(holds_event_types, cells.rows.spare))
        return "transaction" if is_shared and (is_typed or _receipts(cells) is not None) else "day"
    if "counts" in cells.layers and (cells.layers["counts"] > 1).any():
        return "interval"
    if not (seconds % 900).any() and _receipts(cells) is None:
        slots = len(pd.unique(cells.index * 96 + seconds // 900))
        is_full = slots >= 12 * np.count_nonzero(rows_a_day) or np.mean(cells.layers["amounts"] == 0) > 0.05
        is_full |= np.count_nonzero(rows_a_day == rows_a_day.max()) > max(
            7, 0.9 * np.count_nonzero(rows_a_day)
        )
        return "interval" if slots > 0.95 * len(seconds) and is_full else "transaction"
    return "transaction"


def _receipts(cells: Cells) -> Column | None:
    return next(filter(is_receipt, cells.rows.spare), None)


def totals_by_day(cells: Cells, kind: str) -> tuple[Layers, pd.DataFrame | None]:
    """The flattened grid of each layer, and the single withdrawals if their times are known."""
    if kind == "transaction":
        return _log_totals(cells)
    return _interval_totals(cells) if kind == "interval" else _daily_totals(cells), None


def _daily_totals(cells: Cells) -> Layers:
    cells = _without_duplicates(cells, cells.index)
    grids = {}
    for name, values in cells.layers.items():
        grids[name] = np.full(cells.size, np.nan)
        grids[name][cells.index] = values
    return _without_negatives(cells, grids)


def _interval_totals(cells: Cells) -> Layers:
    slots = cells.index * SECONDS_A_DAY + np.nan_to_num(cells.rows.dates.seconds).astype(np.int64)
    if (offsets := cells.rows.dates.offsets) is not None:
        slots = 2 * slots + (offsets < pd.Series(offsets).groupby(slots).transform("max").to_numpy())
    else:
        slots = 2 * slots + _in_repeated_hour(cells, slots)
    cells = _without_duplicates(cells, pd.factorize(slots)[0])
    return _without_negatives(cells, _sums(cells))


def _in_repeated_hour(cells: Cells, slots: np.ndarray) -> np.ndarray:
    """The second run of the hour that clocks go back by, on a weekend night in spring or autumn."""
    dates = cells.rows.dates
    again = pd.Series(slots).duplicated().to_numpy()
    if not again.any():
        return again
    days = pd.DatetimeIndex(dates.days[again].astype("datetime64[D]"))
    hours = dates.seconds[again] // 3600
    one_hour = pd.Series(hours).groupby(cells.index[again]).transform("nunique").to_numpy() == 1
    at_night = ((days.weekday == 6) & (hours <= 3)) | ((days.weekday == 5) & (hours == 23))
    again[again] = one_hour & at_night & days.month.isin([3, 4, 9, 10, 11])
    if again.any():
        found = cells.describe(again, "repeated time")
        cells.rows.table.notes.warn(f"Added up {found}, as the hour by which the clocks went back.")
    return again


def without_summaries(cells: Cells) -> Cells:
    """A journal's subtotals and day closes repeat the transactions before them."""
    marked = np.zeros(len(cells.index), dtype=bool)
    for column in cells.rows.spare:
        if column.is_text and (column.distinct <= 200 or column.says.has("time")):
            texts = pc.match_substring_regex(column.text, r"^\D{2}")
            is_label = mask(texts).copy()
            is_label[is_label] = [is_summary_label(text) for text in column.text.filter(texts).to_pylist()]
            marked |= is_label[column.codes] if is_label.any() else False
    if not marked.any() or marked.all():
        return cells
    cells.rows.table.notes.warn(f"Skipped {cells.describe(marked, 'row')}, of subtotals or day closes.")
    return cells.keep(~marked)


def _log_totals(cells: Cells) -> tuple[Layers, pd.DataFrame | None]:
    cells = _without_reversals(_without_repeated_receipts(cells))
    amounts = cells.layers["amounts"]
    dates = cells.rows.dates
    grids = _sums(replace(cells, layers=cells.layers | {"counts": (amounts > 0).astype(float)}))
    grids = _without_negatives(cells, grids)
    paid = (amounts > 0) & ~np.isnan(dates.seconds) & ~np.isnan(grids["amounts"][cells.index])
    if not paid.any() or not np.ptp(dates.seconds[paid]):
        return grids, None
    times = (dates.days[paid] * SECONDS_A_DAY + dates.seconds[paid]).astype(np.int64)
    order = np.flatnonzero(paid)[by_time := np.argsort(times, kind="stable")]
    ids = np.array(cells.rows.atm.text.to_pylist(), dtype=object)[cells.rows.atm.codes[order]]
    stamps = times[by_time].astype("datetime64[s]").astype("datetime64[ns]")
    log = pd.DataFrame({"atm": ids, "time": stamps, "amount": amounts[order]}, copy=False)
    _warn_of_partial_days(cells)
    return grids, log


def _sums(cells: Cells) -> Layers:
    is_empty = np.bincount(cells.index, minlength=cells.size) == 0
    # Rounding removes the binary error of adding cents.
    sums = {
        name: np.bincount(cells.index, values, cells.size).round(9) for name, values in cells.layers.items()
    }
    if BALANCE in sums:
        order = np.argsort(np.nan_to_num(cells.rows.dates.seconds), kind="stable")
        last = pd.Series(cells.layers[BALANCE][order]).groupby(cells.index[order]).last()
        sums[BALANCE] = last.reindex(range(cells.size)).to_numpy()
    return {name: np.where(is_empty, np.nan, total) for name, total in sums.items()}


def _without_duplicates(cells: Cells, keys: np.ndarray) -> Cells:
    position = np.arange(len(keys))
    first = np.zeros(keys.max() + 1, dtype=np.int64)
    np.maximum.at(first, keys, len(keys) - position)
    first = len(keys) - first[keys]
    if not (is_repeat := first != position).any():
        return cells
    differs = np.zeros(len(keys), dtype=bool)
    for values in cells.layers.values():
        differs |= (values != values[first]) & ~(np.isnan(values) & np.isnan(values[first]))
    if differs.any():
        raise _conflict(cells.rows, first[differs.argmax()], int(differs.argmax()), int(differs.sum()))
    cells.rows.table.notes.warn(f"Dropped {cells.describe(is_repeat, 'duplicate row')}.")
    return cells.keep(~is_repeat)


def _conflict(rows: Rows, one: int, other: int, conflicts: int) -> InputError:
    telling = [c for c in rows.spare if c.codes[one] != c.codes[other] and c.distinct <= len(c.codes) / 2]
    is_common = conflicts > 0.1 * len(rows.table)
    if hint := next((column.name for column in telling if is_common or column.distinct <= 2), None):
        remedy = f"Column '{hint}' tells them apart: use --where or --atm with it, or remove the wrong rows."
    elif is_common:
        remedy = "Remove the wrong rows, or name the ids with --atm COL."
    else:
        remedy = "Remove the wrong row."
    if is_common:
        remedy += " If each row is one withdrawal, add --count rows."
    return InputError(
        f"Conflicting rows for ATM {rows.atm.cell(one)} on {iso(rows.dates.days[one])}: "
        f"{rows.table.at(one).removesuffix(f' of {rows.table.name}')} has '{rows.amount.cell(one)}' and "
        f"{rows.table.at(other)} has "
        f"'{rows.amount.cell(other)}' ({counted(conflicts, 'conflict')} in all). {remedy}"
    )


def _without_negatives(cells: Cells, grids: Layers) -> Layers:
    if (negative := cells.layers["amounts"] < 0).any():
        cells.rows.table.notes.warn(
            f"Found {cells.describe(negative, 'negative amount')}. Those days are unobserved."
            " If the amounts are withdrawals less deposits, add --net."
        )
        grids["amounts"][cells.index[negative]] = np.nan
    return grids


def _without_repeated_receipts(cells: Cells) -> Cells:
    """Two equal withdrawals are both real, unless they carry the same transaction id."""
    seconds = cells.rows.dates.seconds
    receipts = _receipts(cells)
    if receipts is None and not np.nansum(seconds % 60):
        return cells
    moments = cells.index * SECONDS_A_DAY + np.nan_to_num(seconds).astype(np.int64)
    keys = {"moment": moments, "amount": cells.layers["amounts"]} | (
        {"id": receipts.codes} if receipts else {}
    )
    repeats = np.zeros(len(moments), dtype=bool)
    ordered = np.sort(moments)
    shared = pd.Series(moments).isin(ordered[1:][ordered[1:] == ordered[:-1]]).to_numpy()
    repeats[shared] = pd.DataFrame({name: values[shared] for name, values in keys.items()}).duplicated()
    if receipts is None:
        if repeats.any():
            cells.rows.table.notes.warn(
                f"Kept {cells.describe(repeats, 'possible duplicate')}: the same ATM, second and amount as "
                "an earlier row. Remove them if the log was exported twice."
            )
        return cells
    if (repeats := repeats & ~receipts.blank[receipts.codes]).any():
        cells.rows.table.notes.warn(f"Dropped {cells.describe(repeats, 'duplicate transaction')}.")
    return cells.keep(~repeats)


def _without_reversals(cells: Cells) -> Cells:
    """A negative amount cancels one equal withdrawal at that ATM on that day."""
    amounts = cells.layers["amounts"]
    if not (amounts < 0).any():
        return cells
    near = np.flatnonzero(np.isin(cells.index, cells.index[amounts < 0]) & (amounts != 0))
    pairs = pd.DataFrame(
        {"cell": cells.index[near], "size": np.abs(amounts[near]), "sign": amounts[near] < 0}
    )
    pairs["turn"] = pairs.groupby(["cell", "size", "sign"]).cumcount()
    cancelled = np.zeros(len(amounts), dtype=bool)
    cancelled[near] = pairs.duplicated(["cell", "size", "turn"], keep=False)
    if not cancelled.any():
        return cells
    found = cells.describe(cancelled & (amounts < 0), "negative amount")
    cells.rows.table.notes.warn(f"Found {found}, that each cancel an equal withdrawal of the same day.")
    return replace(cells, layers=cells.layers | {"amounts": np.where(cancelled, 0, amounts)})


def _warn_of_partial_days(cells: Cells) -> None:
    days = cells.rows.dates.days
    seconds = cells.rows.dates.seconds
    last_time = np.nanmax(seconds[days == days.max()], initial=0)
    if np.mean(seconds > last_time) > 0.25 and len(days) > 20 * (np.ptp(days) + 1):
        cells.rows.table.notes.warn(
            f"The log ends at {last_time // 3600:02.0f}:{last_time // 60 % 60:02.0f} on {iso(days.max())}, "
            "so that day's total may be too low. Remove the day if it is incomplete."
        )
