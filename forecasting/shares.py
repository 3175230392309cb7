"""Daily paths from weekly ones, through the weekday shares of each ATM's recent weeks."""

from dataclasses import replace

import numpy as np

from forecasting.forecast import Forecast
from forecasting.panel import Panel
from forecasting.request import Request

_RECENT_WEEKS = 26
_SHARE_STREAM = 101


def split_weeks(weekly: Forecast, panel: Panel, request: Request) -> Forecast:
    """Each week of each path takes the shares of a random recent week.

    Totals stay as they are, and days get the spread that fixed shares would hide.
    """
    n_atms, n_paths, n_weeks = weekly.paths.shape
    days = np.empty((n_atms, n_paths, n_weeks, 7))
    first_week_start = (weekly.start - panel.start).days % 7
    for position, (row, atm) in enumerate(zip(request.rows, request.atms, strict=True)):
        shares = _weekday_shares(panel.demand[row, first_week_start:])
        drawn = request.rng(atm, _SHARE_STREAM).integers(len(shares), size=(n_paths, n_weeks))
        days[position] = weekly.paths[position, :, :, None] * shares[drawn]
    paths = days.reshape(n_atms, n_paths, n_weeks * 7)
    return replace(weekly, paths=paths, period_days=1, loc=None, scale=None, expected=None, knots=None)


def _weekday_shares(history: np.ndarray) -> np.ndarray:
    """Weeks × 7, of the recent whole weeks that had demand. Equal shares if there is no such week."""
    whole_days = len(history) // 7 * 7
    weeks = history[:whole_days].reshape(-1, 7)
    recent = weeks[weeks.sum(axis=1) > 0][-_RECENT_WEEKS:]
    if not len(recent):
        return np.full((1, 7), 1 / 7)
    return recent / recent.sum(axis=1, keepdims=True)
