"""The rows that hold any cash, each with its place in the grid of ATMs × days, and what such a row is."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from cashcast.reading.arrays import Layers
from cashcast.reading.cells.days import QUARTER_HOUR, SECONDS_A_DAY
from cashcast.reading.cells.table import Column
from cashcast.reading.columns.measures import is_receipt
from cashcast.reading.columns.row_filters import holds_event_types
from cashcast.reading.layouts.extras import optional_layers
from cashcast.reading.layouts.layout import Rows
from cashcast.reading.layouts.timeline import distinct_days
from cashcast.reading.limits import check_limit
from cashcast.reading.notes import Notes, counted
from cashcast.reading.options import Options

#: What one row holds: a day's or a week's total, a total over part of a day, or one transaction.
RowKind = Literal["day", "interval", "transaction"]

# A few days that were exported twice are conflicts. It takes this share of the ATM-days to make a log.
_LOG_SHARE = 0.2


@dataclass(frozen=True)
class Entries:
    """The rows that have an amount or other cash.

    Args:
        index: each row's place in the flattened grid of ATMs × days.
        size: the size of that grid.
        layers: each row's values.
    """

    rows: Rows
    index: np.ndarray
    size: int
    layers: Layers

    @property
    def notes(self) -> Notes:
        return self.rows.table.notes

    @property
    def amounts(self) -> np.ndarray:
        return self.layers["amounts"]

    def keep(self, wanted: np.ndarray) -> "Entries":
        layers = {name: values[wanted] for name, values in self.layers.items()}
        return replace(self, rows=self.rows.keep(wanted), index=self.index[wanted], layers=layers)

    def with_layers(self, layers: Layers) -> "Entries":
        return replace(self, layers=self.layers | layers)

    def moments(self) -> np.ndarray:
        """A number for each row that is the same for the rows of one ATM, day and second."""
        return self.index * SECONDS_A_DAY + np.nan_to_num(self.rows.dates.seconds).astype(np.int64)

    def receipts(self) -> Column | None:
        """The column that identifies each transaction, if there is one."""
        return next(filter(is_receipt, self.rows.spare), None)

    def describe(self, flags: np.ndarray, noun: str) -> str:
        """Counts the flagged rows for a message, and says where the first is."""
        return f"{counted(flags.sum(), noun)}, first on {self.rows.table.at(flags.argmax())}"


def find_entries(
    rows: Rows, amounts: np.ndarray, cash: Layers, options: Options
) -> tuple[Entries, np.ndarray, set[str]]:
    """The rows with any cash, their distinct days, and the names of the optional columns used."""
    is_filled = ~np.isnan(amounts)
    for values in cash.values():
        is_filled |= ~np.isnan(values)
    filled = rows.keep(is_filled)
    amounts = _as_positive(rows, amounts[is_filled])

    days = distinct_days(filled)
    n_days = int(days[-1] - days[0]) + 1
    size = len(rows.atm.values) * n_days
    check_limit("ATM-days", size, rows.table.name)
    day = (filled.dates.days - days[0]).astype(np.int64)
    # The codes are those of all rows, since an ATM without any amount keeps its place.
    index = rows.atm.codes[is_filled].astype(np.int64) * n_days + day

    optional, used = optional_layers(filled, amounts, options)
    of_cash = {name: values[is_filled] for name, values in cash.items()}
    layers = {"amounts": amounts, **optional, **of_cash}
    return Entries(filled, index, size, layers), days, used


def _as_positive(rows: Rows, amounts: np.ndarray) -> np.ndarray:
    """An account's statement writes every withdrawal with a minus sign."""
    if rows.amount.says.has("withdrawal") and np.nanmax(amounts) <= 0 and len(np.unique(amounts)) > 2:
        rows.table.notes.warn(
            f"No amount in '{rows.amount.name}' is positive, so the minus signs were dropped."
        )
        return np.abs(amounts)
    return amounts


def row_kind(entries: Entries, options: Options) -> RowKind:
    """Tells what a row is from how many an ATM has in a day, and at which times."""
    if options.count == "rows" and "counts" not in entries.layers:
        return "transaction"
    rows_a_day = np.bincount(entries.index)
    if rows_a_day.max() == 1:
        return "day"

    seconds = np.nan_to_num(entries.rows.dates.seconds)
    n_atm_days = np.count_nonzero(rows_a_day)
    if _days_with_several_times(entries, seconds) < _LOG_SHARE * n_atm_days:
        return "transaction" if _is_log_without_times(entries, rows_a_day) else "day"
    if "counts" in entries.layers and (entries.layers["counts"] > 1).any():
        return "interval"
    return "interval" if _fills_regular_slots(entries, seconds, rows_a_day) else "transaction"


def _days_with_several_times(entries: Entries, seconds: np.ndarray) -> int:
    one_time = np.zeros(entries.size, dtype=np.float32)
    one_time[entries.index] = seconds
    has_other_time = one_time[entries.index] != seconds
    return len(pd.unique(entries.index[has_other_time]))


def _is_log_without_times(entries: Entries, rows_a_day: np.ndarray) -> bool:
    if (rows_a_day > 1).sum() < _LOG_SHARE * np.count_nonzero(rows_a_day):
        return False
    # Rows that say 'withdrawal' and come in varying numbers each day are single ones.
    is_typed = len(np.unique(rows_a_day)) > 3 and any(map(holds_event_types, entries.rows.spare))
    return is_typed or entries.receipts() is not None


def _fills_regular_slots(entries: Entries, seconds: np.ndarray, rows_a_day: np.ndarray) -> bool:
    """Whether the rows stand one to a slot of the day, as hourly totals do and rounded times do not."""
    if (seconds % QUARTER_HOUR).any() or entries.receipts() is not None:
        return False
    slots_a_day = SECONDS_A_DAY // QUARTER_HOUR
    n_slots = len(pd.unique(entries.index * slots_a_day + seconds // QUARTER_HOUR))
    if n_slots <= 0.95 * len(seconds):
        return False

    n_atm_days = np.count_nonzero(rows_a_day)
    has_many_slots = n_slots >= 12 * n_atm_days
    has_zeros = np.mean(entries.amounts == 0) > 0.05
    n_full_days = np.count_nonzero(rows_a_day == rows_a_day.max())
    are_days_alike = n_full_days > max(7, 0.9 * n_atm_days)
    return bool(has_many_slots or has_zeros or are_days_alike)
