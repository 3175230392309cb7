"""Table 3 of Ekinci, Serban and Duman (2019) as a chart."""

import pandas as pd
from matplotlib.figure import Figure

from cashcast.plots.canvas import INK, MUTED, from_zero, legend, money_ticks, sheet
from cashcast.plots.choices import key

_SCENARIO_1_COLOUR = "#0b69c7"
_PRINTED = {"marker": "o", "fillstyle": "none", "linestyle": "", "markersize": 8}


def printed_scenarios(totals: pd.DataFrame) -> Figure:
    """The costs that cashcast computes as lines, and those that the paper prints as rings."""
    rates = totals["shortage"]
    subtitle = "Ekinci, Serban and Duman (2019), Table 3: ten ATMs over four weeks"
    with sheet("Scenario 1 against scenario 2", subtitle, 4.4) as figure:
        left, right = figure.subplots(1, 2)
        lines = [
            (left, "scenario_1", _SCENARIO_1_COLOUR),
            (left, "scenario_2", MUTED),
            (right, "improvement_percent", _SCENARIO_1_COLOUR),
        ]
        for axes, column, colour in lines:
            axes.plot(rates, totals[column], color=colour)
            axes.plot(rates, totals[f"printed_{column}"], color=colour, **_PRINTED)
        left.set_ylabel("Total cost (dollars)")
        left.yaxis.set_major_formatter(money_ticks())
        right.set_ylabel("Scenario 1's saving (%)")
        for axes in (left, right):
            from_zero(axes)
            axes.set_xlabel("Dissatisfaction rate (cost per unit of unmet demand)")
        keys = [
            key("Scenario 1: robust", color=_SCENARIO_1_COLOUR),
            key("Scenario 2: upper bound", color=MUTED),
            key("As printed", color=INK, **_PRINTED),
        ]
        legend(figure, keys)
    return figure
