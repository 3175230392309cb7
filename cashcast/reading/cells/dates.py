"""Telling whether a column holds dates, and reading each of its rows as a day and a time of day."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cashcast.reading.cells.date_order import read_days, unswapped
from cashcast.reading.cells.date_spellings import readings
from cashcast.reading.cells.days import GREGORIAN_YEARS, QUARTER_HOUR, SECONDS_A_DAY, Day, day_numbers
from cashcast.reading.cells.table import TEXT, Column, Table, mask
from cashcast.reading.cells.times import seconds_of_day, split_times
from cashcast.reading.cells.zones import in_zone, written_offsets, zone_offsets
from forecasting.errors import InputError

_SERIAL_OF_1970 = 25569
# Midnight at UTC+14, the zone that is furthest ahead, in seconds of the UTC day.
_EARLIEST_MIDNIGHT = 10 * 3600
_NOON = 12 * 3600
_YEAR_WEEK = r"(19[89]\d|20\d\d)(0[1-9]|[1-4]\d|5[0-3])"
# Excel's days since 1900, and Unix's seconds or milliseconds since 1970.
_SERIAL = r"^[2-7]\d{4}([.,]\d+(e0)?)?$"
_UNIX = r"^([89]\d{8}|[12]\d{9}|[12]\d{12})(\.\d+)?$"
_STATES_OFFSET = re.compile(r":\d\d\S*( [AP]M)? ?(Z|UTC|GMT|[-+]\d)")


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
    def have_times(self) -> bool:
        """Whether any is not at midnight."""
        return bool(np.nansum(self.seconds))

    @property
    def are_in_utc(self) -> bool:
        return self.offsets is not None and not np.nansum(np.abs(self.offsets))


def date_kinds(texts: list[str]) -> list[str]:
    """For each text: 'date', 'digits' if it could as well be a number, or '' if it is no date."""
    if not texts:
        return []
    days, _ = split_times(pa.array(texts, TEXT), texts)
    return [_kind_of_text(text, day) for text, day in zip(texts, days.to_pylist(), strict=True)]


def _kind_of_text(text: str, without_time: str) -> str:
    is_day = any(map(_is_plausible, readings(without_time).values()))
    is_plain_number = re.fullmatch(r"\d+([.,]\d+)?(e0)?", text)
    if not is_plain_number:
        return "date" if is_day else ""
    if is_day or re.match(_SERIAL, text) or re.match(_UNIX, text):
        return "digits"
    return ""


def _is_plausible(parts: Day) -> bool:
    year, month, day = parts
    return 1300 <= year < 2700 and 1 <= month <= 12 and 1 <= day <= 31


def date_kind(column: Column) -> str:
    """What most of the column's values are, in the terms of `date_kinds`."""
    if pa.types.is_timestamp(column.values.type):
        return "date"
    kinds = date_kinds(_as_weeks(column).sample(30))
    if not kinds or kinds.count("") > len(kinds) / 2:
        return ""
    return "date" if 3 * kinds.count("date") >= kinds.count("digits") else "digits"


def _as_weeks(column: Column) -> Column:
    """Respells 202419 as 2024-W19, if the heading says that it is a week or it can be no day."""
    first = "".join(column.sample(1))
    if not re.fullmatch(_YEAR_WEEK, first) or column.distinct > 10_000:
        return column
    texts = column.sample(10_000)
    if not all(re.fullmatch(_YEAR_WEEK, text) for text in texts):
        return column
    highest_week = max(text[4:] for text in texts)
    if column.says.has("week") or (highest_week > "31" and not any(date_kinds(texts))):
        return column.respelt(pc.replace_substring_regex(column.text, r"^(\d{4})(\d\d)$", r"\1-W\2"))
    return column


def parse_dates(table: Table, column: Column, order: str | None) -> Dates:
    """The date of each row, on the clocks of the table's zone if it has one."""
    column = _as_weeks(column)
    if pa.types.is_timestamp(column.values.type):
        of_values = _stored(table, column, order)
    else:
        of_values = _written(table, column, order)
    if table.zone is not None:
        of_values = _on_clocks_of(table.zone, of_values)
    return of_values.take(column.codes)


def _on_clocks_of(zone: str, dates: Dates) -> Dates:
    stated = np.full(len(dates.days), np.nan) if dates.offsets is None else dates.offsets
    stamps, offsets = in_zone(dates.days * SECONDS_A_DAY + dates.seconds, stated, zone)
    if np.isnan(offsets).all():
        return dates
    days, seconds = np.divmod(stamps, SECONDS_A_DAY)
    return Dates(days, seconds, f"{dates.description}; days as in {zone}", offsets)


def _stored(table: Table, column: Column, order: str | None) -> Dates:
    """The date of each distinct value, in a column that the source stores as timestamps."""
    stamps = column.values.cast(pa.int64()).to_numpy(zero_copy_only=False).astype(float)
    zone = column.values.type.tz
    offsets = None
    description = "stored as dates"
    if zone is not None:
        offsets = zone_offsets(stamps, zone)
        stamps = stamps + offsets
        description += f", in {zone}"
    days, seconds = np.divmod(stamps, SECONDS_A_DAY)

    first_year, last_year = GREGORIAN_YEARS
    first, last = day_numbers([(first_year, 1, 1), (last_year, 12, 31)])
    days[(days < first) | (days > last)] = np.nan
    if not order:
        days = unswapped(table, column, days)
    return Dates(days, seconds, description, offsets)


def _written(table: Table, column: Column, order: str | None) -> Dates:
    """The date of each distinct value, in a column that may mix serial numbers, Unix times and text."""
    days = np.full(len(column.values), np.nan)
    seconds = np.zeros(len(column.values))
    offsets = np.full(len(column.values), np.nan)
    sample = column.sample(5000)
    remarks = []

    if any(re.match(_SERIAL, text) for text in sample):
        is_serial, serials = _numbers_like(_SERIAL, column)
        stamps = (serials - _SERIAL_OF_1970) * SECONDS_A_DAY
        days[is_serial], seconds[is_serial] = np.divmod(np.round(stamps), SECONDS_A_DAY)
        remarks.append("Excel serial numbers")

    if any(re.match(_UNIX, text) for text in sample):
        is_unix, stamps = _numbers_like(_UNIX, column)
        are_milliseconds = stamps > 1e11
        stamps = np.where(are_milliseconds, stamps / 1000, stamps)
        days[is_unix], seconds[is_unix] = np.divmod(np.round(stamps), SECONDS_A_DAY)
        offsets[is_unix] = 0
        remarks.append("Unix times, in UTC")

    is_spelt = np.isnan(days) & ~column.blank
    if is_spelt.any():
        day_texts, time_texts = split_times(column.text.filter(is_spelt), sample)
        encoded = pc.dictionary_encode(day_texts)
        distinct_texts = [text.strip() for text in encoded.dictionary.to_pylist()]
        distinct_days, remark = read_days(table, column, distinct_texts, order)
        days[is_spelt] = distinct_days[encoded.indices.to_numpy()]
        seconds[is_spelt] = seconds_of_day(time_texts)
        days[np.isnan(seconds)] = np.nan
        if any(map(_STATES_OFFSET.search, sample)):
            offsets[is_spelt] = written_offsets(time_texts)
        if (offsets[is_spelt] == 0).all():
            remark += ", in UTC"
        remarks.append(remark)

    known_offsets = None if np.isnan(offsets).all() else offsets
    return Dates(days, seconds, "; ".join(remarks), known_offsets)


def _numbers_like(pattern: str, column: Column) -> tuple[np.ndarray, np.ndarray]:
    """Which of the column's distinct values match the pattern, and those values as numbers."""
    matches = mask(pc.match_substring_regex(column.text, pattern))
    text = pc.replace_substring(column.text.filter(matches), ",", ".")
    return matches, text.cast(pa.float64()).to_numpy()


def refuse_shifted_midnights(table: Table, column: Column, dates: Dates) -> None:
    """Refuses whole days that are stamped in UTC. East of Greenwich, they begin on the day before."""
    # Noon is the usual stamp of a day that is meant to be the same everywhere.
    is_late = (dates.seconds >= _EARLIEST_MIDNIGHT) & (dates.seconds != _NOON)
    if table.zone is not None or not is_late.any():
        return
    # Zones differ from UTC by whole quarters of an hour.
    if np.nansum(dates.seconds % QUARTER_HOUR):
        return
    times = np.unique(dates.seconds[~np.isnan(dates.seconds)])
    # Without a zone, only summer time gives such stamps away.
    are_an_hour_apart = np.diff(times).tolist() == [3600]
    has_summer_time = dates.offsets is None and are_an_hour_apart and times[0] > _NOON
    if dates.are_in_utc or has_summer_time:
        raise InputError(
            f"{table.quote(column, is_late.argmax())} seems to be a local midnight in UTC, which would move "
            "each date by a day. Give the zone in which days begin, as in --timezone Europe/Berlin, or "
            "--timezone UTC to keep the dates as written."
        )
