"""A seeded, made-up fleet for the demo, the docs and the tests."""

import numpy as np
import pandas as pd

from forecasting.calendar import Calendar
from forecasting.errors import InputError
from forecasting.panel import Panel

# For each cluster: Monday-to-Sunday profile, payday, its lift, the summer's lift, and a place on the map.
_CLUSTERS = {
    "business": ([1.15, 1.05, 1.1, 1.2, 1.55, 0.55, 0.4], 1, 0.6, -0.1, (51.51, -0.09)),
    "residential": ([0.9, 0.85, 0.9, 1.05, 1.35, 1.2, 0.75], 15, 0.9, 0.0, (51.58, -0.25)),
    "leisure": ([0.7, 0.7, 0.8, 0.95, 1.35, 1.55, 0.95], 1, 0.2, 0.25, (51.45, 0.05)),
}


def synthetic_fleet(atms: int = 24, days: int = 728, seed: int = 0) -> Panel:
    """Synthetic withdrawals, with England's holidays, that end on Sunday 29 December 2024.

    The fleet has three clusters, attributes, counts, paydays, late starters, gaps and censored outages.
    """
    if atms < 1 or days < 1:
        raise InputError("A synthetic fleet needs at least one ATM and one day.")
    rng = np.random.default_rng(seed)
    calendar = Calendar(country="GB-ENG")
    dates = pd.date_range(end="2024-12-29", periods=days)
    cluster = np.arange(atms) % len(_CLUSTERS)
    size = rng.lognormal(0, 0.4, atms)
    drift = np.exp(rng.normal(0, 0.006, (atms, days)).cumsum(axis=1))
    rate = 90 * size[:, None] * drift * _calendar_effects(dates, calendar)[cluster]
    counts = rng.poisson(rate * rng.gamma(40, 1 / 40, rate.shape)).astype(float)
    censored = np.zeros(counts.shape, dtype=bool)
    for row in range(atms):
        for first in rng.integers(days, size=rng.poisson(days / 300)):
            censored[row, first : first + rng.integers(1, 4)] = True
    counts[censored] = np.floor(counts[censored] * rng.uniform(0, 0.5, censored.sum()))
    counts[rng.random(counts.shape) < 0.002] = np.nan
    for row in range(7, atms, 8):
        counts[row, : rng.integers(days // 4, days * 3 // 4 + 1)] = np.nan
    # Each withdrawal is one note of 20 and a Poisson number more.
    amounts = 20 * (counts + rng.poisson(3 * np.nan_to_num(counts)))
    places = np.array([facts[4] for facts in _CLUSTERS.values()])[cluster] + rng.normal(0, 0.015, (atms, 2))
    ids = tuple(f"SYN-{number:0{max(3, len(str(atms)))}d}" for number in range(1, atms + 1))
    attributes = pd.DataFrame(
        {
            "cluster": np.array(list(_CLUSTERS))[cluster],
            "latitude": places[:, 0].round(4),
            "longitude": places[:, 1].round(4),
            "points_of_interest": rng.poisson(20 * size),
            "population": rng.poisson(3000 * np.where(cluster == 1, 2, 1) * size),
        },
        index=pd.Index(ids, name="atm"),
    )
    censored &= np.isfinite(counts)
    return Panel(
        ids, dates[0], amounts, counts, censored=censored, attributes=attributes, calendar=calendar,
        name="synthetic fleet",
    )  # fmt: skip


def _calendar_effects(dates: pd.DatetimeIndex, calendar: Calendar) -> np.ndarray:
    """Clusters × days."""
    holiday = calendar.is_holiday(dates)
    run_up = sum(calendar.is_holiday(dates + pd.Timedelta(days=ahead)) for ahead in (1, 2, 3))
    holiday_effect = np.where(holiday, 0.55, 1 + 0.25 * np.minimum(run_up, 1))
    summer = np.cos(2 * np.pi * (dates.dayofyear.to_numpy() - 200) / 365.25)
    effects = []
    for profile, payday, lift, summer_lift, _ in _CLUSTERS.values():
        since_payday = dates.day.to_numpy() - payday
        pay_effect = 1 + lift * np.where(since_payday >= 0, 0.55 ** np.abs(since_payday), 0)
        effects.append(np.array(profile)[dates.weekday] * pay_effect * (1 + summer_lift * summer))
    return np.array(effects) * holiday_effect
