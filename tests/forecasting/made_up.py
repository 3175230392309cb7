"""Synthetic fleets whose true demand is known."""

import numpy as np
import pandas as pd

from forecasting.calendar import DAY
from forecasting.models.fleet import Fleet
from forecasting.panel import Panel

WEEK = np.array([1.0, 0.9, 0.9, 1.1, 1.6, 0.9, 0.6])
AHEAD = 28


def days(count, end="2024-10-27"):
    """`count` days up to a Sunday, and four weeks more."""
    return pd.date_range(end=pd.Timestamp(end) + AHEAD * DAY, periods=count + AHEAD)


def usual(dates, atms=8):
    return 1000.0 * np.arange(1, atms + 1)[:, None] * WEEK[dates.weekday]


def noisy(truth, dates, seed=0, **facts):
    amounts = truth * np.random.default_rng(seed).gamma(50, 1 / 50, truth.shape)
    return Panel(tuple(map(str, range(len(truth)))), dates[0], amounts, **facts)


def fitted(panel, model=None, **parameters):
    return (model or Fleet(**parameters)).fit(panel.until(panel.end - AHEAD * DAY), "D")


def ratios(model, truth):
    """Forecast over true demand, ATMs × days."""
    return model.predict(AHEAD, n_paths=20).mean / truth[:, -AHEAD:]
