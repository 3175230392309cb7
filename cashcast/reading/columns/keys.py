"""Finding the columns that say when and where: the date and the ATM."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from cashcast.reading.cells.dates import SECONDS_A_DAY, Dates, date_kind, parse_dates, parse_times
from cashcast.reading.cells.numbers import holds_numbers, rough_numbers
from cashcast.reading.cells.table import TEXT, Column, Table, names_of
from cashcast.reading.cells.zones import in_zone
from cashcast.reading.files.header import is_unnamed
from forecasting.errors import InputError

_WHEN = ("date", "day", "time", "week")
_ID_WORDS = frozenset({"atm", "place", "id", "name", "number", "filler"})


def date_columns(table: Table) -> list[Column]:
    """Digits such as 45292 or 20240101 count only if the name says so or they make a run."""
    spelt = []
    digits = []
    for place, column in enumerate(table.columns):
        named = column.says.has(*_WHEN) and not column.says.is_measure
        # In a table with a column for each of thousands of ATMs, the date is named or comes early.
        kind = date_kind(column) if named or place < 50 else ""
        if kind == "date":
            spelt.append(column)
        elif kind == "digits" and (named or (place == 0 and _is_run(column))):
            digits.append(column)
    # Beside a date, the digits under 'time' or 'week' are no second date.
    surer = [column for column in digits if column.says.has("date", "day")]
    found = [*spelt, *surer] or digits
    return found or [c for c in table.columns[:50] if _is_run(c) and len(c.sample(1)[0]) == 8]


def _is_run(column: Column) -> bool:
    if column.says.has("atm", "id", "number") or column.says.is_measure or date_kind(column) != "digits":
        return False
    numbers = rough_numbers(column)
    steps = np.diff(np.unique(numbers[~np.isnan(numbers)]))
    return len(steps) >= 4 and np.isin(steps, (1, 7)).mean() > 0.7


def find_dates(table: Table, name: str | None, order: str | None) -> tuple[Column, Dates]:
    candidates = [table.need(name, "--date")] if name else date_columns(table)
    if name and not date_kind(candidates[0]):
        example = next(iter(candidates[0].sample(1)), "")
        raise InputError(
            f"Column '{name}' of {table.name} holds '{example[:60]}', which is not a date. "
            "Give --date a column of dates, such as 2024-05-26."
        )
    candidates = [c for c in candidates if c.distinct > 1] or candidates
    if not name:
        candidates = [c for c in candidates if not c.says.has("bookkeeping", "other", "deposit")] or (
            [joined] if (joined := date_from_parts(table)) else candidates
        )
    if not candidates:
        raise InputError(
            f"No column of dates was found in {table.name}, whose columns are {names_of(table.columns)}. "
            "Name it with --date COL, or add one with dates such as 2024-05-26."
        )
    parsed = {column: parse_dates(table, column, order) for column in candidates}
    column = _one_of(table, parsed)
    dates = parsed[column]
    if dates.offsets is None and "utc" in column.name.lower() and np.nansum(dates.seconds):
        dates = _from_utc(table, dates)
    return column, _with_time_column(table, column, dates)


def _one_of(table: Table, parsed: dict[Column, Dates]) -> Column:
    """Several date columns are no obstacle if they are a start and its end, or name the same days."""
    starts = [column for column in parsed if not column.says.has("end")] or list(parsed)
    if len(starts) > 1:
        starts = [c for c in starts if not c.says.has("week", "month", "year")] or starts
    if not all(np.array_equal(parsed[c].days, parsed[starts[0]].days, equal_nan=True) for c in starts[1:]):
        raise InputError(
            f"{table.name} has several columns of dates: {names_of(starts)}. Choose one with --date COL."
        )
    for end in (column for column in parsed if column not in starts and column.says.has("end")):
        lengths = parsed[end].days - parsed[starts[0]].days
        if (lengths > 1).mean() > 0.1 and np.isin(lengths, (6, 7)).mean() < 0.9:
            raise InputError(
                f"The rows of {table.name} run from '{starts[0].name}' to '{end.name}', which are neither "
                "days nor weeks. Export daily totals, or name the day of each amount with --date COL."
            )
    return max(starts, key=lambda column: bool(parsed[column].seconds.any()))


def date_from_parts(table: Table) -> Column | None:
    """A date column made of year, month and day, or of year and ISO week."""
    parts = {unit: column for unit in ("year", "month", "day", "week") if (column := _part(table, unit))}
    for units, form in ((("year", "month", "day"), "{}-{}-{}"), (("year", "week"), "{}-W{}")):
        if all(unit in parts for unit in units):
            columns = [parts[unit] for unit in units]
            sizes = [len(column.values) for column in columns]
            codes, keys = pd.factorize(np.ravel_multi_index([column.codes for column in columns], sizes))
            places = np.unravel_index(keys, sizes)
            texts = (column.text.take(at).to_pylist() for column, at in zip(columns, places, strict=True))
            values = pa.array(
                [form.format(*(t.removesuffix(".0") for t in row)) for row in zip(*texts, strict=True)], TEXT
            )
            return Column(" + ".join(column.name for column in columns), codes, values)
    return None


def _part(table: Table, unit: str) -> Column | None:
    names = (unit, "date") if unit == "day" else (unit,)
    named = [
        column
        for column in table.columns
        if column.says.has(*names) and column.says.only(*names, "transaction", "transactions", "number")
    ]
    named = [c for c in named if unit != "day" or (holds_numbers(c) and c.distinct <= 31)]
    # Of two columns for the day, the one with seven values is the weekday.
    return max(named, key=lambda column: column.distinct, default=None)


def _with_time_column(table: Table, date: Column, dates: Dates) -> Dates:
    if np.nansum(dates.seconds):
        return dates
    for unit in ("time", "hour"):
        for column in table.besides(date):
            is_named = column.says.has(unit) and column.says.only(unit, "transaction", "day", "withdrawal")
            if not (is_named or (unit == "hour" and is_unnamed(column) and holds_times(column))):
                continue
            if np.isnan(seconds := parse_times(column))[~np.isnan(dates.days)].mean() < 0.5:
                timed = Dates(dates.days, seconds, f"{dates.description}; times in '{column.name}'")
                return timed if "utc" not in f"{column.name} {date.name}".lower() else _from_utc(table, timed)
    return dates


def holds_times(column: Column) -> bool:
    texts = column.sample(20)
    return 2 * sum(bool(re.fullmatch(r"\d\d?:\d\d(:\d\d)?( ?[AaPp][Mm])?", text)) for text in texts) > len(
        texts
    )


def _from_utc(table: Table, dates: Dates) -> Dates:
    """Where only the heading says that the times are in UTC."""
    stamps = dates.days * SECONDS_A_DAY + np.nan_to_num(dates.seconds)
    stamps, offsets = in_zone(stamps, np.zeros(len(stamps)), table.zone or "UTC")
    days, seconds = np.divmod(stamps, SECONDS_A_DAY)
    return Dates(days, seconds, f"{dates.description}, in UTC", offsets)


def named_id_columns(columns: list[Column]) -> list[list[Column]]:
    """The columns that are named like an ATM's id, in groups from the surest name to the vaguest."""
    ranks: dict[int, list[Column]] = {}
    for column in columns:
        says = column.says
        if says.meanings - {"filler"} and says.meanings <= _ID_WORDS and column.distinct:
            if says.has("atm") and not says.has("place"):
                rank = 2 if not says.plain else 1 if says.has("name") else 0
            else:
                rank = 3 if says.plain or says.has("id", "name") else 4
            ranks.setdefault(rank, []).append(column)
    return [ranks[rank] for rank in sorted(ranks)]


def find_atm(table: Table, columns: list[Column], days: np.ndarray | None) -> Column | None:
    """The column of ids, if there is one. `days` is None where each row is one ATM's whole series."""
    day_codes = (
        np.zeros(len(table), dtype=np.int64) if days is None else pd.factorize(days, use_na_sentinel=False)[0]
    )
    repeats = len(table) / (day_codes.max() + 1)
    if days is not None:
        # Amounts under a heading such as 'ATM 1', and the numbers of rows, change far more than ids do.
        has_amount = any(column.says.is_amount for column in table.columns)
        columns = [c for c in columns if _could_be_id(c, repeats, has_amount)]
    groups = named_id_columns(columns)
    if groups and groups[0][0].says.has("atm") and not groups[0][0].says.has("place"):
        candidates = groups[0]
    else:
        named = [column for group in groups for column in group]
        unnamed = [
            c for c in columns if c not in named and c.says.is_unknown and c.distinct > 1 and not date_kind(c)
        ]
        unnamed = [column for column in unnamed if not holds_times(column)]
        texts = [column for column in unnamed if not holds_numbers(column)]
        if repeats < 1.1:
            return next(iter(named), None)
        keys = ([c for c in group if _is_key(c, day_codes)] for group in (named, texts, unnamed))
        candidates = next(
            filter(None, keys), [column for column in named if column.distinct > 1] or named[:1]
        )
    if not all(
        _pairs(candidates[0], c.codes) == len(c.values) == len(candidates[0].values) for c in candidates[1:]
    ):
        keyed = [column for column in candidates if _is_key(column, day_codes)]
        if len(keyed) != 1:
            raise InputError(
                f"{table.name} has several columns that could name the ATM: {names_of(candidates)}. "
                "Choose one with --atm COL."
            )
        candidates = keyed
    return candidates[0] if candidates else None


def _could_be_id(column: Column, rows_a_day: float, has_amount: bool) -> bool:
    says = column.says
    if says.plain and says.has("atm") and (has_amount or says.has("id", "name") or not holds_numbers(column)):
        return True
    if rows_a_day < 1.1 and not (says.plain or says.has("id", "name")) and holds_numbers(column):
        return False
    return column.distinct <= max(1, len(column.codes) / 2)


def _pairs(column: Column, codes: np.ndarray) -> int:
    return len(pd.unique(codes.astype(np.int64) * len(column.values) + column.codes))


def _is_key(column: Column, day_codes: np.ndarray) -> bool:
    """Nearly every value occurs once a day, and there are about as many values as a day has rows."""
    busiest = np.bincount(day_codes).max()
    return column.distinct <= 1.5 * busiest and _pairs(column, day_codes) >= 0.9 * len(day_codes)
