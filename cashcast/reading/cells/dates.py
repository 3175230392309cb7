"""A column of dates, read under one order of day and month for all its rows."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cashcast.reading.cells.date_spellings import Day, readings, seconds_of_day, split_times
from cashcast.reading.cells.numbers import rough_numbers
from cashcast.reading.cells.table import TEXT, Column, Table, mask
from cashcast.reading.cells.zones import in_zone, written_offsets, zone_offsets
from cashcast.reading.options import DATE_ORDERS
from forecasting import solar_hijri
from forecasting.errors import InputError

SECONDS_A_DAY = 86400
_NO_DAY = np.datetime64("NaT", "D")
_EXCEL_1970 = 25569
_EARLIEST_MIDNIGHT = 10 * 3600
_YEAR_WEEK = r"(19[89]\d|20\d\d)(0[1-9]|[1-4]\d|5[0-3])"
_SERIAL = r"^[2-7]\d{4}([.,]\d+(e0)?)?$"
_UNIX = r"^([89]\d{8}|[12]\d{9}|[12]\d{12})(\.\d+)?$"
# Solar Hijri years stop short of today's lunar ones, which would be misread by decades.
_SOLAR_YEARS = (1340, 1424)
_BUDDHIST_YEARS = (2510, 2620)
_GREGORIAN_YEARS = (1900, 2199)
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass(frozen=True)
class Dates:
    """For each row, `days` since 1970 (NaN where there is no valid date) and `seconds` since midnight.

    `offsets` are the seconds by which those are ahead of UTC, NaN where unknown; None if none is known.
    """

    days: np.ndarray
    seconds: np.ndarray
    description: str
    offsets: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "Dates":
        offsets = None if self.offsets is None else self.offsets[rows]
        return Dates(self.days[rows], self.seconds[rows], self.description, offsets)

    @property
    def are_in_utc(self) -> bool:
        return self.offsets is not None and not np.nansum(np.abs(self.offsets))


def iso(day: float) -> str:
    return str(np.datetime64(int(day), "D"))


def weekdays(days: np.ndarray | float) -> np.ndarray:
    """0 for Monday."""
    return (np.asarray(days, dtype=np.int64) + 3) % 7


def date_kinds(texts: list[str]) -> list[str]:
    """For each text: 'date', 'digits' if it could as well be a number, or ''."""
    if not texts:
        return []
    days, _ = split_times(pa.array(texts, TEXT), texts)
    kinds = []
    for text, day in zip(texts, days.to_pylist(), strict=True):
        valid = any(1 <= m <= 12 and 1 <= d <= 31 and 1300 <= y < 2700 for y, m, d in readings(day).values())
        if re.fullmatch(r"\d+([.,]\d+)?(e0)?", text):
            kinds.append("digits" if valid or re.match(_SERIAL, text) or re.match(_UNIX, text) else "")
        else:
            kinds.append("date" if valid else "")
    return kinds


def date_kind(column: Column) -> str:
    """What most of the column's values are, in the terms of `date_kinds`."""
    if pa.types.is_timestamp(column.values.type):
        return "date"
    kinds = date_kinds(_as_weeks(column).sample(30))
    if 2 * kinds.count("") > len(kinds) or not kinds:
        return ""
    return "date" if 3 * kinds.count("date") >= kinds.count("digits") else "digits"


def _as_weeks(column: Column) -> Column:
    """202419 is a year and a week, if the heading says so or it can be no day."""
    if not re.fullmatch(_YEAR_WEEK, "".join(column.sample(1))) or column.distinct > 10_000:
        return column
    texts = column.sample(10_000)
    if not all(re.fullmatch(_YEAR_WEEK, text) for text in texts):
        return column
    if column.says.has("week") or (max(text[4:] for text in texts) > "31" and not any(date_kinds(texts))):
        return column.respelt(pc.replace_substring_regex(column.text, r"^(\d{4})(\d\d)$", r"\1-W\2"))
    return column


def parse_dates(table: Table, column: Column, order: str | None) -> Dates:
    """On the clocks of the table's zone, if it has one."""
    column = _as_weeks(column)
    dates = (_stored if pa.types.is_timestamp(column.values.type) else _written)(table, column, order)
    if table.zone is not None:
        offsets = np.full(len(dates.days), np.nan) if dates.offsets is None else dates.offsets
        stamps, offsets = in_zone(dates.days * SECONDS_A_DAY + dates.seconds, offsets, table.zone)
        if not np.isnan(offsets).all():
            days, seconds = np.divmod(stamps, SECONDS_A_DAY)
            dates = Dates(days, seconds, f"{dates.description}; days as in {table.zone}", offsets)
    return dates.take(column.codes)


def _stored(table: Table, column: Column, order: str | None) -> Dates:
    """For each of the column's values."""
    stamps = column.values.cast(pa.int64()).to_numpy(zero_copy_only=False).astype(float)
    offsets = None if (zone := column.values.type.tz) is None else zone_offsets(stamps, zone)
    days, seconds = np.divmod(stamps + (0 if offsets is None else offsets), SECONDS_A_DAY)
    first, last = _day_numbers([(_GREGORIAN_YEARS[0], 1, 1), (_GREGORIAN_YEARS[1], 12, 31)])
    days[(days < first) | (days > last)] = np.nan
    days = days if order else _unswapped(table, column, days)
    return Dates(days, seconds, "stored as dates" + f", in {zone}" * bool(zone), offsets)


def _written(table: Table, column: Column, order: str | None) -> Dates:
    days = np.full(len(column.values), np.nan)
    seconds = np.zeros(len(column.values))
    sample = column.sample(5000)
    remarks = []
    offsets = days.copy()
    for pattern, remark in ((_SERIAL, "Excel serial numbers"), (_UNIX, "Unix times, in UTC")):
        if any(re.match(pattern, text) for text in sample):
            chosen = mask(pc.match_substring_regex(column.text, pattern))
            text = pc.replace_substring(column.text.filter(chosen), ",", ".")
            number = text.cast(pa.float64()).to_numpy()
            unix = np.where(number > 1e11, number / 1000, number)
            stamps = (number - _EXCEL_1970) * SECONDS_A_DAY if pattern == _SERIAL else unix
            days[chosen], seconds[chosen] = np.divmod(np.round(stamps), SECONDS_A_DAY)
            offsets[chosen] = 0 if pattern == _UNIX else np.nan
            remarks.append(remark)
    if (spelt := np.isnan(days) & ~column.blank).any():
        day_texts, time_texts = split_times(column.text.filter(spelt), sample)
        encoded = pc.dictionary_encode(day_texts)
        found, remark = _read_days(
            table, column, [text.strip() for text in encoded.dictionary.to_pylist()], order
        )
        seconds[spelt] = seconds_of_day(time_texts)
        days[spelt] = found[encoded.indices.to_numpy()]
        days[np.isnan(seconds)] = np.nan
        if any(re.search(r":\d\d\S*( [AP]M)? ?(Z|UTC|GMT|[-+]\d)", text) for text in sample):
            offsets[spelt] = written_offsets(time_texts)
        remarks.append(remark + ", in UTC" * bool((offsets[spelt] == 0).all()))
    return Dates(days, seconds, "; ".join(remarks), None if np.isnan(offsets).all() else offsets)


def refuse_shifted_midnights(table: Table, column: Column, dates: Dates) -> None:
    """For rows that are whole days. East of Greenwich, a day begins on the day before in UTC."""
    # Noon is the usual stamp of a day that is meant to be the same everywhere.
    late = (dates.seconds >= _EARLIEST_MIDNIGHT) & (dates.seconds != SECONDS_A_DAY / 2)
    if table.zone is not None or not late.any():
        return
    if np.nansum(dates.seconds % 900):
        return
    times = np.unique(dates.seconds[~np.isnan(dates.seconds)])
    # Without a zone, only summer time gives such stamps away.
    has_summer_time = dates.offsets is None and np.diff(times).tolist() == [3600] and times[0] > 12 * 3600
    if dates.are_in_utc or has_summer_time:
        raise InputError(
            f"{table.quote(column, late.argmax())} seems to be a local midnight in UTC, which would move "
            "each date by a day. Give the zone in which days begin, as in --timezone Europe/Berlin, or "
            "--timezone UTC to keep the dates as written."
        )


def parse_times(column: Column) -> np.ndarray:
    """Seconds since midnight from a column of its own: 8:05, 080500, or the hour alone."""
    if any(":" in text for text in column.sample()):
        return seconds_of_day(pc.replace_substring_regex(column.text, r"^\S+-\S+ ", ""))[column.codes]
    number = rough_numbers(column)
    largest = np.nanmax(number, initial=0)
    if largest <= 24:
        is_fraction = largest < 1
        # Hours counted from 1 to 24 name the end of each hour.
        return np.round(number * SECONDS_A_DAY) if is_fraction else (number - (largest == 24)).clip(0) * 3600
    number = number * 100 if largest < 2400 else number
    seconds = number // 10000 * 3600 + number // 100 % 100 * 60 + number % 100
    return np.where((seconds >= 0) & (seconds < SECONDS_A_DAY), seconds, np.nan)


def _day_numbers(parts: list[Day] | np.ndarray) -> np.ndarray:
    year, month, day = np.array(parts, dtype=np.int64).reshape(-1, 3).T
    solar = (year >= _SOLAR_YEARS[0]) & (year <= _SOLAR_YEARS[1])
    year = np.where((year >= _BUDDHIST_YEARS[0]) & (year <= _BUDDHIST_YEARS[1]), year - 543, year)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1)
    exists = (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == months)
    exists &= (year >= _GREGORIAN_YEARS[0]) & (year <= _GREGORIAN_YEARS[1])
    dates = np.where(solar, solar_hijri.to_gregorian(year, month, day), np.where(exists, dates, _NO_DAY))
    return np.where(np.isnat(dates), np.nan, dates.astype(np.int64))


def _read_days(table: Table, column: Column, texts: list[str], order: str | None) -> tuple[np.ndarray, str]:
    options = [readings(text) for text in texts]
    parts = {
        candidate: [option.get("") or option.get(candidate, (0, 0, 0)) for option in options]
        for candidate in ([order] if order else DATE_ORDERS)
    }
    days = {candidate: _day_numbers(parts[candidate]) for candidate in parts}
    open_texts = [text for text, option in zip(texts, options, strict=True) if option and "" not in option]
    # 20240526 needs no flag, so one that was meant for another file must not spoil it.
    if order and np.isnan(days[order]).all() and all(re.fullmatch(r"\d{8}", text) for text in texts):
        return _read_days(table, column, texts, None)
    fewest = min(np.isnan(found).sum() for found in days.values())
    if fewest and "ymd" in parts and (solar := _short_solar_days(parts["ymd"], options)) is not None:
        table.notes.warn(f"The dates in column '{column.name}' exist only as Solar Hijri, and were read so.")
        return solar, "year first, Solar Hijri"
    possible: dict[str, np.ndarray] = {}
    for candidate, found in days.items():
        is_new = not any(np.array_equal(found, other, equal_nan=True) for other in possible.values())
        if np.isnan(found).sum() == fewest and is_new:
            possible[candidate] = found
    chosen = _most_consecutive(possible)
    # Six digits may as well be a year and a month.
    if chosen is None or (not order and any(re.fullmatch(r"\d{6}", text) for text in open_texts)):
        raise _open_order(table, column, texts, possible)
    is_retyped = _is_retyped(options, parts[chosen])
    is_told = order is not None and not open_texts
    found = days[chosen] if is_told else _unswapped(table, column, days[chosen], is_retyped)
    years = [year for year, _, _ in parts[chosen] if year]
    calendar = [
        name
        for name, (low, high) in (("Solar Hijri", _SOLAR_YEARS), ("Buddhist era", _BUDDHIST_YEARS))
        if any(low <= year <= high for year in years)
    ]
    return found, ", ".join([_ORDER_NAMES[chosen] if open_texts else "unambiguous", *calendar])


def _short_solar_days(parts: list[Day], options: list[dict[str, Day]]) -> np.ndarray | None:
    """96/02/31 is no day of 1996, but one of the Solar Hijri year 1396."""
    days = _day_numbers([(year - 600, month, day) for year, month, day in parts])
    is_date = np.array([bool(option) for option in options])
    is_short = all("ymd" in option for option in options if option) and max(parts)[0] < 2015
    return days if is_short and is_date.any() and not np.isnan(days[is_date]).any() else None


def _most_consecutive(possible: dict[str, np.ndarray]) -> str | None:
    """The only reading, or the one that clearly makes a run of days or weeks."""
    if len(possible) == 1:
        return next(iter(possible))
    holes = {}
    is_run = {}
    for candidate, days in possible.items():
        steps = np.diff(np.unique(days[~np.isnan(days)]))
        period = 7 if len(steps) > 1 and not (steps % 7).any() else 1
        holes[candidate] = (steps / period - 1).sum()
        is_run[candidate] = len(steps) > 0 and np.mean(steps == period) >= 0.5
    best, second = sorted(holes, key=holes.__getitem__)[:2]
    return best if is_run[best] and holes[second] > 2 * holes[best] else None


def _open_order(
    table: Table, column: Column, texts: list[str], possible: dict[str, np.ndarray]
) -> InputError:
    stacked = np.array(list(possible.values()))
    readable = ~np.isnan(stacked).any(axis=0)
    example = int((readable.astype(int) + (readable & (stacked != stacked[0]).any(axis=0))).argmax())
    choices = " or ".join(
        f"--date-order {order}" + (f" if it is {iso(days[example])}" if readable[example] else "")
        for order, days in possible.items()
    )
    return InputError(
        f"The date '{texts[example]}' in column '{column.name}' of {table.name} is ambiguous, and the other "
        f"dates do not settle the order of day and month. Add {choices}, or write dates as YYYY-MM-DD."
    )


def _is_retyped(options: list[dict[str, Day]], parts: list[Day]) -> bool:
    """A spreadsheet in another locale converts 02/01 the wrong way round, and leaves 13/01 as text."""
    converted = [day for option, (_, _, day) in zip(options, parts, strict=True) if "" in option]
    left = [day for option, (_, _, day) in zip(options, parts, strict=True) if option and "" not in option]
    return bool(converted and left) and max(converted) <= 12 < min(left)


def _unswapped(table: Table, column: Column, days: np.ndarray, is_retyped: bool = False) -> np.ndarray:
    """Undoes a program's swap of day and month where both fit. `days` are in the source's order."""
    codes, written = pd.factorize(days)
    dates = pd.DatetimeIndex(written.astype("datetime64[D]"))
    is_early = np.asarray(dates.day <= 12)
    swapped = np.where(is_early, _day_numbers(np.c_[dates.year, dates.day, dates.month]), written)
    moved = (swapped != written).sum()
    if not moved:
        return days
    # Where the spelling gives no hint, it takes a long, nearly unbroken run to overrule it.
    if not is_retyped and (moved < 10 or is_early.mean() > 0.6 or len(swapped) < 0.8 * np.ptp(swapped)):
        return days
    # Over whole years both readings have the same days, and only the order of the rows tells them apart.
    as_is, undone = ((~np.isin(np.abs(np.diff(found)), (1, 7))).sum() for found in (written, swapped))
    best = _most_consecutive({"as is": written, "undone": swapped})
    problem = f"In column '{column.name}' of {table.name}, a program seems to have swapped day and month"
    if best == "undone" or (best is None and as_is > 2 * undone):
        table.notes.warn(
            f"{problem} up to the 12th of each month. They were swapped back, which makes a run of days."
        )
        return np.append(swapped, np.nan)[codes]
    if is_retyped and best is None and undone <= 2 * as_is:
        raise InputError(f"{problem} up to the 12th of each month. Export the dates again as YYYY-MM-DD.")
    return days
