"""The fleet's cost and stock-outs from one period to the next."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cashcast.plots.canvas import MUTED, date_axis, drawable, from_zero, legend, money_ticks, sheet
from cashcast.plots.choices import (
    Choice,
    Palette,
    at_rate,
    decisions_of,
    is_baseline,
    key,
    period,
    ranking,
    source,
)
from cashcast.results.tables import ResultTables
from forecasting.calendar import DAY

_MOST_LINES = 3
_MOST_RAW_DAYS = 28
_HOLIDAY: dict[str, Any] = {"color": "#d9c58b", "linewidth": 1.2}
# Holidays' names stand in rows above the axes, whose width holds about this many letters.
_NAME_ROWS = 3
_LETTERS_ACROSS = 135


def over_time(result: ResultTables, *, shortage: float | None = None) -> Figure:
    """Cost and stock-outs in each period, for the leading choices and the baseline, with holidays marked."""
    palette = Palette(result)
    unit = period(result)
    choices = _leaders(result, shortage)
    tables = [_by_date(decisions_of(result, choice), unit) for choice in choices]
    dates = tables[0].index
    length = (7 if unit == "week" else 1) * DAY
    first = dates[0]
    end = dates[-1] + length
    is_smoothed = unit == "day" and len(dates) > _MOST_RAW_DAYS
    if is_smoothed:
        tables = [_means_of_7_days(table) for table in tables]

    subtitle = source(result, at_rate(choices[0].shortage), "means of 7 days" if is_smoothed else "")
    with sheet("Cost and stock-outs over time", subtitle, height=5.6) as figure:
        top, bottom = figure.subplots(2, sharex=True)
        keys = []
        for place, (choice, table) in enumerate(zip(choices, tables, strict=True)):
            line = {
                "color": palette.colours[choice.model],
                "linestyle": "--" if (choice.model, choice.policy) == result.baseline else "-",
                "linewidth": 2 if place == 0 else 1.4,
                "marker": "" if is_smoothed else palette.markers[choice.policy],
                "markersize": 3.5,
            }
            layer = {"zorder": 9 - place, "clip_on": False, "in_layout": False}
            # A period stands at its middle, so that a holiday is nearest to the period that it is in.
            middles = table.index + length / 2
            top.plot(middles, table["cost"], **layer, **line)
            bottom.plot(middles, table["stockouts"], **layer, **line)
            keys.append(key(palette.label(choice.model, choice.policy), **line))

        top.set_ylabel(f"Cost per ATM and {unit}\n(the data's currency)")
        top.yaxis.set_major_formatter(money_ticks())
        bottom.set_ylabel("ATMs that ran out (%)")
        for axes in (top, bottom):
            from_zero(axes)
        date_axis(bottom, first, end)

        holidays = _fleet_holidays(result.named_days, first, end)
        for axes in (top, bottom):
            _mark_days(axes, holidays["date"])
        _name_days(top, holidays, first, end)
        if not holidays.empty:
            keys.append(key("Holiday or event", marker="|", markersize=11, linestyle="", **_HOLIDAY))
        legend(figure, keys)
    return figure


def _leaders(result: ResultTables, shortage: float | None) -> list[Choice]:
    """Each leading model with its best policy, and the baseline."""
    rows = ranking(result, shortage)
    candidates = rows if rows["lower_bound"].all() else rows[~rows["lower_bound"]]
    leaders = candidates.drop_duplicates("model")
    if len(leaders) == 1 and is_baseline(result, leaders).all():
        # One line would compare nothing, so the second-best policy joins it.
        leaders = candidates.head(2)
    shown = pd.concat([leaders.head(_MOST_LINES), rows[is_baseline(result, rows)]])
    distinct = shown[list(Choice._fields)].drop_duplicates()
    return [Choice(*row) for row in distinct.itertuples(index=False)]


def _by_date(rows: pd.DataFrame, unit: str) -> pd.DataFrame:
    """Means, not totals: windows may overlap, and ATMs come and go. Dates between windows stay empty."""
    ran_out = (rows["unmet"] > 0).astype(float).where(rows["cost"].notna())
    means = pd.DataFrame({"cost": rows["cost"], "stockouts": 100 * ran_out}).groupby(rows["date"]).mean()
    return means.asfreq("7D" if unit == "week" else "D")


def _means_of_7_days(table: pd.DataFrame) -> pd.DataFrame:
    """Empty dates stay empty."""
    return table.rolling(7, min_periods=1, center=True).mean().where(table.notna())


def _fleet_holidays(named_days: pd.DataFrame, first: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
    """One row for each named day that applies to the whole fleet, from `first` until before `end`."""
    is_for_all = named_days["atm"] == ""
    is_shown = named_days["date"].between(first, end - DAY)
    return named_days[is_for_all & is_shown].drop_duplicates("date")


def _mark_days(axes: Axes, dates: pd.Series) -> None:
    """A line over the axes' whole height for each date, in place of the vertical grid."""
    axes.grid(False, axis="x")
    axes.vlines(dates + DAY / 2, 0, 1, transform=axes.get_xaxis_transform(), zorder=1, **_HOLIDAY)


def _name_days(axes: Axes, days: pd.DataFrame, first: pd.Timestamp, end: pd.Timestamp) -> None:
    """Writes each name in the lowest row that has room, if any. Places are shares of the axes' width."""
    continues_a_feast = (days["name"] == days["name"].shift()) & (days["date"].diff() == DAY)
    free_from = [0.0] * _NAME_ROWS
    for day, name in days.loc[~continues_a_feast, ["date", "name"]].itertuples(index=False):
        text = drawable(name, 24)
        width = (len(text) + 2) / _LETTERS_ACROSS
        middle = (day + DAY / 2 - first) / (end - first)
        left = min(max(middle - width / 2, 0), 1 - width)
        rows_with_room = [row for row in range(_NAME_ROWS) if left >= free_from[row]]
        if not rows_with_room:
            continue
        row = rows_with_room[0]
        free_from[row] = left + width
        axes.annotate(
            text,
            xy=(left + width / 2, 1),
            xycoords="axes fraction",
            xytext=(0, 4 + 10 * row),
            textcoords="offset points",
            ha="center",
            size=7.5,
            color=MUTED,
        )
