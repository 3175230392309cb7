"""The days on which a van can come."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from forecasting.calendar import WEEKDAYS, Calendar
from forecasting.errors import InputError
from forecasting.panel import Panel


def serviceable_days(panel: Panel, dates: pd.DatetimeIndex, no_service: Sequence[str]) -> np.ndarray:
    """`no_service` holds weekday names, ISO dates and the word 'holidays'."""
    closed = np.zeros(len(dates), dtype=bool)
    for entry in no_service:
        closed |= _named_by(entry, dates, panel.calendar)
    return ~closed


def _named_by(entry: str, dates: pd.DatetimeIndex, calendar: Calendar) -> np.ndarray:
    for number, weekday in enumerate(WEEKDAYS):
        if entry.lower() in (weekday, weekday[:3]):
            return dates.weekday == number
    if entry.lower() == "holidays":
        has_own_holidays = calendar.events["kind"].isin(["holiday", "festival"]).any()
        if not calendar.country and not has_own_holidays:
            raise InputError("no_service has 'holidays', but none are known. Give --country.")
        return calendar.is_holiday(dates)
    day = pd.to_datetime(entry, format="%Y-%m-%d", errors="coerce")
    if pd.isna(day):
        raise InputError(f"no_service has '{entry}'. Give weekdays, dates as YYYY-MM-DD, or holidays.")
    return dates == day
