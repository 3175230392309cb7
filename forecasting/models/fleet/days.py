"""Describes days by what makes demand on two of them alike."""

from functools import cached_property

import numpy as np
import pandas as pd

from forecasting.calendar import DAY, Calendar
from forecasting.models._pooled.history import History
from forecasting.models._pooled.occasions import Occasions, runs
from forecasting.models.fleet.kept_calendar import KeptCalendar, day_of_month

# Holidays and paydays just outside a span reach into it.
_MARGIN = 45
# Columns are scaled on this many days whatever the span, so that a longer horizon changes no earlier day.
_SCALING_DAYS = 365
# What holidays usually do to log demand. These are prior means: they stand in until a fleet has seen its own.
_USUAL_DAY_OFF = -0.3
_USUAL_EVE = 0.1
_USUAL_BEFORE_FEAST = 0.25
_USUAL_FEAST = -0.35
_USUAL_AFTER_FEAST = -0.18
_USUAL_EARLY_PAY = 0.7
# Pay that falls due in a feast, or so many days after it, comes on so many working days before it.
_LATE_DAYS = 3
_EARLY_DAYS = 4
# A day takes the paydays of a weekend and its own. Log effects add up, so those of a long feast would soar.
_MOST_PAYDAYS = 3


class DayFeatures:
    """Features of `count` days from the start of a history. Most are days × columns.

    A day off is a holiday on a working day. A feast is two or more holidays in a row, not counting
    days given in lieu.
    """

    def __init__(
        self, history: History, count: int, calendar: Calendar, kept: KeptCalendar, log_season: np.ndarray
    ) -> None:
        self.count = count
        self._step_days = history.step_days
        # Private marks have the margins too, and `_inside` cuts those off.
        self._inside = slice(_MARGIN, _MARGIN + count)
        dates = pd.date_range(history.start - _MARGIN * DAY, periods=max(count, _SCALING_DAYS) + 2 * _MARGIN)
        occasions = Occasions.of(dates, calendar)
        holidays = kept.holidays(occasions)
        self._named = [*holidays.values(), *occasions.events.values()]
        self._holiday = np.any([np.zeros(len(dates), dtype=bool), *holidays.values()], axis=0)
        self._feast = _feasts(self._holiday, occasions.in_lieu)
        weekend = dates.weekday.isin(kept.weekend)
        self._day_off = self._holiday & ~weekend
        self._rest = self._holiday | weekend
        self._slots = _month_slots(day_of_month(dates, kept.months))
        self._month_profile, week_profile = self._profiles(history)

        self.is_holiday = self._holiday[self._inside]
        self.is_day_off = self._day_off[self._inside]
        self.is_rest = self._rest[self._inside]
        follows_feast = np.roll(self._feast, 1) & ~self._feast
        #: For each day, the feasts that have ended by then.
        self.feasts_seen = follows_feast[self._inside].cumsum()
        #: The fleet's season, its rough weekly pattern, and that times its monthly one. Each is one column.
        self.log_season = log_season[:, None]
        self.log_week_profile = _centred_log(week_profile, 7)[self._inside, None]
        self.log_profile = _centred_log(self._month_profile * week_profile, _SCALING_DAYS)[self._inside, None]

    @cached_property
    def usual_logs(self) -> np.ndarray:
        """What holidays commonly do to log demand. A fleet's own effects come on top."""
        eves = self.around_days_off(before=4, after=0, fade=3)[:, :-1]
        # People stock up for longer before a feast, and live on that for longer.
        feasts = self.around_feasts(before=28, after=28, fade=8)
        before, during, after = np.split(feasts, [28, 29], axis=1)

        def nearness(columns: np.ndarray) -> np.ndarray:
            return np.minimum(columns.sum(axis=1), 1)

        effects = [
            _USUAL_DAY_OFF * self.is_day_off,
            _USUAL_EVE * nearness(eves),
            _USUAL_BEFORE_FEAST * nearness(before),
            _USUAL_FEAST * nearness(during),
            _USUAL_AFTER_FEAST * nearness(after),
            _USUAL_EARLY_PAY * self._early_pay(),
        ]
        return np.sum(effects, axis=0)

    @cached_property
    def usual_factors(self) -> np.ndarray:
        """`usual_logs` as a factor for each step."""
        return np.exp(self.usual_logs).reshape(-1, self._step_days).mean(axis=1, dtype=np.float32)

    def month_days(self, blur: float) -> np.ndarray:
        """One column for each day of the month, spread over about `blur` days either side."""
        return self._standardized(_blurred(self._slots, blur))

    def paydays(self, early: bool, fade: float = 0) -> np.ndarray:
        """One column for each payday, moved off days of rest. Each later day keeps the share `fade`."""
        working = np.flatnonzero(~self._rest)
        paid = self._slots
        if len(working):
            days = np.arange(len(self._rest))
            moved_to = (
                np.searchsorted(working, days, "right") - 1 if early else np.searchsorted(working, days)
            )
            paid = np.zeros_like(paid)
            np.add.at(paid, working[np.clip(moved_to, 0, len(working) - 1)], self._slots)
            paid /= np.maximum(paid.sum(axis=1, keepdims=True) / _MOST_PAYDAYS, 1)
        if fade:
            paid = _convolved(paid, np.r_[np.zeros(10), fade ** np.arange(11)])
        return self._standardized(paid)

    def around_days_off(self, before: int, after: int, fade: float) -> np.ndarray:
        return _around(self._day_off, before, after, fade)[self._inside]

    def around_feasts(self, before: int, after: int, fade: float) -> np.ndarray:
        return _around(self._feast, before, after, fade)[self._inside]

    def around_each_name(self, before: int, after: int, fade: float, alike_days: float = 0) -> np.ndarray:
        return self._around_each(self._named, before, after, fade, alike_days)

    def around_each_feast(self, before: int, after: int, fade: float, alike_days: float) -> np.ndarray:
        """Feasts count as the same if they hold the same name."""
        begins = self._feast & ~np.roll(self._feast, 1)
        number = np.where(self._feast, begins.cumsum(), 0)
        feasts = [self._feast & np.isin(number, number[marks]) for marks in self._named]
        distinct = {marks.tobytes(): marks for marks in feasts if marks.any()}
        return self._around_each(list(distinct.values()), before, after, fade, alike_days)

    def lost_days(self) -> np.ndarray:
        """For working days: the days off just behind and just ahead, which are made up quickly or slowly."""
        columns = []
        for fade in (0.5, 0.8):
            following = np.r_[np.zeros(11), fade ** np.arange(10)]
            columns.append(np.convolve(self._day_off, following, "same"))
            columns.append(np.convolve(self._day_off, following[::-1], "same"))
        return (np.column_stack(columns) * ~self._rest[:, None])[self._inside]

    def _early_pay(self) -> np.ndarray:
        """The change in log demand if pay that falls due in a feast, or just after, comes before it."""
        # Pay is the demand above that of the month's quietest days.
        unpaid = np.quantile(self._month_profile[:_SCALING_DAYS], 0.1)
        usual = np.maximum(self._month_profile / unpaid, 1)
        working = np.flatnonzero(~self._rest)
        change = np.zeros(len(usual))
        for first, stop in runs(self._feast):
            before = working[working < first][-_EARLY_DAYS:]
            during = slice(first, stop)
            after = slice(stop, stop + _LATE_DAYS)
            # Half of what is due just after it moves too. Most comes on the last days before it.
            moved = (usual[during] - 1).sum() + (usual[after] - 1).sum() / 2
            rising = np.arange(1, len(before) + 1)
            change[before] += np.log1p(moved * rising / rising.sum() / usual[before])
            change[during] -= np.log(usual[during])
            change[after] -= np.log((usual[after] + 1) / 2)
        return change[self._inside]

    def _around_each(
        self, occasions: list[np.ndarray], before: int, after: int, fade: float, alike_days: float
    ) -> np.ndarray:
        if not occasions:
            return np.zeros((self.count, 1))
        blocks = [_around(marks, before, after, fade)[self._inside] for marks in occasions]
        if alike_days:
            mixing = _mixing_of_offsets(before, after, alike_days)
            blocks = [block @ mixing for block in blocks]
        return np.hstack(blocks)

    def _standardized(self, columns: np.ndarray) -> np.ndarray:
        columns = columns - columns[:_SCALING_DAYS].mean(axis=0)
        mean_square = (columns[:_SCALING_DAYS] ** 2).sum(axis=1).mean()
        return columns[self._inside] / np.sqrt(mean_square)

    def _profiles(self, history: History) -> tuple[np.ndarray, np.ndarray]:
        """For each day: the fleet's mean relative demand on that day of the month, and on that weekday."""
        demand = np.nan_to_num(history.demand)
        is_seen = demand > 0
        atm_means = demand.sum(axis=1) / np.maximum(is_seen.sum(axis=1), 1)
        relative = demand / np.where(atm_means > 0, atm_means, 1)[:, None]
        totals = np.repeat(relative.sum(axis=0), history.step_days)
        counts = np.repeat(is_seen.sum(axis=0), history.step_days)
        past = slice(_MARGIN, _MARGIN + len(totals))

        def profile(columns: np.ndarray, is_counted: np.ndarray) -> np.ndarray:
            # Each column gets one ordinary day more, so that none is empty.
            counted = columns[past] * is_counted[past, None]
            means = (totals @ counted + 1) / (counts @ counted + 1)
            return (columns @ means + 1e-9) / (columns.sum(axis=1) + 1e-9)

        weekdays = np.eye(7)[np.arange(len(self._rest)) % 7]
        return profile(_blurred(self._slots, 0.7), ~self._rest), profile(weekdays, ~self._holiday)


def _feasts(is_holiday: np.ndarray, in_lieu: np.ndarray) -> np.ndarray:
    """A single holiday on a Sunday, with the Monday given in lieu, is no feast."""
    is_feast = np.zeros_like(is_holiday)
    for first, stop in runs(is_holiday):
        is_feast[first:stop] = np.count_nonzero(~in_lieu[first:stop]) > 1
    return is_feast


def _centred_log(profile: np.ndarray, days: int) -> np.ndarray:
    return np.log(profile) - np.log(profile[:days]).mean()


def _month_slots(day: np.ndarray) -> np.ndarray:
    """Days × 31. Each slot falls once a month: one that a short month lacks falls on its last day."""
    is_last = np.r_[day[1:] == 1, False]
    slots = np.arange(1, 32)
    return ((slots == day[:, None]) | (is_last[:, None] & (slots > day[:, None]))).astype(float)


def _around(marks: np.ndarray, before: int, after: int, fade: float) -> np.ndarray:
    """One column for each day before a run of marked days, one for the run, and one for each day after.

    Their values fall by e in `fade` days from the run.
    """
    columns = np.zeros((len(marks), before + 1 + after))
    for first, stop in runs(marks):
        days = np.arange(max(first - before, 0), min(stop + after, len(marks)))
        offset = np.where(days < first, days - first, np.maximum(days - stop + 1, 0))
        is_in_another_run = marks[days] & (offset != 0)
        columns[days, before + offset] = np.where(is_in_another_run, 0, np.exp(-np.abs(offset) / fade))
    return columns


def _mixing_of_offsets(before: int, after: int, alike_days: float) -> np.ndarray:
    """Gives the columns of `_around` on one side of a run a correlation that falls by e in `alike_days`.

    A smoother correlation would carry a rise on the first days on into a peak.
    """
    offsets = np.arange(-before, after + 1)
    is_same_side = np.sign(offsets[:, None]) == np.sign(offsets)
    return np.linalg.cholesky(np.exp(-np.abs(offsets[:, None] - offsets) / alike_days) * is_same_side)


def _convolved(columns: np.ndarray, taps: np.ndarray) -> np.ndarray:
    return np.column_stack([np.convolve(column, taps, "same") for column in columns.T])


def _blurred(columns: np.ndarray, days: float) -> np.ndarray:
    reach = int(3 * days)
    if not reach:
        return columns
    return _convolved(columns, np.exp(-0.5 * (np.arange(-reach, reach + 1) / days) ** 2))
