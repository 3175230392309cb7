"""What a regressor is told about one ATM and one coming day, from one origin."""

import numpy as np
import pandas as pd

from forecasting.calendar import DAY
from forecasting.models._pooled.history import RECORD_WEEKS, History
from forecasting.models._pooled.occasions import Occasions
from forecasting.panel import Panel

LEADS = 7 * RECORD_WEEKS
_LEVEL_DAYS = 91
_RECENT_DAYS = (7, 28)
_SAME_WEEKDAYS = (4, 13)
_SAME_MONTH_DAYS = (2, 6)
_HOLIDAY_REACH = 14
_YEAR = 364
_MARGIN = 30
_PAY_MOVES = 9
_PAY_FADE = 0.6


class LagFeatures:
    """Amounts are relative to the ATM's level at the origin, and 1 where unknown, so that none is NaN.

    An origin is the number of days known, and no feature reads a later day's amount.
    """

    def __init__(
        self, history: History, panel: Panel, days_ahead: int, names: list[str] | None = None
    ) -> None:
        """`names` fixes the codes of holidays and events, as those of an earlier `LagFeatures`."""
        self.demand = np.repeat(history.demand, history.step_days, axis=1).astype(np.float32)
        self._dates = pd.date_range(history.start, periods=self.demand.shape[1] + days_ahead)
        self._sums, self._counts = (
            np.pad(values.cumsum(axis=1, dtype=float), ((0, 0), (1, 0)))
            for values in (np.nan_to_num(self.demand), np.isfinite(self.demand))
        )
        margin = _MARGIN * DAY
        dates = pd.date_range(self._dates[0] - margin, self._dates[-1] + margin)
        named = Occasions.of(dates, panel.calendar)
        holiday = panel.calendar.is_holiday(dates)
        weekend = dates.weekday.isin(panel.calendar.weekend)
        self._rest = holiday | weekend
        self._days_off = np.convolve(holiday & ~weekend, np.ones(13), "same")
        self.names = [*named.holidays, *named.events] if names is None else names
        self._calendar = self._calendar_columns(self._codes(named.holidays), self._codes(named.events))
        events = panel.calendar.events
        rows = pd.Index(panel.atms).get_indexer(events["atm"])
        days = self._dates.get_indexer(events["date"])
        self._own_events = np.zeros((history.n_atms, len(self._dates)), dtype=bool)
        self._known = np.zeros((history.n_atms, len(self._dates), 0))
        if panel.regressors:
            self._known = panel.regressors.on(history.start, len(self._dates))
        self._own_events[rows[(rows >= 0) & (days >= 0)], days[(rows >= 0) & (days >= 0)]] = True

    def level(self, origin: int) -> np.ndarray:
        """Each ATM's recent mean day, or that of its whole history; NaN without a withdrawal."""
        recent, ever = (self._mean(origin - days, origin) for days in (_LEVEL_DAYS, origin))
        return np.where(recent > 0, recent, np.where(ever > 0, ever, np.nan))

    def days_off(self, origins: np.ndarray, weeks: int) -> np.ndarray:
        """Origins × weeks: the holidays on working days in each week, and within three days of it."""
        return self._days_off[_MARGIN + origins[:, None] + 7 * np.arange(weeks) + 3]

    def at(self, origin: int, leads: int) -> np.ndarray:
        """ATMs × leads × features."""
        level = self.level(origin)[:, None]
        days = origin + np.arange(leads)
        own = [self._mean(origin - count, origin)[:, None] / level for count in _RECENT_DAYS]
        last_same = origin - 7 + np.arange(leads) % 7
        own += [self._mean_on(last_same - 7 * np.arange(count)[:, None]) / level for count in _SAME_WEEKDAYS]
        # A day of the month is judged against its weekday.
        around = origin + np.arange(-_PAY_MOVES, leads + _PAY_MOVES)
        same = self._same_days_of_month(around, origin)
        inside = np.s_[:, _PAY_MOVES:-_PAY_MOVES]
        usual = self._mean_on(origin - 7 + np.arange(7) - 7 * np.arange(max(_SAME_WEEKDAYS))[:, None])
        pay = [self._ratio_on(same[:count], usual, origin) for count in _SAME_MONTH_DAYS]
        own += [ratios[inside] * own[-1] for ratios in pay] + [pay[-1][inside]]
        # Pay that falls due on days of rest comes before them, or after.
        rests = self._rest[around + _MARGIN] * np.nan_to_num(np.maximum(pay[-1] - 1, 0))
        own += [rests @ shares for shares in _moved_to(self._rest[around + _MARGIN])]
        then = days - _YEAR * (1 + np.arange(leads) // _YEAR)
        level_then = self.level(origin - _YEAR)[:, None] if origin >= _YEAR + 14 else level
        own += [self._mean_on(then + np.arange(-by, by + 1)[:, None], origin) / level_then for by in (0, 3)]
        amounts = np.minimum(np.stack(np.broadcast_arrays(*own), axis=-1), 10)
        known = np.isfinite(amounts)
        fleet = (np.nansum(amounts, axis=0) + 1e-6) / (known.sum(axis=0) + 1e-6)
        shared = np.column_stack([fleet, np.minimum(np.arange(leads), LEADS), self._calendar[days]])
        parts = [np.where(known, amounts, fleet), np.broadcast_to(shared, (len(level), *shared.shape))]
        # Demand is relative to its recent level, so a regressor is given relative to its own as well.
        recent = self._known[:, max(origin - _LEVEL_DAYS, 0) : origin].mean(axis=1, keepdims=True)
        parts += [self._own_events[:, days, None], self._known[:, days], self._known[:, days] - recent]
        return np.concatenate(parts, axis=-1, dtype=np.float32)

    def _mean(self, first: int, stop: int) -> np.ndarray:
        counts = self._counts[:, stop] - self._counts[:, max(first, 0)]
        return (self._sums[:, stop] - self._sums[:, max(first, 0)]) / np.where(counts > 0, counts, np.nan)

    def _mean_on(self, days: np.ndarray, stop: float = np.inf) -> np.ndarray:
        """ATMs × leads, from days as repeats × leads."""
        values = self.demand.take(days, axis=1, mode="clip")
        known = np.isfinite(values) & (days >= 0) & (days < stop)
        counts = known.sum(axis=1)
        return np.where(known, values, 0).sum(axis=1) / np.where(counts > 0, counts, np.nan)

    def _ratio_on(self, days: np.ndarray, by_weekday: np.ndarray, origin: int) -> np.ndarray:
        """Like `_mean_on`, but over what those weekdays usually bring, counted from the origin's."""
        values = self.demand.take(days, axis=1, mode="clip")
        usual = np.where(np.isfinite(values) & (days >= 0), by_weekday[:, (days - origin) % 7], 0).sum(axis=1)
        return np.where(days >= 0, np.nan_to_num(values), 0).sum(axis=1) / np.where(usual > 0, usual, np.nan)

    def _same_days_of_month(self, days: np.ndarray, origin: int) -> np.ndarray:
        """Months × leads: the latest days before the origin with the same date, or a short month's last."""
        start = self._dates[0].to_datetime64().astype("datetime64[D]")
        months = (start + days).astype("datetime64[M]")
        earlier = months - np.arange(1, max(_SAME_MONTH_DAYS) + len(days) // 28 + 2)[:, None]
        last = (earlier + 1).astype("datetime64[D]") - 1
        same = (np.minimum(earlier + (start + days - months), last) - start).astype(int)
        latest = (same >= origin).sum(axis=0) + np.arange(max(_SAME_MONTH_DAYS))[:, None]
        return np.take_along_axis(same, latest, axis=0)

    def _codes(self, marks: dict[str, np.ndarray]) -> np.ndarray:
        """For each day and the margins: the code of its rarest name, or 0."""
        codes = np.zeros(len(self._dates) + 2 * _MARGIN)
        for name, days in sorted(marks.items(), key=lambda named: -named[1][: self.demand.shape[1]].sum()):
            codes[days] = 1 + [*self.names, name].index(name)
        return codes

    def _calendar_columns(self, holidays: np.ndarray, events: np.ndarray) -> np.ndarray:
        """Days × columns: the date, its event, and the distance, name and count of holidays either side."""
        dates = self._dates
        columns = [
            dates.weekday,
            dates.day,
            dates.days_in_month - dates.day,
            dates.dayofyear,
            events[_MARGIN:-_MARGIN],
        ]
        for way in (1, -1):
            around = holidays[_MARGIN + np.arange(len(dates))[:, None] + way * np.arange(_HOLIDAY_REACH + 1)]
            distance = np.where(around.any(axis=1), (around > 0).argmax(axis=1), _HOLIDAY_REACH)
            columns += [distance, around[np.arange(len(dates)), distance], (around[:, :8] > 0).sum(axis=1)]
        return np.column_stack(columns)


def _moved_to(rest: np.ndarray) -> list[np.ndarray]:
    """Days × leads: for the working days before and after each day, a share that fades with distance."""
    worked = np.cumsum(~rest)
    days = np.arange(len(rest))
    distance = np.abs(worked[:, None] - worked)
    is_later = days[:, None] < days
    shares = ~rest * _PAY_FADE ** (distance - is_later)
    return [(shares * side)[:, _PAY_MOVES:-_PAY_MOVES] for side in (~is_later, is_later)]
