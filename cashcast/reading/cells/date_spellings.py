"""The ways in which one day, or one time of day, can be written."""

import datetime
import re
from contextlib import suppress
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cashcast.reading.cells import words
from cashcast.reading.cells.names import fold, word_set
from cashcast.reading.cells.numbers import western_digits
from cashcast.reading.cells.table import TEXT, mask

Day = tuple[int, int, int]
_MONTHS = [word_set(line) for line in words.MONTHS.splitlines()]
_SOLAR_MONTHS = fold(words.SOLAR_MONTHS).split()
_WEEKDAYS = {name[:size] for name in word_set(words.WEEKDAY_NAMES) for size in range(2, len(name) + 1)}
_FILLERS = word_set(words.DATE_FILLERS)
_ZONE = r"(?:Z|[A-Z]{2,4}|(?:UTC|GMT)? ?[-+]\d\d?(?::?\d\d)?(?: [A-Z]{2,4})?)"
_TIME = (
    r"(?i)^(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d|60)(?:[.,:]\d+)?)?"
    rf"\s*(?:(?P<half>[ap])\.? ?m\.?)? ?{_ZONE}?$"
)
# Rarer forms, rewritten as a day followed by H:MM.
_REWRITES = {
    r"^(\d{8})[T _]?(\d\d)(\d\d)(\d\d)(Z|[-+]\d{4})?$": r"\1 \2:\3:\4\5",
    r"^(\d\d[A-Za-z]{3}\d{2,4}):": r"\1 ",
    r"^(\d{4}-\d\d-\d\d)-(\d\d)\.(\d\d)\.": r"\1 \2:\3:",
    r"^(\S{6,})[ T_](\d\d?)[-.h](\d\d)[-.](\d\d)(?:\.\d+)?( [AP]M)?$": r"\1 \2:\3:\4\5",
    r"^(\S{6,}) (\d\d?)[.h](\d\d)$": r"\1 \2:\3",
    r"^(\d{4}-\d\d-\d\d)[-+]\d\d:\d\d$": r"\1",
    r"^(\d\d?:[\d:]+(?: [AP]M)?),? (.*\d{4}.*)$": r"\2 \1",
    r"^(.* \d\d?) (\d\d:[\d:]+)(?: [A-Z]{3,4})? (\d{4})$": r"\1 \3 \2",
}


@lru_cache(maxsize=65536)
def readings(text: str) -> dict[str, Day]:
    """Year, month and day under each order that the spelling allows. The key is '' if it allows only one."""
    if len(text) > 60:
        return {}
    text = fold(western_digits(text))
    if week := re.fullmatch(r"(\d{4})[- ]?w(\d\d?)(?:-([1-7]))?", text):
        try:
            day = datetime.date.fromisocalendar(int(week[1]), int(week[2]), int(week[3] or 1))
        except ValueError:
            return {}
        return {"": (day.year, day.month, day.day)}
    if span := re.fullmatch(r"(\d{4}-\d\d-\d\d) ?(?:/|-|–|to|\.\.) ?(\d{4}-\d\d-\d\d)", text):
        with suppress(ValueError):
            start, end = map(datetime.date.fromisoformat, span.groups())
            return {"": (start.year, start.month, start.day)} if (end - start).days in (0, 6, 7) else {}
    if compact := re.fullmatch(r"(\d{6,8})(?:\.0+)?", text):
        return _compact(compact[1])
    numbers = re.findall(r"[0-9]+", text)
    names = [word for word in re.findall(r"[^\W\d_]+", text) if word not in _FILLERS]
    months = [word for word in names if _month(word)]
    if len(months) > 1 or len(numbers) == 3:
        months = [word for word in months if word not in _WEEKDAYS]
    if any(word not in months and word not in _WEEKDAYS for word in names) or (
        re.search(r"\d,\d|:", text) and not months
    ):
        return {}
    sizes = [len(number) for number in numbers]
    if len(months) == 1 and len(numbers) == 2 and min(sizes) <= 2 and max(sizes) in (2, 4):
        first = int(numbers[0])
        second = int(numbers[1])
        month = _month(months[0])
        return {"": (first, month, second) if sizes[0] == 4 else (_year(numbers[1]), month, first)}
    if months or len(numbers) != 3 or sizes[1] > 2:
        return {}
    a, b, c = map(int, numbers)
    if sizes[0] == 4 and sizes[2] <= 2:
        return {"": (a, b, c)}
    if sizes[0] > 2 or sizes[2] not in (1, 2, 4):
        return {}
    found = {"dmy": (_year(numbers[2]), b, a), "mdy": (_year(numbers[2]), a, b)} if sizes[2] > 1 else {}
    return found | ({"ymd": (_year(numbers[0]), b, c)} if sizes[0] == 2 and sizes[2] <= 2 else {})


def _compact(digits: str) -> dict[str, Day]:
    if len(digits) == 6:
        return readings(f"{digits[:2]}/{digits[2:4]}/{digits[4:]}")
    digits = digits.zfill(8)
    year_first = {"ymd": (int(digits[:4]), int(digits[4:6]), int(digits[6:]))}
    return year_first | readings(f"{digits[:2]}/{digits[2:4]}/{digits[4:]}")


def _year(digits: str) -> int:
    return int(digits) + (0 if len(digits) == 4 else 2000 if int(digits) < 69 else 1900)


@lru_cache(maxsize=1024)
def _month(word: str) -> int:
    if word in _SOLAR_MONTHS:
        return _SOLAR_MONTHS.index(word) + 1
    fits = [n for n, names in enumerate(_MONTHS, 1) if any(name.startswith(word) for name in names)]
    return fits[0] if len(fits) == 1 and len(word) >= 3 else 0


def split_times(text: pa.Array, sample: list[str]) -> tuple[pa.Array, pa.Array]:
    """Each value's day and its time of day, which may be empty. `sample` shows which forms to expect."""
    if not all(value.isascii() for value in sample):
        text = pa.array([western_digits(value).replace("\u202f", " ") for value in text.to_pylist()], TEXT)
    for pattern, replacement in _REWRITES.items():
        if any(re.search(pattern, western_digits(value)) for value in sample):
            text = pc.replace_substring_regex(text, pattern, replacement)
    # Cutting two places before the first colon is far quicker than a pattern over millions of times.
    colons = pc.find_substring(text, ":").to_numpy()
    days = []
    times = []
    rows = []
    for colon in np.unique(colons):
        rows.append(np.flatnonzero(colons == colon))
        group = text if len(rows[-1]) == len(text) else text.take(rows[-1])
        cut = int(colon) - 2 if colon > 2 else 200
        if mask(pc.string_is_ascii(group)).all():
            days.append(pc.binary_slice(group.view(pa.large_binary()), 0, cut).view(TEXT))
            times.append(pc.binary_slice(group.view(pa.large_binary()), cut, 200).view(TEXT))
        else:
            days.append(pc.replace_substring_regex(group, r"\d?\d:.*", ""))
            times.append(pc.replace_substring_regex(group, r"^[^:]*?(\d?\d:.*)?$", r"\1"))
    if len(rows) > 1:
        order = np.argsort(np.concatenate(rows), kind="stable")
        days = [pa.concat_arrays(days).take(order)]
        times = [pa.concat_arrays(times).take(order)]
    return pc.ascii_rtrim(days[0], " ,"), pc.ascii_ltrim(times[0], " T")


def seconds_of_day(times: pa.Array) -> np.ndarray:
    """The time as written, whatever its offset: 0 where empty and NaN where unreadable."""
    encoded = pc.dictionary_encode(times)
    parts = pc.extract_regex(encoded.dictionary, _TIME)
    hour, minute, second = (
        pc.utf8_lpad(pc.struct_field(parts, name), 1, "0").cast(pa.float64()).to_numpy(zero_copy_only=False)
        for name in ("hour", "minute", "second")
    )
    half = pc.utf8_lower(pc.struct_field(parts, "half"))
    afternoon = mask(pc.equal(half, "p"))
    hour = np.where(afternoon | mask(pc.equal(half, "a")), hour % 12 + 12 * afternoon, hour)
    seconds = 3600 * hour + 60 * minute + second
    # 24:00 closes the day that is named.
    seconds = np.where(seconds <= 86400, np.minimum(seconds, 86399), np.nan)
    seconds[mask(pc.equal(encoded.dictionary, ""))] = 0
    return seconds[encoded.indices.to_numpy()]
