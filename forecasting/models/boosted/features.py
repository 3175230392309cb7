"""What a regressor is told about one ATM and one coming day, from one origin."""

import numpy as np
import pandas as pd

from forecasting.models._pooled.history import RECORD_WEEKS, History
from forecasting.models.boosted.calendar_features import CalendarFeatures
from forecasting.panel import Panel

# The days ahead that the regressor is trained on. The first day after an origin has the lead 0.
LEADS = 7 * RECORD_WEEKS
_LEVEL_DAYS = 91
# Means are taken over so many last days, same weekdays and same days of the month.
_RECENT_DAYS = (7, 28)
_SAME_WEEKDAYS = (4, 13)
_SAME_MONTH_DAYS = (2, 6)
_YEAR = 364
# A level a year ago needs so many days before it.
_LEAST_LEVEL_DAYS = 14
# Pay that is due on a day of rest may move by so many days. Its effect fades with each working day.
_PAY_MOVES = 9
_PAY_FADE = 0.6
_LARGEST_RATIO = 10


class LagFeatures:
    """Means of each ATM's past demand, the fleet's means of those, the calendar and the regressors.

    Amounts are relative to the ATM's level at the origin. One that is unknown takes the fleet's mean, or
    else 1, so that none is NaN.

    An origin is the number of days known, and no feature reads a later day's amount.
    """

    def __init__(
        self, history: History, panel: Panel, days_ahead: int, names: list[str] | None = None
    ) -> None:
        """`names` fixes the codes of holidays and events, as those of an earlier `LagFeatures`."""
        self.demand = np.repeat(history.demand, history.step_days, axis=1).astype(np.float32)
        days_known = self.demand.shape[1]
        self._dates = pd.date_range(history.start, periods=days_known + days_ahead)
        self._sums = _totals_before(np.nan_to_num(self.demand))
        self._counts = _totals_before(np.isfinite(self.demand))
        self.calendar = CalendarFeatures(self._dates, panel.calendar, days_known, names)
        self._own_events = _own_events(panel, self._dates)
        self._regressors = np.zeros((history.n_atms, len(self._dates), 0))
        if panel.regressors:
            self._regressors = panel.regressors.on(history.start, len(self._dates))

    def level(self, origin: int) -> np.ndarray:
        """Each ATM's recent mean day, or that of its whole history; NaN without a withdrawal."""
        recent = self._mean(origin - _LEVEL_DAYS, origin)
        ever = self._mean(0, origin)
        return np.where(recent > 0, recent, _positive_or_nan(ever))

    def at(self, origin: int, leads: int) -> np.ndarray:
        """ATMs × leads × features."""
        days = origin + np.arange(leads)
        own = self._lagged_means(origin, leads)
        known = np.isfinite(own)
        fleet = (np.nansum(own, axis=0) + 1e-6) / (known.sum(axis=0) + 1e-6)
        lead = np.minimum(np.arange(leads), LEADS)
        shared = np.column_stack([fleet, lead, self.calendar.columns[days]])

        # Demand is relative to its recent level, so a regressor is given relative to its own as well.
        regressors = self._regressors[:, days]
        recent_regressors = self._regressors[:, max(origin - _LEVEL_DAYS, 0) : origin]
        parts = [
            np.where(known, own, fleet),
            np.broadcast_to(shared, (len(own), *shared.shape)),
            self._own_events[:, days, None],
            regressors,
            regressors - recent_regressors.mean(axis=1, keepdims=True),
        ]
        return np.concatenate(parts, axis=-1, dtype=np.float32)

    def _lagged_means(self, origin: int, leads: int) -> np.ndarray:
        """ATMs × leads × the features that come from the ATM's own demand. NaN where unknown."""
        level = self.level(origin)[:, None]
        recent = [self._mean(origin - count, origin)[:, None] / level for count in _RECENT_DAYS]
        same_weekday = [self._weekday_means(origin, leads, weeks) / level for weeks in _SAME_WEEKDAYS]
        paydays = self._payday_features(origin, leads, same_weekday[-1])
        year_ago = self._year_ago(origin, leads, level)
        columns = np.broadcast_arrays(*recent, *same_weekday, *paydays, *year_ago)
        return np.minimum(np.stack(columns, axis=-1), _LARGEST_RATIO)

    def _weekday_means(self, origin: int, leads: int, weeks: int) -> np.ndarray:
        """ATMs × leads: the mean of each lead's weekday in the last `weeks`."""
        in_last_week = origin - 7 + np.arange(leads) % 7
        return self._mean_on(in_last_week - 7 * np.arange(weeks)[:, None], origin)

    def _payday_features(self, origin: int, leads: int, weekday_ratio: np.ndarray) -> list[np.ndarray]:
        """Each is ATMs × leads, from what the same day of the month brought beside its weekday's usual."""
        # The leads, and the days on either side from which pay can move to them.
        days = origin + np.arange(-_PAY_MOVES, leads + _PAY_MOVES)
        at_leads = np.s_[:, _PAY_MOVES:-_PAY_MOVES]
        same_days = self._same_days_of_month(days, origin)
        usual = self._weekday_means(origin, 7, max(_SAME_WEEKDAYS))
        ratios = [self._ratio_on(same_days[:months], usual, origin) for months in _SAME_MONTH_DAYS]
        with_weekday = [ratio[at_leads] * weekday_ratio for ratio in ratios]
        longest = ratios[-1]

        # Pay that falls due on days of rest comes before them, or after.
        is_rest = self.calendar.is_rest(days)
        lift = np.nan_to_num(np.maximum(longest - 1, 0))
        lift_to_move = np.where(is_rest, lift, 0)
        moved = [lift_to_move @ shares[at_leads] for shares in _moved_to(is_rest)]
        return [*with_weekday, longest[at_leads], *moved]

    def _year_ago(self, origin: int, leads: int, level: np.ndarray) -> list[np.ndarray]:
        """Each is ATMs × leads: the same day a year ago, and the week around it, over the level then."""
        years_back = 1 + np.arange(leads) // _YEAR
        days = origin + np.arange(leads) - _YEAR * years_back
        if origin - _YEAR >= _LEAST_LEVEL_DAYS:
            level = self.level(origin - _YEAR)[:, None]
        same_day = self._mean_on(days[None], origin)
        week_around = self._mean_on(days + np.arange(-3, 4)[:, None], origin)
        return [same_day / level, week_around / level]

    def _mean(self, first: int, stop: int) -> np.ndarray:
        """Each ATM's mean over its observed days from `first` to before `stop`."""
        first = max(first, 0)
        sums = self._sums[:, stop] - self._sums[:, first]
        counts = self._counts[:, stop] - self._counts[:, first]
        return sums / _positive_or_nan(counts)

    def _mean_on(self, days: np.ndarray, origin: int) -> np.ndarray:
        """ATMs × leads: the mean over those of `days`, repeats × leads, that were observed by the origin."""
        values = self.demand.take(days, axis=1, mode="clip")
        known = np.isfinite(values) & (days >= 0) & (days < origin)
        return np.where(known, values, 0).sum(axis=1) / _positive_or_nan(known.sum(axis=1))

    def _ratio_on(self, days: np.ndarray, by_weekday: np.ndarray, origin: int) -> np.ndarray:
        """Like `_mean_on`, but over what those weekdays usually bring, counted from the origin's."""
        values = self.demand.take(days, axis=1, mode="clip")
        known = np.isfinite(values) & (days >= 0)
        actual = np.where(known, values, 0).sum(axis=1)
        usual = np.where(known, by_weekday[:, (days - origin) % 7], 0).sum(axis=1)
        return actual / _positive_or_nan(usual)

    def _same_days_of_month(self, days: np.ndarray, origin: int) -> np.ndarray:
        """Months × days: the latest days before the origin with the same date, or a short month's last."""
        start = self._dates[0].to_datetime64().astype("datetime64[D]")
        months = (start + days).astype("datetime64[M]")
        days_into_month = start + days - months
        # Far leads need more months, since their nearest ones lie after the origin.
        n_wanted = max(_SAME_MONTH_DAYS)
        n_candidates = n_wanted + len(days) // 28 + 1
        earlier_months = months - np.arange(1, n_candidates + 1)[:, None]
        last_days = (earlier_months + 1).astype("datetime64[D]") - 1
        candidates = (np.minimum(earlier_months + days_into_month, last_days) - start).astype(int)
        n_unknown = (candidates >= origin).sum(axis=0)
        return np.take_along_axis(candidates, n_unknown + np.arange(n_wanted)[:, None], axis=0)


def _positive_or_nan(values: np.ndarray) -> np.ndarray:
    return np.where(values > 0, values, np.nan)


def _totals_before(values: np.ndarray) -> np.ndarray:
    """Column k is each row's sum of its first k values."""
    return np.pad(values.cumsum(axis=1, dtype=float), ((0, 0), (1, 0)))


def _own_events(panel: Panel, dates: pd.DatetimeIndex) -> np.ndarray:
    """ATMs × dates: whether the ATM has an event of its own."""
    events = panel.calendar.events
    rows = pd.Index(panel.atms).get_indexer(events["atm"])
    columns = dates.get_indexer(events["date"])
    inside = (rows >= 0) & (columns >= 0)
    marks = np.zeros((panel.n_atms, len(dates)), dtype=bool)
    marks[rows[inside], columns[inside]] = True
    return marks


def _moved_to(is_rest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shares of a rest day's pay that go to earlier working days, and to later ones: due × paid days.

    The nearest working day on each side has the share 1, and the further ones fade.
    """
    days = np.arange(len(is_rest))
    is_later = days[:, None] < days
    worked = np.cumsum(~is_rest)
    distance = np.abs(worked[:, None] - worked)
    # A later day counts itself among the days worked.
    working_days_between = np.where(is_later, distance - 1, distance)
    shares = np.where(is_rest, 0, _PAY_FADE**working_days_between)
    return np.where(is_later, 0, shares), np.where(is_later, shares, 0)
