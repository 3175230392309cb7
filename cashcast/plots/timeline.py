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
    series = [_by_date(decisions_of(result, choice), unit) for choice in choices]
    smooth = unit == "day" and len(series[0]) > _MOST_RAW_DAYS
    first, last = series[0].index[[0, -1]]
    length = (7 if unit == "week" else 1) * DAY
    subtitle = source(result, at_rate(choices[0].shortage), "means of 7 days" if smooth else "")
    with sheet("Cost and stock-outs over time", subtitle, 5.6) as figure:
        top, bottom = figure.subplots(2, sharex=True)
        keys = []
        for number, (choice, table) in enumerate(zip(choices, series, strict=True)):
            line = {
                "color": palette.colours[choice.model],
                "linestyle": "--" if choice[:2] == result.baseline else "-",
                "linewidth": 1.4 if number else 2,
                "marker": "" if smooth else palette.markers[choice.policy],
                "markersize": 3.5,
            }
            shown = (
                table.rolling(7, min_periods=1, center=True).mean().where(table.notna()) if smooth else table
            )
            for axes, column in ((top, "cost"), (bottom, "stockouts")):
                # A period stands at its middle, so that a holiday is nearest to the period that it is in.
                axes.plot(
                    shown.index + length / 2,
                    shown[column],
                    zorder=9 - number,
                    clip_on=False,
                    in_layout=False,
                    **line,
                )
            keys.append(key(palette.label(*choice[:2]), **line))
        top.set_ylabel(f"Cost per ATM and {unit}\n(the data's currency)")
        top.yaxis.set_major_formatter(money_ticks())
        bottom.set_ylabel("ATMs that ran out (%)")
        for axes in (top, bottom):
            from_zero(axes)
        date_axis(bottom, first, last + length)
        if _mark_holidays(top, bottom, result.named_days, first, last + length):
            keys.append(key("Holiday or event", marker="|", markersize=11, linestyle="", **_HOLIDAY))
        legend(figure, keys)
    return figure


def _leaders(result: ResultTables, shortage: float | None) -> list[Choice]:
    """Each leading model with its best policy, and the baseline."""
    rows = ranking(result, shortage)
    real = rows[~rows["lower_bound"] | rows["lower_bound"].all()]
    leaders = real.drop_duplicates("model")
    if len(leaders) == 1 and is_baseline(result, leaders).all():
        leaders = real.head(2)
    shown = pd.concat([leaders.head(_MOST_LINES), rows[is_baseline(result, rows)]])[list(Choice._fields)]
    return [Choice(*row) for row in shown.drop_duplicates().itertuples(index=False)]


def _by_date(rows: pd.DataFrame, unit: str) -> pd.DataFrame:
    """Means, not totals: windows may overlap, and ATMs come and go. Dates between windows stay empty."""
    stockouts = 100.0 * (rows["unmet"] > 0).where(rows["cost"].notna()).astype(float)
    means = pd.DataFrame({"cost": rows["cost"], "stockouts": stockouts}).groupby(rows["date"]).mean()
    return means.asfreq("7D" if unit == "week" else "D")


def _mark_holidays(
    top: Axes, bottom: Axes, days: pd.DataFrame, first: pd.Timestamp, end: pd.Timestamp
) -> bool:
    """A line for each of the fleet's named days, and its name where there is room."""
    days = days[(days["atm"] == "") & days["date"].between(first, end - DAY)].drop_duplicates("date")
    for axes in (top, bottom):
        axes.grid(False, axis="x")
        axes.vlines(days["date"] + DAY / 2, 0, 1, transform=axes.get_xaxis_transform(), zorder=1, **_HOLIDAY)
    free_from = [0.0] * _NAME_ROWS
    repeated = (days["name"] == days["name"].shift()) & (days["date"].diff() == DAY)
    for day, name in days.loc[~repeated, ["date", "name"]].itertuples(index=False):
        text = drawable(name, 24)
        width = (len(text) + 2) / _LETTERS_ACROSS
        left = min(max((day + DAY / 2 - first) / (end - first) - width / 2, 0), 1 - width)
        if (row := next((row for row, free in enumerate(free_from) if left >= free), None)) is not None:
            free_from[row] = left + width
            place: dict[str, Any] = {
                "xycoords": "axes fraction",
                "textcoords": "offset points",
                "ha": "center",
            }
            top.annotate(text, (left + width / 2, 1), (0, 4 + 10 * row), size=7.5, color=MUTED, **place)
    return not days.empty
