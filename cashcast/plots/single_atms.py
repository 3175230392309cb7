"""Single ATMs: their forecasts and loads, and their cash from day to day."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from backtest.scores import decision_scores
from cashcast.plots.canvas import ALARM, INK, date_axis, drawable, from_zero, legend, money_ticks, sheet
from cashcast.plots.choices import Choice, Palette, at_rate, choose, decisions_of, key, source
from cashcast.results.tables import ResultTables, terms_in
from forecasting.calendar import DAY
from forecasting.errors import InputError
from forecasting.panel import PERIOD_DAYS

_COSTLIEST = 4
_MOST = 24
_STOCKOUT: dict = {"color": ALARM, "marker": "X", "markersize": 7, "linestyle": "", "zorder": 5}
_DEMAND: dict = {"color": INK, "marker": "o", "markersize": 2.5, "linestyle": ""}
_LOAD: dict = {"color": INK, "linewidth": 0.9}
_DELIVERY: dict = {"color": INK, "marker": "v", "markersize": 4, "linestyle": ""}
_PICK_UP: dict = _DELIVERY | {"marker": "^", "markerfacecolor": "white"}
_FLOOR: dict = {"color": ALARM, "linestyle": ":", "linewidth": 1}


def fan_chart(
    result: ResultTables,
    atms: str | Sequence[str] | None = None,
    *,
    model: str | None = None,
    policy: str | None = None,
    shortage: float | None = None,
) -> Figure:
    """Forecast intervals, demand, loads and stock-outs. By default: the best choice's costliest ATMs.

    Where windows overlap, each period shows its latest forecast and the load chosen from it.
    """
    choice = choose(result, model, policy, shortage)
    decisions = _decisions_by_atm(result, choice, atms)
    colour = Palette(result).colours[choice.model]
    forecasts = result.forecasts[result.forecasts["atm"].isin(list(decisions))]
    forecasts = forecasts[forecasts["model"] == choice.model]
    days = PERIOD_DAYS[result.config["freq"]]
    replay = result.about["replay"]
    bands = {f"{result.config['level']:g}% interval": ("lower", "upper"), "60% interval": ("q0.2", "q0.8")}
    title = "Forecasts and demand" if replay else "Forecasts, loads and demand"
    with _panels(result, choice, decisions, title, atms is None, days) as (figure, panels):
        for axes, (atm, rows) in zip(panels, decisions.items(), strict=True):
            own = _latest(forecasts[forecasts["atm"] == atm], days).loc[: rows["date"].max()]
            steps = _steps(own, days)
            for lower, upper in bands.values():
                axes.fill_between(steps.index, steps[lower], steps[upper], color=colour, alpha=0.2, lw=0)
            if replay:
                short = rows.loc[rows["unmet"] > 0, "date"]
                dry = own.index[own.index.get_indexer(short[short >= own.index[0]], "ffill")]
            else:
                loads = _latest(rows, days)
                axes.plot(_steps(loads, days)["load"], **_LOAD)
                dry = loads.index[loads["unmet"] > 0]
            middle = days * DAY / 2
            axes.plot(own.index + middle, own["actual"], **_DEMAND)
            axes.plot(dry + middle, own["actual"].reindex(dry), **_STOCKOUT)
        for axes in panels[::2]:
            axes.set_ylabel(f"Cash per {'week' if days == 7 else 'day'}\n(the data's currency)")
        keys = [
            (Patch(color=colour, alpha=shade, lw=0), label)
            for label, shade in zip(bands, (0.2, 0.36), strict=True)
        ]
        loaded = [] if replay else [key("Load", **_LOAD)]
        legend(figure, [*keys, *loaded, key("Demand", **_DEMAND), key("Stock-out", **_STOCKOUT)])
    return figure


def balances(
    result: ResultTables,
    atms: str | Sequence[str] | None = None,
    *,
    model: str | None = None,
    policy: str | None = None,
    shortage: float | None = None,
) -> Figure:
    """A replay's cash from day to day, with deliveries and stock-outs. The defaults are `fan_chart`'s."""
    if not result.about["replay"]:
        raise InputError("Only a replay has balances. Run one with a daily policy, or use fan_chart.")
    choice = choose(result, model, policy, shortage)
    decisions = _decisions_by_atm(result, choice, atms)
    colour = Palette(result).colours[choice.model]
    with _panels(result, choice, decisions, "Cash in the machine", atms is None, 1) as (figure, panels):
        terms = terms_in(result)
        others = {}
        floors = dict(
            zip(terms.atms, np.broadcast_to(terms.limits.min_balance, len(terms.atms)), strict=True)
        )
        for axes, (atm, rows) in zip(panels, decisions.items(), strict=True):
            morning = rows["opening"] + rows["load"] - rows.get("returned", 0)
            dates = rows["date"]
            if floors[atm]:
                axes.axhline(floors[atm], **_FLOOR)
                others["Minimum"] = _FLOOR
            if (taken := rows["load"] < 0).any():
                axes.plot(dates[taken], morning[taken], **_PICK_UP)
                others["Pick-up"] = _PICK_UP
            times = pd.concat([dates, dates + DAY], axis=1).to_numpy().ravel()
            cash = pd.concat([morning, rows["closing"]], axis=1).to_numpy().ravel()
            axes.plot(times, cash, color=colour, linewidth=1.2)
            axes.fill_between(times, cash, color=colour, alpha=0.15, linewidth=0)
            axes.plot(dates[rows["load"] > 0], morning[rows["load"] > 0], **_DELIVERY)
            dry = rows[rows["unmet"] > 0]
            axes.plot(dry["date"] + DAY, dry["closing"], clip_on=False, in_layout=False, **_STOCKOUT)
        for axes in panels[::2]:
            axes.set_ylabel("Balance\n(the data's currency)")
        keys = [key("Balance", color=colour), key("Delivery", **_DELIVERY), key("Stock-out", **_STOCKOUT)]
        legend(figure, keys + [key(label, **style) for label, style in others.items()])
    return figure


def costliest_atms(decisions: pd.DataFrame, most: int) -> pd.DataFrame:
    """The scores of one choice's costliest ATMs."""
    return decision_scores(decisions, ["atm"]).nlargest(most, "cost")


def _decisions_by_atm(
    result: ResultTables, choice: Choice, atms: str | Sequence[str] | None
) -> dict[str, pd.DataFrame]:
    rows = decisions_of(result, choice)
    if atms is None:
        atms = list(costliest_atms(rows, _COSTLIEST)["atm"])
    wanted = [str(atm) for atm in np.atleast_1d(atms)]
    if not 1 <= len(wanted) <= _MOST:
        raise InputError(f"{len(wanted)} ATMs are given. Give 1 to {_MOST} for one figure.")
    found = dict(list(rows[rows["atm"].isin(wanted)].groupby("atm")))
    if unknown := [atm for atm in wanted if atm not in found]:
        raise InputError(
            f"This run has no decisions for ATM '{unknown[0]}'. Check its id, and result.skipped."
        )
    return {atm: found[atm] for atm in wanted}


def _latest(rows: pd.DataFrame, days: int) -> pd.DataFrame:
    """The numbers of each date's latest row. Dates between windows get empty rows."""
    latest = rows.sort_values("cutoff").drop_duplicates("date", keep="last").set_index("date")
    return latest.select_dtypes("number").sort_index().asfreq(f"{days}D")


def _steps(table: pd.DataFrame, days: int) -> pd.DataFrame:
    """Each row at its period's start and again at its end, so that even a lone period has a width."""
    ends = table.set_axis(table.index + days * DAY)
    return pd.concat([ends, table]).sort_index(kind="stable")


@contextmanager
def _panels(
    result: ResultTables,
    choice: Choice,
    decisions: dict[str, pd.DataFrame],
    title: str,
    ranked: bool,
    days: int,
) -> Iterator[tuple[Figure, list[Axes]]]:
    """Titled axes for each ATM, two in a row, over the same dates."""
    columns = min(len(decisions), 2)
    lines = math.ceil(len(decisions) / 2)
    subtitle = source(result, Palette(result).label(*choice[:2]), at_rate(choice.shortage))
    title += ": the costliest ATMs" if ranked and len(decisions) > 1 else ""
    dates = pd.concat([rows["date"] for rows in decisions.values()])
    with sheet(title, subtitle, 1.1 + 2.2 * lines) as figure:
        panels = [figure.add_subplot(lines, columns, place + 1) for place in range(len(decisions))]
        yield figure, panels
        for place, (axes, atm) in enumerate(zip(panels, decisions, strict=True), 1):
            axes.set_title(f"{place}. " * ranked + drawable(atm, 40))
            from_zero(axes)
            axes.locator_params("y", nbins=4)
            axes.yaxis.set_major_formatter(money_ticks())
            date_axis(axes, dates.min(), dates.max() + (1 if result.about["replay"] else days) * DAY, 5)
