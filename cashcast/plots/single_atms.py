"""Single ATMs: their forecasts and loads, and their cash from day to day."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from backtest.scores import decision_scores
from cashcast.plots.canvas import ALARM, INK, date_axis, drawable, from_zero, legend, money_ticks, sheet
from cashcast.plots.choices import Choice, Palette, at_rate, choose, decisions_of, key, period, source
from cashcast.results.tables import ResultTables, terms_in
from forecasting.calendar import DAY
from forecasting.errors import InputError
from forecasting.panel import PERIOD_DAYS

_COSTLIEST = 4
_MOST_ATMS = 24
_COLUMNS = 2
# The lower and upper column of each band. The second lies on the first, which makes it darker.
_BANDS = (("lower", "upper"), ("q0.2", "q0.8"))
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
    to_middle = days * DAY / 2
    is_replay = result.about["replay"]
    title = "Forecasts and demand" if is_replay else "Forecasts, loads and demand"
    with _panels(result, choice, decisions, title, ranked=atms is None) as (figure, panels):
        for axes, (atm, rows) in zip(panels, decisions.items(), strict=True):
            periods = _latest(forecasts[forecasts["atm"] == atm], days).loc[: rows["date"].max()]
            steps = _steps(periods, days)
            for lower, upper in _BANDS:
                axes.fill_between(steps.index, steps[lower], steps[upper], color=colour, alpha=0.2, lw=0)
            if is_replay:
                stockouts = _periods_with_stockouts(periods.index, rows)
            else:
                loads = _latest(rows, days)
                axes.plot(_steps(loads, days)["load"], **_LOAD)
                stockouts = loads.index[loads["unmet"] > 0]
            axes.plot(periods.index + to_middle, periods["actual"], **_DEMAND)
            axes.plot(stockouts + to_middle, periods["actual"].reindex(stockouts), **_STOCKOUT)
        for axes in panels[::_COLUMNS]:
            axes.set_ylabel(f"Cash per {'week' if days == 7 else 'day'}\n(the data's currency)")

        keys: list[tuple[Artist, str]] = [
            (Patch(color=colour, alpha=0.2, lw=0), f"{result.config['level']:g}% interval"),
            (Patch(color=colour, alpha=0.36, lw=0), "60% interval"),
        ]
        if not is_replay:
            keys.append(key("Load", **_LOAD))
        legend(figure, [*keys, key("Demand", **_DEMAND), key("Stock-out", **_STOCKOUT)])
    return figure


def _periods_with_stockouts(starts: pd.DatetimeIndex, ledger: pd.DataFrame) -> pd.DatetimeIndex:
    """For each day of a replay's ledger that ran out, the start of the forecast period that it is in."""
    days = ledger.loc[ledger["unmet"] > 0, "date"]
    days = days[days >= starts[0]]
    return starts[starts.get_indexer(days, method="ffill")]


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
    terms = terms_in(result)
    min_balances = np.broadcast_to(terms.limits.min_balance, len(terms.atms))
    min_balance_of = dict(zip(terms.atms, min_balances, strict=True))
    with _panels(result, choice, decisions, "Cash in the machine", ranked=atms is None) as (figure, panels):
        rarer_marks: dict[str, dict] = {}
        for axes, (atm, rows) in zip(panels, decisions.items(), strict=True):
            rarer_marks |= _draw_balance(axes, rows, min_balance_of[atm], colour)
        for axes in panels[::_COLUMNS]:
            axes.set_ylabel("Balance\n(the data's currency)")
        keys = [key("Balance", color=colour), key("Delivery", **_DELIVERY), key("Stock-out", **_STOCKOUT)]
        keys += [key(label, **style) for label, style in rarer_marks.items()]
        legend(figure, keys)
    return figure


def _draw_balance(axes: Axes, ledger: pd.DataFrame, min_balance: float, colour: str) -> dict[str, dict]:
    """Draws one ATM. Gives the label and style of each mark that it used and that not every ATM has."""
    dates = ledger["date"]
    morning = ledger["opening"] + ledger["load"] - ledger.get("returned", 0)
    is_delivery = ledger["load"] > 0
    is_pick_up = ledger["load"] < 0
    rarer_marks = {}
    if min_balance:
        axes.axhline(min_balance, **_FLOOR)
        rarer_marks["Minimum"] = _FLOOR
    if is_pick_up.any():
        axes.plot(dates[is_pick_up], morning[is_pick_up], **_PICK_UP)
        rarer_marks["Pick-up"] = _PICK_UP

    # Each day has two points: its start, after any visit, and its end.
    times = pd.concat([dates, dates + DAY], axis=1).to_numpy().ravel()
    cash = pd.concat([morning, ledger["closing"]], axis=1).to_numpy().ravel()
    axes.plot(times, cash, color=colour, linewidth=1.2)
    axes.fill_between(times, cash, color=colour, alpha=0.15, linewidth=0)
    axes.plot(dates[is_delivery], morning[is_delivery], **_DELIVERY)
    stockouts = ledger[ledger["unmet"] > 0]
    axes.plot(stockouts["date"] + DAY, stockouts["closing"], clip_on=False, in_layout=False, **_STOCKOUT)
    return rarer_marks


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
    if not 1 <= len(wanted) <= _MOST_ATMS:
        raise InputError(f"{len(wanted)} ATMs are given. Give 1 to {_MOST_ATMS} for one figure.")
    rows = rows[rows["atm"].isin(wanted)]
    by_atm = {}
    for atm in wanted:
        by_atm[atm] = rows[rows["atm"] == atm]
        if by_atm[atm].empty:
            raise InputError(f"This run has no decisions for ATM '{atm}'. Check its id, and result.skipped.")
    return by_atm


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
    result: ResultTables, choice: Choice, decisions: dict[str, pd.DataFrame], title: str, ranked: bool
) -> Iterator[tuple[Figure, list[Axes]]]:
    """Titled axes for each ATM, two in a row, over the same dates. `ranked` ATMs are numbered by cost."""
    n_atms = len(decisions)
    n_columns = min(n_atms, _COLUMNS)
    n_rows = math.ceil(n_atms / _COLUMNS)
    if ranked and n_atms > 1:
        title += ": the costliest ATMs"
    subtitle = source(result, Palette(result).label(choice.model, choice.policy), at_rate(choice.shortage))
    dates = pd.concat([rows["date"] for rows in decisions.values()])
    end = dates.max() + (7 if period(result) == "week" else 1) * DAY
    with sheet(title, subtitle, height=1.1 + 2.2 * n_rows) as figure:
        panels = [figure.add_subplot(n_rows, n_columns, place + 1) for place in range(n_atms)]
        yield figure, panels
        # The limits depend on what was drawn.
        for place, (axes, atm) in enumerate(zip(panels, decisions, strict=True), 1):
            name = drawable(atm, 40)
            axes.set_title(f"{place}. {name}" if ranked else name)
            from_zero(axes)
            axes.locator_params("y", nbins=4)
            axes.yaxis.set_major_formatter(money_ticks())
            date_axis(axes, dates.min(), end, most=5)
