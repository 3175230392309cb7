"""The report's sections, in order, and which of them a result has."""

from collections.abc import Callable
from typing import NamedTuple

from matplotlib.figure import Figure

from cashcast import plots
from cashcast.report import tables
from cashcast.results.tables import ResultTables, scenario_policies

Plot = Callable[[ResultTables], Figure]


class Section(NamedTuple):
    heading: str
    text: str
    plots: tuple[Plot, ...] = ()
    table: Callable[[ResultTables], tables.HtmlTable] | None = None


_COST_BY_PART = Section(
    "Where the money goes",
    "Too much cash costs interest, and too little costs customers.",
    plots=(plots.cost_by_part,),
)
_NOTES = Section("Notes", "What the cash centre would have packed over the whole test.", table=tables.notes)
_FORECAST_QUALITY = Section(
    "Forecast quality",
    "An 80% interval should hold 80% of the outcomes. Below the diagonal a model is too sure of "
    "itself, and above it too cautious. A lower quantile loss is better; a positive bias means "
    "that forecasts were too high.",
    plots=(plots.coverage,),
    table=tables.accuracy,
)
_FORECAST_FILE = Section(
    "Forecasts made elsewhere",
    "How the file of forecasts was read. Every model is scored on the same rows.",
    table=tables.forecast_file,
)
_OVER_TIME = Section(
    "Over time",
    "A saving that shows in most periods is more likely to last than one that comes from a few.",
    plots=(plots.over_time,),
)
_IDLE_CASH = Section(
    "Idle cash and service",
    "Meeting more demand takes more idle cash. A better forecast gives the same service with less.",
    plots=(plots.idle_cash,),
)


def sections(result: ResultTables) -> list[Section]:
    found = [_leaderboard(result)]
    if scenario_policies(result) is not None:
        found.append(_scenarios(result))
    found.append(_COST_BY_PART)
    if result.summary.filter(like="notes_").to_numpy().any():
        found.append(_NOTES)
    found.append(_FORECAST_QUALITY)
    if "forecast_file" in result.details:
        found.append(_FORECAST_FILE)
    if len(result.total_scores()) > 0:
        found.append(_totals(result))
    found.append(_OVER_TIME)
    if len(result.summary) > 1:
        found.append(_IDLE_CASH)
    found.append(_costliest_atms(result))
    return found


def _leaderboard(result: ResultTables) -> Section:
    rates = result.config["shortage"]
    sentences = [
        "A model forecasts demand, and a policy turns the forecast into cash to load.",
        f"Costs are in the data's currency, at a dissatisfaction rate of {rates[0]:g}.",
        "Savings are against the baseline.",
    ]
    if result.summary["in_best_set"].isna().any():
        sentences.append("There are too few periods to tell which differences are more than noise.")
    else:
        sentences.append("A saving whose interval includes zero may be noise.")
        sentences.append("The best set holds the choices that cannot be told from the cheapest.")
    if result.about["bounds"]:
        sentences.append("A lower bound knows the future: it shows what room is left, and cannot be chosen.")
    has_several_choices = len(result.summary) > len(rates)
    shown = (plots.savings,) if has_several_choices else ()
    return Section("Leaderboard", " ".join(sentences), shown, tables.leaderboard)


def _scenarios(result: ResultTables) -> Section:
    text = (
        "Scenario 2 loads the top of the forecast interval. Scenario 1 loads less: the amount whose "
        "worst cost within the interval is lowest (Ekinci et al., 2019). The dissatisfaction rate is "
        "what a unit of unmet demand costs."
    )
    if len(result.config["shortage"]) == 1:
        text += " Give several rates with --shortage to see how it matters."
    return Section("Two scenarios", text, (plots.scenarios,), tables.scenario_savings)


def _totals(result: ResultTables) -> Section:
    text = (
        "A cash centre orders for many ATMs at once. Their total is only as certain as the shocks that "
        "they share allow, so a model that treats each ATM alone covers it too rarely. Each total counts "
        "the ATMs whose demand was observed."
    )
    shown: tuple[Plot, ...] = (plots.fleet_total,)
    if len(result.cash_needs) > 0:
        text += " Cash sent is what the orders came to, against a plan made up to two weeks before."
        shown += (plots.cash_needed,)
    return Section("Totals", text, shown, tables.totals)


def _costliest_atms(result: ResultTables) -> Section:
    text = "Under the model and policy at the top of the leaderboard."
    shown: tuple[Plot, ...] = (plots.fan_chart,)
    if result.about["replay"]:
        shown += (plots.balances,)
    return Section("Costliest ATMs", text, shown, tables.atms)
