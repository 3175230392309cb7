"""The kernels: the ways in which log demand on two days can be alike."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from forecasting.models.fleet.days import DayFeatures

YEAR = 365.24
# The days in which a correlation falls by e: of the level, of weekly and monthly habits, and of what is
# special about one year's feast.
LEVEL_DAYS = 700
_HABIT_DAYS = 200
_FEAST_DAYS = 30
# Quiet days vary more, in proportion, than busy ones: nearly as counts do, for which this would be 0.5.
_QUIET_POWER = 0.4
# Pay is drawn over a few days, each this share of the one before.
_PAY_FADE = 0.7


class OtherEffect(NamedTuple):
    """The part of a kernel's features that an explanation counts towards another effect."""

    effect: str
    features: np.ndarray


@dataclass(frozen=True, eq=False)
class Kernel:
    """K(s, t) = x(s)ᵀ x(t) ρ(|s − t|).

    Args:
        effect: the factor of an explanation that it counts towards.
        prior_sd: the standard deviations expected before any data is seen: of the fleet's common effect,
            and of an ATM's departure from it.
        correlation: ρ for each lag in days, or None for 1.
        features: x as days × columns, or None for 1.
    """

    effect: str
    prior_sd: tuple[float, float]
    correlation: np.ndarray | None = None
    features: np.ndarray | None = None
    other_part: OtherEffect | None = None


def kernels_for(days: DayFeatures) -> dict[str, Kernel]:
    """By name. docs/fleet.md has them as a table."""
    lag = np.arange(days.count)
    # Kernels with the very same correlation are multiplied out together, so this one is made once.
    drifting = np.exp(-lag / _HABIT_DAYS)
    return {
        **_noise_and_level(days, lag),
        **_weekdays(days, lag, drifting),
        **_paydays(days, lag, drifting),
        **_holidays(days, lag),
        **_year(days, lag),
    }


def _noise_and_level(days: DayFeatures, lag: np.ndarray) -> dict[str, Kernel]:
    independent = (lag == 0).astype(float)
    quiet = np.exp(-_QUIET_POWER * days.log_profile)
    near_days_off = _size(days.around_days_off(before=3, after=2, fade=2))
    return {
        "noise": Kernel("noise", (0.05, 0.17), independent, quiet),
        "noise on days of rest": Kernel("noise", (0.035, 0.08), independent, days.is_rest[:, None]),
        "noise near holidays": Kernel("noise", (0.14, 0.15), independent, near_days_off),
        "size": Kernel("level", (0.3, 0.25), np.ones(days.count)),
        "days": Kernel("level", (0.05, 0.06), np.exp(-lag / 2.5)),
        "weeks": Kernel("level", (0.03, 0.05), np.exp(-lag / 10), quiet**0.75),
        "months": Kernel("level", (0.1, 0.2), np.exp(-lag / LEVEL_DAYS)),
        "trend": Kernel("level", (0.15, 0.07), matern(lag, 520)),
    }


def _weekdays(days: DayFeatures, lag: np.ndarray, drifting: np.ndarray) -> dict[str, Kernel]:
    # Both sum to zero over a week, so that they leave the level alone.
    same_weekday = (lag % 7 == 0) - 1 / 7
    rest = np.where(days.is_rest, 1, -2 / 5)[:, None]
    rest_on_days_off = OtherEffect("holiday", (1 + 2 / 5) * days.is_day_off[:, None])
    return {
        "weekday": Kernel("weekday", (0.22, 0.12), same_weekday),
        "weekday drift": Kernel("weekday", (0.03, 0.04), same_weekday * drifting),
        "rest": Kernel("weekday", (0.1, 0.1), None, rest, rest_on_days_off),
        "rest drift": Kernel("weekday", (0.03, 0.05), drifting, rest, rest_on_days_off),
    }


def _paydays(days: DayFeatures, lag: np.ndarray, drifting: np.ndarray) -> dict[str, Kernel]:
    time_of_month = days.month_days(blur=2)
    early = days.paydays(early=True)
    late = days.paydays(early=False)
    after_pay = [days.paydays(early=is_early, fade=_PAY_FADE) for is_early in (True, False)]
    month_and_pay = np.hstack([time_of_month / 2**0.5, np.hstack(after_pay) / 2])
    of_weekdays = OtherEffect("weekday", days.log_week_profile)
    return {
        "fortnight": Kernel("payday", (0.015, 0.01), _cycle(lag, 14)),
        "fortnight drift": Kernel("payday", (0.015, 0.01), _cycle(lag, 14) * np.exp(-lag / 45)),
        "four weeks": Kernel("payday", (0.015, 0.01), _cycle(lag, 28)),
        "time of month": Kernel("payday", (0.08, 0.04), None, time_of_month),
        "time of month drift": Kernel("payday", (0.02, 0.02), drifting, month_and_pay),
        "day of month": Kernel("payday", (0.03, 0.02), None, days.month_days(blur=0)),
        "paid early": Kernel("payday", (0.03, 0.02), None, early),
        "paid late": Kernel("payday", (0.03, 0.02), None, late),
        "paid early or late this time": Kernel("payday", (0.05, 0.05), np.exp(-lag / 10), early - late),
        "strength of profile": Kernel("payday", (0.1, 0.15), drifting, days.log_profile, of_weekdays),
    }


def _holidays(days: DayFeatures, lag: np.ndarray) -> dict[str, Kernel]:
    any_day_off = days.around_days_off(before=5, after=3, fade=2)
    each_name = days.around_each_name(before=7, after=5, fade=3)
    weeks_around_names = days.around_each_name(before=21, after=10, fade=12, alike_days=5)
    each_feast = days.around_each_feast(before=12, after=12, fade=6, alike_days=2.5)
    weeks_around_feasts = days.around_each_feast(before=35, after=28, fade=25, alike_days=8)
    near_feasts = _size(days.around_feasts(before=7, after=7, fade=4))
    weekdays_on_holidays = days.log_week_profile * np.hstack([days.is_holiday[:, None], near_feasts])
    this_time = np.exp(-lag / _FEAST_DAYS)
    return {
        "usual effects this time": Kernel("holiday", (0.15, 0.1), this_time, days.usual_logs[:, None]),
        "any day off": Kernel("holiday", (0.2, 0.1), None, any_day_off),
        "lost days": Kernel("holiday", (0.08, 0.03), None, days.lost_days()),
        "each name": Kernel("holiday", (0.13, 0.07), None, each_name),
        "weeks around each name": Kernel("holiday", (0.06, 0.03), None, weeks_around_names),
        "each feast": Kernel("holiday", (0.2, 0.08), None, each_feast),
        "weeks around each feast": Kernel("holiday", (0.1, 0.05), None, weeks_around_feasts),
        "weekdays on holidays": Kernel("holiday", (0.5, 0.2), None, weekdays_on_holidays),
    }


def _year(days: DayFeatures, lag: np.ndarray) -> dict[str, Kernel]:
    """What is left once the seasons are divided out: the faint, and the single days of a steep one."""
    from_anniversary = _from_multiple(lag, YEAR)
    smooth = np.exp(-2 * (np.sin(np.pi * lag / YEAR) / 0.6) ** 2)
    in_season = np.abs(days.log_season)
    return {
        "season": Kernel("yearly", (0.03, 0.05), smooth),
        "time of year": Kernel("yearly", (0.02, 0.03), np.exp(-from_anniversary / 15)),
        "strength of season": Kernel("yearly", (0.1, 0.25), None, days.log_season),
        "days of season": Kernel("yearly", (0.2, 0.1), np.exp(-from_anniversary / 3), in_season),
    }


def matern(lag: np.ndarray, length: float) -> np.ndarray:
    """The Matérn 3/2 correlation. Its paths have a slope, so a forecast carries a trend on for a while."""
    distance = 3**0.5 * np.abs(lag) / length
    return (1 + distance) * np.exp(-distance)


def _cycle(lag: np.ndarray, period: int) -> np.ndarray:
    """The correlation of a cycle whose second half mirrors its first. The rest is a cycle half as long."""

    def alike(days_apart: np.ndarray) -> np.ndarray:
        return np.exp(-_from_multiple(days_apart, period) / 3)

    correlation = alike(lag) - alike(lag + period // 2)
    return correlation / correlation[0]


def _from_multiple(lag: np.ndarray, period: float) -> np.ndarray:
    """The distance to the nearest whole number of periods."""
    return np.abs((lag + period / 2) % period - period / 2)


def _size(features: np.ndarray) -> np.ndarray:
    return np.linalg.norm(features, axis=1, keepdims=True)
