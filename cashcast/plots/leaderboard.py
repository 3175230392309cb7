"""Models and policies in the order of their cost."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cashcast.plots.canvas import ALARM, INK, MUTED, legend, money, money_ticks, sheet
from cashcast.plots.choices import Palette, at_rate, ranking, share_shown, shortlist, source
from cashcast.results.tables import ResultTables
from optimization.costs import COST_PARTS, LEDGER_PARTS

_MOST_BARS = 12
_BAR_HEIGHT = 0.66
_INCHES_A_BAR = 0.28
# For each part of the cost: its label and its colour. Any other goes by its column's name.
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
    rows = shortlist(result, shortage, _MOST_BARS)
    colours = rows["model"].map(Palette(result).colours)
    percent = rows["saving_percent"]
    places = np.arange(len(rows))
    with _bar_chart(result, rows, "Saving against the baseline", margin_inches=1.25) as (figure, axes):
        bars = axes.barh(places, percent.fillna(0), height=_BAR_HEIGHT, color=colours)
        for bar, is_bound in zip(bars, rows["lower_bound"], strict=True):
            if is_bound:
                bar.set(facecolor="none", edgecolor=INK, linestyle=":")
        axes.hlines(places, rows["saving_low"], rows["saving_high"], color=INK, linewidth=1.2)
        axes.axvline(0, color=INK, linewidth=0.8)

        right_ends = rows[["saving_percent", "saving_high"]].max(axis=1).fillna(0).clip(lower=0)
        texts = ["n/a" if np.isnan(value) else f"{value:.1f}%" for value in percent]
        _write_beside(axes, right_ends, texts)
        about_lines = "; lines are 95% intervals" if rows["saving_low"].notna().any() else ""
        axes.set_xlabel(f"Saving (% of the baseline's cost{about_lines})")
    return figure


def cost_by_part(result: ResultTables, *, shortage: float | None = None) -> Figure:
    """What each model and policy paid for idle cash, visits, insurance and stock-outs."""
    rows = shortlist(result, shortage, _MOST_BARS)
    in_order = dict.fromkeys([*_PARTS, *COST_PARTS, *LEDGER_PARTS])
    parts = [part for part in in_order if part in rows and rows[part].any()]
    if not parts:
        parts = ["holding_cost"]
    starts = rows[parts].cumsum(axis=1) - rows[parts]
    with _bar_chart(result, rows, "Cost by part", margin_inches=1.55) as (figure, axes):
        keys = []
        for part in parts:
            label, colour = _PARTS.get(part, (part.removesuffix("_cost").capitalize(), MUTED))
            axes.barh(range(len(rows)), rows[part], height=_BAR_HEIGHT, left=starts[part], color=colour)
            keys.append((Patch(color=colour), label))
        _write_beside(axes, rows["cost"], [money(cost) for cost in rows["cost"]])
        axes.xaxis.set_major_formatter(money_ticks())
        axes.set_xlabel("Total cost (the data's currency)")
        axes.set_xlim(left=0)
        legend(figure, keys)
    return figure


@contextmanager
def _bar_chart(
    result: ResultTables, rows: pd.DataFrame, title: str, margin_inches: float
) -> Iterator[tuple[Figure, Axes]]:
    """Axes with a labelled place for each row's bar, the first at the top."""
    palette = Palette(result)
    labels = [palette.label(model, policy) for model, policy in rows[["model", "policy"]].to_numpy()]
    shown = share_shown(len(rows), len(ranking(result)), "choices, the cheapest first")
    subtitle = source(result, at_rate(rows["shortage"].iloc[0]), shown)
    with sheet(title, subtitle, height=margin_inches + _INCHES_A_BAR * len(rows)) as figure:
        axes = figure.subplots()
        axes.set_yticks(range(len(rows)), labels)
        axes.set_ylim(len(rows) - 0.4, -0.6)
        axes.tick_params("y", length=0)
        axes.grid(False, axis="y")
        axes.margins(x=0.13)
        yield figure, axes


def _write_beside(axes: Axes, ends: pd.Series, texts: list[str]) -> None:
    for place, (end, text) in enumerate(zip(ends, texts, strict=True)):
        axes.annotate(text, xy=(end, place), xytext=(5, 0), textcoords="offset points", va="center", size=9)
