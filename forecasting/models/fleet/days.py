"""Describes days by what makes demand on two of them alike."""

from functools import cached_property

import numpy as np
import pandas as pd

from forecasting.calendar import DAY, Calendar
from forecasting.models._pooled.history import History
from forecasting.models._pooled.occasions import Occasions, runs
from forecasting.models.fleet.customs import Customs, day_of_month

# Holidays and paydays just outside a span reach into it.
_MARGIN = 45
# Columns are scaled on this many days whatever the span, so that a longer horizon changes no earlier day.
_SCALING_DAYS = 365
# On a day off and just before it; before, during and after a feast.
_USUAL_EFFECTS = np.array([-0.3, 0.1, 0.25, -0.35, -0.18])
_USUAL_EARLY_PAY = 0.7
_EVE_DAYS, _EVE_FADE, _FEAST_DAYS, _FEAST_FADE = 4, 3, 28, 8
_LOST_DAY_FADES, _PROFILE_BLUR = (0.5, 0.8), 0.7
_UNPAID_QUANTILE, _EARLY_DAYS, _LATE_DAYS, _PART_WEIGHT = 0.1, 4, 3, 0.3


class DayFeatures:
    """Features of `count` days from the start of a history. Most are days × columns."""

    def __init__(
        self, history: History, count: int, calendar: Calendar, customs: Customs, peaks: np.ndarray
    ) -> None:
        self.count, self._step_days = count, history.step_days
        self._inside = slice(_MARGIN, _MARGIN + count)
        dates = pd.date_range(history.start - _MARGIN * DAY, periods=max(count, _SCALING_DAYS) + 2 * _MARGIN)
        named, nothing = Occasions.of(dates, calendar), np.zeros(len(dates), dtype=bool)
        holidays = {name: marks for name, marks in named.holidays.items() if name not in customs.unheeded}
        for name in customs.feasts:
            holidays[name] = holidays.get(name, nothing) | named.great_feasts[name]
        self.names = {*holidays, *named.events}
        self._named = [*holidays.values(), *named.events.values()]
        self._holiday = np.any([nothing, *holidays.values()], axis=0)
        #: The log effect of the fleet's yearly peaks, as one column.
        self.peaks = peaks[:, None]
        weekend = dates.weekday.isin(customs.weekend)
        self._day_off, self._rest = self._holiday & ~weekend, self._holiday | weekend
        self._feast = self._holiday & (np.roll(self._holiday, 1) | np.roll(self._holiday, -1))
        self._slots = _month_slots(day_of_month(dates, customs.months))
        self._month_profile, week_profile = self._profiles(history)
        self.rest, self.holiday = self._rest[self._inside], self._holiday[self._inside]
        self.day_off = self._day_off[self._inside]
        #: The log of the fleet's rough weekly pattern, as one column.
        self.week = (np.log(week_profile) - np.log(week_profile[:7]).mean())[self._inside, None]
        busy = np.log(self._month_profile * week_profile)
        #: The log of the fleet's rough weekly and monthly pattern, as one column.
        self.busy = (busy - busy[:_SCALING_DAYS].mean())[self._inside, None]

    @cached_property
    def usual_factors(self) -> np.ndarray:
        """For each step, what holidays commonly do to demand. A fleet's own effects come on top."""
        return np.exp(self.usual_logs).reshape(-1, self._step_days).mean(axis=1, dtype=np.float32)

    @cached_property
    def usual_logs(self) -> np.ndarray:
        eves = self.around_days_off(_EVE_DAYS, 0, _EVE_FADE)[:, :_EVE_DAYS]
        feasts = self.around_feasts(_FEAST_DAYS, _FEAST_DAYS, 0, _FEAST_FADE)
        before, during, after = np.split(feasts, [_FEAST_DAYS, _FEAST_DAYS + 1], axis=1)
        marks = (self.day_off[:, None], eves, before, during, after)
        sizes = np.column_stack([columns.sum(axis=1).clip(max=1) for columns in marks])
        return sizes @ _USUAL_EFFECTS + _USUAL_EARLY_PAY * self.early_pay[:, 0]

    def month_days(self, width: float) -> np.ndarray:
        """One column for each day of the month, spread over about `width` days either side."""
        return self._standardized(_blur(self._slots, width))

    def paydays(self, early: bool, fade: float) -> np.ndarray:
        """One column for each payday, moved off days of rest. Each later day keeps the share `fade`."""
        working, days = np.flatnonzero(~self._rest), np.arange(len(self._rest))
        paid = self._slots
        if len(working):
            moved = np.searchsorted(working, days, "right") - 1 if early else np.searchsorted(working, days)
            paid = np.zeros_like(paid)
            np.add.at(paid, working[np.clip(moved, 0, len(working) - 1)], self._slots)
        return self._standardized(_convolve(paid, np.r_[np.zeros(10), fade ** np.arange(11)]))

    def around_days_off(self, before: int, after: int, fade: float) -> np.ndarray:
        return _around(self._day_off, before, after, 0, fade)[self._inside]

    def around_feasts(self, before: int, after: int, width: float, fade: float) -> np.ndarray:
        """A feast is two or more holidays in a row."""
        return _around(self._feast, before, after, width, fade)[self._inside]

    def around_each_name(self, before: int, after: int, width: float, fade: float) -> np.ndarray:
        columns = [_around(marks, before, after, width, fade)[self._inside] for marks in self._named]
        return np.hstack(columns) if columns else np.zeros((self.count, 1))

    def around_each_feast(self, before: int, after: int, width: float, fade: float) -> np.ndarray:
        run = np.cumsum(self._feast & ~np.roll(self._feast, 1)) * self._feast
        feasts = [self._feast & np.isin(run, run[marks]) for marks in self._named]
        distinct = {marks.tobytes(): marks for marks in feasts if marks.any()}
        columns = [_around(marks, before, after, width, fade)[self._inside] for marks in distinct.values()]
        return np.hstack(columns) if columns else np.zeros((self.count, 1))

    def lost_days(self) -> np.ndarray:
        """For working days: how many days off lie just ahead and just behind."""
        tails = [np.r_[np.zeros(11), fade ** np.arange(10)] for fade in _LOST_DAY_FADES]
        columns = [np.convolve(self._day_off, tail[::way], "same") for tail in tails for way in (1, -1)]
        return (np.column_stack(columns) * ~self._rest[:, None])[self._inside]

    @cached_property
    def early_pay(self) -> np.ndarray:
        """The change in log demand if pay that falls due in a feast, or just after, comes before it."""
        floor = np.quantile(self._month_profile[:_SCALING_DAYS], _UNPAID_QUANTILE)
        usual, working = np.maximum(self._month_profile / floor, 1), np.flatnonzero(~self._rest)
        change = np.zeros((len(usual), 3))
        for first, stop in runs(self._feast):
            before = working[working < first][-_EARLY_DAYS:]
            during, after = np.s_[first:stop], np.s_[stop : stop + _LATE_DAYS]
            moved = (usual[during] - 1).sum() + (usual[after] - 1).sum() / 2
            ramp = np.arange(1, len(before) + 1)
            change[before, 0] = np.log1p(moved * ramp / ramp.sum() / usual[before])
            change[during, 1] = -np.log(usual[during])
            change[after, 2] = -np.log((usual[after] + 1) / 2)
        return np.column_stack([change.sum(axis=1), _PART_WEIGHT * change])[self._inside]

    def _standardized(self, columns: np.ndarray) -> np.ndarray:
        columns = columns - columns[:_SCALING_DAYS].mean(axis=0)
        return columns[self._inside] / np.sqrt((columns[:_SCALING_DAYS] ** 2).sum(axis=1).mean())

    def _profiles(self, history: History) -> tuple[np.ndarray, np.ndarray]:
        """For each day: the fleet's mean relative demand on that day of the month, and on that weekday."""
        demand = np.nan_to_num(history.demand)
        seen = demand > 0
        means = demand.sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
        relative = demand / np.where(means > 0, means, 1)[:, None]
        total, count = (np.repeat(values.sum(axis=0), history.step_days) for values in (relative, seen))
        past = slice(_MARGIN, _MARGIN + len(total))

        def profile(columns: np.ndarray, counted: np.ndarray) -> np.ndarray:
            means = ((total * counted) @ columns[past] + 1) / ((count * counted) @ columns[past] + 1)
            return (columns @ means + 1e-9) / (columns.sum(axis=1) + 1e-9)

        weekdays = np.eye(7)[np.arange(len(self._rest)) % 7]
        month = profile(_blur(self._slots, _PROFILE_BLUR), ~self._rest[past])
        return month, profile(weekdays, ~self._holiday[past])


def _month_slots(day: np.ndarray) -> np.ndarray:
    """Days × 31. Each slot falls once a month: one that a short month lacks falls on its last day."""
    last = np.r_[day[1:] == 1, False]
    slots = np.arange(1, 32)
    return ((slots == day[:, None]) | (last[:, None] & (slots > day[:, None]))).astype(float)


def _around(marks: np.ndarray, before: int, after: int, width: float, fade: float) -> np.ndarray:
    """One column for each day before a run of marked days, one for the run, and one for each day after."""
    columns = np.zeros((len(marks), before + 1 + after))
    for first, stop in runs(marks):
        days = np.arange(max(first - before, 0), min(stop + after, len(marks)))
        offset = np.where(days < first, days - first, np.maximum(days - stop + 1, 0))
        columns[days, before + offset] = np.exp(-np.abs(offset) / fade) * (~marks[days] | (offset == 0))
    if not width:
        return columns
    offsets = np.arange(-before, after + 1)
    same_side = np.sign(offsets[:, None]) == np.sign(offsets)
    mixing = np.exp(-0.5 * ((offsets[:, None] - offsets) / width) ** 2) * same_side
    return columns @ (mixing / np.linalg.norm(mixing, axis=1, keepdims=True))


def _convolve(columns: np.ndarray, taps: np.ndarray) -> np.ndarray:
    return np.column_stack([np.convolve(column, taps, "same") for column in columns.T])


def _blur(columns: np.ndarray, width: float) -> np.ndarray:
    reach = int(3 * width)
    return (
        _convolve(columns, np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)) if reach else columns
    )
