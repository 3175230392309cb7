"""Emergency orders: the stock under a rule, and how the best rule moves with a delay."""

from typing import TYPE_CHECKING

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from cashcast.plots.canvas import ALARM, INK, legend, money, money_ticks, sheet

if TYPE_CHECKING:
    from optimization.emergency.simulation import Performance

_BLUE = "#0072b2"
_ORANGE = "#d55e00"
# For each event: its marker's colour, shape and fill.
_MARKS = {
    "regular order": (_BLUE, "v", "none"),
    "regular delivery": (_BLUE, "^", "full"),
    "emergency order": (_ORANGE, "o", "none"),
    "emergency delivery": (_ORANGE, "o", "full"),
    "refusal": (ALARM, "x", "full"),
}
# The colour and marker of each of the two demands.
_DEMAND_LOOKS = ((_BLUE, "o"), (_ORANGE, "s"))
_LEVELS = {"s": "Regular point s", "S": "Regular level S", "r": "Emergency point r", "Q": "Emergency lot Q"}


def stock_trajectory(performance: "Performance") -> Figure:
    """The stock, orders, deliveries and refusals in up to four simulated weeks."""
    path = performance.trajectory
    rule = performance.rule
    subtitle = (
        f"Simulated. Review every {rule.review_hours:g} hours. Over all replications the cost is "
        f"{money(performance.cost.mean)} a day and {performance.service.mean:.3%} of customers are served."
    )
    levels = []
    if rule.S > 0:
        levels += [("S", rule.S, _BLUE, "--"), ("s", rule.s, _BLUE, ":")]
    if rule.Q > 0:
        levels += [("r", rule.r, _ORANGE, "-.")]

    with sheet("Cash in the ATM", subtitle, height=4.8) as figure:
        axes = figure.subplots()
        (stock,) = axes.step(path["hour"] / 24, path["stock"], where="post", color=INK, linewidth=1)
        entries: list[tuple[Artist, str]] = [(stock, "stock")]
        for name, level, colour, dashes in levels:
            line = axes.axhline(level, color=colour, linestyle=dashes, linewidth=1)
            entries.append((line, f"{name} = {money(level)}"))
        for event, (colour, marker, fill) in _MARKS.items():
            rows = path[path["event"] == event]
            if rows.empty:
                continue
            days = rows["hour"] / 24
            (marks,) = axes.plot(days, rows["stock"], marker, color=colour, fillstyle=fill, clip_on=False)
            entries.append((marks, event))
        axes.set(xlabel="Days from the start", ylabel="Cash (money)", xlim=(0, None), ylim=(0, None))
        axes.yaxis.set_major_formatter(money_ticks())
        legend(figure, entries)
    return figure


def plot_delays(searches: pd.DataFrame, kind: str) -> Figure:
    """`searches` has one best rule in each row: `demand, max_delay, s, S, r, Q`."""
    subtitle = "Made-up parameters. Each dot is an independent search, and lines join their means."
    by_demand = searches.groupby("demand", sort=False)
    with sheet(f"The best rule against the longest {kind} delay", subtitle, height=6.4) as figure:
        for axes, (level, title) in zip(figure.subplots(2, 2).flat, _LEVELS.items(), strict=True):
            entries = []
            for (demand, rows), (colour, marker) in zip(by_demand, _DEMAND_LOOKS, strict=True):
                (dots,) = axes.plot(rows["max_delay"], rows[level], color=colour, marker=marker, linestyle="")
                axes.plot(rows.groupby("max_delay")[level].mean(), color=colour)
                entries.append((dots, f"{demand} demand"))
            highest = searches[level].max()
            axes.set(title=title, xlabel=f"Longest {kind} delay (hours)", ylabel="Cash (money)")
            axes.set(xticks=searches["max_delay"].unique(), ylim=(0, 1.1 * highest if highest else 1))
            axes.yaxis.set_major_formatter(money_ticks())
        legend(figure, entries)
    return figure
