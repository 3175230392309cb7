"""Columns that say for how much of a day an ATM was in service."""

import re

import numpy as np

from cashcast.reading.cells.names import fold, snake_case
from cashcast.reading.cells.numbers import holds_numbers, is_missing, rough_numbers
from cashcast.reading.cells.table import Column, Table
from forecasting.errors import InputError

_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?")
_UNITS_A_DAY = {"sec(ond)?s?": 86400, "min(ute[sn]?|s)?": 1440, "h|hrs?|hours?|stunden": 24}
_PERCENT = "pct|percent(age)?|prozent"
_USUAL_WEEKS, _LEAST_WEEKS = 8, 4


def time_in_service(table: Table, column: Column, row_days: float) -> np.ndarray | None:
    """For each row, in any unit. None if the column only says yes or no, or gives downtime in no unit."""
    texts = [text for text in column.sample() if not is_missing(text)] if column.is_text else []
    if any(_CLOCK.fullmatch(text) for text in texts):
        values, whole = np.array([_days(text) for text in column.text.to_pylist()])[column.codes], row_days
    elif holds_numbers(column):
        values, whole = _numbers(column), _whole_row(column, row_days)
    elif texts and all(text.endswith("%") for text in texts):
        values, whole = _numbers(column), 100
    else:
        return None
    if column.is_text:
        written = ~np.array([is_missing(text) for text in column.text.to_pylist()])[column.codes]
        if (unread := written & np.isnan(values)).any():
            raise InputError(
                f"{table.quote(column, unread.argmax())} is not a time or a share like the rest of its "
                "column. Correct it, or add --censored none."
            )
    if column.says.has("running"):
        is_flag = not whole and np.isin(values[~np.isnan(values)], (0, 1)).all()
        return None if is_flag else np.where(values < 0, np.nan, values)
    return np.clip(1 - np.nan_to_num(values) / whole, 0, 1) if whole else None


def share_of_usual(service: np.ndarray) -> np.ndarray:
    """ATMs × days, over the usual service on that weekday: a shop's regular closing hours are no outage.

    The usual is the second highest of the latest weeks, so that it depends on no later day or stray value.
    """
    highest, second, known = np.zeros((3, *service.shape))
    for days in range(0, min(7 * _USUAL_WEEKS, service.shape[1]), 7):
        earlier = np.pad(service[:, : service.shape[1] - days], ((0, 0), (days, 0)), constant_values=np.nan)
        second = np.fmax(second, np.minimum(highest, earlier))
        highest = np.fmax(highest, earlier)
        known += earlier > 0
    usual = np.where(known >= _LEAST_WEEKS, second, np.fmax.accumulate(service, axis=1))
    return np.minimum(service / np.where(usual > 0, usual, 1), 1)


def _whole_row(column: Column, row_days: float) -> float:
    """The value that stands for all of a row's time, or 0 if the name gives no unit."""
    tokens = snake_case(fold(column.name) if not column.name.isascii() else column.name).split("_")
    if "%" in column.name or any(re.fullmatch(_PERCENT, token) for token in tokens):
        # A spreadsheet stores 80% as 0.8, but 0.8 may also mean 0.8%.
        return 100 if column.says.has("running") or (_numbers(column) > 1).any() else 0
    units = (count for unit, count in _UNITS_A_DAY.items() if any(re.fullmatch(unit, t) for t in tokens))
    return next(units, 0) * row_days


def _numbers(column: Column) -> np.ndarray:
    if not column.is_text:
        return rough_numbers(column)
    percents = [re.fullmatch(r"(\d+(?:[.,]\d+)?)\s*%", text) for text in column.text.to_pylist()]
    signed = np.array([float(found[1].replace(",", ".")) if found else np.nan for found in percents])
    return np.fmax(rough_numbers(column), signed[column.codes])


def _days(text: str) -> float:
    if (clock := _CLOCK.fullmatch(text)) is None:
        return 0 if text == "0" else np.nan
    hours, minutes, seconds = (int(part or 0) for part in clock.groups())
    return (hours + minutes / 60 + seconds / 3600) / 24
