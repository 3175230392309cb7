"""Tells days on which an ATM is regularly shut from outages, which say nothing about later days."""

import numpy as np

from forecasting.models._pooled.history import History, running_total

# In weeks. Holidays are rare, so they are remembered for longer.
_WEEKDAY_HALF_LIFE = 13
_HOLIDAY_HALF_LIFE = 100
# Zeros that are rarer than this are outages.
_REGULAR_SHARE = 0.2


def open_chances(history: History, holiday: np.ndarray) -> np.ndarray:
    """Origins × ATMs × 8: the chance of any demand on each of the next seven days, and on a holiday."""
    shape = (len(history.origins), history.n_atms, 8)
    demand = history.demand
    rows = np.flatnonzero((demand == 0).sum(axis=1) > 1)
    chances = np.ones(shape, dtype=np.float32)
    if history.step_days > 1 or not len(rows):
        return chances
    weeks = history.by_week(demand[rows].astype(np.float32), np.nan).transpose(1, 0, 2).copy()
    holidays = history.by_week(holiday[: history.n_steps], False)[:, None]
    # A week without any demand is an outage.
    idle = ~(weeks > 0).any(axis=2, keepdims=True)
    counted = np.isfinite(weeks) & ~idle
    shut = counted & (weeks == 0)
    by_weekday = _shut_share(shut & ~holidays, counted & ~holidays, _WEEKDAY_HALF_LIFE)
    shut_holidays = (shut & holidays).sum(axis=2, keepdims=True)
    counted_holidays = (counted & holidays).sum(axis=2, keepdims=True)
    on_holidays = _shut_share(shut_holidays, counted_holidays, _HOLIDAY_HALF_LIFE)
    chances[:, rows] -= np.concatenate([by_weekday, on_holidays], axis=2)
    return chances


def open_on(chances: np.ndarray, holiday: np.ndarray, elapsed: int = 0) -> np.ndarray:
    """ATMs × days, for the days that begin `elapsed` days after the origin of `chances`."""
    by_weekday = chances[:, (elapsed + np.arange(len(holiday))) % 7]
    return np.where(holiday, np.minimum(by_weekday, chances[:, 7:]), by_weekday)


def _shut_share(zeros: np.ndarray, days: np.ndarray, half_life: float) -> np.ndarray:
    # One zero is forgiven, so that an early outage does not look like a habit.
    share = (running_total(zeros, half_life) - 1) / np.maximum(running_total(days, half_life) - 1, 1)
    return np.where(share > _REGULAR_SHARE, np.minimum(share, 0.999), 0)
