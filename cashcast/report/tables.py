"""A result's tables as text, ready for a page."""

from collections.abc import Callable, Mapping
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
Columns = Mapping[str, tuple[str, Callable[[Any], str]]]


@dataclass(frozen=True)
class Row:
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


def _table(rows: pd.DataFrame, columns: Columns, total: int = 0, rest: str = "") -> HtmlTable:
    """Leaves out the columns that `rows` lacks or has no value for. `rest` says where more rows are."""
    kept = {head: how for head, how in columns.items() if how[0] in rows and rows[how[0]].notna().any()}
    lines = [
        Row(
            ["" if pd.isna(row[column]) else write(row[column]) for column, write in kept.values()],
            row.get("colour", ""),
            row.get("kind", ""),
        )
        for row in rows.to_dict("records")
    ]
    note = f"{len(rows):,} of {total:,} rows. {rest}" if total > len(rows) else ""
    return HtmlTable(list(kept), [write is str for _, write in kept.values()], lines, note)


def _named(result: ResultTables, rows: pd.DataFrame) -> pd.DataFrame:
    """Adds each model's colour, and the number by which figures know a long name."""
    palette = Palette(result)
    rows = rows.assign(colour=rows["model"].map(palette.colours))
    for column, short in (("model", palette.models), ("policy", palette.policies)):
        if column in rows:
            rows[column] = [
                name if short[name] == name else f"{short[name].split()[0]} {name}" for name in rows[column]
            ]
    return rows


def _intervals(low: pd.Series, high: pd.Series) -> list[str | None]:
    return [f"{a:.1f}% to {b:.1f}%" if a < b else None for a, b in zip(low, high, strict=True)]


def leaderboard(result: ResultTables, most: int = _MOST_ROWS) -> HtmlTable:
    rows = shortlist(result, None, most)
    palette = Palette(result)
    roles = list(map(palette.role, rows["model"], rows["policy"]))
    rows = _named(result, rows).assign(
        interval=_intervals(rows["saving_low"], rows["saving_high"]),
        kind=[
            "bound" if bound else "" if place else "best" for place, bound in enumerate(rows["lower_bound"])
        ],
    )
    rows["policy"] += roles
    rows = rows.drop(
        columns=[name for name in ("breaches", "overflows") if name in rows and not rows[name].any()]
    )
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
    return _table(rows, columns, len(ranking(result)), "summary.csv has them all.")


def now_and_advised(result: ResultTables) -> HtmlTable | None:
    if (rows := wording.now_and_advised(result)) is None:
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
    counts: Columns = {f"Notes of {name.removeprefix('notes_')}": (name, _COUNT) for name in names}
    return _table(_named(result, rows[rows[names].any(axis=1)]), {**columns, **counts})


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
    return _table(_named(result, shown), columns, len(rows), "table3.csv has them all.")


def accuracy(result: ResultTables) -> HtmlTable:
    rows = result.summary.drop_duplicates("model").sort_values("wql").drop(columns="policy")
    columns: Columns = {
        "Model": ("model", str),
        f"Inside the {result.config['level']:g}% interval": ("coverage", _PERCENT),
        "Width, of demand": ("width", _PERCENT),
        **{
            heading: (f"{score}_{level:g}", _PERCENT)
            for level in result.config.get("levels", ())
            for heading, score in (
                (f"Inside the {level:g}%", "coverage"),
                (f"Width of the {level:g}%", "width"),
            )
        },
        "Quantile loss (WQL)": ("wql", "{:.4f}".format),
        "Deposits inside theirs": ("deposits_coverage", _PERCENT),
        "Mean absolute error": ("mae", money),
        "Bias": ("bias", "{:+.1%}".format),
        "Seconds": ("seconds", "{:,.1f}".format),
    }
    return _table(_named(result, rows.head(_MOST_ROWS)), columns, len(rows), "summary.csv has them all.")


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
    return _table(rows.head(_MOST_ROWS), columns, len(rows), "forecast_file.csv has them all.")


def totals(result: ResultTables) -> HtmlTable:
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
        _named(result, rows.head(_MOST_ROWS)), columns, len(rows), "scores_of_totals.csv has them all."
    )


def atms(result: ResultTables) -> HtmlTable:
    rows = costliest_atms(decisions_of(result, choose(result, None, None, None)), _FEW_ROWS)
    total = ranking(result)["cost"].iloc[0]
    rows = rows.assign(place=range(1, len(rows) + 1), share=rows["cost"] / total if total > 0 else None)
    columns: Columns = {
        "Rank": ("place", str),
        "ATM": ("atm", str),
        "Cost": ("cost", money),
        "Share of all cost": ("share", _PERCENT),
        "Stock-outs": ("stockouts", _COUNT),
        "Demand met": ("fill_rate", "{:.2%}".format),
        f"Idle cash at the {period(result)}'s end": ("idle_cash", money),
    }
    return _table(rows, columns, result.about["atms"], "costs_by_atm.csv has them all.")


def skipped(result: ResultTables) -> HtmlTable:
    return _by_reason(result.skipped, {"Why left out": "reason"}, "Times left out", "skipped.csv")


def fallbacks(result: ResultTables) -> HtmlTable:
    rows = result.forecasts.loc[result.forecasts["fallback"] != "", ["model", "fallback", "atm"]]
    return _by_reason(
        rows, {"Model": "model", "Why it fell back": "fallback"}, "Forecasts", "forecasts.parquet"
    )


def _by_reason(rows: pd.DataFrame, keys: dict[str, str], counted: str, file: str) -> HtmlTable:
    groups = rows.groupby(list(keys.values()))["atm"]
    counts = groups.agg(count="size", atms="nunique", example="first").reset_index()
    columns: Columns = {heading: (column, str) for heading, column in keys.items()}
    numbers: Columns = {counted: ("count", _COUNT), "ATMs": ("atms", _COUNT), "For example": ("example", str)}
    largest = counts.sort_values("count", ascending=False).head(_FEW_ROWS)
    return _table(largest, {**columns, **numbers}, len(counts), f"{file} has them all.")
