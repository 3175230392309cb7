"""The ways in which one day can be written."""

import datetime
import re
from contextlib import suppress
from functools import lru_cache

from cashcast.reading.cells import words
from cashcast.reading.cells.days import Day
from cashcast.reading.cells.names import fold, word_set
from cashcast.reading.cells.numbers import western_digits

#: The day that a text means, under each order of day, month and year that its spelling allows.
Readings = dict[str, Day]
#: The only key in the readings of a text that leaves no doubt, such as 2024-05-26 or 26 May 2024.
ANY_ORDER = ""

_MONTHS = [word_set(line) for line in words.MONTHS.splitlines()]
_SOLAR_MONTHS = fold(words.SOLAR_MONTHS).split()
_WEEKDAYS = {name[:size] for name in word_set(words.WEEKDAY_NAMES) for size in range(2, len(name) + 1)}
_FILLERS = word_set(words.DATE_FILLERS)
_ISO_WEEK = re.compile(r"(?P<year>\d{4})[- ]?w(?P<week>\d\d?)(?:-(?P<weekday>[1-7]))?")
_SPAN = re.compile(r"(\d{4}-\d\d-\d\d) ?(?:/|-|–|to|\.\.) ?(\d{4}-\d\d-\d\d)")
_COMPACT = re.compile(r"(\d{6,8})(?:\.0+)?")
_LONGEST_DATE = 60


@lru_cache(maxsize=65536)
def readings(text: str) -> Readings:
    """What the text may mean, or nothing if it is not spelt like a date. The days need not exist."""
    if len(text) > _LONGEST_DATE:
        return {}
    text = fold(western_digits(text))
    if week := _ISO_WEEK.fullmatch(text):
        return _day_in_week(int(week["year"]), int(week["week"]), int(week["weekday"] or 1))
    if span := _SPAN.fullmatch(text):
        with suppress(ValueError):
            return _start_of_span(span[1], span[2])
    if compact := _COMPACT.fullmatch(text):
        return _from_compact(compact[1])
    return _from_numbers_and_names(text)


def _day_in_week(year: int, week: int, weekday: int) -> Readings:
    try:
        day = datetime.date.fromisocalendar(year, week, weekday)
    except ValueError:
        return {}
    return {ANY_ORDER: (day.year, day.month, day.day)}


def _start_of_span(first: str, last: str) -> Readings:
    """A span of one day or one week is dated by its start. Any other span is no date."""
    start = datetime.date.fromisoformat(first)
    end = datetime.date.fromisoformat(last)
    if (end - start).days not in (0, 6, 7):
        return {}
    return {ANY_ORDER: (start.year, start.month, start.day)}


def _from_compact(digits: str) -> Readings:
    """Reads 240526, 20240526 and 26052024. Seven digits have lost a leading zero."""
    found = {}
    if len(digits) > 6:
        digits = digits.zfill(8)
        found["ymd"] = (int(digits[:4]), int(digits[4:6]), int(digits[6:]))
    return found | readings(f"{digits[:2]}/{digits[2:4]}/{digits[4:]}")


def _from_numbers_and_names(text: str) -> Readings:
    numbers = re.findall(r"[0-9]+", text)
    names = [word for word in re.findall(r"[^\W\d_]+", text) if word not in _FILLERS]
    months = [word for word in names if _month(word)]
    # 'Mar' is March, but also Tuesday in French and Spanish.
    if len(months) > 1 or len(numbers) == 3:
        months = [word for word in months if word not in _WEEKDAYS]
    if any(word not in months and word not in _WEEKDAYS for word in names):
        return {}

    if len(months) == 1 and len(numbers) == 2:
        return _with_named_month(numbers[0], numbers[1], _month(months[0]))
    if months or len(numbers) != 3:
        return {}
    is_amount_or_time = re.search(r"\d,\d|:", text)
    return {} if is_amount_or_time else _from_three_numbers(*numbers)


def _with_named_month(first: str, second: str, month: int) -> Readings:
    """Reads 26 May 2024, May 26 24 and 2024 May 26."""
    shorter, longer = sorted([len(first), len(second)])
    if shorter > 2 or longer not in (2, 4):
        return {}
    if len(first) == 4:
        return {ANY_ORDER: (int(first), month, int(second))}
    return {ANY_ORDER: (_year(second), month, int(first))}


def _from_three_numbers(first: str, middle: str, last: str) -> Readings:
    if len(middle) > 2:
        return {}
    if len(first) == 4 and len(last) <= 2:
        return {ANY_ORDER: (int(first), int(middle), int(last))}
    found = {}
    if len(first) <= 2 and len(last) in (2, 4):
        found["dmy"] = (_year(last), int(middle), int(first))
        found["mdy"] = (_year(last), int(first), int(middle))
    if len(first) == 2 and len(last) <= 2:
        found["ymd"] = (_year(first), int(middle), int(last))
    return found


def _year(digits: str) -> int:
    """A year of two digits lies from 1969 to 2068, as in POSIX."""
    year = int(digits)
    if len(digits) == 4:
        return year
    century = 2000 if year < 69 else 1900
    return century + year


@lru_cache(maxsize=1024)
def _month(word: str) -> int:
    """The month that the word names or abbreviates, from 1. It is 0 if there is none, or several."""
    if word in _SOLAR_MONTHS:
        return _SOLAR_MONTHS.index(word) + 1
    if len(word) < 3:
        return 0
    fits = [month for month, names in enumerate(_MONTHS, 1) if any(name.startswith(word) for name in names)]
    return fits[0] if len(fits) == 1 else 0
