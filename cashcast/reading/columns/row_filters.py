"""Which rows count: those that the user asks for, and only if they are all of one kind."""

import numpy as np

from cashcast.reading.cells import words
from cashcast.reading.cells.names import fold, understand, word_set
from cashcast.reading.cells.numbers import currency_of, holds_numbers, is_missing
from cashcast.reading.cells.table import Column, Table
from cashcast.reading.notes import counted, listed
from forecasting.errors import InputError

_NOT_WITHDRAWALS = ("deposit", "balance", "enquiry", "count")
_MARKS = word_set(f"0 1 {words.YES} {words.NO}")
_DIRECTIONS = ({"w", "d"}, {"dr", "cr"})


def apply_where(table: Table, where: dict[str, list[str]]) -> Table:
    for name, accepted in where.items():
        column = table.need(name, "--where")
        values = [_spelling(text) for text in column.text.to_pylist()]
        if absent := [value for value in accepted if _spelling(value) not in values]:
            raise InputError(
                f"No row of {table.name} has '{absent[0]}' in column '{column.name}'. "
                f"Give --where one of: {listed(column.sample(20), 20)}."
            )
        wanted = np.isin(np.array(values, dtype=object), [_spelling(value) for value in accepted])
        others = column.text.filter(~wanted).to_pylist()
        before = len(table)
        table = table.keep(wanted[column.codes])
        kept = f"{listed(accepted)}: {len(table):,} of {counted(before, 'row')}"
        table.notes.facts[f"Where {column.name}"] = kept + (f"; left out {listed(others)}" if others else "")
    return table


def _spelling(text: str) -> str:
    """WITHDRAWAL, withdrawal and 'Withdrawal.' are one value, or a filter would drop rows unseen."""
    return " ".join(fold(text).split()).rstrip(".")


def holds_currencies(column: Column) -> bool:
    values = [text for text in column.sample(30) if not is_missing(text)]
    if column.says.has("currency"):
        return not column.says.is_measure and not column.says.has("other") and column.distinct < 200
    return bool(values) and all(
        currency_of(text) and (len(text) > 1 or not text.isalpha()) for text in values
    )


def holds_event_types(column: Column) -> bool:
    """Cells such as WITHDRAWAL and REFILL, whatever the column is called."""
    if not column.is_text or column.distinct > 60 or _describes(column, "card"):
        return False
    if (
        any(pair <= {text.lower() for text in column.sample()} for pair in _DIRECTIONS)
        and column.distinct < 6
    ):
        return True
    meanings = [understand(text) for text in column.sample()]
    telling = [says for says in meanings if says.has("withdrawal", *_NOT_WITHDRAWALS)]
    return bool(telling) and 2 * len(telling) >= len(meanings)


def _describes(column: Column, *things: str) -> bool:
    """'card_type' is about the card, but 'card_transaction_type' is not."""
    return column.says.has(*things) and not column.says.has("transaction")


def refuse_currencies(table: Table, columns: list[Column]) -> None:
    for column in filter(holds_currencies, columns):
        values = {currency_of(text) or text.lower(): text for text in column.sample() if not is_missing(text)}
        if len(values) > 1:
            raise _mixed(table, column, "currency", list(values.values()))


def refuse_event_types(table: Table, columns: list[Column], atm: Column, is_log: bool) -> None:
    for column in columns:
        is_type = holds_event_types(column) or _is_named_type(column, atm, is_log)
        if not is_type or holds_currencies(column):
            continue
        kinds = list({_spelling(text): text for text in column.sample()}.values())
        if len(kinds) > 1 and (is_log or not _is_remark(column)):
            raise _mixed(table, column, "type of event", kinds)
        says = understand(kinds[0] if len(kinds) == 1 else "")
        if says.has(*_NOT_WITHDRAWALS) and not says.has("withdrawal"):
            raise InputError(
                f"Every row of {table.name} is '{kinds[0]}' in column '{column.name}', not a withdrawal. "
                f"Export the withdrawals, or confirm with --where '{column.name}={kinds[0]}'."
            )


def _is_remark(column: Column) -> bool:
    """On a daily row, 'High demand' or 'Cash dispenser' describes the day or the ATM, and not the amount."""
    is_named = _describes(column, "atm", "place", "withdrawal", "wanted", "status")
    return is_named and not any(understand(text).only("withdrawal") for text in column.sample())


def refuse_failures(table: Table, columns: list[Column], amounts: np.ndarray) -> None:
    """Refuses a log in which transactions with an amount ended in different ways."""
    for column in filter(_holds_outcomes, columns):
        rows = np.bincount(column.codes[amounts > 0], minlength=len(column.values))
        texts = column.text.take(np.argsort(-rows)[: np.count_nonzero(rows)]).to_pylist()
        if len({_spelling(text) for text in texts if text or column.says.has("failure")}) > 1:
            raise _mixed(table, column, "status", texts)


def _holds_outcomes(column: Column) -> bool:
    says = column.says
    if column.distinct > 200 or _describes(column, "atm", "place", "card", "day", "holiday", "festival"):
        return False
    if says.has("status", "failure"):
        return not says.has("other", "amount", "count", "time")
    if says.has("deposit", "enquiry", "withdrawal") and {t.lower() for t in column.sample()} <= _MARKS:
        return True
    return column.is_text and any(
        cell.has("failure") and cell.only("failure", "status", "transaction", "enquiry")
        for cell in map(understand, column.sample())
    )


def _is_named_type(column: Column, atm: Column, is_log: bool) -> bool:
    says = column.says
    if _describes(column, "atm", "place", "card") or column.distinct > 200:
        return False
    if says.has("day", "holiday", "festival", "other", "status", "failure", "censored"):
        return False
    coded = says.has("transaction") and says.has("id") and is_log and column.distinct < len(column.codes) / 10
    if not (says.has("type") or coded or (is_log and says.only("transaction", "event"))):
        return False
    if says.is_measure or (holds_numbers(column) and not (says.has("type") or coded)):
        return False
    # A bare 'type' that never changes for an ATM describes the ATM.
    each_atm = np.zeros(len(atm.values), dtype=column.codes.dtype)
    each_atm[atm.codes] = column.codes
    return says.has("transaction") or (is_log and bool((each_atm[atm.codes] != column.codes).any()))


def _mixed(table: Table, column: Column, noun: str, values: list[str]) -> InputError:
    example = next((text for text in values if understand(text).has("withdrawal")), values[0])
    condition = f"{column.name}={example}"
    quoted = condition if condition.replace("=", "_").isidentifier() else f'"{condition}"'
    more = "" if noun == "currency" else " Repeat --where to keep several."
    return InputError(
        f"Column '{column.name}' of {table.name} has more than one {noun}: {listed(values)}. "
        f"Choose the rows to keep, as in --where {quoted}.{more}"
    )
