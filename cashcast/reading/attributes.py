"""The file of attributes: one row for each ATM, with its own costs, limits, place and groups."""

import re

import numpy as np
import pandas as pd

from cashcast.config.declarations import SETTINGS
from cashcast.config.declarations.kinds import Unit
from cashcast.config.keywords import Source
from cashcast.config.term_names import PER_ATM
from cashcast.reading.cells import words
from cashcast.reading.cells.names import snake_case
from cashcast.reading.cells.numbers import holds_numbers, is_missing, parse_numbers
from cashcast.reading.cells.table import Column, Table
from cashcast.reading.notes import Notes
from cashcast.reading.options import Options
from cashcast.reading.side_files import by_atm, id_column, labels_of, one_row_each, open_side
from forecasting.errors import InputError

_ALIASES = {"lat": "latitude", "lon": "longitude", "lng": "longitude", "long": "longitude"}
_CURRENCY_ENDING = re.compile(rf"(_in)?_({'|'.join(words.CURRENCY_CODES.split())})$")
_MUST_BE_NUMBERS = ("capacity", "visit_cost", "holding", "penalty", "shortage", "latitude", "longitude")
# The names of columns that stay text even if they hold digits alone.
_LABEL = re.compile(r"(^|_)(group|cluster|region|zone|route|segment|type|id|code|zip|postcode|phone)$")
_LISTS = [name for name, setting in SETTINGS.items() if setting.per_atm and setting.kind.unit is Unit.LIST]


def attributes_table(source: Source, options: Options, notes: Notes) -> pd.DataFrame:
    """The attributes under their snake-case names, indexed by the ATM's id."""
    table = open_side(source, options, "attributes", lambda table: id_column(table, options), notes)
    table = by_atm(table, options)
    ids, *columns = table.columns
    values = {"atm": labels_of(ids)}
    for column in columns:
        name = _CURRENCY_ENDING.sub("", snake_case(column.name))
        name = _ALIASES.get(name, name)
        if name in values:
            raise InputError(f"{table.name} has two columns that both mean '{name}'. Rename or remove one.")
        values[name] = _read_attribute(table, column, name, options)
    return one_row_each(table, pd.DataFrame(values), ["atm"]).set_index("atm")


def _read_attribute(table: Table, column: Column, name: str, options: Options) -> np.ndarray:
    """Each row's value, as a number where that suits the attribute and else as text."""
    if _is_numeric(column, name):
        is_angle = name in ("latitude", "longitude")
        if_open = "fractions" if is_angle else options.decimal
        try:
            return parse_numbers(table, column, None, if_open=if_open or "")
        except InputError as error:
            if name in _MUST_BE_NUMBERS or "--decimal" in str(error):
                raise
            table.notes.warn(f"Column '{column.name}' was kept as text: {error}")
    texts = [None if _is_unknown(text, name) else text for text in labels_of(column)]
    return np.array(texts, dtype=object)


def _is_numeric(column: Column, name: str) -> bool:
    # A term with a unit, such as 5% or 12 bp, stays text here and is read with the other terms.
    unit = r"\d.*(%|/|bp|\s[a-z])" if name == "holding" else r"\d\s*(%|bp)"
    if name in PER_ATM and any(re.search(unit, text.lower()) for text in column.text.to_pylist()):
        return False
    if name in _MUST_BE_NUMBERS:
        return True
    if name in _LISTS or _LABEL.search(name):
        return False
    has_leading_zeros = any(re.match(r"0\d", text) for text in column.sample())
    return holds_numbers(column) and not has_leading_zeros


def _is_unknown(text: str, name: str) -> bool:
    # 'NA' can be a region's name, and 'none' says that an ATM can be served on every day.
    if text == "NA" or (name == "no_service" and text.lower() == "none"):
        return False
    return is_missing(text)
