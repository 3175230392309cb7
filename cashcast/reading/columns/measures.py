"""Finding the amount withdrawn, and the count and other banks' share that go with it."""

import re
from collections.abc import Iterable
from itertools import combinations

import numpy as np

from cashcast.reading.cells.names import understand
from cashcast.reading.cells.numbers import holds_numbers, rough_numbers
from cashcast.reading.cells.table import Column, Table, names_of
from cashcast.reading.files.header import is_unnamed
from forecasting.errors import InputError

_NET = re.compile(r"(?i)^net|[\W_]net$")
_NOT_WITHDRAWALS = (
    "deposit",
    "balance",
    "enquiry",
    "other",
    "average",
    "atm",
    "place",
    "id",
    "censored",
    "failure",
    "shifted",
)


def is_flag(column: Column) -> bool:
    """Whether the column holds nothing but 0 and 1."""
    return column.distinct <= 2 and set(column.sample()) <= {"0", "1", "0.0", "1.0"}


def find_amount(table: Table, columns: list[Column]) -> Column:
    """The one of `columns` that holds the amount withdrawn. Where several could, the user is asked."""
    is_nixtla_table = {"unique_id", "ds", "y"} <= {column.name for column in table.columns}
    if is_nixtla_table:
        return table.need("y", "--amount")
    numeric = [column for column in columns if holds_numbers(column)]
    named = _named_as_amounts(columns, numeric)
    candidates = named or _named_as_net_amounts(numeric) or _with_unknown_names(numeric)
    candidates = _narrowed(candidates, numeric)
    if not candidates:
        raise InputError(
            f"No column of amounts withdrawn was found in {table.name}, whose columns are "
            f"{names_of(table.columns)}. Counts, balances and deposits are never taken for it. "
            "Name it with --amount COL."
        )

    chosen = candidates[0]
    # Beside the amount on other banks' cards, 'amount_XYZ' is likely to be only the rest.
    may_be_a_part = not chosen.says.plain and not chosen.says.has("total")
    if named and len(candidates) == 1 and may_be_a_part:
        candidates = [chosen, *_foreign_columns(numeric)]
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


def _named_as_amounts(columns: list[Column], numeric: list[Column]) -> list[Column]:
    """Such a column stays a candidate when its cells are unreadable or empty, so that this is reported."""
    named = [column for column in columns if column.says.is_amount]
    filled = [column for column in named if column in numeric or (column.says.plain and _has_digits(column))]
    if filled:
        return [column for column in filled if not is_flag(column)] or filled
    return [column for column in named if column.says.plain and not column.distinct]


def _named_as_net_amounts(numeric: list[Column]) -> list[Column]:
    """Columns such as 'net withdrawals'."""
    of_withdrawals = [column for column in numeric if column.says.has("withdrawal")]
    return [column for column in of_withdrawals if understand(_NET.sub("", column.name)).is_amount]


def _with_unknown_names(numeric: list[Column]) -> list[Column]:
    # In English, 'data' is no date.
    unknown = [column for column in numeric if column.says.is_unknown or column.name.lower() == "data"]
    return [column for column in unknown if not is_flag(column)]


def _narrowed(candidates: list[Column], numeric: list[Column]) -> list[Column]:
    """Drops the candidates that are counts, amounts requested, or parts of another candidate."""
    amounts = [
        column for column in candidates if not any(_is_count_of(column, other) for other in candidates)
    ]
    amounts = [column for column in amounts if not column.says.has("wanted")] or amounts
    if len(amounts) <= 1:
        return amounts
    for column in amounts:
        if _is_sum_of_others(column, amounts, numeric) or _equals_all(column, amounts):
            return [column]

    # Beside the amount withdrawn, 'total cash' is what the ATM holds, or includes deposits.
    names = [column.says for column in amounts]
    if any(says.plain and says.has("withdrawal") and says.has("amount") for says in names):
        return [column for column in amounts if column.says.has("withdrawal") or not column.says.has("total")]
    return amounts


def _equals_all(column: Column, others: list[Column]) -> bool:
    return all(
        np.array_equal(other.codes, column.codes) and other.values.equals(column.values) for other in others
    )


def _has_digits(column: Column) -> bool:
    return any(letter.isdigit() for text in column.sample(10) for letter in text)


def _is_count_of(small: Column, large: Column) -> bool:
    """'Withdrawals' beside 'Amount' is a count if it is whole, far smaller and moves with the amount."""
    may_be_count = small.says.has("withdrawal") and not small.says.has("amount", "money")
    if not may_be_count or not large.says.has("amount") or is_flag(small):
        return False
    counts = rough_numbers(small)
    amounts = rough_numbers(large)
    both_positive = (counts > 0) & (amounts > 0)
    if not both_positive.any():
        return False
    counts = counts[both_positive]
    amounts = amounts[both_positive]

    has_fractions = (counts % 1).any()
    is_in_banknotes = np.mean(counts % 10 == 0) > 0.9
    if has_fractions or is_in_banknotes:
        return False
    low, high = np.quantile(amounts / counts, [0.1, 0.9])
    gives_steady_withdrawal = low >= 5 and high < 5 * low
    return bool(np.median(counts) < 2000 and gives_steady_withdrawal and np.ptp(amounts) > 0)


def _is_sum_of_others(whole: Column, candidates: list[Column], numeric: list[Column]) -> bool:
    """Whether the other candidates are parts that add up to this one, perhaps with other banks' share."""
    parts = [column for column in candidates if column is not whole]
    if len(parts) > 8:
        return False
    # What withdrawals are only a part of is not the amount withdrawn.
    if not whole.says.has("withdrawal") and any(part.says.has("withdrawal") for part in parts):
        return False

    shares = [column for column in numeric if column.says.has("foreign", "own")]
    shares = [column for column in shares if column.says.is_count == whole.says.is_count]
    rest = _row_sums([whole]) - _row_sums(parts)
    # A sum has two terms at least.
    fewest_shares = 1 if len(parts) < 2 else 0
    for n_shares in range(fewest_shares, 3):
        for chosen in combinations(shares[:4], n_shares):
            adds_up = np.abs(rest - _row_sums(chosen)) < 0.02
            if np.mean(adds_up) >= 0.98:
                return True
    return False


def _row_sums(columns: Iterable[Column]) -> np.ndarray | int:
    return sum(np.nan_to_num(rough_numbers(column)) for column in columns)


def _foreign_columns(columns: list[Column]) -> list[Column]:
    return [column for column in columns if _holds_foreign_amounts(column)]


def _holds_foreign_amounts(column: Column) -> bool:
    says = column.says
    is_named = says.only("foreign") or (says.has("foreign") and says.has("amount", "withdrawal"))
    if not is_named or says.is_count or says.has(*_NOT_WITHDRAWALS, "currency"):
        return False
    return not is_flag(column) and holds_numbers(column)


def find_foreign(columns: list[Column]) -> Column | None:
    """The amounts withdrawn with other banks' cards, if just one column could hold them."""
    found = _foreign_columns(columns)
    return found[0] if len(found) == 1 else None


def find_count(columns: list[Column], amount: Column) -> Column | None:
    """The number of withdrawals, if just one column could hold it."""
    numeric = [column for column in columns if holds_numbers(column)]
    counts = [column for column in numeric if column.says.is_count or _is_count_of(column, amount)]
    counts = [column for column in counts if not column.says.has(*_NOT_WITHDRAWALS, "foreign", "own")]
    candidates = [column for column in counts if column.says.has("withdrawal")]
    # Where there are deposits or transfers too, a count of transactions includes them.
    if not candidates and not any(map(_shows_other_business, numeric)):
        candidates = [column for column in counts if column.says.plain]
    if len(candidates) > 1:
        candidates = [column for column in candidates if _is_sum_of_others(column, candidates, numeric)]
    return candidates[0] if len(candidates) == 1 else None


def _shows_other_business(column: Column) -> bool:
    return column.says.has("deposit", "enquiry") and bool((rough_numbers(column) > 0).any())


def is_receipt(column: Column) -> bool:
    """Whether the column holds a number that identifies each transaction."""
    says = column.says
    is_named = says.has("transaction") and says.has("id") and not says.has("type", "count", "status")
    return is_named and column.distinct > 0.9 * len(column.codes)
