"""A result's tables as text, ready for a page."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from cashcast.plots.canvas import money
from cashcast.plots.choices import Palette, choose, decisions_of, period, ranking, shortlist
from cashcast.plots.single_atms import costliest_atms
from cashcast.plots.tradeoffs import scenario_costs
from cashcast.report import wording
from cashcast.results.tables import ResultTables

_MOST_ROWS = 30
_FEW_ROWS = 10
_MOST_SCENARIO_ROWS = 48
_COUNT = "{:,.0f}".format
_PERCENT = "{:.1%}".format
_SAVING = "{:.1f}%".format
# A heading, and the column that it shows with the function that writes its values.
# A column that `str` writes is set as words, and any other as numbers.
Columns = dict[str, tuple[str, Callable[[Any], str]]]


@dataclass(frozen=True)
class Row:
    """`colour` is its model's, and `kind` is 'best', 'bound' or empty."""

    cells: list[str]
    colour: str
    kind: str


@dataclass(frozen=True)
class HtmlTable:
    """`textual` tells for each column whether it holds words rather than numbers."""

    headings: list[str]
    textual: list[bool]
    rows: list[Row]
    note: str


def _table(rows: pd.DataFrame, columns: Columns, total: int = 0, file: str = "") -> HtmlTable:
    """Leaves out the columns that `rows` lacks or has no value for. `file` holds all `total` rows."""
    kept = {
        heading: (column, write)
        for heading, (column, write) in columns.items()
        if column in rows and rows[column].notna().any()
    }
    lines = []
    for row in rows.to_dict("records"):
        cells = ["" if pd.isna(row[column]) else write(row[column]) for column, write in kept.values()]
        lines.append(Row(cells, colour=row.get("colour", ""), kind=row.get("kind", "")))
    note = f"{len(rows):,} of {total:,} rows. {file} has them all." if total > len(rows) else ""
    textual = [write is str for _, write in kept.values()]
    return HtmlTable(headings=list(kept), textual=textual, rows=lines, note=note)


def _named(result: ResultTables, rows: pd.DataFrame) -> pd.DataFrame:
    """Adds each model's colour, and the number by which figures know a long name."""
    palette = Palette(result)
    rows = rows.assign(colour=rows["model"].map(palette.colours))
    for column, short_names in (("model", palette.models), ("policy", palette.policies)):
        if column in rows:
            rows[column] = [_numbered(name, short_names[name]) for name in rows[column]]
    return rows


def _numbered(name: str, short_name: str) -> str:
    if short_name == name:
        return name
    number = short_name.split()[0]
    return f"{number} {name}"


def _intervals(lows: pd.Series, highs: pd.Series) -> list[str | None]:
    return [
        f"{low:.1f}% to {high:.1f}%" if low < high else None for low, high in zip(lows, highs, strict=True)
    ]


def _row_kind(place: int, is_bound: bool) -> str:
    if is_bound:
        return "bound"
    return "best" if place == 0 else ""


def leaderboard(result: ResultTables, most: int = _MOST_ROWS) -> HtmlTable:
    rows = shortlist(result, None, most)
    palette = Palette(result)
    roles = [palette.role(model, policy) for model, policy in rows[["model", "policy"]].to_numpy()]
    rows = _named(result, rows)
    rows["policy"] += roles
    rows["interval"] = _intervals(rows["saving_low"], rows["saving_high"])
    rows["kind"] = [_row_kind(place, is_bound) for place, is_bound in enumerate(rows["lower_bound"])]
    all_zero = [name for name in ("breaches", "overflows") if name in rows and not rows[name].any()]
    rows = rows.drop(columns=all_zero)
    columns: Columns = {
        "Model": ("model", str),
        "Policy": ("policy", str),
        "Cost": ("cost", money),
        "Cost per 10,000 of demand": ("cost_bp", "{:,.2f}".format),
        "Saving": ("saving_percent", _SAVING),
        "95% interval": ("interval", "{}".format),
        "In the best set": ("in_best_set", lambda inside: "yes" if inside else ""),
        "× lower bound": ("ratio_to_hindsight", "{:,.2f}".format),
        "Visits": ("visits", _COUNT),
        "Stock-outs": ("stockouts", _COUNT),
        "Breaches": ("breaches", _COUNT),
        "Overflows": ("overflows", _COUNT),
        "Demand met": ("fill_rate", "{:.2%}".format),
        "Idle cash per ATM": ("idle_cash", money),
    }
    return _table(rows, columns, total=len(ranking(result)), file="summary.csv")


def now_and_advised(result: ResultTables) -> HtmlTable | None:
    rows = wording.now_and_advised(result)
    if rows is None:
        return None
    advice = rows.iloc[1]
    rows = rows.assign(
        which=["Now, as recorded", f"With our advice: {advice['model']} with {advice['policy']}"]
    )
    columns: Columns = {
        "": ("which", str),
        "Visits": ("visits", _COUNT),
        "Idle cash per ATM": ("idle_cash", money),
        "Stock-outs": ("stockouts", _COUNT),
        "Days below the minimum": ("breaches", _COUNT),
        "Overflows": ("overflows", _COUNT),
        "Cost": ("cost", money),
    }
    return _table(rows, columns)


def notes(result: ResultTables) -> HtmlTable:
    rows = shortlist(result, None, _FEW_ROWS)
    names = [name for name in rows if name.startswith("notes_")]
    columns: Columns = {"Model": ("model", str), "Policy": ("policy", str)}
    for name in names:
        columns[f"Notes of {name.removeprefix('notes_')}"] = (name, _COUNT)
    has_notes = rows[names].any(axis=1)
    return _table(_named(result, rows[has_notes]), columns)


def scenario_savings(result: ResultTables) -> HtmlTable:
    """Every model, the cheapest first."""
    tables = [
        scenario_costs(result, model).reset_index().assign(model=model)
        for model in ranking(result)["model"].unique()
    ]
    rows = pd.concat(tables, ignore_index=True)
    rows["interval"] = _intervals(rows["low"], rows["high"])
    columns: Columns = {
        "Model": ("model", str),
        "Dissatisfaction rate": ("shortage", "{:g}".format),
        "Cost of scenario 1": ("scenario_1", money),
        "Cost of scenario 2": ("scenario_2", money),
        "Saving": ("percent", _SAVING),
        "95% interval": ("interval", "{}".format),
    }
    # With very many models and rates, each model still gets its first rates.
    rates_each = max(_MOST_SCENARIO_ROWS // len(tables), 1)
    shown = rows.groupby("model", sort=False).head(rates_each)
    return _table(_named(result, shown), columns, total=len(rows), file="table3.csv")


def accuracy(result: ResultTables) -> HtmlTable:
    rows = result.summary.drop_duplicates("model").sort_values("wql").drop(columns="policy")
    columns: Columns = {
        "Model": ("model", str),
        f"Inside the {result.config['level']:g}% interval": ("coverage", _PERCENT),
        "Width, of demand": ("width", _PERCENT),
    }
    for level in result.config.get("levels", ()):
        columns[f"Inside the {level:g}%"] = (f"coverage_{level:g}", _PERCENT)
        columns[f"Width of the {level:g}%"] = (f"width_{level:g}", _PERCENT)
    columns |= {
        "Quantile loss (WQL)": ("wql", "{:.4f}".format),
        "Deposits inside theirs": ("deposits_coverage", _PERCENT),
        "Mean absolute error": ("mae", money),
        "Bias": ("bias", "{:+.1%}".format),
        "Seconds": ("seconds", "{:,.1f}".format),
    }
    return _table(_named(result, rows.head(_MOST_ROWS)), columns, total=len(rows), file="summary.csv")


def forecast_file(result: ResultTables) -> HtmlTable:
    rows = result.details["forecast_file"]
    has_spread = rows["spread"] != ""
    rows = rows.assign(kind=rows["kind"].mask(has_spread, rows["kind"] + ": " + rows["spread"]))
    columns: Columns = {
        "Model": ("model", str),
        "Read as": ("kind", str),
        "Periods": ("periods", str),
        "Cutoffs": ("cutoffs", _COUNT),
        "Taken from": ("cutoffs_from", str),
        "Rows scored": ("share_scored", "{:.0%}".format),
    }
    return _table(rows.head(_MOST_ROWS), columns, total=len(rows), file="forecast_file.csv")


def totals(result: ResultTables) -> HtmlTable:
    # The whole fleet, whose group is '', comes first.
    rows = result.total_scores().sort_values("group", key=lambda groups: groups != "", kind="stable")
    policies = rows.pop("policy")
    rows = rows.assign(
        of=("Cash sent by " + policies).where(policies != "", "Demand"),
        group=rows["group"].replace("", "Whole fleet"),
    )
    columns: Columns = {
        "Model": ("model", str),
        "Total": ("of", str),
        "ATMs": ("group", str),
        "Forecasts": ("scored", _COUNT),
        f"Inside the {result.config['level']:g}% interval": ("coverage", _PERCENT),
        "Width, of the total": ("width", _PERCENT),
        "Bias": ("bias", "{:+.1%}".format),
    }
    return _table(
        _named(result, rows.head(_MOST_ROWS)), columns, total=len(rows), file="scores_of_totals.csv"
    )


def atms(result: ResultTables) -> HtmlTable:
    rows = costliest_atms(decisions_of(result, choose(result)), _FEW_ROWS)
    fleet_cost = ranking(result)["cost"].iloc[0]
    shares = rows["cost"] / fleet_cost if fleet_cost > 0 else None
    rows = rows.assign(place=range(1, len(rows) + 1), share=shares)
    columns: Columns = {
        "Rank": ("place", str),
        "ATM": ("atm", str),
        "Cost": ("cost", money),
        "Share of all cost": ("share", _PERCENT),
        "Stock-outs": ("stockouts", _COUNT),
        "Demand met": ("fill_rate", "{:.2%}".format),
        f"Idle cash at the {period(result)}'s end": ("idle_cash", money),
    }
    return _table(rows, columns, total=result.about["atms"], file="costs_by_atm.csv")


def skipped(result: ResultTables) -> HtmlTable:
    keys = {"Why left out": "reason"}
    return _by_reason(result.skipped, keys, count_heading="Times left out", file="skipped.csv")


def fallbacks(result: ResultTables) -> HtmlTable:
    rows = result.forecasts.loc[result.forecasts["fallback"] != "", ["model", "fallback", "atm"]]
    keys = {"Model": "model", "Why it fell back": "fallback"}
    return _by_reason(rows, keys, count_heading="Forecasts", file="forecasts.parquet")


def _by_reason(rows: pd.DataFrame, keys: dict[str, str], count_heading: str, file: str) -> HtmlTable:
    """Counts the rows and their ATMs, the commonest first. `keys` maps headings to grouping columns."""
    groups = rows.groupby(list(keys.values()))["atm"]
    counts = groups.agg(count="size", atms="nunique", example="first").reset_index()
    columns: Columns = {heading: (column, str) for heading, column in keys.items()}
    columns |= {count_heading: ("count", _COUNT), "ATMs": ("atms", _COUNT), "For example": ("example", str)}
    commonest = counts.sort_values("count", ascending=False).head(_FEW_ROWS)
    return _table(commonest, columns, total=len(counts), file=file)
