"""Models and policies in the order of their cost."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cashcast.plots.canvas import ALARM, INK, legend, money, money_ticks, sheet
from cashcast.plots.choices import Palette, at_rate, ranking, share_shown, shortlist, source
from cashcast.results.tables import ResultTables

_MOST = 12
_PARTS = {
    "holding_cost": ("Idle cash", "#b8c4d0"),
    "visit_cost": ("Visits", "#3e4c59"),
    "insurance_cost": ("Insurance", "#d9c58b"),
    "shortage_cost": ("Unmet demand", ALARM),
    "penalty_cost": ("Stock-out penalties", "#f5a3a3"),
    "breach_cost": ("Below the minimum", "#e08a00"),
    "overflow_cost": ("Refused deposits", "#6f4bc4"),
}


def savings(result: ResultTables, *, shortage: float | None = None) -> Figure:
    """How much less each model and policy cost than the baseline, with 95% intervals."""
    rows = shortlist(result, shortage, _MOST)
    palette = Palette(result)
    with _bars(result, rows, "Saving against the baseline", 1.25) as (figure, axes):
        percent = rows["saving_percent"]
        places = np.arange(len(rows))
        bars = axes.barh(places, percent.fillna(0), 0.66, color=rows["model"].map(palette.colours))
        for bar, bound in zip(bars, rows["lower_bound"], strict=True):
            if bound:
                bar.set(facecolor="none", edgecolor=INK, linestyle=":")
        axes.hlines(places, rows["saving_low"], rows["saving_high"], color=INK, linewidth=1.2)
        axes.axvline(0, color=INK, linewidth=0.8)
        ends = rows[["saving_percent", "saving_high"]].max(axis=1).fillna(0).clip(lower=0)
        _write_beside(axes, ends, ["n/a" if np.isnan(value) else f"{value:.1f}%" for value in percent])
        whiskers = "; lines are 95% intervals" if rows["saving_low"].notna().any() else ""
        axes.set_xlabel(f"Saving (% of the baseline's cost{whiskers})")
    return figure


def cost_by_part(result: ResultTables, *, shortage: float | None = None) -> Figure:
    """What each model and policy paid for idle cash, visits, insurance and stock-outs."""
    rows = shortlist(result, shortage, _MOST)
    with _bars(result, rows, "Cost by part", 1.55) as (figure, axes):
        parts = [part for part in _PARTS if part in rows and rows[part].any()] or ["holding_cost"]
        starts = rows[parts].cumsum(axis=1) - rows[parts]
        for part in parts:
            axes.barh(range(len(rows)), rows[part], 0.66, starts[part], color=_PARTS[part][1])
        _write_beside(axes, rows["cost"], [money(cost) for cost in rows["cost"]])
        axes.xaxis.set_major_formatter(money_ticks())
        axes.set_xlabel("Total cost (the data's currency)")
        axes.set_xlim(left=0)
        legend(figure, [(Patch(color=_PARTS[part][1]), _PARTS[part][0]) for part in parts])
    return figure


@contextmanager
def _bars(
    result: ResultTables, rows: pd.DataFrame, title: str, margins: float
) -> Iterator[tuple[Figure, Axes]]:
    """Axes with a labelled line for each row."""
    palette = Palette(result)
    shown = share_shown(len(rows), len(ranking(result)), "choices, the cheapest first")
    subtitle = source(result, at_rate(rows["shortage"].iloc[0]), shown)
    with sheet(title, subtitle, margins + 0.28 * len(rows)) as figure:
        axes = figure.subplots()
        axes.set_yticks(range(len(rows)), list(map(palette.label, rows["model"], rows["policy"])))
        axes.set_ylim(len(rows) - 0.4, -0.6)
        axes.tick_params("y", length=0)
        axes.grid(False, axis="y")
        axes.margins(x=0.13)
        yield figure, axes


def _write_beside(axes: Axes, ends: pd.Series, texts: list[str]) -> None:
    for place, (end, text) in enumerate(zip(ends, texts, strict=True)):
        axes.annotate(text, (end, place), (5, 0), textcoords="offset points", va="center", size=9)
