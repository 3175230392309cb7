"""The columns that say what else happened to the cash: deposits, loads, balances and notes."""

import re

import numpy as np
import pandas as pd

from cashcast.reading.cells.names import fold, snake_case
from cashcast.reading.cells.numbers import holds_numbers, parse_numbers
from cashcast.reading.cells.table import Column, Table
from cashcast.reading.cells.words import OPENING
from cashcast.reading.notes import Notes, counted
from cashcast.reading.options import Options
from forecasting.errors import InputError

BALANCE = "recorded_balance"
NOTES = "notes "
_NOTE_COLUMN = re.compile(r"(?:(?:bank)?notes?|bills?)_?(\d+)|(\d+)_?(?:(?:bank)?notes?|bills?)")


def cash_columns(table: Table, options: Options) -> dict[str, Column]:
    """By the name of their layer. Notes are known by their headings, such as notes_20."""
    named = {layer: getattr(options, layer) for layer in ("deposits", "recorded_loads", BALANCE)}
    found = {layer: table.need(name, f"--{layer.replace('_', '-')}") for layer, name in named.items() if name}
    if len(set(found.values())) < len(found):
        raise InputError(
            "--deposits, --recorded-loads and --recorded-balance each need a column of their own."
        )
    if BALANCE in found and OPENING.search(snake_case(fold(found[BALANCE].name))):
        raise InputError(
            f"'{found[BALANCE].name}' seems to be the cash at the start of a day. Give --recorded-balance "
            "the closing balance; if this is it, rename the column."
        )
    taken = [*found.values(), *(table.find(name) for name in (options.amount, options.count) if name)]
    for column in table.besides(*taken):
        if (match := _NOTE_COLUMN.fullmatch(snake_case(column.name))) and holds_numbers(column):
            found[NOTES + (match[1] or match[2])] = column
    return found


def cash_layers(table: Table, columns: dict[str, Column], options: Options) -> dict[str, np.ndarray]:
    """For each row. A load may be negative, for cash taken away."""
    layers = {}
    mark = "," if "Decimal mark" in table.notes.facts else ""
    for layer, column in columns.items():
        is_count = layer.startswith(NOTES)
        values = parse_numbers(
            table, column, None if is_count else options.decimal, "whole" if is_count else mark
        )
        if layer == "deposits" and not (values > 0).any() and (values < 0).any():
            table.notes.warn(f"No amount in '{column.name}' is positive, so the minus signs were dropped.")
            values = np.abs(values)
        if is_count:
            values = np.where(values < 0, np.nan, values)
        elif np.isnan(values).all():
            raise InputError(f"Column '{column.name}' of {table.name} holds no numbers. Name another.")
        elif layer != "recorded_loads" and (values < 0).any():
            raise InputError(f"{table.quote(column, np.argmax(values < 0))} is negative. Correct it.")
        layers[layer] = values
        table.notes.facts[layer.replace("_", " ").capitalize()] = f"'{column.name}'"
    return layers


def panel_layers(grids: dict[str, np.ndarray], notes: Notes) -> dict:
    """The fields of the panel. Where no day says 0, an export leaves a day without deposits blank."""
    found: dict = {layer: grids.get(layer) for layer in ("deposits", "recorded_loads", BALANCE)}
    if (deposits := found["deposits"]) is not None:
        started = np.logical_or.accumulate(deposits > 0, axis=1)
        if (blank := np.isnan(deposits) & np.isfinite(grids["amounts"]) & started).any():
            are_none = not ((deposits == 0) & started).any()
            meaning = "no deposits, since no day says 0" if are_none else "unobserved, since other days say 0"
            notes.warn(f"Took {counted(blank.sum(), 'blank')} among the deposits as {meaning}.")
            deposits = np.where(blank & are_none, 0, deposits)
        found["deposits"] = deposits
    counts = {float(name.removeprefix(NOTES)): grid for name, grid in grids.items() if name.startswith(NOTES)}
    return found | {"notes": counts or None}


def attributes_in_rows(table: Table, ids: Column, names: tuple[str, ...]) -> pd.DataFrame | None:
    """The columns that hold one value for each ATM, as text."""
    found = {}
    for column in (table.need(name, "--attribute-columns").as_labels() for name in names):
        pairs = pd.DataFrame({"atm": ids.codes, "value": column.codes})[~column.blank[column.codes]]
        pairs = pairs.drop_duplicates()
        if (changed := pairs.duplicated("atm")).any():
            row = int(changed.idxmax())
            raise InputError(
                f"{table.quote(column, row)} differs from an earlier row of ATM {ids.cell(row)}. "
                "Give each ATM one value, or put it in an --attributes file."
            )
        atms, values = (np.array(one.text.to_pylist(), dtype=object) for one in (ids, column))
        found[snake_case(column.name)] = pd.Series(values[pairs["value"]], atms[pairs["atm"]])
    return pd.DataFrame(found).rename_axis("atm") if found else None
