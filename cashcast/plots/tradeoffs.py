"""What is given up for what: scenario against scenario, coverage for width, idle cash for service."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cashcast.plots.canvas import INK, MUTED, from_zero, legend, money_ticks, sheet
from cashcast.plots.choices import Palette, key, leading_models, period, ranking, share_shown, source
from cashcast.results.tables import ResultTables, scenario_policies
from forecasting.errors import InputError

_DECILE_INTERVALS = {20: ("q0.4", "q0.6"), 40: ("q0.3", "q0.7"), 60: ("q0.2", "q0.8"), 80: ("q0.1", "q0.9")}
_MOST_POLICIES = 8
_SCENARIO_1: dict[str, Any] = {"marker": "o"}
_SCENARIO_2: dict[str, Any] = {"marker": "s", "linestyle": "--", "fillstyle": "none"}


def scenario_costs(result: ResultTables, model: str) -> pd.DataFrame:
    """One model's rows of table 3, by shortage rate, without the work of tables 1 and 2."""
    policies = scenario_policies(result)
    if policies is None:
        raise InputError("The scenarios need a backtest of loads with the policies robust and upper_bound.")
    robust, upper_bound = policies
    rows = result.summary[result.summary["model"] == model]
    costs = rows.pivot(index="shortage", columns="policy", values="cost")
    savings = [result.saving((model, robust), (model, upper_bound), rate) for rate in costs.index]
    table = pd.DataFrame(savings, index=costs.index)
    return table.assign(scenario_1=costs[robust], scenario_2=costs[upper_bound])


def scenarios(result: ResultTables) -> Figure:
    """Scenario 1 (`robust`) against scenario 2 (`upper_bound`) of Ekinci et al. (2019), by shortage rate."""
    palette = Palette(result)
    models = leading_models(result, most=4)
    rates = sorted(result.config["shortage"])
    has_one_rate = len(rates) == 1
    # Models stand side by side, `shift` times the rates' spacing apart, so that no interval hides another.
    if has_one_rate:
        spacing = rates[0] or 1.0
        shift = 0.18
    else:
        spacing = np.diff(rates).min()
        shift = 0.06

    with sheet("Scenario 1 against scenario 2", _of_models(result, models), height=4.4) as figure:
        left, right = figure.subplots(1, 2)
        for number, model in enumerate(models):
            table = scenario_costs(result, model)
            colour = palette.colours[model]
            from_middle = number - (len(models) - 1) / 2
            shifted_rates = table.index + from_middle * shift * spacing
            cost_places = shifted_rates if has_one_rate else table.index
            left.plot(cost_places, table["scenario_1"], color=colour, **_SCENARIO_1)
            left.plot(cost_places, table["scenario_2"], color=colour, **_SCENARIO_2)
            right.plot(shifted_rates, table["percent"], "o-", color=colour)
            right.vlines(shifted_rates, table["low"], table["high"], color=colour, linewidth=1)

        left.set_ylabel("Total cost (the data's currency)")
        from_zero(left)
        left.yaxis.set_major_formatter(money_ticks())
        right.axhline(0, color=INK, linewidth=0.8)
        right.set_ylabel("Scenario 1's saving (%, with 95% interval)")
        _rate_axis(left, rates, spacing)
        _rate_axis(right, rates, spacing)
        keys = [
            key("Scenario 1: robust", color=INK, **_SCENARIO_1),
            key("Scenario 2: upper bound", color=INK, **_SCENARIO_2),
        ]
        legend(figure, [*palette.model_keys(models), *keys])
    return figure


def _rate_axis(axes: Axes, rates: list[float], spacing: float) -> None:
    axes.set_xlabel("Dissatisfaction rate (cost per unit of unmet demand)")
    axes.xaxis.set_major_formatter("{x:g}")
    if len(rates) == 1:
        axes.set(xticks=rates, xlim=(rates[0] - spacing / 2, rates[0] + spacing / 2))
    else:
        axes.locator_params("x", nbins=6)


def coverage(result: ResultTables) -> Figure:
    """How often demand fell inside the forecast intervals, against their nominal level and their width."""
    palette = Palette(result)
    models = leading_models(result)
    level = result.config["level"]
    table = _interval_scores(result.forecasts, _DECILE_INTERVALS | {level: ("lower", "upper")})
    with sheet("Do the intervals hold what they promise?", _of_models(result, models), height=4.4) as figure:
        left, right = figure.subplots(1, 2, sharey=True)
        left.plot([0, 100], [0, 100], ":", color=INK, linewidth=1)
        right.axhline(level, linestyle="--", color=MUTED, linewidth=1)
        # The best model is drawn last, and so on top.
        for model in reversed(models):
            scores = table.loc[model]
            line = {"color": palette.colours[model], "clip_on": False, "in_layout": False}
            left.plot(scores.index, scores["coverage"], "o-", **line)
            right.plot(scores["width"], scores["coverage"], "o-", **line)
        left.set(xlabel="Nominal level (%)", ylabel="Coverage (% of periods inside the interval)")
        left.set(xlim=(0, 100), ylim=(0, 100), title="Nearer the diagonal is better")
        right.set(xlabel="Width of the interval (% of demand)", xlim=(0, None))
        right.set_title("At equal coverage, further left is better")
        keys = [
            key("As promised", linestyle=":", color=INK),
            key(f"{level:g}% coverage", linestyle="--", color=MUTED),
        ]
        legend(figure, [*palette.model_keys(models), *keys])
    return figure


def _interval_scores(forecasts: pd.DataFrame, intervals: dict[float, tuple[str, str]]) -> pd.DataFrame:
    """Coverage and width in percent, by model and nominal level, as `Result.scores` defines them."""
    codes, models = pd.factorize(forecasts["model"])
    actual = forecasts["actual"].to_numpy()
    scored = np.isfinite(actual)
    slack = 1e-9 * actual

    def sum_by_model(values: np.ndarray) -> pd.Series:
        return pd.Series(np.bincount(codes, weights=np.where(scored, values, 0)), index=models)

    count = sum_by_model(scored)
    demand = sum_by_model(actual)
    tables = {}
    for level, (lower_column, upper_column) in intervals.items():
        lower = forecasts[lower_column].to_numpy()
        upper = forecasts[upper_column].to_numpy()
        is_covered = (lower - slack <= actual) & (actual <= upper + slack)
        width = sum_by_model(upper - lower) / demand.where(demand > 0)
        tables[level] = 100 * pd.DataFrame({"coverage": sum_by_model(is_covered) / count, "width": width})
    return pd.concat(tables).swaplevel().sort_index()


def idle_cash(result: ResultTables) -> Figure:
    """The cash left idle against the share of demand met, for each model, policy and shortage rate."""
    palette = Palette(result)
    models = leading_models(result)
    cheapest_policies = ranking(result)["policy"].unique()[:_MOST_POLICIES]
    _, baseline_policy = result.baseline
    policies = list(dict.fromkeys([*cheapest_policies, baseline_policy]))
    summary = result.summary
    rows = summary[summary["model"].isin(models) & summary["policy"].isin(policies)]
    subtitle = _of_models(
        result,
        models,
        share_shown(len(policies), len(result.config["policies"]), "policies"),
        "a line joins the dissatisfaction rates" if len(result.config["shortage"]) > 1 else "",
    )

    def marks(policy: str) -> dict[str, Any]:
        fill = "none" if policy in result.about["bounds"] else "full"
        return {"marker": palette.markers[policy], "markersize": 7, "fillstyle": fill}

    with sheet("Idle cash against service: up and to the left is better", subtitle, height=4.6) as figure:
        axes = figure.subplots()
        for (model, policy), own in rows.sort_values("shortage").groupby(["model", "policy"]):
            line = {"color": palette.colours[model], "linewidth": 1, "alpha": 0.85, **marks(policy)}
            axes.plot(own["idle_cash"], 100 * own["fill_rate"], **line)
        axes.set_xlabel(
            f"Cash left in an ATM at the end of a {period(result)}, on average (the data's currency)"
        )
        axes.set_ylabel("Demand met (%)")
        axes.xaxis.set_major_formatter(money_ticks())
        _ticks_up_to_100(axes)
        keys = palette.model_keys(models)
        for policy in policies:
            label = palette.policies[policy] + palette.role("", policy)
            keys.append(key(label, color=INK, linestyle="", **marks(policy)))
        legend(figure, keys)
    return figure


def _ticks_up_to_100(axes: Axes) -> None:
    """The y axis may reach past 100% to make room for markers, but has no tick there."""
    axes.yaxis.set_major_formatter("{x:g}")
    low, high = axes.get_ylim()
    ticks = MaxNLocator(6).tick_values(low, high)
    axes.set_yticks([tick for tick in ticks if low <= tick <= 100 + 1e-9])
    axes.set_ylim(low, high)


def _of_models(result: ResultTables, models: list[str], *facts: str) -> str:
    """A subtitle that says so if some models are not shown."""
    return source(result, share_shown(len(models), len(result.config["models"]), "models"), *facts)
