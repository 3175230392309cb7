"""Shares and rates as people write them: 0.5%, 20bp, 5.2%/year, 0.001 a week."""

import re
from typing import Annotated, Any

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


def _parts(text: str) -> tuple[float, str, str] | None:
    """The share, its scale and its unit of time."""
    found = _WRITTEN.fullmatch(text.strip().lower())
    try:
        return found and (float(found[1]) / _SCALES[found[2]], found[2], found[3])
    except ValueError:
        return None


def _share(value: Any) -> Any:
    parts = _parts(value) if isinstance(value, str) else None
    if parts and parts[2]:
        raise ValueError("This is a share of an amount, with no unit of time. Give one such as 0.005 or 0.5%")
    return parts[0] if parts else value


def checked_rate(value: Any) -> float | str:
    """A bare number, or the text of a rate with its unit."""
    parts = _parts(str(value))
    if parts and parts[0] >= 0 and (parts[2] in _UNITS or not (parts[1] or parts[2])):
        return value.strip() if parts[2] else parts[0]
    raise ValueError("Give a rate of zero or more with its unit, such as 5.2%/year or 0.001/week")


def per_period(rate: float | str, period: str) -> float:
    """For a `day` or a `week`. A bare number is for that period already."""
    if not isinstance(rate, str):
        return rate
    share, _, unit = _parts(rate) or (0.0, "", "")
    if {_UNITS[unit], period} == {"day", "week"}:
        return share * 7 if period == "week" else share / 7
    return share * PERIODS_A_YEAR[_UNITS[unit]] / PERIODS_A_YEAR[period]


def percent(share: float) -> str:
    return f"{float(f'{100 * share:.3g}'):,g}%"


def daily_rate_in_words(rate: float) -> str:
    return f"Idle cash costs {percent(rate * PERIODS_A_YEAR['day'])} a year ({rate:.3g} a day)."


Share = Annotated[float, BeforeValidator(_share)]
Rate = Annotated[float | str, BeforeValidator(checked_rate)]
DailyRate = Annotated[float, BeforeValidator(lambda rate: per_period(checked_rate(rate), "day"))]
