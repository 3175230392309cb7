"""Which days a forecast's date stands for. Weeks are labelled by their first day, their last, or the next."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cashcast.reading.cells.dates import iso, weekdays
from cashcast.reading.cells.table import Table
from forecasting.calendar import WEEKDAYS
from forecasting.errors import InputError
from forecasting.panel import Panel

# The days from a period's first day to its label that some library uses.
_USUAL_SHIFTS = {1: (0,), 7: (0, 6, 7, -1)}
_TOLERANCE, _NEARLY_ALL, _MOST_ROWS = 1e-3, 0.99, 20_000


class Labels(NamedTuple):
    """A period lasts `days`, and begins `shift` days before its date."""

    days: int
    shift: int


def demand_in(
    panel: Panel, values: np.ndarray, rows: np.ndarray, firsts: np.ndarray, days: int
) -> np.ndarray:
    """Sums of ATMs × days over the periods from the day numbers `firsts`. NaN unless all are known."""
    columns = (firsts - (panel.start - pd.Timestamp(0)).days).astype(int)[:, None] + np.arange(days)
    inside = (columns >= 0) & (columns < panel.n_days)
    return np.where(inside, values[rows[:, None], columns.clip(0, panel.n_days - 1)], np.nan).sum(axis=1)


def find_labels(
    table: Table, keys: pd.DataFrame, points: np.ndarray, panel: Panel, week_start: bool
) -> Labels:
    """`keys` has the panel's `row`, `date`, `cutoff` and `actual`. `week_start`: the user gave one."""
    dates = np.unique(keys["date"])
    if (np.diff(dates) % 7).any():
        steps = keys.sort_values("date").groupby(["row", "cutoff"], dropna=False)["date"].diff()
        step = steps[steps > 0].min()
        if step > 1:
            raise InputError(
                f"The dates in {table.name} are {step:.0f} days apart or more, and not all on one weekday. "
                "Give forecasts of days, or of weeks that all begin on the same weekday."
            )
        lengths = [1]
    else:
        is_single = not (keys.groupby(["row", "cutoff"], dropna=False)["date"].nunique() > 1).any()
        lengths = [7, 1] if is_single else [7]
    labels = _by_actuals(table, keys, panel, lengths)
    if labels is None:
        recent = pd.DataFrame(panel.amounts[:, -364:]).mean(axis=1).to_numpy()[keys["row"]]
        is_weekly = np.nansum(points * (recent > 0)) > 7**0.5 * np.nansum(recent * np.isfinite(points))
        days = lengths[0] if len(lengths) == 1 or is_weekly else 1
        labels = Labels(days, 0 if days == 1 else _by_weekday(table, dates[0], panel))
    begins = int(weekdays(dates[0] - labels.shift))
    if labels.days == 7 and begins != panel.calendar.week_start and (week_start or panel.weekly_source):
        raise InputError(
            f"The weeks of {table.name} begin on {WEEKDAYS[begins].title()}s, by its y, and the data's on "
            f"{WEEKDAYS[panel.calendar.week_start].title()}s. Give --week-start {WEEKDAYS[begins]}."
        )
    return labels


def last_days_seen(dates: np.ndarray, cutoffs: np.ndarray, labels: Labels) -> np.ndarray:
    """A cutoff on the dates' weekday is the label of the last week seen, as in Nixtla's tables."""
    is_label = labels.days == 7 and not ((dates - cutoffs) % 7).any()
    return cutoffs + (6 - labels.shift if is_label else 0)


def _by_weekday(table: Table, date: float, panel: Panel) -> int:
    label = int(weekdays(date))
    if (shift := (label - panel.calendar.week_start) % 7) not in (0, 6):
        raise InputError(
            f"{table.name} is weekly and dated on {WEEKDAYS[label].title()}s. Give --week-start "
            f"{WEEKDAYS[label]} if those begin the weeks, or {WEEKDAYS[(label + 1) % 7]} if they end them."
        )
    return shift


def _by_actuals(table: Table, keys: pd.DataFrame, panel: Panel, lengths: list[int]) -> Labels | None:
    """None if there are none to compare."""
    known = keys[keys["actual"] > 0].drop_duplicates(["row", "date"])
    known = known.iloc[:: 1 + len(known) // _MOST_ROWS]
    rows, dates, actual = (known[name].to_numpy() for name in ("row", "date", "actual"))

    def compared(labels: Labels) -> tuple[np.ndarray, np.ndarray]:
        paid, wanted = (
            demand_in(panel, layer, rows, dates - labels.shift, labels.days)
            for layer in (panel.amounts, panel.demand)
        )
        # A censored day may have been filled in.
        agrees = np.isclose(actual, paid, _TOLERANCE) | np.isclose(actual, wanted, _TOLERANCE)
        return agrees[np.isfinite(wanted)], wanted

    def agreement(labels: Labels) -> float:
        agrees = compared(labels)[0]
        return agrees.sum() / (len(agrees) + 1e-6)

    usual = [Labels(days, shift) for days in lengths for shift in _USUAL_SHIFTS[days]]
    best = max(usual, key=agreement)
    agrees, wanted = compared(best)
    if not len(agrees):
        return None
    if agrees.mean() >= _NEARLY_ALL:
        return best
    first = np.flatnonzero(np.isfinite(wanted))[agrees.argmin()]
    example = (
        f"ATM {panel.atms[rows[first]]} has {actual[first]:,.6g} on {iso(dates[first])}, "
        f"and {wanted[first]:,.6g} in the data"
    )
    if agrees.mean() > 0.5:
        table.notes.warn(
            f"{1 - agrees.mean():.0%} of the y in {table.name} differ from the data: {example}. "
            "The data's are scored."
        )
        return best
    other = max((Labels(days, shift) for days in (1, 7) for shift in range(-14, 21)), key=agreement)
    if agreement(other) > 0.5:
        period = "day" if other.days == 1 else "week"
        raise InputError(
            f"Each y in {table.name} is the demand of the {period} that begins {abs(other.shift)} days "
            f"{'before' if other.shift > 0 else 'after'} its date. Date each forecast by its own {period}."
        )
    raise InputError(
        f"The y in {table.name} is not the data's demand: {example}. Check that both have the same ids, "
        "units and dates. If they do, and y was only transformed, remove that column."
    )
