"""Synthetic fleets of many kinds, each with one pattern that a general forecaster should learn.

All have three years of days. Each ATM has its own size, week, noise and slow drift, under a shock that the
fleet shares. A kind multiplies that by its pattern, ATMs × days.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

import cashcast

ATMS = 16
DATES = pd.date_range("2021-01-04", periods=1092)
DAYS = np.arange(len(DATES))
WEEK = np.array([1.0, 0.9, 0.9, 1.1, 1.5, 1.0, 0.6])
COUNTRY = "DE"
Random = np.random.Generator


def each_atm(rng: Random, low: float, high: float) -> np.ndarray:
    return rng.uniform(low, high, (ATMS, 1))


def wandering(rng: Random, sd: float, days: float, rows: int = ATMS) -> np.ndarray:
    """Log levels with this standard deviation, whose correlation falls by e in so many days."""
    keep = np.exp(-1 / days)
    steps = rng.normal(0, sd * np.sqrt(1 - keep**2), (rows, len(DAYS)))
    return lfilter([1], [1, -keep], steps, axis=1)


def each_year(rng: Random, sd: float, first_day: np.ndarray) -> np.ndarray:
    """A normal number for each ATM's years, which begin on this day of the year."""
    years = ((DAYS - first_day) // 365 + 1).astype(int)
    return np.take_along_axis(rng.normal(0, sd, (ATMS, years.max() + 1)), years, axis=1)


def season(rng: Random, middle: np.ndarray, length: np.ndarray, edge: np.ndarray) -> np.ndarray:
    """Near 1 in the season and 0 outside. It comes a little early or late, and is stronger in some years."""
    late = each_year(rng, 4, middle + 182)
    distance = np.abs((DAYS - middle - late + 182) % 365 - 182)
    return expit((length / 2 - distance) / edge) * np.exp(each_year(rng, 0.08, middle + 182))


def between(first: str, last: str) -> np.ndarray:
    days = DATES.strftime("%m-%d")
    return (days >= first) & (days <= last)


def plain(rng: Random) -> np.ndarray:
    return np.ones((ATMS, len(DAYS)))


def fortnightly_pay(rng: Random) -> np.ndarray:
    """Most ATMs follow one week, and some the other."""
    days_since_pay = (DAYS - 3 - 7 * (each_atm(rng, 0, 1) < 0.25)) % 14
    return 1 + each_atm(rng, 0.2, 1.2) * 0.6**days_since_pay


def four_weekly_pay(rng: Random) -> np.ndarray:
    return 1 + each_atm(rng, 0.2, 1.2) * 0.7 ** ((DAYS - 10) % 28)


def monthly_pay(rng: Random) -> np.ndarray:
    days_since_pay = (DATES.day.to_numpy() - rng.choice([1, 15, 25], (ATMS, 1))) % 30
    return 1 + each_atm(rng, 0.2, 2.5) * 0.6**days_since_pay


def resorts(rng: Random) -> np.ndarray:
    """Half of the ATMs have a season, in summer or in winter, of up to twelve times their usual demand."""
    middle = rng.choice([30, 205], (ATMS, 1)) + each_atm(rng, -15, 15)
    shape = season(rng, middle, each_atm(rng, 50, 140), each_atm(rng, 2, 12))
    return np.exp(shape * each_atm(rng, 0.5, 2.5) * (each_atm(rng, 0, 1) < 0.5))


def coast(rng: Random) -> np.ndarray:
    """All share one summer, some far more than others."""
    shape = season(rng, each_atm(rng, 200, 210), each_atm(rng, 70, 100), each_atm(rng, 8, 20))
    return np.exp(shape * each_atm(rng, 0.1, 1.6))


def mild_seasons(rng: Random) -> np.ndarray:
    return np.exp(each_atm(rng, 0, 0.3) * np.cos(2 * np.pi * (DAYS / 365.24 - each_atm(rng, 0, 1))))


def campus(rng: Random) -> np.ndarray:
    """A third of the ATMs are nearly idle out of term."""
    vacation = between("06-20", "09-20") | between("12-15", "12-31") | between("03-20", "04-10")
    return np.where(vacation & (each_atm(rng, 0, 1) < 1 / 3), each_atm(rng, 0.1, 0.5), 1)


def december(rng: Random) -> np.ndarray:
    """A rush before Christmas, a lull after it, and a week of fairs that no calendar names."""
    shape = (
        0.5 * between("12-10", "12-23") - 0.4 * between("12-27", "12-31") + 0.4 * between("08-08", "08-14")
    )
    return np.exp(shape * each_atm(rng, 0.6, 1.4))


def shops(rng: Random) -> np.ndarray:
    """Shut on Sundays and holidays, with promotions in every other week. Now and then one is put off."""
    gaps = rng.choice([1, 2, 3], 100, p=[0.08, 0.77, 0.15])
    is_promotion = np.isin(DAYS // 7, gaps.cumsum()) & (DATES.weekday < 5)
    is_open = (DATES.weekday < 6) & ~cashcast.Calendar(COUNTRY).is_holiday(DATES)
    return (1 + each_atm(rng, 0.2, 0.6) * is_promotion) * is_open * np.exp(0.3 * between("12-01", "12-23"))


def trends(rng: Random) -> np.ndarray:
    """Cash is going out of use at most ATMs, and a few are catching on."""
    return np.exp(each_atm(rng, -0.7, 0.4) * DAYS / 365)


def restless(rng: Random) -> np.ndarray:
    """Some ATMs' levels wander a great deal, and others' hardly at all."""
    return np.exp(wandering(rng, 0.5, 120) * each_atm(rng, 0, 1) ** 2)


def shifts(rng: Random) -> np.ndarray:
    """About once a year, a neighbouring ATM opens or closes."""
    jumps = (rng.random((ATMS, len(DAYS))) < 1 / 365) * rng.normal(0, 0.45, (ATMS, len(DAYS)))
    return np.exp(jumps.cumsum(axis=1))


def faults(rng: Random) -> np.ndarray:
    """Days, and sometimes weeks, on which an ATM pays out little or nothing."""
    working = np.ones((ATMS, len(DAYS)))
    for row, day in np.argwhere(rng.random(working.shape) < 0.015):
        length = rng.choice([1, 2, 4, 10, 30], p=[0.55, 0.2, 0.15, 0.06, 0.04])
        working[row, day : day + length] = rng.choice([0, 0.1, 0.4])
    return working


def quiet(rng: Random) -> np.ndarray:
    """A few withdrawals a day."""
    rate = each_atm(rng, 1, 8)
    return rng.poisson(rate, (ATMS, len(DAYS))) / rate


def newcomers(rng: Random) -> np.ndarray:
    """ATMs open all the time, and take some months to find their customers."""
    age = DAYS - each_atm(rng, -300, 950)
    return np.where(age < 0, np.nan, 1 - 0.6 * np.exp(-np.abs(age) / each_atm(rng, 20, 90)))


KINDS: dict[str, Callable[[Random], np.ndarray]] = {
    kind.__name__: kind
    for kind in (
        plain,
        fortnightly_pay,
        four_weekly_pay,
        monthly_pay,
        resorts,
        coast,
        mild_seasons,
        campus,
        december,
        shops,
        trends,
        restless,
        shifts,
        faults,
        quiet,
        newcomers,
    )
}


def made_up_fleet(kind: str, seed: int = 0) -> cashcast.Panel:
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    calendar = cashcast.Calendar(COUNTRY)
    weeks = WEEK * rng.lognormal(0, 0.1, (ATMS, 7))
    usual = rng.lognormal(9, 0.4, (ATMS, 1)) * weeks[:, DATES.weekday]
    usual *= np.where(calendar.is_holiday(DATES), 0.7, 1)
    usual *= np.exp(wandering(rng, 0.08, 300) + wandering(rng, 0.04, 5, rows=1))
    shape = each_atm(rng, 0.12, 0.3) ** -2
    amounts = usual * KINDS[kind](rng) * rng.gamma(shape, 1 / shape, usual.shape)
    atms = tuple(f"A{row}" for row in range(ATMS))
    return cashcast.Panel(atms, DATES[0], amounts, calendar=calendar, name=f"synthetic {kind}")
