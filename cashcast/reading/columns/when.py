"""Finding the columns that say when: the date, or its parts, and the time of day."""

import numpy as np
import pandas as pd
import pyarrow as pa

from cashcast.reading.cells.dates import Dates, date_kind, parse_dates
from cashcast.reading.cells.days import SECONDS_A_DAY
from cashcast.reading.cells.numbers import holds_numbers, rough_numbers
from cashcast.reading.cells.table import TEXT, Column, Table, names_of
from cashcast.reading.cells.times import holds_times, parse_times
from cashcast.reading.cells.zones import in_zone
from cashcast.reading.files.header import is_unnamed
from forecasting.errors import InputError

_WHEN = ("date", "day", "time", "week")
# In a table with a column for each of thousands of ATMs, the date is named or comes this early.
_EARLY_COLUMNS = 50
# The parts that make a date, and how they are joined.
_DATE_FORMS = {("year", "month", "day"): "{}-{}-{}", ("year", "week"): "{}-W{}"}


def date_columns(table: Table) -> list[Column]:
    """The columns of dates. Digits such as 45292 or 20240101 count only if named so, or if in a run."""
    spelt = []
    digits = []
    for place, column in enumerate(table.columns):
        is_named = column.says.has(*_WHEN) and not column.says.is_measure
        if not is_named and place >= _EARLY_COLUMNS:
            continue
        kind = date_kind(column)
        if kind == "date":
            spelt.append(column)
        elif kind == "digits" and (is_named or (place == 0 and _is_run(column))):
            digits.append(column)

    # Beside a date, the digits under 'time' or 'week' are no second date.
    named_as_days = [column for column in digits if column.says.has("date", "day")]
    if spelt or named_as_days:
        return [*spelt, *named_as_days]
    if digits:
        return digits
    # An unnamed run that does not come first must look like 20240101.
    runs = filter(_is_run, table.columns[:_EARLY_COLUMNS])
    return [column for column in runs if len(column.sample(1)[0]) == 8]


def _is_run(column: Column) -> bool:
    """Whether the column holds dates in digits that mostly lie a day or a week apart."""
    if column.says.has("atm", "id", "number") or column.says.is_measure or date_kind(column) != "digits":
        return False
    numbers = rough_numbers(column)
    steps = np.diff(np.unique(numbers[~np.isnan(numbers)]))
    return len(steps) >= 4 and np.isin(steps, (1, 7)).mean() > 0.7


def find_dates(table: Table, name: str | None, order: str | None) -> tuple[Column, Dates]:
    """The column that dates the rows, and its dates. `name` and `order` are the user's, if given."""
    candidates = [_named_date_column(table, name)] if name else _likely_date_columns(table)
    parsed = {column: parse_dates(table, column, order) for column in candidates}
    column = _choose_date_column(table, parsed)
    dates = parsed[column]
    if dates.offsets is None and _says_utc(column) and dates.have_times:
        dates = _from_utc(table, dates)
    return column, _with_time_column(table, column, dates)


def _named_date_column(table: Table, name: str) -> Column:
    column = table.need(name, "--date")
    if not date_kind(column):
        example = "".join(column.sample(1))
        raise InputError(
            f"Column '{name}' of {table.name} holds '{example[:60]}', which is not a date. "
            "Give --date a column of dates, such as 2024-05-26."
        )
    return column


def _likely_date_columns(table: Table) -> list[Column]:
    dated = date_columns(table)
    varying = [column for column in dated if column.distinct > 1]
    candidates = varying or dated
    # The day of an export, an installation or the last refill is a last resort.
    likely = [column for column in candidates if not column.says.has("bookkeeping", "other", "deposit")]
    if likely:
        return likely
    joined = date_from_parts(table)
    if joined:
        return [joined]
    if not candidates:
        raise InputError(
            f"No column of dates was found in {table.name}, whose columns are {names_of(table.columns)}. "
            "Name it with --date COL, or add one with dates such as 2024-05-26."
        )
    return candidates


def _choose_date_column(table: Table, parsed: dict[Column, Dates]) -> Column:
    """Several date columns are no obstacle if they are a start and its end, or name the same days."""
    starts = [column for column in parsed if not column.says.has("end")] or list(parsed)
    starts = [column for column in starts if not column.says.has("week", "month", "year")] or starts
    days = parsed[starts[0]].days
    if not all(np.array_equal(parsed[other].days, days, equal_nan=True) for other in starts[1:]):
        raise InputError(
            f"{table.name} has several columns of dates: {names_of(starts)}. Choose one with --date COL."
        )

    ends = [column for column in parsed if column not in starts and column.says.has("end")]
    for end in ends:
        lengths = parsed[end].days - days
        are_longer_than_days = (lengths > 1).mean() > 0.1
        if are_longer_than_days and np.isin(lengths, (6, 7)).mean() < 0.9:
            raise InputError(
                f"The rows of {table.name} run from '{starts[0].name}' to '{end.name}', which are neither "
                "days nor weeks. Export daily totals, or name the day of each amount with --date COL."
            )
    with_times = [column for column in starts if parsed[column].seconds.any()]
    return (with_times or starts)[0]


def date_from_parts(table: Table) -> Column | None:
    """A date column made of year, month and day, or of year and ISO week."""
    by_unit = {unit: _part_column(table, unit) for unit in ("year", "month", "day", "week")}
    found = {unit: column for unit, column in by_unit.items() if column}
    for units, form in _DATE_FORMS.items():
        if all(unit in found for unit in units):
            return _joined([found[unit] for unit in units], form)
    return None


def _part_column(table: Table, unit: str) -> Column | None:
    # The day of the month is often headed 'date'.
    names = (unit, "date") if unit == "day" else (unit,)
    named = [
        column
        for column in table.columns
        if column.says.has(*names) and column.says.only(*names, "transaction", "transactions", "number")
    ]
    if unit == "day":
        named = [column for column in named if holds_numbers(column) and column.distinct <= 31]
    # Of two columns for the day, the one with seven values is the weekday.
    return max(named, key=lambda column: column.distinct, default=None)


def _joined(columns: list[Column], form: str) -> Column:
    """The columns' cells, put into the form. Each combination that occurs is written out once."""
    sizes = [len(column.values) for column in columns]
    codes, combinations = pd.factorize(np.ravel_multi_index([column.codes for column in columns], sizes))
    texts_by_part = []
    for column, own_codes in zip(columns, np.unravel_index(combinations, sizes), strict=True):
        texts = column.text.take(own_codes).to_pylist()
        texts_by_part.append([text.removesuffix(".0") for text in texts])
    dates = [form.format(*parts) for parts in zip(*texts_by_part, strict=True)]
    return Column(" + ".join(column.name for column in columns), codes, pa.array(dates, TEXT))


def _with_time_column(table: Table, date: Column, dates: Dates) -> Dates:
    """Adds the times of day from a column of their own, if the dates have none."""
    if dates.have_times:
        return dates
    for unit in ("time", "hour"):
        for column in table.besides(date):
            if not _may_give_times(column, unit):
                continue
            seconds = parse_times(column)
            unreadable_share = np.isnan(seconds)[~np.isnan(dates.days)].mean()
            if unreadable_share < 0.5:
                timed = Dates(dates.days, seconds, f"{dates.description}; times in '{column.name}'")
                return _from_utc(table, timed) if _says_utc(column) or _says_utc(date) else timed
    return dates


def _may_give_times(column: Column, unit: str) -> bool:
    if column.says.has(unit) and column.says.only(unit, "transaction", "day", "withdrawal"):
        return True
    # A column without a heading is tried in the last round.
    return unit == "hour" and is_unnamed(column) and holds_times(column)


def _says_utc(column: Column) -> bool:
    return "utc" in column.name.lower()


def _from_utc(table: Table, dates: Dates) -> Dates:
    """Moves the times to the table's zone, where only a heading says that they are in UTC."""
    stamps = dates.days * SECONDS_A_DAY + np.nan_to_num(dates.seconds)
    stamps, offsets = in_zone(stamps, np.zeros(len(stamps)), table.zone or "UTC")
    days, seconds = np.divmod(stamps, SECONDS_A_DAY)
    return Dates(days, seconds, f"{dates.description}, in UTC", offsets)
