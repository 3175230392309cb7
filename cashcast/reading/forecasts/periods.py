"""Which days a forecast's date stands for. Weeks are labelled by their first day, their last, or the next."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cashcast.reading.cells.days import iso, weekdays
from cashcast.reading.cells.table import Table
from cashcast.reading.forecasts.statement import Statement
from forecasting.calendar import WEEKDAYS
from forecasting.errors import InputError
from forecasting.panel import Panel

_TOLERANCE = 1e-3
_NEARLY_ALL = 0.99
_MOST_ROWS = 20_000


class Labels(NamedTuple):
    """A period lasts `days`, and begins `shift` days before its date."""

    days: int
    shift: int


class Sizes(NamedTuple):
    """For each row, a forecast and its ATM's mean daily demand."""

    forecast: np.ndarray
    usual_day: np.ndarray


# The ways in which libraries date a period, by their names in `forecast_dates`.
LABELS = {
    "day": Labels(1, 0),
    "week_start": Labels(7, 0),
    "week_end": Labels(7, 6),
    "after_week": Labels(7, 7),
    "before_week": Labels(7, -1),
}
_DATED_BY = {0: "their first day", 6: "their last day", 7: "the day after", -1: "the day before"}


def day_number(day: pd.Timestamp) -> int:
    return (day - pd.Timestamp(0)).days


def in_words(labels: Labels, week_start: int, evidence: str) -> str:
    if labels.days == 1:
        return "days"
    return f"weeks from {_weekday(week_start)}, dated by {_DATED_BY[labels.shift]} ({evidence})"


def demand_in(
    panel: Panel, values: np.ndarray, rows: np.ndarray, firsts: np.ndarray, days: int
) -> np.ndarray:
    """Sums of ATMs × days over the periods from the day numbers `firsts`. NaN unless all are known."""
    columns = (firsts - day_number(panel.start)).astype(int)[:, None] + np.arange(days)
    inside = (columns >= 0) & (columns < panel.n_days)
    return np.where(inside, values[rows[:, None], columns.clip(0, panel.n_days - 1)], np.nan).sum(axis=1)


def find_labels(
    table: Table, rows: pd.DataFrame, sizes: Sizes, panel: Panel, has_week_start: bool, statement: Statement
) -> tuple[Labels, str]:
    """Also gives the evidence, in words. `rows` has the panel's `row`, `date` and `actual`."""
    lengths = _possible_lengths(table, rows, statement.dates)
    stated = LABELS[statement.dates] if statement.dates else None
    possible = [labels for days in lengths for labels in LABELS.values() if labels.days == days]
    candidates = [stated] if stated else possible
    weeks_are_known = has_week_start or panel.weekly_source
    labels = _by_actuals(table, rows, panel, candidates)
    evidence = "as y shows"
    if stated:
        labels = stated
        evidence = "as stated"
    elif labels is None and _length_by_size(lengths, sizes) == 1:
        labels = LABELS["day"]
    elif labels is None:
        labels, evidence = _by_weekday(table, rows, panel, weeks_are_known, statement.today)

    begins = int(weekdays(rows["date"].iloc[0] - labels.shift))
    if labels.days == 7 and begins != panel.calendar.week_start and weeks_are_known:
        raise InputError(
            f"The weeks of {table.name} begin on {_weekday(begins)}s, {evidence}, and the data's on "
            f"{_weekday(panel.calendar.week_start)}s. Give --week-start {WEEKDAYS[begins]}."
        )
    return labels, evidence


def are_outcomes(rows: pd.DataFrame, labels: Labels, panel: Panel) -> bool:
    """Whether `actual` is mostly the data's own demand."""
    return _Outcomes(rows, panel).agreement(labels) > 0.5


def _weekday(number: int) -> str:
    return WEEKDAYS[number % 7].title()


def _possible_lengths(table: Table, rows: pd.DataFrame, stated: str | None) -> list[int]:
    """The days that a period may have, going by the steps between the dates."""
    if stated == "day":
        return [1]
    forecast = [name for name in ("row", "cutoff", "fold") if name in rows]
    steps = rows.sort_values("date").groupby(forecast)["date"].diff()
    step = steps[steps > 0].min()
    if not (np.diff(np.unique(rows["date"])) % 7).any():
        # Without cutoffs, rows a week apart may each be the forecast of one day.
        return [7] if step > 0 and len(forecast) > 1 else [7, 1]
    if step > 1 or stated:
        apart = f"{step:.0f} days apart or more, and " if step > 1 else ""
        raise InputError(
            f"The dates in {table.name} are {apart}not all on one weekday. Give forecasts of days, or of "
            "weeks that all begin on the same weekday. If each is one day's, give --forecast-dates day."
        )
    return [1]


def _length_by_size(lengths: list[int], sizes: Sizes) -> int:
    """A day or a week, whichever the forecasts are nearer to in ratio."""
    if len(lengths) == 1:
        return lengths[0]
    known = np.isfinite(sizes.forecast) & (sizes.usual_day > 0)
    return 7 if sizes.forecast[known].sum() > np.sqrt(7) * sizes.usual_day[known].sum() else 1


def _by_weekday(
    table: Table, rows: pd.DataFrame, panel: Panel, weeks_are_known: bool, today: pd.Timestamp | None
) -> tuple[Labels, str]:
    """For weeks without a `y`. pandas dates a week by its last day, and most other tools by its first."""
    first_date = rows["date"].min()
    weekday = int(weekdays(first_date))
    labels = Labels(7, (weekday - panel.calendar.week_start) % 7)
    dated = f"{table.name} is weekly and dated on {_weekday(weekday)}s"
    if labels.shift not in (0, 6):
        raise InputError(
            f"{dated}. Give --week-start {WEEKDAYS[weekday]} if those begin the weeks, or "
            f"{WEEKDAYS[(weekday + 1) % 7]} if they end them. Or give --forecast-dates."
        )
    has_cutoffs = "cutoff" in rows
    if labels.shift == 0 and has_cutoffs and ((rows["date"] - rows["cutoff"]) % 7 == 1).all():
        return labels, "as the cutoffs show"
    if weeks_are_known:
        return labels, "going by the week's start"

    remedy = (
        f"Give --forecast-dates week_start if {_weekday(weekday)}s begin its weeks, or week_end if they end "
        f"them, as with pandas' W-{WEEKDAYS[weekday][:3].upper()}. A column y of outcomes would tell too."
    )
    if today is not None and not has_cutoffs and "fold" not in rows:
        # A forecast of coming weeks usually begins on the day after the data. An earlier one is refused.
        is_likely = first_date - labels.shift <= day_number(today) + 1
    else:
        # The calendar's weeks and pandas' custom then agree.
        is_likely = labels.shift == 6
    if not is_likely:
        raise InputError(f"{dated}, which may be the weeks' first days or their last. {remedy}")
    table.notes.warn(f"{dated}, and its weeks were taken to be dated by {_DATED_BY[labels.shift]}. {remedy}")
    return labels, "assumed"


class _Outcomes:
    """A sample of the table's `actual`, to compare with the data."""

    def __init__(self, rows: pd.DataFrame, panel: Panel) -> None:
        known = rows[rows["actual"] > 0].drop_duplicates(["row", "date"])
        known = known.iloc[:: 1 + len(known) // _MOST_ROWS]
        self._panel = panel
        self._atms = known["row"].to_numpy()
        self._dates = known["date"].to_numpy()
        self._actual = known["actual"].to_numpy()

    def _in_data(self, layer: np.ndarray, labels: Labels) -> np.ndarray:
        return demand_in(self._panel, layer, self._atms, self._dates - labels.shift, labels.days)

    def compared(self, labels: Labels) -> tuple[np.ndarray, np.ndarray]:
        """The positions of those that the data has too, and whether each agrees with it."""
        paid = self._in_data(self._panel.amounts, labels)
        wanted = self._in_data(self._panel.demand, labels)
        # A censored day may have been filled in.
        agrees = np.isclose(self._actual, paid, _TOLERANCE) | np.isclose(self._actual, wanted, _TOLERANCE)
        known = np.flatnonzero(np.isfinite(wanted))
        return known, agrees[known]

    def agreement(self, labels: Labels) -> float:
        """The share that agree. Of equal shares, the one from more rows is slightly higher."""
        agrees = self.compared(labels)[1]
        return agrees.sum() / (len(agrees) + 1e-6)

    def example(self, position: int, labels: Labels) -> str:
        atm = self._panel.atms[self._atms[position]]
        wanted = self._in_data(self._panel.demand, labels)[position]
        return (
            f"ATM {atm} has {self._actual[position]:,.6g} on {iso(self._dates[position])}, "
            f"and {wanted:,.6g} in the data"
        )


def _by_actuals(table: Table, rows: pd.DataFrame, panel: Panel, candidates: list[Labels]) -> Labels | None:
    """None if there are none to compare."""
    outcomes = _Outcomes(rows, panel)
    best = max(candidates, key=outcomes.agreement)
    known, agrees = outcomes.compared(best)
    if not len(known):
        return None
    if agrees.mean() >= _NEARLY_ALL:
        return best
    example = outcomes.example(known[agrees.argmin()], best)
    if agrees.mean() > 0.5:
        table.notes.warn(
            f"{1 - agrees.mean():.0%} of the y in {table.name} differ from the data: {example}. "
            "The data's are scored."
        )
        return best
    other = max((Labels(days, shift) for days in (1, 7) for shift in range(-14, 21)), key=outcomes.agreement)
    if outcomes.agreement(other) > 0.5:
        period = "day" if other.days == 1 else "week"
        side = "before" if other.shift > 0 else "after"
        names = [name for name, labels in LABELS.items() if labels == other]
        remedy = f"Give --forecast-dates {names[0]}" if names else f"Date each forecast by its own {period}"
        raise InputError(
            f"Each y in {table.name} is the demand of the {period} that begins {abs(other.shift)} days "
            f"{side} its date. {remedy}."
        )
    raise InputError(
        f"The y in {table.name} is not the data's demand: {example}. Check that both have the same ids, "
        "units and dates. If they do, give --forecast-columns y=ignore, or y=point if it is a forecast."
    )
