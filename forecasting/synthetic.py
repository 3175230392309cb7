"""A seeded, made-up fleet for the demo, the docs and the tests."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasting.calendar import DAY, Calendar
from forecasting.errors import InputError
from forecasting.panel import Panel


class _Cluster(NamedTuple):
    """A kind of neighbourhood. The lifts are shares of usual demand, and the profile begins on Monday."""

    profile: list[float]
    payday: int
    payday_lift: float
    summer_lift: float
    place: tuple[float, float]


_CLUSTERS = {
    "business": _Cluster(
        profile=[1.15, 1.05, 1.1, 1.2, 1.55, 0.55, 0.4],
        payday=1,
        payday_lift=0.6,
        summer_lift=-0.1,
        place=(51.51, -0.09),
    ),
    "residential": _Cluster(
        profile=[0.9, 0.85, 0.9, 1.05, 1.35, 1.2, 0.75],
        payday=15,
        payday_lift=0.9,
        summer_lift=0.0,
        place=(51.58, -0.25),
    ),
    "leisure": _Cluster(
        profile=[0.7, 0.7, 0.8, 0.95, 1.35, 1.55, 0.95],
        payday=1,
        payday_lift=0.2,
        summer_lift=0.25,
        place=(51.45, 0.05),
    ),
}
_CUSTOMERS_A_DAY = 90
_NOTE = 20
_DAYS_BETWEEN_OUTAGES = 300
_MISSING_SHARE = 0.002
_HOLIDAY_FACTOR = 0.55
# On the three days before a holiday.
_RUN_UP_FACTOR = 1.25
# Each day keeps this share of the day before's payday lift.
_PAYDAY_FADE = 0.55
_HEIGHT_OF_SUMMER = 200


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
    rate = _CUSTOMERS_A_DAY * size[:, None] * drift * _calendar_effects(dates, calendar)[cluster]
    overdispersion = rng.gamma(40, 1 / 40, rate.shape)
    counts = rng.poisson(rate * overdispersion).astype(float)

    in_outage = _outages(atms, days, rng)
    share_served = rng.uniform(0, 0.5, in_outage.sum())
    counts[in_outage] = np.floor(counts[in_outage] * share_served)
    counts[_unobserved(atms, days, rng)] = np.nan
    # Each withdrawal is one note and a Poisson number more.
    amounts = _NOTE * (counts + rng.poisson(3 * np.nan_to_num(counts)))

    digits = max(3, len(str(atms)))
    ids = tuple(f"SYN-{number:0{digits}d}" for number in range(1, atms + 1))
    return Panel(
        atms=ids,
        start=dates[0],
        amounts=amounts,
        counts=counts,
        censored=in_outage & np.isfinite(counts),
        attributes=_attributes(ids, cluster, size, rng),
        calendar=calendar,
        name="synthetic fleet",
    )


def _calendar_effects(dates: pd.DatetimeIndex, calendar: Calendar) -> np.ndarray:
    """Clusters × days: the factor that the weekday, the payday, the season and the holidays put on demand."""
    summer = np.cos(2 * np.pi * (dates.dayofyear.to_numpy() - _HEIGHT_OF_SUMMER) / 365.25)
    effects = []
    for cluster in _CLUSTERS.values():
        weekday_effect = np.array(cluster.profile)[dates.weekday]
        since_payday = dates.day.to_numpy() - cluster.payday
        lift_left = np.where(since_payday >= 0, _PAYDAY_FADE ** np.abs(since_payday), 0)
        pay_effect = 1 + cluster.payday_lift * lift_left
        season_effect = 1 + cluster.summer_lift * summer
        effects.append(weekday_effect * pay_effect * season_effect)

    holiday_effect = np.ones(len(dates))
    for ahead in (1, 2, 3):
        holiday_effect[calendar.is_holiday(dates + ahead * DAY)] = _RUN_UP_FACTOR
    holiday_effect[calendar.is_holiday(dates)] = _HOLIDAY_FACTOR
    return np.array(effects) * holiday_effect


def _outages(atms: int, days: int, rng: np.random.Generator) -> np.ndarray:
    """ATMs × days: spells of one to three days out of order."""
    in_outage = np.zeros((atms, days), dtype=bool)
    for row in range(atms):
        count = rng.poisson(days / _DAYS_BETWEEN_OUTAGES)
        for first in rng.integers(days, size=count):
            length = rng.integers(1, 4)
            in_outage[row, first : first + length] = True
    return in_outage


def _unobserved(atms: int, days: int, rng: np.random.Generator) -> np.ndarray:
    """ATMs × days: stray gaps, and the days before every eighth ATM opens."""
    unobserved = rng.random((atms, days)) < _MISSING_SHARE
    for row in range(7, atms, 8):
        opening_day = rng.integers(days // 4, days * 3 // 4 + 1)
        unobserved[row, :opening_day] = True
    return unobserved


def _attributes(
    ids: tuple[str, ...], cluster: np.ndarray, size: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    names = np.array(list(_CLUSTERS))[cluster]
    centres = np.array([one.place for one in _CLUSTERS.values()])[cluster]
    places = centres + rng.normal(0, 0.015, centres.shape)
    usual_population = np.where(names == "residential", 6000, 3000)
    return pd.DataFrame(
        {
            "cluster": names,
            "latitude": places[:, 0].round(4),
            "longitude": places[:, 1].round(4),
            "points_of_interest": rng.poisson(20 * size),
            "population": rng.poisson(usual_population * size),
        },
        index=pd.Index(ids, name="atm"),
    )
