"""Where a panel's periods begin. A period is a day, or one of the calendar's weeks."""

import pandas as pd

from forecasting.calendar import DAY
from forecasting.panel import Panel


def first_whole_period(panel: Panel, period_days: int) -> pd.Timestamp:
    """The first day of the earliest period that begins inside the panel."""
    if period_days == 1:
        return panel.start
    return panel.calendar.next_week_start(panel.start)


def current_period(panel: Panel, period_days: int) -> pd.Timestamp:
    """The first day of the period that holds the day after the panel's last."""
    tomorrow = panel.end + DAY
    if period_days == 1:
        return tomorrow
    return panel.calendar.next_week_start(tomorrow - 6 * DAY)
