"""Emergency orders: the stock under a rule, and how the best rule moves with a delay."""

from typing import TYPE_CHECKING

import pandas as pd
from matplotlib.figure import Figure

from cashcast.plots.canvas import ALARM, INK, legend, money, money_ticks, sheet

if TYPE_CHECKING:
    from optimization.emergency.simulation import Performance

_BLUE, _ORANGE = "#0072b2", "#d55e00"
_MARKS = {
    "regular order": (_BLUE, "v", "none"),
    "regular delivery": (_BLUE, "^", "full"),
    "emergency order": (_ORANGE, "o", "none"),
    "emergency delivery": (_ORANGE, "o", "full"),
    "refusal": (ALARM, "x", "full"),
}
_LEVELS = {"s": "Regular point s", "S": "Regular level S", "r": "Emergency point r", "Q": "Emergency lot Q"}


def stock_trajectory(performance: "Performance") -> Figure:
    """The stock, orders, deliveries and refusals in up to four simulated weeks."""
    path = performance.trajectory
    rule = performance.rule
    subtitle = (
        f"Simulated. Review every {rule.review_hours:g} hours. Over all replications the cost is "
        f"{money(performance.cost.mean)} a day and {performance.service.mean:.3%} of customers are served."
    )
    lines = [("S", _BLUE, "--"), ("s", _BLUE, ":")] * bool(rule.S) + [("r", _ORANGE, "-.")] * bool(rule.Q)
    with sheet("Cash in the ATM", subtitle, 4.8) as figure:
        axes = figure.subplots()
        entries = [(axes.step(path["hour"] / 24, path["stock"], where="post", color=INK, lw=1)[0], "stock")]
        for name, colour, dashes in lines:
            level = getattr(rule, name)
            entries.append((axes.axhline(level, color=colour, ls=dashes, lw=1), f"{name} = {money(level)}"))
        for event, (colour, marker, fill) in _MARKS.items():
            if len(rows := path[path["event"] == event]):
                marks = axes.plot(
                    rows["hour"] / 24, rows["stock"], marker, color=colour, fillstyle=fill, clip_on=False
                )
                entries.append((marks[0], event))
        axes.set(xlabel="Days from the start", ylabel="Cash (money)", xlim=(0, None), ylim=(0, None))
        axes.yaxis.set_major_formatter(money_ticks())
        legend(figure, entries)
    return figure


def plot_delays(searches: pd.DataFrame, kind: str) -> Figure:
    """`searches` has one best rule in each row: `demand, max_delay, s, S, r, Q`."""
    subtitle = "Made-up parameters. Each dot is an independent search, and lines join their means."
    with sheet(f"The best rule against the longest {kind} delay", subtitle, 6.4) as figure:
        for axes, (level, title) in zip(figure.subplots(2, 2).flat, _LEVELS.items(), strict=True):
            entries = []
            for (demand, rows), look in zip(
                searches.groupby("demand", sort=False), ((_BLUE, "o"), (_ORANGE, "s")), strict=True
            ):
                dots = axes.plot(rows["max_delay"], rows[level], color=look[0], marker=look[1], ls="")[0]
                axes.plot(rows.groupby("max_delay")[level].mean(), color=look[0])
                entries.append((dots, f"{demand} demand"))
            axes.set(title=title, xlabel=f"Longest {kind} delay (hours)", ylabel="Cash (money)")
            axes.set(xticks=searches["max_delay"].unique(), ylim=(0, 1.1 * searches[level].max() or 1))
            axes.yaxis.set_major_formatter(money_ticks())
        legend(figure, entries)
    return figure
