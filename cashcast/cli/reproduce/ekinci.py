from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from cashcast.cli import flags as groups
from cashcast.cli.console import load, plain, print_table
from forecasting.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from cashcast.config.settings import Settings

Data = Annotated[
    str | None,
    Argument(metavar="[DATA]", help="Your withdrawals, nn5 or synthetic. Without it: the paper's figures."),
]
_EXPERIMENT = groups.flag_group(
    "The experiment on your fleet",
    models=(str, "A,B", "The models to set side by side (default cluster_regression,fleet)."),
    windows=(int, "N", "Origins, four weeks apart (default up to 10; the paper has 1)."),
    until=(str, "DATE", "Ignore the amounts after this day."),
    holding=(str, "RATE", "Cost of idle cash, as 5.2%/year or 0.001/week (the paper's, and the default)."),
    penalty=(str, "h", "Cost of a stock-out, in money or as a share of mean weekly demand (default 0.01%)."),
    shortage=(str, "g,g", "Costs of a unit of unmet demand (default: the paper's six, 0.005 to 0.01)."),
)
# As many as the paper shows.
_ATMS_ON_SCREEN = 10


@groups.with_flags(groups.RECORDING, _EXPERIMENT, *groups.DATA_AND_RUNNING)
def command(data: Data = None, **flags: Any) -> None:
    """Ekinci, Serban and Duman (2019): the costs of scenario 1 against scenario 2, on your fleet or theirs.

    Example: cashcast reproduce ekinci withdrawals.csv --country GB-ENG --out runs/ekinci
    """
    from cashcast.config.settings import Settings

    settings = groups.settings_from(flags | {"data": data}, Settings)
    if settings.out is None:
        raise InputError("There is no output folder. Give --out DIR.")
    if settings.data is None:
        _on_the_papers_figures(settings, settings.out)
    else:
        _on_own_fleet(settings, settings.out)


def _on_own_fleet(given: "Settings", out: Path) -> None:
    from cashcast.cli import findings
    from cashcast.config.job import any_daily, policies_of
    from cashcast.config.specs import describe
    from cashcast.jobs.backtesting import backtest
    from cashcast.papers.ekinci import with_experiment

    settings = with_experiment(given)
    policies = policies_of(settings)
    kinds = {describe(policy)["policy"] for policy in policies.values()}
    if any_daily(policies) or not {"robust", "upper_bound"} <= kinds:
        raise InputError(
            "The scenarios need the policies robust and upper_bound, and no daily one. "
            "Remove policies from the config."
        )
    result = backtest(settings, load)
    findings.print_scenarios(result, "Table 3: scenario 1 (robust) against scenario 2 (upper bound)")
    model = result.config["models"][0]["name"]
    rate = result.config["shortage"][0]
    tables = result.scenario_tables()
    for number in (1, 2):
        table = tables[f"table{number}"]
        rows = table[(table["model"] == model) & (table["shortage"] == rate)]
        shown = rows.head(_ATMS_ON_SCREEN).drop(columns=["model", "shortage"])
        print_table(
            shown,
            f"Table {number}, scenario {number}: {model} at g={rate:g}, {len(shown)} of {len(rows):,} ATMs, "
            "summed over the origins",
        )
    findings.print_scores(result)
    findings.print_verdict(result)
    print(plain(f"\nWhole tables: table1.csv to table3.csv in {out}"))
    print(plain(f"Chart: {out / 'plots' / 'scenarios.png'}"))
    findings.print_where_to_look(result, out)


def _on_the_papers_figures(settings: "Settings", out: Path) -> None:
    from cashcast.config.settings import RECORDING
    from cashcast.papers.ekinci import record_reproduction

    unused = sorted(settings.model_fields_set - RECORDING)
    if unused:
        raise InputError(
            f"{unused[0]} is given, but there is no data. Name a file of withdrawals, or drop it."
        )
    tables, run_id = record_reproduction(settings)
    totals = tables["table3"]
    formats = {name: ".2f" if "percent" in name else ".0f" for name in totals.columns[1:-1]}
    print_table(totals, "Table 3: total costs", formats)
    for number in (1, 2):
        _print_cells(tables[f"table{number}"], number)
    print(
        "\nThe figures for g = 0.005 are inputs: the bank's data is private, so each cell's interval and "
        "demand were recovered from them. The other five rates are predictions."
    )
    print("To run the experiment on your own fleet, name its file: cashcast reproduce ekinci DATA --out DIR")
    print(plain(f"Tables and chart: {out}"))
    if run_id:
        print("Browse the runs with: cashcast ui")


def _print_cells(cells: "pd.DataFrame", number: int) -> None:
    texts = cells["computed"].map("{:.0f}".format) + " (" + cells["printed"].astype(str) + ")"
    both = cells.assign(cell=texts, atm=cells["atm"].astype(int))
    wide = both.pivot(index=["atm", "week"], columns="shortage", values="cell").add_prefix("g=")
    gap = (cells["computed"] - cells["printed"]).abs().max()
    title = f"Table {number}, scenario {number}: computed (printed). They differ by {gap:.2f} at most."
    print_table(wide.reset_index(), title)
