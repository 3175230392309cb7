"""Shares and rates as people write them: 0.5%, 20bp, 5.2%/year, 0.001 a week."""

import re
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator

PERIOD_NAMES = {"D": "day", "W": "week"}
PERIODS_A_YEAR = {"year": 1, "month": 12, "week": 52, "day": 365}
_SCALES = {"": 1, "%": 100, "bp": 10_000, "bps": 10_000}
_UNITS = {
    **dict.fromkeys(("year", "yr", "y", "annum", "a", "yearly", "annually", "pa", "p.a."), "year"),
    **dict.fromkeys(("month", "mo", "monthly"), "month"),
    **dict.fromkeys(("week", "wk", "w", "weekly"), "week"),
    **dict.fromkeys(("day", "d", "daily"), "day"),
}
_WRITTEN = re.compile(r"([-+]?[\d.]+(?:e[-+]?\d+)?)\s*(%|bps?|)\s*(?:/|per\s|a\s)?\s*([a-z.]*)")


class _WrittenShare(NamedTuple):
    """5.2%/year is the `share` 0.052, with the `scale` % and the `time_unit` year. Either may be empty."""

    share: float
    scale: str
    time_unit: str


def _parse(text: str) -> _WrittenShare | None:
    found = _WRITTEN.fullmatch(text.strip().lower())
    if found is None:
        return None
    number, scale, time_unit = found.groups()
    try:
        return _WrittenShare(float(number) / _SCALES[scale], scale, time_unit)
    except ValueError:
        return None


def _share(value: Any) -> Any:
    """0.5% and 50bp become 0.005. Anything else is left to pydantic."""
    written = _parse(value) if isinstance(value, str) else None
    if written is None:
        return value
    if written.time_unit:
        raise ValueError("This is a share of an amount, with no unit of time. Give one such as 0.005 or 0.5%")
    return written.share


def checked_rate(value: Any) -> float | str:
    """A bare number, or the text of a rate with its unit."""
    written = _parse(str(value))
    if written is not None and written.share >= 0:
        if written.time_unit in _UNITS:
            return value.strip()
        # A percentage without a unit is refused: it would be meant for a year, and be taken for a period.
        if not written.scale and not written.time_unit:
            return written.share
    raise ValueError("Give a rate of zero or more with its unit, such as 5.2%/year or 0.001/week")


def per_period(rate: float | str, period: str) -> float:
    """A checked rate for a `day` or a `week`. A bare number is for that period already."""
    if not isinstance(rate, str):
        return rate
    written = _parse(rate)
    assert written is not None
    given_period = _UNITS[written.time_unit]
    # A week is seven days, though a year has 52 weeks and 365 days.
    if (given_period, period) == ("day", "week"):
        return written.share * 7
    if (given_period, period) == ("week", "day"):
        return written.share / 7
    return written.share * PERIODS_A_YEAR[given_period] / PERIODS_A_YEAR[period]


def percent(share: float) -> str:
    """With three significant digits."""
    rounded = float(f"{100 * share:.3g}")
    return f"{rounded:,g}%"


def daily_rate_in_words(rate: float) -> str:
    return f"Idle cash costs {percent(rate * PERIODS_A_YEAR['day'])} a year ({rate:.3g} a day)."


Share = Annotated[float, BeforeValidator(_share)]
Rate = Annotated[float | str, BeforeValidator(checked_rate)]
DailyRate = Annotated[float, BeforeValidator(lambda rate: per_period(checked_rate(rate), "day"))]
