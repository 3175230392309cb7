"""The flags of backtest, forecast and plan. Each is the setting of the same name."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from cashcast.cli import data, options

if TYPE_CHECKING:
    import pandas as pd

    from cashcast.config.job import Job


def flag_group(title: str, **flags: tuple[type, str, str]) -> dict[str, Any]:
    return {
        name: Annotated[kind | None, Option(metavar=metavar, help=purpose, rich_help_panel=title)]
        for name, (kind, metavar, purpose) in flags.items()
    }


Data = Annotated[str | None, Argument(help="A file of withdrawals, nn5 or synthetic.")]
TableFile = Annotated[Path | None, Option(metavar="FILE", help="A new .csv, .xlsx or .parquet file.")]
# Scripts may pass --no-mlflow to every command, also to those that log nothing.
NeverLogs = Annotated[bool, Option("--no-mlflow", hidden=True)]

READING = {
    "atm": options.Atm,
    "date": options.Date,
    "amount": options.Amount,
    "where": options.Where,
    "sheet": options.Sheet,
    "date_order": data.DateOrder,
    "decimal": data.Decimal,
    "encoding": data.Encoding,
}
FLEET = {
    "country": options.Country,
    "count": data.Count,
    "censored": data.Censored,
    "foreign": data.Foreign,
    "event_columns": data.EventColumns,
    "attributes": data.Attributes,
    "events": data.Events,
    "paydays": data.Paydays,
    "week_start": data.WeekStart,
}
FORECASTING = flag_group(
    "Forecasting",
    models=(
        str,
        "A,B",
        "fleet, seasonal_naive, ets, arima, lagged_ols, compound_poisson, cluster_regression, "
        "calibrated_NAME, or an import path.",
    ),
    until=(str, "DATE", "Ignore the amounts after this day. Later events stay known."),
    freq=(str, "D|W", "Days or weeks (default W; D with daily policies)."),
    horizon=(int, "N", "Periods to forecast (default four weeks; three with daily policies)."),
    gap=(int, "N", "Periods of lead time before the first one that counts (default 0)."),
    level=(float, "PERCENT", "Of the prediction interval (default 95)."),
    history=(int, "N", "Fit on a sliding window of so many periods (default: all history)."),
    min_history=(int, "DAYS", "Observed days that an ATM needs (default 63 in a backtest, else 1)."),
    paths=(int, "N", "Sample paths for each forecast (default 1000; 256 with daily policies)."),
) | {"seed": options.Seed}
ORIGINS = flag_group(
    "Origins",
    windows=(int, "N", "Origins (default up to 10; 24 weeks of them in a replay)."),
    step=(int, "N", "Periods between origins (default: the horizon; 1 in a replay)."),
    refit=(int, "N", "Fit anew at every Nth origin (default: as each model prefers)."),
    baseline=(str, "MODEL/POLICY", "What savings are measured against."),
)
DECIDING = flag_group(
    "Policies and costs",
    policies=(
        str,
        "A,B",
        "Loads: expected_cost, robust, upper_bound, mean, service_level, spare_boxes. "
        "Daily: lookahead, reorder_point, schedule, fixed_cycle, emergency, hindsight.",
    ),
    holding=(
        str,
        "RATE",
        "Cost of idle cash, as in 5.2%/year or 0.001/week (the default). Without a unit: for one period.",
    ),
    penalty=(str, "h", "Cost of a stock-out, in money or as a share of mean weekly demand (default 0.01%)."),
    shortage=(str, "g,g", "Cost of a unit of unmet demand, as 0.005 (the default) or 0.5%."),
    capacity=(float, "CASH", "The most that an ATM holds."),
    bundle=(float, "CASH", "Load in multiples of this."),
    margin=(str, "SHARE", "Safety margin of mean, fixed_cycle and schedule; 0.2 adds 20%."),
    budget=(float, "CASH", "For expected_cost: the most cash in the fleet in a period."),
    stockout_risk=(
        str,
        "SHARE",
        "The highest chance of running out: in a period for service_level, on any day for daily policies.",
    ),
    fill_rate=(str, "SHARE", "For service_level: the least share of demand to meet."),
) | flag_group(
    "Daily policies",
    visit_cost=(str, "K", "Cost of a visit, in money or as a share of mean weekly demand (default 0.05%)."),
    insurance=(str, "RATE", "Cost of a unit of cash delivered (default 0)."),
    min_gap=(int, "DAYS", "The least days between fills."),
    max_gap=(int, "DAYS", "The most days between fills."),
    no_service=(str, "DAY,DAY", "Weekdays, ISO dates or holidays without deliveries."),
)
RUNNING = {"config": options.Config, "overwrite": options.Overwrite} | flag_group(
    "Running",
    jobs=(int, "N", "Processes; -1 for one on each core (default 1)."),
    cluster=(str, "ADDRESS", "Run on this Dask scheduler."),
    chunk_size=(int, "N", "ATMs in one task, for models that treat each ATM alone."),
    cache=(Path, "DIR", "Where finished forecasts are kept (a backtest's default: .cashcast/pieces)."),
)


def with_flags(*groups: Mapping[str, Any]) -> Callable[[Callable], Callable]:
    """Replaces a command's `**flags` with these options in the signature that typer reads."""

    def decorate(command: Callable) -> Callable:
        own = [p for p in inspect.signature(command).parameters.values() if p.kind != p.VAR_KEYWORD]
        added = {name: kind for group in groups for name, kind in group.items()}
        extra = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=False if name == "overwrite" else None,
                annotation=kind,
            )
            for name, kind in added.items()
        ]
        command.__signature__ = inspect.Signature(own + extra)  # type: ignore[attr-defined]
        command.__annotations__ |= added
        return command

    return decorate


def job_from(flags: dict[str, Any]) -> "Job":
    from cashcast.config.job import Job
    from cashcast.config.loading import load_config

    unset = {name: flags.get(name) or None for name in ("overwrite", "where")}
    return load_config(Job, flags.pop("config"), **(flags | unset))


def table_target(job: "Job") -> Path:
    """The checked file that a job's table goes to."""
    from cashcast.output import check_file
    from forecasting.errors import InputError

    if job.data is None:
        raise InputError("There is no data. Name a file of withdrawals, or synthetic for a made-up fleet.")
    if job.out is None:
        raise InputError("There is no output file. Give --out FILE.csv.")
    check_file(job.out, job.overwrite, job.data, job.attributes, job.events, job.balances, job.pending)
    return job.out


def announce(table: "pd.DataFrame", what: str, target: Path) -> None:
    from cashcast.reading.notes import counted

    span = f"{table['date'].min():%Y-%m-%d} to {table['date'].max():%Y-%m-%d}"
    print(f"Wrote {len(table):,} {what} for {counted(table['atm'].nunique(), 'ATM')}, {span}, to {target}.")
    if fallen := table.loc[table["fallback"] != "", "atm"].nunique():
        print(f"{counted(fallen, 'ATM')} fell back to a simple model. The column fallback says why.")
