"""The whole fleet's demand, and the cash that it needs, beside their forecasts."""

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
    model = choose(result, model, None, None).model
    unit = period(result)
    rows = result.totals[result.totals["model"] == model]
    if result.about["replay"]:
        rows = rows[rows["horizon"] <= result.config["step"]]
    label = Palette(result).models[model]
    return _bands(result, rows, model, f"The fleet's demand each {unit}", label, 7 if unit == "week" else 1)


def cash_needed(result: ResultTables, model: str | None = None, policy: str | None = None) -> Figure:
    """The cash that plans expected to send out on each coming day, and what the replay then sent."""
    if result.cash_needs.empty:
        raise InputError("This result has no cash needs. Run a daily policy with total=True.")
    choice = choose(result, model, policy, None)
    rows = result.cash_needs
    rows = rows[(rows["model"] == choice.model) & (rows["policy"] == choice.policy)]
    label = Palette(result).label(choice.model, choice.policy)
    return _bands(result, rows, choice.model, "Cash sent to the fleet each day", label, 1)


def _bands(result: ResultTables, rows: pd.DataFrame, model: str, title: str, label: str, days: int) -> Figure:
    rows = rows[(rows["group"] == WHOLE_FLEET) & rows["actual"].notna()].drop_duplicates("date", keep="last")
    colour = Palette(result).colours[model]
    length = days * DAY
    middles = rows["date"] + length / 2
    slack = 1e-6 * rows["actual"]
    missed = (rows["actual"] < rows["lower"] - slack) | (rows["actual"] > rows["upper"] + slack)
    with sheet(title, source(result, label), 4.2) as figure:
        axes = figure.subplots()
        axes.bar(
            middles, rows["upper"] - rows["lower"], days, rows["lower"], color=colour, alpha=0.25, linewidth=0
        )
        axes.hlines(rows["mean"], rows["date"], rows["date"] + length, color=colour)
        axes.scatter(middles, rows["actual"], 12, missed.map({True: ALARM, False: INK}), zorder=3)
        axes.set_ylabel("In the data's currency")
        axes.yaxis.set_major_formatter(money_ticks())
        from_zero(axes)
        date_axis(axes, rows["date"].min(), rows["date"].max() + length)
        dot = {"marker": "o", "linestyle": "", "markersize": 4}
        band = (Patch(color=colour, alpha=0.25, linewidth=0), f"{result.config['level']:g}% interval")
        outcomes = [key("Outcome", color=INK, **dot), key("Outside the interval", color=ALARM, **dot)]
        legend(figure, [key("Forecast", color=colour), band, *outcomes])
    return figure
