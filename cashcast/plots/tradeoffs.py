"""What is given up for what: scenario against scenario, coverage for width, idle cash for service."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cashcast.plots.canvas import INK, MUTED, from_zero, legend, money_ticks, sheet
from cashcast.plots.choices import Palette, key, leading_models, period, ranking, share_shown, source
from cashcast.results.tables import ResultTables
from forecasting.errors import InputError

_DECILE_INTERVALS = {20: ("q0.4", "q0.6"), 40: ("q0.3", "q0.7"), 60: ("q0.2", "q0.8"), 80: ("q0.1", "q0.9")}
_MOST_POLICIES = 8


def scenario_policies(result: ResultTables) -> tuple[str, str] | None:
    """The names in this run of scenario 1's and scenario 2's policies, if both chose loads."""
    names = {spec["policy"]: spec["name"] for spec in result.config["policies"]}
    if result.about["replay"] or not {"robust", "upper_bound"} <= set(names):
        return None
    return names["robust"], names["upper_bound"]


def scenario_costs(result: ResultTables, model: str) -> pd.DataFrame:
    """One model's rows of table 3, by shortage rate, without the work of tables 1 and 2."""
    if (policies := scenario_policies(result)) is None:
        raise InputError("The scenarios need a backtest of loads with the policies robust and upper_bound.")
    costs = result.summary[result.summary["model"] == model].pivot(
        index="shortage", columns="policy", values="cost"
    )
    first, second = ((model, policy) for policy in policies)
    table = pd.DataFrame([result.saving(first, second, rate) for rate in costs.index], costs.index)
    return table.assign(scenario_1=costs[policies[0]], scenario_2=costs[policies[1]])


def scenarios(result: ResultTables) -> Figure:
    """Scenario 1 (`robust`) against scenario 2 (`upper_bound`) of Ekinci et al. (2019), by shortage rate."""
    palette = Palette(result)
    models = leading_models(result, 4)
    rates = sorted(result.config["shortage"])
    tables = [scenario_costs(result, model) for model in models]
    lines = {
        "scenario_1": ("Scenario 1: robust", {"marker": "o"}),
        "scenario_2": ("Scenario 2: upper bound", {"marker": "s", "linestyle": "--", "fillstyle": "none"}),
    }
    with sheet("Scenario 1 against scenario 2", _of_models(result, models), 4.4) as figure:
        left, right = figure.subplots(1, 2)
        spacing = np.diff(rates).min() if len(rates) > 1 else rates[0] or 1.0
        for number, (model, table) in enumerate(zip(models, tables, strict=True)):
            colour = palette.colours[model]
            # Side by side, so that the intervals do not hide each other.
            places = (
                table.index + (number - (len(models) - 1) / 2) * (0.06 if len(rates) > 1 else 0.18) * spacing
            )
            for column, (_, line) in lines.items():
                left.plot(table.index if len(rates) > 1 else places, table[column], color=colour, **line)
            right.plot(places, table["percent"], "o-", color=colour)
            right.vlines(places, table["low"], table["high"], color=colour, linewidth=1)
        right.axhline(0, color=INK, linewidth=0.8)
        left.set_ylabel("Total cost (the data's currency)")
        from_zero(left)
        left.yaxis.set_major_formatter(money_ticks())
        right.set_ylabel("Scenario 1's saving (%, with 95% interval)")
        for axes in (left, right):
            axes.set_xlabel("Dissatisfaction rate (cost per unit of unmet demand)")
            axes.xaxis.set_major_formatter("{x:g}")
            if len(rates) == 1:
                axes.set(xticks=rates, xlim=(rates[0] - spacing / 2, rates[0] + spacing / 2))
            else:
                axes.locator_params("x", nbins=6)
        keys = [key(label, color=INK, **line) for label, line in lines.values()]
        legend(figure, [*palette.model_keys(models), *keys])
    return figure


def coverage(result: ResultTables) -> Figure:
    """How often demand fell inside the forecast intervals, against their nominal level and their width."""
    palette = Palette(result)
    models = leading_models(result)
    level = result.config["level"]
    table = _interval_scores(result.forecasts, _DECILE_INTERVALS | {level: ("lower", "upper")})
    with sheet("Do the intervals hold what they promise?", _of_models(result, models), 4.4) as figure:
        left, right = figure.subplots(1, 2, sharey=True)
        left.plot([0, 100], [0, 100], ":", color=INK, linewidth=1)
        right.axhline(level, linestyle="--", color=MUTED, linewidth=1)
        for model in reversed(models):
            scores = table.loc[model]
            left.plot(
                scores.index,
                scores["coverage"],
                "o-",
                color=palette.colours[model],
                clip_on=False,
                in_layout=False,
            )
            right.plot(
                scores["width"],
                scores["coverage"],
                "o-",
                color=palette.colours[model],
                clip_on=False,
                in_layout=False,
            )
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

    def total(values: np.ndarray) -> pd.Series:
        return pd.Series(np.bincount(codes, np.where(scored, values, 0)), models)

    count = total(scored)
    demand = total(actual)
    tables = {}
    for level, ends in intervals.items():
        lower, upper = (forecasts[end].to_numpy() for end in ends)
        covered = total((lower - slack <= actual) & (actual <= upper + slack))
        width = total(upper - lower) / demand.where(demand > 0)
        tables[level] = 100 * pd.DataFrame({"coverage": covered / count, "width": width})
    return pd.concat(tables).swaplevel().sort_index()


def idle_cash(result: ResultTables) -> Figure:
    """The cash left idle against the share of demand met, for each model, policy and shortage rate."""
    palette = Palette(result)
    models = leading_models(result)
    several = len(result.config["shortage"]) > 1
    policies = list(dict.fromkeys([*ranking(result)["policy"].unique()[:_MOST_POLICIES], result.baseline[1]]))
    rows = result.summary[result.summary["model"].isin(models) & result.summary["policy"].isin(policies)]
    subtitle = _of_models(
        result,
        models,
        share_shown(len(policies), len(result.config["policies"]), "policies"),
        "a line joins the dissatisfaction rates" if several else "",
    )
    with sheet("Idle cash against service: up and to the left is better", subtitle, 4.6) as figure:
        axes = figure.subplots()

        def marks(policy: str) -> dict:
            hollow = policy in result.about["bounds"]
            return {
                "marker": palette.markers[policy],
                "markersize": 7,
                "fillstyle": "none" if hollow else "full",
            }

        for (model, policy), own in rows.sort_values("shortage").groupby(["model", "policy"]):
            line = {"color": palette.colours[model], "linewidth": 1, "alpha": 0.85, **marks(policy)}
            axes.plot(own["idle_cash"], 100 * own["fill_rate"], **line)
        axes.set_xlabel(
            f"Cash left in an ATM at the end of a {period(result)}, on average (the data's currency)"
        )
        axes.set_ylabel("Demand met (%)")
        axes.xaxis.set_major_formatter(money_ticks())
        axes.yaxis.set_major_formatter("{x:g}")
        low, high = axes.get_ylim()
        axes.set_yticks([tick for tick in MaxNLocator(6).tick_values(low, high) if low <= tick <= 100 + 1e-9])
        axes.set_ylim(low, high)
        keys = [
            key(palette.policies[policy] + palette.role("", policy), color=INK, linestyle="", **marks(policy))
            for policy in policies
        ]
        legend(figure, [*palette.model_keys(models), *keys])
    return figure


def _of_models(result: ResultTables, models: list[str], *facts: str) -> str:
    return source(result, share_shown(len(models), len(result.config["models"]), "models"), *facts)
