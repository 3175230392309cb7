"""A backtest's result on the terminal."""

from pathlib import Path

from cashcast.cli.console import plain, print_table
from cashcast.reading.notes import counted
from cashcast.result import Result
from cashcast.results.verdict import verdict

_SHARES = dict.fromkeys(("coverage", "width", "mase"), ".3f") | {"wql": ".4f", "bias": "+.3f"}
_SHARES["total_coverage"] = ".3f"
_COSTS = {
    "cost_bp": ".2f",
    "fill_rate": ".2%",
    "saving_%": ".1f",
    "x_hindsight": ".2f",
    "cash_coverage": ".3f",
    "improvement_%": ".2f",
}


def _interval(low: float, high: float) -> str:
    return f"{low:.1f} to {high:.1f}" if low < high else ""


def print_findings(result: Result, folder: Path) -> None:
    config, summary = result.config, result.summary
    formats = _SHARES | {
        f"{score}_{level:g}": ".3f" for level in config.get("levels", ()) for score in ("coverage", "width")
    }
    scores = summary.drop_duplicates("model").filter(["model", "scored", "fallbacks", *formats])
    unit = "ATM-weeks" if config["freq"] == "W" else "ATM-days"
    title = f"Forecasts: {scores['scored'].iloc[0]:,} scored {unit}, {config['level']:g}% intervals"
    print_table(scores, title, formats)
    rate = config["shortage"][0]
    costs = summary[summary["shortage"] == rate].sort_values(["lower_bound", "cost"])
    costs = costs.rename(columns={"saving_percent": "saving_%", "ratio_to_hindsight": "x_hindsight"}).assign(
        policy=costs["policy"].where(~costs["lower_bound"], costs["policy"] + " (bound)"),
        best_set=costs["in_best_set"].map({True: "yes", False: ""}),
        interval=list(map(_interval, costs["saving_low"], costs["saving_high"])),
    )
    shown = [
        "model",
        "policy",
        "cost",
        "cost_bp",
        "visits",
        "stockouts",
        "fill_rate",
        "saving_%",
        "interval",
        "best_set",
        "x_hindsight",
        "cash_coverage",
    ]
    title = f"Realized cost at a shortage rate of {rate:g}; savings are against {' / '.join(result.baseline)}"
    print_table(costs.filter(shown), title, _COSTS | {"visits": ",.0f"})
    if tables := result.scenario_tables():
        table = tables["table3"].rename(columns={"improvement_percent": "improvement_%"})
        table["interval"] = list(map(_interval, table.pop("improvement_low"), table.pop("improvement_high")))
        print_table(table, "Scenario 1 (robust) against scenario 2 (upper bound)", _COSTS)
    print(f"\n{result.costs_in_words}\n{plain(verdict(result))}")
    for reason, rows in result.skipped.groupby("reason"):
        atms = counted(rows["atm"].nunique(), "ATM")
        print(f"Skipped as {reason}: {atms}, at {counted(len(rows), 'ATM-origin')}.")
    print(f"Report: {folder / 'report.html'}")
    if result.run_id:
        print("Browse the runs with: cashcast ui")
