"""Finding the amount withdrawn, and the count and other banks' share that go with it."""

import re
from itertools import combinations

import numpy as np

from cashcast.reading.cells.names import understand
from cashcast.reading.cells.numbers import holds_numbers, rough_numbers
from cashcast.reading.cells.table import Column, Table, names_of
from cashcast.reading.files.header import is_unnamed
from forecasting.errors import InputError

_NET = re.compile(r"(?i)^net|[\W_]net$")
_NOT_WITHDRAWALS = (
    "deposit", "balance", "enquiry", "other", "average", "atm", "place", "id", "censored", "failure",
    "shifted",
)  # fmt: skip


def is_flag(column: Column) -> bool:
    return column.distinct <= 2 and set(column.sample()) <= {"0", "1", "0.0", "1.0"}


def find_amount(table: Table, columns: list[Column]) -> Column:
    if {"unique_id", "ds", "y"} <= {column.name for column in table.columns}:
        return table.need("y", "--amount")
    numeric = [column for column in columns if holds_numbers(column)]
    # A column that is named like the amount stays a candidate when its cells are unreadable.
    named = [c for c in columns if c.says.is_amount and (c in numeric or _has_digits(c))]
    named = [column for column in named if not is_flag(column)] or named
    named = named or [c for c in columns if c.says.is_amount and c.says.plain and not c.distinct]
    # In English, 'data' is no date.
    unknown = [c for c in numeric if (c.says.is_unknown or c.name.lower() == "data") and not is_flag(c)]
    net = [c for c in numeric if c.says.has("withdrawal") and understand(_NET.sub("", c.name)).is_amount]
    candidates = named or net or unknown
    candidates = [c for c in candidates if not any(_counts_of(c, other) for other in candidates)]
    candidates = [column for column in candidates if not column.says.has("wanted")] or candidates
    if len(candidates) > 1:
        wholes = [c for c in candidates if _totals(c, candidates, numeric) or _equals_all(c, candidates)]
        # Beside the amount withdrawn, 'total cash' is what the ATM holds, or includes deposits.
        if not wholes and any(
            c.says.plain and c.says.has("withdrawal") and c.says.has("amount") for c in candidates
        ):
            candidates = [c for c in candidates if c.says.has("withdrawal") or not c.says.has("total")]
        candidates = wholes[:1] or candidates
    if not candidates:
        raise InputError(
            f"No column of amounts withdrawn was found in {table.name}, whose columns are "
            f"{names_of(table.columns)}. Counts, balances and deposits are never taken for it. "
            "Name it with --amount COL."
        )
    chosen = candidates[0]
    if len(candidates) == 1 and not chosen.says.plain and not chosen.says.has("total"):
        # Beside the amount on other banks' cards, 'amount_XYZ' is likely to be only the rest.
        candidates += _foreign_columns(numeric) if named else []
    if len(candidates) > 1:
        raise InputError(
            f"{table.name} has several columns that could be the amount withdrawn: {names_of(candidates)}. "
            "Choose one with --amount COL."
        )
    if not named and not is_unnamed(chosen):
        table.notes.warn(
            f"No column of {table.name} has a known name for the amount withdrawn, so '{chosen.name}' was "
            "taken. Confirm or change that with --amount COL."
        )
    return chosen


def _equals_all(column: Column, columns: list[Column]) -> bool:
    return all(np.array_equal(c.codes, column.codes) and c.values.equals(column.values) for c in columns)


def _has_digits(column: Column) -> bool:
    return column.says.plain and any(letter.isdigit() for text in column.sample(10) for letter in text)


def _counts_of(small: Column, large: Column) -> bool:
    """'Withdrawals' beside 'Amount' is a count if it is whole, far smaller and moves with the amount."""
    if not small.says.has("withdrawal") or small.says.has("amount", "money") or not large.says.has("amount"):
        return False
    if is_flag(small):
        return False
    counts = rough_numbers(small)
    amounts = rough_numbers(large)
    both = (counts > 0) & (amounts > 0)
    if not both.any() or (counts[both] % 1).any() or np.mean(counts[both] % 10 == 0) > 0.9:
        return False
    low, high = np.quantile(amounts[both] / counts[both], [0.1, 0.9])
    return bool(np.median(counts[both]) < 2000 and low >= 5 and high < 5 * low and np.ptp(amounts[both]) > 0)


def _totals(whole: Column, candidates: list[Column], numeric: list[Column]) -> bool:
    """Whether the other candidates are parts that add up to this one, perhaps with other banks' share."""
    parts = [column for column in candidates if column is not whole]
    if len(parts) > 8 or (not whole.says.has("withdrawal") and any(p.says.has("withdrawal") for p in parts)):
        return False
    shares = [c for c in numeric if c.says.has("foreign", "own") and c.says.is_count == whole.says.is_count]
    rest = np.nan_to_num(rough_numbers(whole)) - sum(np.nan_to_num(rough_numbers(part)) for part in parts)
    for size in range(len(parts) < 2, min(len(shares), 2) + 1):
        for chosen in combinations(shares[:4], size):
            left = rest - sum(np.nan_to_num(rough_numbers(share)) for share in chosen)
            if np.mean(np.abs(left) < 0.02) >= 0.98:
                return True
    return False


def _foreign_columns(columns: list[Column]) -> list[Column]:
    return [
        column
        for column in columns
        if column.says.has("foreign")
        and (column.says.has("amount", "withdrawal") or column.says.only("foreign"))
        and not (column.says.is_count or column.says.has(*_NOT_WITHDRAWALS, "currency") or is_flag(column))
        and holds_numbers(column)
    ]


def find_foreign(columns: list[Column]) -> Column | None:
    found = _foreign_columns(columns)
    return found[0] if len(found) == 1 else None


def find_count(columns: list[Column], amount: Column) -> Column | None:
    numeric = [column for column in columns if holds_numbers(column)]
    counts = [
        column
        for column in numeric
        if (column.says.is_count or _counts_of(column, amount))
        and not (column.says.has(*_NOT_WITHDRAWALS, "foreign", "own"))
    ]
    # Where there are deposits or transfers too, a count of transactions includes them.
    has_more = any(c.says.has("deposit", "enquiry") and (rough_numbers(c) > 0).any() for c in numeric)
    general = [column for column in counts if column.says.plain and not has_more]
    counts = [column for column in counts if column.says.has("withdrawal")] or general
    if len(counts) > 1:
        counts = [column for column in counts if _totals(column, counts, numeric)]
    return counts[0] if len(counts) == 1 else None


def is_receipt(column: Column) -> bool:
    """A number that identifies each transaction."""
    says = column.says
    named = says.has("transaction") and says.has("id") and not says.has("type", "count", "status")
    return named and column.distinct > 0.9 * len(column.codes)
