"""Times of day, written after a date or in a column of their own."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cashcast.reading.cells.days import SECONDS_A_DAY
from cashcast.reading.cells.numbers import rough_numbers, western_digits
from cashcast.reading.cells.table import TEXT, Column, mask

_ZONE = r"(?:Z|[A-Z]{2,4}|(?:UTC|GMT)? ?[-+]\d\d?(?::?\d\d)?(?: [A-Z]{2,4})?)"
_TIME = (
    r"(?i)^(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d|60)(?:[.,:]\d+)?)?"
    rf"\s*(?:(?P<half>[ap])\.? ?m\.?)? ?{_ZONE}?$"
)
# Rarer forms, rewritten as a day followed by H:MM.
_REWRITES = {
    # 20240526T080500
    r"^(\d{8})[T _]?(\d\d)(\d\d)(\d\d)(Z|[-+]\d{4})?$": r"\1 \2:\3:\4\5",
    # 26MAY2024:08:05:00
    r"^(\d\d[A-Za-z]{3}\d{2,4}):": r"\1 ",
    # 2024-05-26-08.05.00
    r"^(\d{4}-\d\d-\d\d)-(\d\d)\.(\d\d)\.": r"\1 \2:\3:",
    # 26-MAY-24 08.05.00.000 AM
    r"^(\S{6,})[ T_](\d\d?)[-.h](\d\d)[-.](\d\d)(?:\.\d+)?( [AP]M)?$": r"\1 \2:\3:\4\5",
    # 26/05/2024 8h05
    r"^(\S{6,}) (\d\d?)[.h](\d\d)$": r"\1 \2:\3",
    # 2024-05-26+02:00
    r"^(\d{4}-\d\d-\d\d)[-+]\d\d:\d\d$": r"\1",
    # 8:05 AM, 26 May 2024
    r"^(\d\d?:[\d:]+(?: [AP]M)?),? (.*\d{4}.*)$": r"\2 \1",
    # Sun May 26 08:05:00 CEST 2024
    r"^(.* \d\d?) (\d\d:[\d:]+)(?: [A-Z]{3,4})? (\d{4})$": r"\1 \3 \2",
}
_LONGEST_TEXT = 200


def split_times(text: pa.Array, sample: list[str]) -> tuple[pa.Array, pa.Array]:
    """Each value's day and its time of day, which may be empty. `sample` shows which forms to expect."""
    text = _in_usual_form(text, sample)
    # Cutting two places before the first colon is far quicker than a pattern over millions of times.
    colons = pc.find_substring(text, ":").to_numpy()
    days = []
    times = []
    groups = []
    for colon in np.unique(colons):
        rows = np.flatnonzero(colons == colon)
        group = text if len(rows) == len(text) else text.take(rows)
        group_days, group_times = _cut_before_hour(group, int(colon))
        days.append(group_days)
        times.append(group_times)
        groups.append(rows)
    return pc.ascii_rtrim(_in_row_order(days, groups), " ,"), pc.ascii_ltrim(
        _in_row_order(times, groups), " T"
    )


def _in_usual_form(text: pa.Array, sample: list[str]) -> pa.Array:
    if not all(value.isascii() for value in sample):
        text = pa.array([western_digits(value).replace("\u202f", " ") for value in text.to_pylist()], TEXT)
    for pattern, replacement in _REWRITES.items():
        if any(re.search(pattern, western_digits(value)) for value in sample):
            text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _cut_before_hour(text: pa.Array, colon: int) -> tuple[pa.Array, pa.Array]:
    """The days and times of values that all have their first colon at one place, which is -1 for none."""
    if not mask(pc.string_is_ascii(text)).all():
        # Cutting bytes could split a letter.
        days = pc.replace_substring_regex(text, r"\d?\d:.*", "")
        times = pc.replace_substring_regex(text, r"^[^:]*?(\d?\d:.*)?$", r"\1")
        return days, times
    cut = colon - 2 if colon > 2 else _LONGEST_TEXT
    as_bytes = text.view(pa.large_binary())
    days = pc.binary_slice(as_bytes, 0, cut)
    times = pc.binary_slice(as_bytes, cut, _LONGEST_TEXT)
    return days.view(TEXT), times.view(TEXT)


def _in_row_order(parts: list[pa.Array], groups: list[np.ndarray]) -> pa.Array:
    """Joins the parts, each of which holds the values of one group of rows."""
    if len(parts) == 1:
        return parts[0]
    order = np.argsort(np.concatenate(groups), kind="stable")
    return pa.concat_arrays(parts).take(order)


def seconds_of_day(times: pa.Array) -> np.ndarray:
    """Seconds since midnight as written, whatever the offset: 0 where empty and NaN where unreadable."""
    encoded = pc.dictionary_encode(times)
    parts = pc.extract_regex(encoded.dictionary, _TIME)

    def number(name: str) -> np.ndarray:
        digits = pc.utf8_lpad(pc.struct_field(parts, name), 1, "0")
        return digits.cast(pa.float64()).to_numpy(zero_copy_only=False)

    half = pc.utf8_lower(pc.struct_field(parts, "half"))
    hour = number("hour")
    hour = np.where(mask(pc.equal(half, "a")), hour % 12, hour)
    hour = np.where(mask(pc.equal(half, "p")), hour % 12 + 12, hour)
    seconds = 3600 * hour + 60 * number("minute") + number("second")
    # 24:00 closes the day that is named.
    seconds = np.where(seconds <= SECONDS_A_DAY, np.minimum(seconds, SECONDS_A_DAY - 1), np.nan)
    seconds[mask(pc.equal(encoded.dictionary, ""))] = 0
    return seconds[encoded.indices.to_numpy()]


def holds_times(column: Column) -> bool:
    """Whether most of the column's values are spelt like 8:05."""
    texts = column.sample(20)
    times = [text for text in texts if re.fullmatch(r"\d\d?:\d\d(:\d\d)?( ?[AaPp][Mm])?", text)]
    return len(times) > len(texts) / 2


def parse_times(column: Column) -> np.ndarray:
    """Seconds since midnight from a column of its own: 8:05, 080500, a fraction of a day or the hour."""
    if any(":" in text for text in column.sample()):
        without_date = pc.replace_substring_regex(column.text, r"^\S+-\S+ ", "")
        return seconds_of_day(without_date)[column.codes]

    numbers = rough_numbers(column)
    largest = np.nanmax(numbers, initial=0)
    if largest < 1:
        return np.round(numbers * SECONDS_A_DAY)
    if largest <= 24:
        # Hours counted from 1 to 24 name the end of each hour.
        hours = numbers - 1 if largest == 24 else numbers
        return hours.clip(0) * 3600

    hhmmss = numbers * 100 if largest < 2400 else numbers
    hours = hhmmss // 10000
    minutes = hhmmss // 100 % 100
    seconds = 3600 * hours + 60 * minutes + hhmmss % 100
    return np.where((seconds >= 0) & (seconds < SECONDS_A_DAY), seconds, np.nan)
