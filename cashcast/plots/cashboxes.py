"""Spare cashboxes: the expected cost and its parts against the number of boxes."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cashcast.plots.canvas import ALARM, INK, drawable, legend, money_ticks, sheet

if TYPE_CHECKING:
    from optimization.cashboxes.cost import BoxChoice

# For each column of a cost curve: its label, colour and dashes.
_LINES = {
    "idle": ("Idle cash in boxes", "#0072b2", "--"),
    "lost": ("Lost demand, less fees earned", "#d55e00", "-."),
    "swap": ("Swaps", "#009e73", ":"),
    "cost": ("Total C(n)", INK, "-"),
}
_COLUMNS = 3


def box_costs(choices: "BoxChoice | Mapping[str, BoxChoice]") -> Figure:
    """C(n) and its three parts, as in Figure 1 of Nakamura and others (1997): one panel for each choice."""
    named = choices if isinstance(choices, Mapping) else {"": choices}
    columns = min(len(named), _COLUMNS)
    rows = math.ceil(len(named) / columns)
    subtitle = "A negative cost is a profit: fees from other banks' customers."
    with sheet("Expected cost of spare cashboxes", subtitle, height=max(4.4, 1.2 + 2.4 * rows)) as figure:
        for position, (name, choice) in enumerate(named.items(), start=1):
            axes = figure.add_subplot(rows, columns, position)
            keys = _draw_curve(axes, choice)
            title = f"n = {choice.boxes}"
            if name:
                title = f"{drawable(name, 90 // columns)}: {title}"
            axes.set_title(title)
        # All panels have the same keys.
        legend(figure, keys)
    return figure


def _draw_curve(axes: Axes, choice: "BoxChoice") -> list[tuple[Artist, str]]:
    """Draws the lines and a ring at the chosen n, and gives their entries for a legend."""
    keys: list[tuple[Artist, str]] = []
    for part, (label, colour, dashes) in _LINES.items():
        marker = "." if part == "cost" else ""
        (line,) = axes.plot(choice.curve[part], color=colour, linestyle=dashes, marker=marker)
        keys.append((line, label))
    (ring,) = axes.plot(choice.boxes, choice.cost, "o", color=ALARM, fillstyle="none", markersize=10)
    keys.append((ring, "Chosen"))
    axes.set(xlabel="Spare boxes n", ylabel="Cost a day (money)")
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    axes.yaxis.set_major_formatter(money_ticks())
    return keys
