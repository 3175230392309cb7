"""Which rows count: those that the user asks for, and only if they are all of one kind."""

import numpy as np

from cashcast.reading.cells import words
from cashcast.reading.cells.names import fold, understand, word_set
from cashcast.reading.cells.numbers import currency_of, holds_numbers, is_missing
from cashcast.reading.cells.table import Column, Table
from cashcast.reading.notes import counted, listed
from forecasting.errors import InputError

_NOT_WITHDRAWALS = ("deposit", "balance", "enquiry", "count")
_YES_OR_NO = word_set(f"0 1 {words.YES} {words.NO}")
# Withdrawal and deposit, or debit and credit.
_DIRECTIONS = ({"w", "d"}, {"dr", "cr"})
# A column with more distinct values than this holds no currencies, types or outcomes.
_MOST_CODES = 200


def apply_where(table: Table, where: dict[str, list[str]]) -> Table:
    """Keeps the rows that have an accepted value in each of these columns."""
    for name, accepted in where.items():
        table = _keep_accepted(table, table.need(name, "--where"), accepted)
    return table


def _keep_accepted(table: Table, column: Column, accepted: list[str]) -> Table:
    values = [_spelling(text) for text in column.text.to_pylist()]
    for value in accepted:
        if _spelling(value) not in values:
            raise InputError(
                f"No row of {table.name} has '{value}' in column '{column.name}'. "
                f"Give --where one of: {listed(column.sample(20), 20)}."
            )
    is_wanted = np.isin(np.array(values, dtype=object), [_spelling(value) for value in accepted])
    kept = table.keep(is_wanted[column.codes])

    fact = f"{listed(accepted)}: {len(kept):,} of {counted(len(table), 'row')}"
    others = column.text.filter(~is_wanted).to_pylist()
    if others:
        fact += f"; left out {listed(others)}"
    table.notes.facts[f"Where {column.name}"] = fact
    return kept


def _spelling(text: str) -> str:
    """WITHDRAWAL, withdrawal and 'Withdrawal.' are one value, or a filter would drop rows unseen."""
    return " ".join(fold(text).split()).rstrip(".")


def holds_currencies(column: Column) -> bool:
    says = column.says
    if says.has("currency"):
        return not says.is_measure and not says.has("other") and column.distinct < _MOST_CODES
    values = [text for text in column.sample(30) if not is_missing(text)]
    return bool(values) and all(map(_is_surely_a_currency, values))


def _is_surely_a_currency(text: str) -> bool:
    # R is the sign of the rand, but a lone letter is more often a code for something else.
    is_lone_letter = len(text) == 1 and text.isalpha()
    return bool(currency_of(text)) and not is_lone_letter


def holds_event_types(column: Column) -> bool:
    """Whether it has cells such as WITHDRAWAL and REFILL, whatever the column is called."""
    if not column.is_text or column.distinct > 60 or _describes(column, "card"):
        return False
    texts = column.sample()
    in_lower_case = {text.lower() for text in texts}
    if column.distinct < 6 and any(pair <= in_lower_case for pair in _DIRECTIONS):
        return True
    types = [text for text in texts if understand(text).has("withdrawal", *_NOT_WITHDRAWALS)]
    return bool(types) and len(types) >= len(texts) / 2


def _describes(column: Column, *things: str) -> bool:
    """'card_type' is about the card, but 'card_transaction_type' is not."""
    return column.says.has(*things) and not column.says.has("transaction")


def refuse_currencies(table: Table, columns: list[Column]) -> None:
    """Refuses a table in which one of these columns names several currencies."""
    for column in filter(holds_currencies, columns):
        texts = [text for text in column.sample() if not is_missing(text)]
        by_currency = {currency_of(text) or text.lower(): text for text in texts}
        if len(by_currency) > 1:
            raise _mixed(table, column, "currency", list(by_currency.values()))


def refuse_event_types(table: Table, columns: list[Column], atm: Column, is_log: bool) -> None:
    """Refuses a table in which one of these columns shows that not all rows are withdrawals."""
    for column in columns:
        is_type = holds_event_types(column) or _is_named_type(column, atm, is_log)
        if not is_type or holds_currencies(column):
            continue
        by_spelling = {_spelling(text): text for text in column.sample()}
        kinds = list(by_spelling.values())
        if len(kinds) > 1 and (is_log or not _is_remark(column)):
            raise _mixed(table, column, "type of event", kinds)
        if len(kinds) != 1:
            continue
        says = understand(kinds[0])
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
        counts = np.bincount(column.codes[amounts > 0], minlength=len(column.values))
        commonest_first = np.argsort(-counts)[: np.count_nonzero(counts)]
        texts = column.text.take(commonest_first).to_pylist()
        # In a column of errors, an empty cell is an outcome too: that of success.
        outcomes = {_spelling(text) for text in texts if text or column.says.has("failure")}
        if len(outcomes) > 1:
            raise _mixed(table, column, "status", texts)


def _holds_outcomes(column: Column) -> bool:
    """Whether the column says how each transaction ended."""
    says = column.says
    if column.distinct > _MOST_CODES:
        return False
    if _describes(column, "atm", "place", "card", "day", "holiday", "festival"):
        return False
    if says.has("status", "failure"):
        return not says.has("other", "amount", "count", "time")
    # As in 'is_reversal' or 'dispensed'.
    if says.has("deposit", "enquiry", "withdrawal") and _holds_yes_or_no(column):
        return True
    return column.is_text and any(map(_names_a_failure, column.sample()))


def _holds_yes_or_no(column: Column) -> bool:
    return {text.lower() for text in column.sample()} <= _YES_OR_NO


def _names_a_failure(text: str) -> bool:
    says = understand(text)
    return says.has("failure") and says.only("failure", "status", "transaction", "enquiry")


def _is_named_type(column: Column, atm: Column, is_log: bool) -> bool:
    """Whether the heading says that the column holds each row's type of event."""
    says = column.says
    if _describes(column, "atm", "place", "card") or column.distinct > _MOST_CODES or says.is_measure:
        return False
    if says.has("day", "holiday", "festival", "other", "status", "failure", "censored"):
        return False

    has_few_values = column.distinct < len(column.codes) / 10
    is_transaction_code = is_log and says.has("transaction") and says.has("id") and has_few_values
    is_bare_transaction = is_log and says.only("transaction", "event") and not holds_numbers(column)
    if not (says.has("type") or is_transaction_code or is_bare_transaction):
        return False
    # A bare 'type' that never changes for an ATM describes the ATM.
    return says.has("transaction") or (is_log and _varies_within_an_atm(column, atm))


def _varies_within_an_atm(column: Column, atm: Column) -> bool:
    one_value = np.zeros(len(atm.values), dtype=column.codes.dtype)
    one_value[atm.codes] = column.codes
    return bool((one_value[atm.codes] != column.codes).any())


def _mixed(table: Table, column: Column, noun: str, values: list[str]) -> InputError:
    example = next((text for text in values if understand(text).has("withdrawal")), values[0])
    condition = f"{column.name}={example}"
    needs_quotes = not condition.replace("=", "_").isidentifier()
    if needs_quotes:
        condition = f'"{condition}"'
    more = "" if noun == "currency" else " Repeat --where to keep several."
    return InputError(
        f"Column '{column.name}' of {table.name} has more than one {noun}: {listed(values)}. "
        f"Choose the rows to keep, as in --where {condition}.{more}"
    )
