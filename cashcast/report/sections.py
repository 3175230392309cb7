"""The report's sections, in order, and which of them a result has."""

from collections.abc import Callable
from typing import NamedTuple

from matplotlib.figure import Figure

from cashcast import plots
from cashcast.plots.tradeoffs import scenario_policies
from cashcast.report import tables
from cashcast.results.tables import ResultTables


class Section(NamedTuple):
    heading: str
    text: str
    plots: tuple[Callable[[ResultTables], Figure], ...]
    table: Callable[[ResultTables], tables.HtmlTable] | None = None


def _about_the_leaderboard(result: ResultTables) -> str:
    sentences = [
        "A model forecasts demand, and a policy turns the forecast into cash to load.",
        f"Costs are in the data's currency, at a dissatisfaction rate of {result.config['shortage'][0]:g}.",
        "Savings are against the baseline.",
    ]
    if result.summary["in_best_set"].isna().any():
        sentences.append("There are too few periods to tell which differences are more than noise.")
    else:
        sentences.append("A saving whose interval includes zero may be noise.")
        sentences.append("The best set holds the choices that cannot be told from the cheapest.")
    if result.about["bounds"]:
        sentences.append("A lower bound knows the future: it shows what room is left, and cannot be chosen.")
    return " ".join(sentences)


def sections(result: ResultTables) -> list[Section]:
    several = len(result.summary) > len(result.config["shortage"])
    found = [
        Section(
            "Leaderboard",
            _about_the_leaderboard(result),
            (plots.savings,) if several else (),
            tables.leaderboard,
        ),
        scenario_policies(result)
        and Section(
            "Two scenarios",
            "Scenario 2 loads the top of the forecast interval. Scenario 1 loads less: the amount whose "
            "worst cost within the interval is lowest (Ekinci et al., 2019). The dissatisfaction rate is "
            "what a unit of unmet demand costs."
            + " Give several rates with --shortage to see how it matters."
            * (len(result.config["shortage"]) == 1),
            (plots.scenarios,),
            tables.scenario_savings,
        ),
        Section(
            "Where the money goes",
            "Too much cash costs interest, and too little costs customers.",
            (plots.cost_by_part,),
        ),
        result.summary.filter(like="notes_").to_numpy().any()
        and Section("Notes", "What the cash centre would have packed over the whole test.", (), tables.notes),
        Section(
            "Forecast quality",
            "An 80% interval should hold 80% of the outcomes. Below the diagonal a model is too sure of "
            "itself, and above it too cautious. A lower quantile loss is better; a positive bias means "
            "that forecasts were too high.",
            (plots.coverage,),
            tables.accuracy,
        ),
        "forecast_file" in result.details
        and Section(
            "Forecasts made elsewhere",
            "How the file of forecasts was read. Every model is scored on the same rows.",
            (),
            tables.forecast_file,
        ),
        len(result.total_scores()) > 0
        and Section(
            "Totals",
            "A cash centre orders for many ATMs at once. Their total is only as certain as the shocks that "
            "they share allow, so a model that treats each ATM alone covers it too rarely. Each total counts "
            "the ATMs whose demand was observed."
            + " Cash sent is what the orders came to, against a plan made up to two weeks before."
            * (len(result.cash_needs) > 0),
            (plots.fleet_total, plots.cash_needed) if len(result.cash_needs) else (plots.fleet_total,),
            tables.totals,
        ),
        Section(
            "Over time",
            "A saving that shows in most periods is more likely to last than one that comes from a few.",
            (plots.over_time,),
        ),
        len(result.summary) > 1
        and Section(
            "Idle cash and service",
            "Meeting more demand takes more idle cash. A better forecast gives the same service with less.",
            (plots.idle_cash,),
        ),
        Section(
            "Costliest ATMs",
            "Under the model and policy at the top of the leaderboard.",
            (plots.fan_chart, plots.balances) if result.about["replay"] else (plots.fan_chart,),
            tables.atms,
        ),
    ]
    return [section for section in found if section]
