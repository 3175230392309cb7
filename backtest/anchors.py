"""Fixed dates for refitting and retuning, so that a plan and a backtest do both on the same evenings."""

import pandas as pd

from forecasting.calendar import DAY

# A Sunday.
_EPOCH = pd.Timestamp("1970-01-04")
_SHORTER_PERIODS = (182, 84, 28, 7, 1)
# An anchor may miss at most this share of the history beyond the first four weeks.
_MISSED_SHARE = 1 / 3
_FIRST_DAYS = 28


def day_number(evening: pd.Timestamp) -> int:
    """The days from a fixed Monday to the morning after `evening`."""
    return int((evening - _EPOCH).days)


def last_anchor(
    evening: pd.Timestamp, period: int, first_day: pd.Timestamp, week_start: int = 0
) -> pd.Timestamp:
    """The last of the evenings that are `period` days apart, up to this one.

    A young fleet gets a shorter period, so that most of the history since `first_day` was known by then.
    Periods of whole weeks end on the evening before the weekday `week_start`.
    """
    most_missed = _MISSED_SHARE * max((evening - first_day).days - _FIRST_DAYS, 0)
    shorter_periods = [days for days in _SHORTER_PERIODS if days < period]
    for days in (period, *shorter_periods):
        age = (day_number(evening) - week_start) % days
        if age <= most_missed:
            break
    return evening - age * DAY
