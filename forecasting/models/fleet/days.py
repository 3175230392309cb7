"""Describes days by what makes demand on two of them alike."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from forecasting import solar_hijri
from forecasting.calendar import DAY, Calendar

_MARGIN = 45
_REMARK = re.compile(r"\s*\((?:observed|estimated|observed, estimated)\)", re.IGNORECASE)


@dataclass(frozen=True)
class Customs:
    """The month that pay follows, and the days of rest that it avoids."""

    months: str
    weekend: tuple[int, ...]


class Days:
    """Features of consecutive days, each as days × columns."""

    def __init__(self, first: pd.Timestamp, count: int, calendar: Calendar, customs: Customs) -> None:
        self.count = count
        dates = pd.date_range(first - _MARGIN * DAY, periods=count + 2 * _MARGIN)
        self._inside = slice(_MARGIN, _MARGIN + count)
        named = calendar.named_days(dates[0], dates[-1])
        named = named[named["atm"] == ""]
        self._marks: dict[str, np.ndarray] = {}
        holiday = np.zeros(len(dates), dtype=bool)
        for column, name, kind in zip(
            (named["date"] - dates[0]).dt.days, named["name"], named["kind"], strict=True
        ):
            self._marks.setdefault(_REMARK.sub("", name), np.zeros(len(dates), dtype=bool))[column] = True
            holiday[column] |= kind == "holiday"
        self._weekday = dates.weekday.to_numpy()
        self._weekend = np.isin(self._weekday, customs.weekend)
        self._holiday = holiday
        self._rest = holiday | self._weekend
        self._day = (
            dates.day.to_numpy() if customs.months == "gregorian" else solar_hijri.from_gregorian(dates)[2]
        )
        self.weekday, self.rest = self._weekday[self._inside], self._rest[self._inside]
        self.holiday = (holiday & ~self._weekend)[self._inside]

    def _month_slots(self) -> np.ndarray:
        """Days × 31: each slot falls once a month. The last three count back from the month's end."""
        slots = np.zeros((len(self._day), 31), dtype=np.float32)
        early = np.flatnonzero(self._day <= 28)
        slots[early, self._day[early] - 1] = 1
        for last in np.flatnonzero(self._day[1:] == 1):
            slots[last, 30] = 1
            for slot in (28, 29):
                slots[max(last - max(self._day[last] - slot - 1, 0), 0), slot] = 1
        return slots

    def month_days(self, width: float) -> np.ndarray:
        return _unit(_blur(self._month_slots(), width)[self._inside])

    def paydays(self, direction: int, decay: float) -> np.ndarray:
        slots = self._month_slots()
        working = np.flatnonzero(~self._rest)
        paid = np.zeros_like(slots)
        if len(working):
            days = np.arange(len(slots))
            moved = (
                np.searchsorted(working, days)
                if direction > 0
                else np.searchsorted(working, days, "right") - 1
            )
            np.add.at(paid, working[np.clip(moved, 0, len(working) - 1)], slots)
        if decay:
            paid = _filter(paid, np.r_[np.zeros(10), decay ** np.arange(11)])
        return _unit(paid[self._inside] ** 1)

    def around(self, marks: np.ndarray, before: int, after: int, width: float, fade: float) -> np.ndarray:
        """One column for each distance from the marked days: before a run of them, inside, and after."""
        edges = np.diff(marks.astype(int), prepend=0, append=0)
        columns = np.zeros((len(marks), before + 1 + after), dtype=np.float32)
        for first, stop in zip(np.flatnonzero(edges > 0), np.flatnonzero(edges < 0), strict=True):
            days = np.arange(max(first - before, 0), min(stop + after, len(marks)))
            offset = np.where(days < first, days - first, np.maximum(days - stop + 1, 0))
            columns[days, before + offset] = np.where(
                marks[days] & (offset != 0), 0, np.exp(-np.abs(offset) / fade)
            )
        if width:
            columns[:, :before] = _blur(columns[:, :before].T, width).T
            columns[:, before + 1 :] = _blur(columns[:, before + 1 :].T, width).T
        return columns[self._inside]

    def any_holiday(self, *a) -> np.ndarray:
        return self.around(self._holiday & ~self._weekend, *a)

    def each_holiday(self, *a) -> np.ndarray:
        parts = [self.around(marks, *a) for marks in self._marks.values()]
        return np.hstack(parts) if parts else np.zeros((self.count, 1), dtype=np.float32)

    def breaks(self) -> np.ndarray:
        """Lost working days in the coming and the last few days."""
        lost = (self._holiday & ~self._weekend).astype(np.float32)[:, None]
        cols = []
        for d in (0.5, 0.8):
            k = d ** np.arange(10)
            cols += [_filter(lost, np.r_[k[::-1], np.zeros(11)]), _filter(lost, np.r_[np.zeros(11), k])]
        return (np.hstack(cols) * ~self._rest[:, None])[self._inside].astype(np.float32)


def _filter(columns: np.ndarray, taps: np.ndarray) -> np.ndarray:
    half, out = len(taps) // 2, np.zeros_like(columns)
    padded = np.pad(columns, ((half, half), (0, 0)))
    for position, tap in enumerate(taps[::-1].tolist()):
        if tap:
            out += tap * padded[position : position + len(columns)]
    return out


def _blur(columns: np.ndarray, width: float) -> np.ndarray:
    if not width:
        return columns
    taps = np.exp(-0.5 * (np.arange(-int(3 * width), int(3 * width) + 1) / width) ** 2)
    return _filter(columns, taps / np.linalg.norm(taps))


def _unit(columns: np.ndarray) -> np.ndarray:
    columns = columns - columns.mean(axis=0) * 1
    return columns / np.sqrt((columns**2).sum(axis=1).mean())
