"""Columns that say for how much of a day an ATM was in service."""

import re
from collections.abc import Callable

import numpy as np

from cashcast.reading.cells.names import snake_case
from cashcast.reading.cells.numbers import holds_numbers, is_missing, parse_numbers
from cashcast.reading.cells.table import Column, Table
from forecasting.errors import InputError

_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?")
_UNITS_A_DAY = {"sec(ond)?s?": 86400, "min(ute[sn]?|s)?": 1440, "h|hrs?|hours?|stunden": 24}
_PERCENT = "pct|percent(age)?|prozent"
_USUAL_WEEKS = 8
_LEAST_WEEKS = 4


def time_in_service(table: Table, column: Column, row_days: float) -> np.ndarray | None:
    """For each row, in any unit. None if the column only says yes or no, or gives downtime in no unit."""
    texts = [text for text in column.sample() if not is_missing(text)] if column.is_text else []
    words = snake_case(column.name).split("_")
    whole = row_days * next((count for unit, count in _UNITS_A_DAY.items() if _has(words, unit)), 0)
    if any(_CLOCK.fullmatch(text) for text in texts):
        values = _spelt(table, column, _days)
        whole = row_days
    elif any(text.endswith("%") for text in texts):
        values = _spelt(table, column, _percent)
        whole = 100
    elif holds_numbers(column):
        values = parse_numbers(table, column, None, if_open="whole" if whole > 24 * row_days else "fractions")
        # A spreadsheet stores 80% as 0.8, but 0.8 may also mean 0.8%.
        whole = 100 if ("%" in column.name or _has(words, _PERCENT)) and (values > 1).any() else whole
    else:
        return None
    if column.says.has("running"):
        is_flag = np.isin(values[~np.isnan(values)], (0, 1)).all()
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


def _has(words: list[str], pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words)


def _spelt(table: Table, column: Column, read: Callable[[str], float | None]) -> np.ndarray:
    values = [
        np.nan if is_missing(text) else 0 if text == "0" else read(text) for text in column.text.to_pylist()
    ]
    if (unread := np.array([value is None for value in values])[column.codes]).any():
        raise InputError(
            f"{table.quote(column, unread.argmax())} is not a time or a share like the rest of its column. "
            "Correct it, or add --censored none."
        )
    return np.array(values, dtype=float)[column.codes]


def _percent(text: str) -> float | None:
    found = re.fullmatch(r"(\d+(?:[.,]\d+)?)\s*%", text)
    return float(found[1].replace(",", ".")) if found else None


def _days(text: str) -> float | None:
    if (clock := _CLOCK.fullmatch(text)) is None:
        return None
    hours, minutes, seconds = (int(part or 0) for part in clock.groups())
    return (hours + minutes / 60 + seconds / 3600) / 24
