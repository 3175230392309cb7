"""Which rows count: those that the user asks for, and only if they are all of one kind."""

import numpy as np

from cashcast.reading.names import fold, understand
from cashcast.reading.notes import counted, listed
from cashcast.reading.numbers import currency_of, holds_numbers, is_missing
from cashcast.reading.table import Column, Table
from forecasting.errors import InputError

_NOT_WITHDRAWALS = ("deposit", "balance", "enquiry", "count")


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
        before, table = len(table), table.keep(wanted[column.codes])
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
    if not column.is_text or column.distinct > 60:
        return False
    meanings = [understand(text) for text in column.sample()]
    telling = [says for says in meanings if says.has("withdrawal", *_NOT_WITHDRAWALS)]
    return bool(telling) and 2 * len(telling) >= len(meanings)


def refuse_mixed(table: Table, columns: list[Column], atm: Column, chosen: list[str], is_log: bool) -> None:
    """Refuses rows that cannot be added up. `chosen` are the columns that --where has narrowed."""
    for column in columns:
        says = column.says
        if holds_currencies(column):
            values = {
                currency_of(text) or text.lower(): text for text in column.sample() if not is_missing(text)
            }
            if len(values) > 1:
                raise _mixed(table, column, "currency", list(values.values()))
        elif column.name in chosen:
            continue
        elif holds_event_types(column) or _is_named_type(column, atm, is_log):
            kinds = list({_spelling(text): text for text in column.sample()}.values())
            if len(kinds) > 1:
                raise _mixed(table, column, "status" if says.has("status") else "type of event", kinds)
            if (
                kinds
                and understand(kinds[0]).has(*_NOT_WITHDRAWALS)
                and not understand(kinds[0]).has("withdrawal")
            ):
                raise InputError(
                    f"Every row of {table.name} is '{kinds[0]}' in column '{column.name}', not a withdrawal. "
                    f"Export the withdrawals, or confirm with --where '{column.name}={kinds[0]}'."
                )


def _is_named_type(column: Column, atm: Column, is_log: bool) -> bool:
    says = column.says
    if says.has("atm", "place", "card", "day", "holiday", "festival", "other") or column.distinct > 200:
        return False
    if says.has("status"):
        return is_log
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
