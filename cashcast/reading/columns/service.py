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
    """Each row's time in service, in any unit. `row_days` is the number of days that a row covers.

    It is None if the column only says yes or no, or gives downtime in no unit.
    """
    found = _read_durations(table, column, row_days)
    if found is None:
        return None
    values, full_period = found
    if column.says.has("running"):
        is_flag = np.isin(values[~np.isnan(values)], (0, 1)).all()
        return None if is_flag else np.where(values < 0, np.nan, values)
    if not full_period:
        return None
    share_down = np.nan_to_num(values) / full_period
    return np.clip(1 - share_down, 0, 1)


def _read_durations(table: Table, column: Column, row_days: float) -> tuple[np.ndarray, float] | None:
    """Each row's value, and the value that stands for a row's whole period, which is 0 if unknown."""
    texts = [text for text in column.sample() if not is_missing(text)] if column.is_text else []
    if any(_CLOCK.fullmatch(text) for text in texts):
        return _read_each(table, column, _days), row_days
    if any(text.endswith("%") for text in texts):
        return _read_each(table, column, _percent), 100
    if not holds_numbers(column):
        return None

    units_a_day = next((count for unit, count in _UNITS_A_DAY.items() if _is_in_name(unit, column)), 0)
    # 1,440 is a whole number of minutes or seconds, but a fraction of hours.
    values = parse_numbers(table, column, None, if_open="whole" if units_a_day > 24 else "fractions")
    says_percent = "%" in column.name or _is_in_name(_PERCENT, column)
    # A spreadsheet stores 80% as 0.8, but 0.8 may also mean 0.8%.
    if says_percent and (values > 1).any():
        return values, 100
    return values, row_days * units_a_day


def share_of_usual(service: np.ndarray) -> np.ndarray:
    """The service of ATMs × days, as a share of what is usual on that weekday.

    A shop's regular closing hours are thus no outage. The usual is the second highest of the latest weeks,
    so that it depends on no later day or stray value. Until there are enough weeks, it is the highest so far.
    """
    n_days = service.shape[1]
    highest = np.zeros(service.shape)
    second_highest = np.zeros(service.shape)
    weeks_known = np.zeros(service.shape)
    for lag in range(0, min(7 * _USUAL_WEEKS, n_days), 7):
        earlier = np.pad(service[:, : n_days - lag], ((0, 0), (lag, 0)), constant_values=np.nan)
        second_highest = np.fmax(second_highest, np.minimum(highest, earlier))
        highest = np.fmax(highest, earlier)
        weeks_known += earlier > 0
    highest_so_far = np.fmax.accumulate(service, axis=1)
    usual = np.where(weeks_known >= _LEAST_WEEKS, second_highest, highest_so_far)
    return np.minimum(service / np.where(usual > 0, usual, 1), 1)


def _is_in_name(pattern: str, column: Column) -> bool:
    return any(re.fullmatch(pattern, word) for word in snake_case(column.name).split("_"))


def _read_each(table: Table, column: Column, read: Callable[[str], float | None]) -> np.ndarray:
    """Each row's value. `read` gives None for a text that it cannot read, which is then refused."""
    values: list[float | None] = []
    for text in column.text.to_pylist():
        if is_missing(text):
            values.append(np.nan)
        elif text == "0":
            values.append(0)
        else:
            values.append(read(text))
    is_unread = np.array([value is None for value in values])[column.codes]
    if is_unread.any():
        raise InputError(
            f"{table.quote(column, is_unread.argmax())} is not a time or a share like the rest of its "
            "column. Correct it, or add --censored none."
        )
    return np.array(values, dtype=float)[column.codes]


def _percent(text: str) -> float | None:
    found = re.fullmatch(r"(\d+(?:[.,]\d+)?)\s*%", text)
    return float(found[1].replace(",", ".")) if found else None


def _days(text: str) -> float | None:
    """A duration such as 7:30, in days."""
    clock = _CLOCK.fullmatch(text)
    if clock is None:
        return None
    hours, minutes, seconds = (int(part or 0) for part in clock.groups())
    return (hours + minutes / 60 + seconds / 3600) / 24
