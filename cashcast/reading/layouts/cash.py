"""The columns that say what else happened to the cash: deposits, loads, balances and notes."""

import re
from typing import Any

import numpy as np

from cashcast.reading.arrays import Layers, from_first
from cashcast.reading.cells.names import fold, snake_case
from cashcast.reading.cells.numbers import has_decimal_commas, holds_numbers, parse_numbers
from cashcast.reading.cells.table import Column, Table
from cashcast.reading.cells.words import OPENING
from cashcast.reading.notes import Notes, counted
from cashcast.reading.options import Options
from forecasting.errors import InputError

# The names of layers. Each kind of banknote has one, such as 'notes 20'.
BALANCE = "recorded_balance"
CASH_LAYERS = ("deposits", "recorded_loads", BALANCE)
NOTES = "notes "
_NOTE_COLUMN = re.compile(r"(?:(?:bank)?notes?|bills?)_?(\d+)|(\d+)_?(?:(?:bank)?notes?|bills?)")


def cash_columns(table: Table, options: Options) -> dict[str, Column]:
    """The columns by the name of their layer. Notes are known by their headings, such as notes_20."""
    found = {}
    for layer in CASH_LAYERS:
        if name := getattr(options, layer):
            found[layer] = table.need(name, f"--{layer.replace('_', '-')}")
    if len(set(found.values())) < len(found):
        raise InputError(
            "--deposits, --recorded-loads and --recorded-balance each need a column of their own."
        )
    if BALANCE in found and is_opening_balance(found[BALANCE]):
        raise InputError(
            f"'{found[BALANCE].name}' seems to be the cash at the start of a day. Give --recorded-balance "
            "the closing balance; if this is it, rename the column."
        )

    named_otherwise = [table.find(name) for name in (options.amount, options.count) if name]
    for column in table.besides(*found.values(), *named_otherwise):
        heading = _NOTE_COLUMN.fullmatch(snake_case(column.name))
        if heading and holds_numbers(column):
            denomination = heading[1] or heading[2]
            found[NOTES + denomination] = column
    return found


def is_opening_balance(column: Column) -> bool:
    return bool(OPENING.search(snake_case(fold(column.name))))


def cash_layers(table: Table, columns: dict[str, Column], options: Options) -> Layers:
    """Each row's value in each of these columns."""
    layers = {}
    # The amounts have been read, and settle the numbers that could be read both ways.
    mark = "," if has_decimal_commas(table) else ""
    for layer, column in columns.items():
        if layer.startswith(NOTES):
            counts = parse_numbers(table, column, None, if_open="whole")
            layers[layer] = np.where(counts < 0, np.nan, counts)
        else:
            cash = parse_numbers(table, column, options.decimal, if_open=mark)
            layers[layer] = _checked_cash(table, column, layer, cash)
        table.notes.facts[layer.replace("_", " ").capitalize()] = f"'{column.name}'"
    return layers


def _checked_cash(table: Table, column: Column, layer: str, cash: np.ndarray) -> np.ndarray:
    if np.isnan(cash).all():
        raise InputError(f"Column '{column.name}' of {table.name} holds no numbers. Name another.")
    # A load may be negative, for cash taken away.
    if layer == "recorded_loads" or not (cash < 0).any():
        return cash
    if layer == "deposits" and not (cash > 0).any():
        table.notes.warn(f"No amount in '{column.name}' is positive, so the minus signs were dropped.")
        return np.abs(cash)
    raise InputError(f"{table.quote(column, np.argmax(cash < 0))} is negative. Correct it.")


def cash_fields(grids: Layers, notes: Notes) -> dict[str, Any]:
    """The panel's fields for deposits, loads, balances and notes."""
    fields: dict[str, Any] = {layer: grids.get(layer) for layer in CASH_LAYERS}
    if "deposits" in grids:
        fields["deposits"] = _with_blanks_settled(grids["deposits"], grids["amounts"], notes)
    counts = {float(name.removeprefix(NOTES)): grid for name, grid in grids.items() if name.startswith(NOTES)}
    fields["notes"] = counts or None
    return fields


def _with_blanks_settled(deposits: np.ndarray, amounts: np.ndarray, notes: Notes) -> np.ndarray:
    """Where no day says 0, an export leaves a day without deposits blank."""
    has_started = from_first(deposits > 0)
    is_blank = np.isnan(deposits) & np.isfinite(amounts) & has_started
    if not is_blank.any():
        return deposits
    blanks = counted(is_blank.sum(), "blank")
    if ((deposits == 0) & has_started).any():
        notes.warn(f"Took {blanks} among the deposits as unobserved, since other days say 0.")
        return deposits
    notes.warn(f"Took {blanks} among the deposits as no deposits, since no day says 0.")
    return np.where(is_blank, 0, deposits)
