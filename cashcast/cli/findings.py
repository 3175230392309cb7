"""A backtest's result on the terminal."""

import shutil
import sys
import textwrap
from pathlib import Path

from cashcast.cli.console import plain, print_table
from cashcast.reading.notes import counted
from cashcast.result import Result
from cashcast.results.cautions import cautions
from cashcast.results.verdict import paragraphs

# The columns that are shown, in order, with their format specs. An empty one means the usual format.
_SCORE_FORMATS = {
    "coverage": ".3f",
    "width": ".3f",
    "mase": ".3f",
    "wql": ".4f",
    "bias": "+.3f",
    "total_coverage": ".3f",
}
_COST_FORMATS = {
    "model": "",
    "policy": "",
    "cost": "",
    "cost_bp": ".2f",
    "visits": ",.0f",
    "stockouts": "",
    "fill_rate": ".2%",
    "saving_%": ".1f",
    "interval": "",
    "best_set": "",
    "x_hindsight": ".2f",
    "cash_coverage": ".3f",
}
_WEIGHT_FORMATS = {"weight": ".2f", "prior": ".2f", "wql": ".4f", "spread_80": ".2f", "spread_95": ".2f"}
_WIDEST_TEXT = 110


def print_findings(result: Result, folder: Path) -> None:
    print_scores(result)
    _print_weights(result)
    _print_costs(result)
    print_scenarios(result, "Scenario 1 (robust) against scenario 2 (upper bound)")
    print_verdict(result)
    print()
    print_where_to_look(result, folder)


def print_scores(result: Result) -> None:
    config = result.config
    formats = dict(_SCORE_FORMATS)
    for level in config.get("levels", ()):
        formats |= {f"coverage_{level:g}": ".3f", f"width_{level:g}": ".3f"}
    formats["seconds"] = ",.1f"
    scores = result.summary.drop_duplicates("model").filter(["model", "scored", "fallbacks", *formats])
    unit = "ATM-weeks" if config["freq"] == "W" else "ATM-days"
    title = f"Forecasts: {scores['scored'].iloc[0]:,} scored {unit}, {config['level']:g}% intervals"
    print_table(scores, title, formats)


def _print_weights(result: Result) -> None:
    if "weights" in result.details:
        print_table(result.details["weights"], "Weights at the last origin", _WEIGHT_FORMATS)


def _print_costs(result: Result) -> None:
    rate = result.config["shortage"][0]
    costs = result.summary[result.summary["shortage"] == rate].sort_values(["lower_bound", "cost"])
    costs = costs.rename(columns={"saving_percent": "saving_%", "ratio_to_hindsight": "x_hindsight"})
    costs["policy"] = costs["policy"].where(~costs["lower_bound"], costs["policy"] + " (bound)")
    can_tell = costs["in_best_set"].notna().all()
    if can_tell:
        costs["interval"] = list(map(_interval, costs["saving_low"], costs["saving_high"]))
        costs["best_set"] = costs["in_best_set"].map({True: "yes", False: ""})
    title = f"Realized cost at a shortage rate of {rate:g}; savings are against {' / '.join(result.baseline)}"
    formats = {column: spec for column, spec in _COST_FORMATS.items() if spec}
    print_table(costs.filter(list(_COST_FORMATS)), title, formats)
    if not can_tell:
        print("Too few periods to tell which differences are more than noise. Give more --windows.")


def print_scenarios(result: Result, title: str) -> None:
    """Nothing, unless both scenarios ran."""
    tables = result.scenario_tables()
    if not tables:
        return
    table = tables["table3"].rename(columns={"improvement_percent": "improvement_%"})
    intervals = list(map(_interval, table.pop("improvement_low"), table.pop("improvement_high")))
    if any(intervals):
        table["interval"] = intervals
    print_table(table, title, {"improvement_%": ".2f"})


def print_verdict(result: Result) -> None:
    notes = [f"Caution: {note}" for note in cautions(result)]
    for paragraph in (result.costs_in_words, *paragraphs(result), *notes):
        print(f"\n{_wrapped(plain(paragraph))}")


def print_where_to_look(result: Result, folder: Path) -> None:
    for reason, rows in result.skipped.groupby("reason"):
        atms = counted(rows["atm"].nunique(), "ATM")
        print(f"Skipped as {reason}: {atms}, at {counted(len(rows), 'ATM-origin')}.")
    print(f"Report: {folder / 'report.html'}")
    if result.run_id:
        print("Browse the runs with: cashcast ui")


def _interval(low: float, high: float) -> str:
    return f"{low:.1f} to {high:.1f}" if low < high else ""


def _wrapped(text: str) -> str:
    """At word boundaries on a terminal. In a file or a pipe, a paragraph stays one line to search."""
    if not sys.stdout.isatty():
        return text
    width = min(shutil.get_terminal_size().columns, _WIDEST_TEXT)
    return textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)
