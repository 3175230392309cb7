"""The whole fleet's demand, and the cash that it needs, beside their forecasts."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from backtest.runner.totals import WHOLE_FLEET
from cashcast.plots.canvas import ALARM, INK, date_axis, from_zero, legend, money_ticks, sheet
from cashcast.plots.choices import Palette, choose, key, period, source
from cashcast.results.tables import ResultTables
from forecasting.calendar import DAY
from forecasting.errors import InputError


def fleet_total(result: ResultTables, model: str | None = None) -> Figure:
    """The forecast of all ATMs' demand together, and what it came to. The default model is the cheapest."""
    if result.totals.empty:
        raise InputError("This result was stored without totals. Run the backtest again.")
    model = choose(result, model).model
    unit = period(result)
    rows = result.totals[result.totals["model"] == model]
    if result.about["replay"]:
        # Later days were forecast again at the next origin.
        rows = rows[rows["horizon"] <= result.config["step"]]
    title = f"The fleet's demand each {unit}"
    label = Palette(result).models[model]
    return _bands(result, rows, model, title, label, period_days=7 if unit == "week" else 1)


def cash_needed(result: ResultTables, model: str | None = None, policy: str | None = None) -> Figure:
    """The cash that plans expected to send out on each coming day, and what the replay then sent."""
    if result.cash_needs.empty:
        raise InputError("This result has no cash needs. Run a daily policy with total=True.")
    choice = choose(result, model, policy)
    rows = result.cash_needs
    rows = rows[(rows["model"] == choice.model) & (rows["policy"] == choice.policy)]
    label = Palette(result).label(choice.model, choice.policy)
    return _bands(result, rows, choice.model, "Cash sent to the fleet each day", label, period_days=1)


def _bands(
    result: ResultTables, rows: pd.DataFrame, model: str, title: str, label: str, period_days: int
) -> Figure:
    """For each period: the latest forecast of the fleet's total, its interval, and the outcome."""
    is_shown = (rows["group"] == WHOLE_FLEET) & rows["actual"].notna()
    rows = rows[is_shown].drop_duplicates("date", keep="last")
    starts = rows["date"]
    length = period_days * DAY
    middles = starts + length / 2
    lower = rows["lower"]
    upper = rows["upper"]
    actual = rows["actual"]
    slack = 1e-6 * actual
    is_outside = (actual < lower - slack) | (actual > upper + slack)

    colour = Palette(result).colours[model]
    band: dict[str, Any] = {"color": colour, "alpha": 0.25, "linewidth": 0}
    with sheet(title, source(result, label), height=4.2) as figure:
        axes = figure.subplots()
        axes.bar(middles, height=upper - lower, width=period_days, bottom=lower, **band)
        axes.hlines(rows["mean"], starts, starts + length, color=colour)
        axes.scatter(middles, actual, s=12, c=is_outside.map({True: ALARM, False: INK}), zorder=3)
        axes.set_ylabel("In the data's currency")
        axes.yaxis.set_major_formatter(money_ticks())
        from_zero(axes)
        date_axis(axes, starts.min(), starts.max() + length)
        dot = {"marker": "o", "linestyle": "", "markersize": 4}
        keys = [
            key("Forecast", color=colour),
            (Patch(**band), f"{result.config['level']:g}% interval"),
            key("Outcome", color=INK, **dot),
            key("Outside the interval", color=ALARM, **dot),
        ]
        legend(figure, keys)
    return figure
