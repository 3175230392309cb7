"""The types that pydantic holds settings to. Each takes a value as a flag, a config or Python gives it."""

import datetime
import re
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, NonNegativeInt, PositiveFloat, PositiveInt

from cashcast.config.rates import Share

_PERCENTAGE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*")


def _as_list(value: Any) -> list:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    is_array = getattr(value, "ndim", 0) > 0
    if is_array or isinstance(value, list | tuple):
        return list(value)
    return [value]


def _once_each(values: list) -> list:
    return list(dict.fromkeys(values))


Listed = BeforeValidator(_as_list)
_NotEmpty = Field(min_length=1)
_OnceEach = AfterValidator(_once_each)

Specs = Annotated[list[Any], Listed, _NotEmpty]


# Text


def _as_text(value: Any) -> Any:
    # A list or a mapping is left for pydantic to refuse.
    return value if isinstance(value, list | dict) else str(value)


def _lower_case(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


def _upper_case(value: Any) -> Any:
    return value.upper() if isinstance(value, str) else value


def _roles_by_column(value: Any) -> Any:
    if not isinstance(value, str | list | tuple):
        return value
    roles = {}
    for pair in _as_list(value):
        column, _, role = str(pair).rpartition("=")
        if not column.strip() or not role.strip():
            raise ValueError(
                "Give COLUMN=ROLE, with commas between them, such as made_on=cutoff,ARIMA_p1=point"
            )
        roles[column.strip()] = role.strip()
    return roles


Text = Annotated[str, BeforeValidator(_as_text)]
Texts = Annotated[list[Text], Listed]
ColumnRoles = Annotated[dict[Text, Text], BeforeValidator(_roles_by_column)]
Refill = Annotated[Literal["add", "swap"], BeforeValidator(_lower_case)]
Frequency = Annotated[Literal["D", "W"], BeforeValidator(_upper_case)]


# Money and notes


def _amount_or_percentage_of(base: str) -> BeforeValidator:
    """An amount becomes a number. A percentage stays text until its base is known."""

    def check(value: Any) -> float | str:
        if isinstance(value, str) and _PERCENTAGE.fullmatch(value):
            return value.strip()
        try:
            if 0 <= float(value) < np.inf:
                return float(value)
        except (TypeError, ValueError):
            pass
        raise ValueError(f"Give an amount of zero or more, or a share of {base}")

    return BeforeValidator(check)


Money = Annotated[float | str, _amount_or_percentage_of("mean weekly demand such as 0.01%")]
CashOrShare = Annotated[float | str, _amount_or_percentage_of("capacity such as 20%")]
NonNegativeShare = Annotated[Share, Field(ge=0)]
SharesToTry = Annotated[list[NonNegativeShare], _NotEmpty, Listed, _OnceEach]
Denominations = Annotated[list[PositiveFloat], Listed, Field(min_length=1, max_length=12)]
CassetteSizes = Annotated[list[NonNegativeInt], Listed]
NoteBundles = Annotated[list[PositiveInt], Listed]
NoteMix = Annotated[list[NonNegativeShare], Listed]


# Days


def _iso_day(value: Any) -> str:
    if isinstance(value, datetime.date | np.datetime64):
        value = str(value)[:10]
    try:
        return datetime.date.fromisoformat(str(value).strip()).isoformat()
    except ValueError:
        raise ValueError("Give a date as YYYY-MM-DD") from None


def _days_or_step(value: Any) -> int | list[str]:
    # Longer numbers are dates, such as 20240131.
    if re.fullmatch(r"[1-9]\d{0,3}", str(value).strip()):
        return int(value)
    try:
        days = sorted({_iso_day(day) for day in _as_list(value)})
    except ValueError:
        days = []
    if not days:
        raise ValueError("Give dates as YYYY-MM-DD, or the number of periods from one forecast to the next")
    return days


Day = Annotated[str, BeforeValidator(_iso_day)]
Days = Annotated[list[Day], Listed, _NotEmpty, _OnceEach]
DaysOrStep = Annotated[int | list[str], BeforeValidator(_days_or_step)]
DaysOfMonth = Annotated[list[int], Listed]


# Other numbers


def _level(level: float) -> float:
    if not 1 < level < 100:
        raise ValueError("Give a percentage between 1 and 100, such as 95")
    return level


def _level_or_none(value: Any) -> float | str:
    if str(value).lower() == "none":
        return "none"
    try:
        return _level(float(str(value).removesuffix("%")))
    except ValueError:
        raise ValueError("Give a percentage between 1 and 100, such as 80, or none") from None


def _process_count(count: int) -> int:
    if count < 1 and count != -1:
        raise ValueError("Give the number of processes, or -1 for one on each core")
    return count


Level = Annotated[float, AfterValidator(_level)]
Levels = Annotated[list[Level], Listed, _OnceEach]
LevelOrNone = Annotated[float | str, BeforeValidator(_level_or_none)]
Horizon = Annotated[int, Field(ge=1, le=1000)]
LeadTime = Annotated[int, Field(ge=0, le=366)]
PathCount = Annotated[int, Field(ge=20, le=100_000)]
ProcessCount = Annotated[int, AfterValidator(_process_count)]
