"""The reader's options, checked before any file is opened."""

import codecs
import zoneinfo
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from forecasting.calendar import WEEKDAYS
from forecasting.errors import InputError, suggest

DATE_ORDERS = ("dmy", "mdy", "ymd")
_MISSING = ("unobserved", "zero")
#: The options that each name one column.
ONE_COLUMN = (
    "atm",
    "date",
    "amount",
    "count",
    "censored",
    "foreign",
    "deposits",
    "recorded_loads",
    "recorded_balance",
)
Where = Mapping[str, Any] | Iterable[str] | str | None


@dataclass(frozen=True)
class Options:
    atm: str | None = None
    date: str | None = None
    amount: str | None = None
    where: dict[str, list[str]] = field(default_factory=dict)
    sheet: str | None = None
    count: str | None = None
    censored: str | None = None
    foreign: str | None = None
    event_columns: tuple[str, ...] | None = None
    regressors: tuple[str, ...] = ()
    deposits: str | None = None
    net: bool | None = None
    recorded_loads: str | None = None
    recorded_balance: str | None = None
    attribute_columns: tuple[str, ...] = ()
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    timezone: str | None = None
    missing: str | None = None
    week_start: int | None = None
    # For a schedule: a zero is a day without demand wherever it stands, and no day may be blank.
    known_demand: bool = False

    def __post_init__(self) -> None:
        # A column or a sheet may be given by its number.
        for name in (*ONE_COLUMN, "sheet"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, str(getattr(self, name)))
        if self.net and self.deposits:
            raise InputError(
                "--net says that the amounts include the deposits. Leave out --deposits, or --net."
            )
        if self.recorded_loads and not self.recorded_balance:
            raise InputError(
                "--recorded-loads needs each day's closing cash too. Give --recorded-balance COL."
            )
        if self.date_order is not None:
            object.__setattr__(self, "date_order", _parse_date_order(self.date_order))
        if self.missing not in (None, *_MISSING):
            raise InputError(f"Unknown --missing '{self.missing}'. {suggest(str(self.missing), _MISSING)}")
        if self.timezone is not None:
            object.__setattr__(self, "timezone", _parse_timezone(self.timezone))
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is '{self.decimal}'. Give '.' or ','.")
        if self.encoding:
            _check_encoding(self.encoding)


def _parse_date_order(given: object) -> str:
    order = str(given).lower()
    if order not in DATE_ORDERS:
        raise InputError(f"Unknown --date-order '{order}'. {suggest(order, DATE_ORDERS)}")
    return order


def _parse_timezone(given: object) -> str:
    """The zone's name as the time zone database spells it."""
    wanted = str(given).lower()
    zones = {zone.lower(): zone for zone in zoneinfo.available_timezones()}
    if wanted in zones:
        return zones[wanted]
    of_that_city = [zone for key, zone in zones.items() if key.endswith(f"/{wanted}")]
    if of_that_city:
        remedy = f"Did you mean '{of_that_city[0]}'?"
    else:
        remedy = "Give a name such as Europe/Berlin or UTC."
    raise InputError(f"Unknown --timezone '{given}'. {remedy}")


def _check_encoding(encoding: str) -> None:
    try:
        codecs.lookup(encoding)
        # Some codecs, such as hex, are not for text.
        "".encode(encoding)
    except LookupError:
        raise InputError(
            f"Unknown --encoding '{encoding}'. Give a name such as utf-8, utf-16, cp1252 or cp1254."
        ) from None


def split_list(items: object) -> list[str]:
    """The items of a list or of a text with commas, without the blank ones."""
    parts: Iterable[object]
    if isinstance(items, str):
        parts = items.split(",")
    elif isinstance(items, Iterable):
        parts = items
    else:
        parts = [items]
    texts = [str(part).strip() for part in parts]
    return [text for text in texts if text]


def parse_where(where: Where) -> dict[str, list[str]]:
    """The accepted values of each column."""
    accepted: dict[str, list[str]] = {}
    if isinstance(where, Mapping):
        for column, given in where.items():
            values = given if isinstance(given, list | tuple | set) else [given]
            accepted[str(column)] = [str(value) for value in values]
        return accepted

    conditions = [where] if isinstance(where, str) else where
    for condition in conditions or []:
        name, equals, value = str(condition).partition("=")
        if not equals:
            raise InputError(f"--where is '{condition}'. Write it as COL=VALUE, such as currency=EUR.")
        accepted.setdefault(name.strip(), []).append(value.strip())
    return accepted


def parse_paydays(paydays: object) -> tuple[int, ...]:
    days = [day for day in split_list(paydays) if day.lower() != "none"]
    if not all(day.isdecimal() for day in days):
        raise InputError(f"--paydays is '{paydays}'. Give days of the month, such as 1,15, or none.")
    return tuple(sorted({int(day) for day in days}))


def parse_weekday(weekday: object) -> int:
    text = str(weekday).strip().lower()
    for number, name in enumerate(WEEKDAYS):
        if text in (str(number), name, name[:3]):
            return number
    raise InputError(f"Unknown --week-start '{weekday}'. {suggest(text, WEEKDAYS)}")
