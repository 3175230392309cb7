"""The flags that commands share. Each is the setting of the same name."""

from collections.abc import Callable, Mapping
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    import pandas as pd

    from cashcast.config.loading import AnyConfig
    from cashcast.config.settings import Settings


def flag_group(title: str | None, **flags: tuple[Any, str, str]) -> dict[str, Any]:
    return {
        name: Annotated[kind | None, Option(metavar=metavar, help=purpose, rich_help_panel=title)]
        for name, (kind, metavar, purpose) in flags.items()
    }


def _switch(flag: str, purpose: str, title: str) -> Any:
    return Annotated[bool, Option(flag, help=purpose, rich_help_panel=title)]


Data = Annotated[
    str | None, Argument(help="A file or folder of withdrawals, nn5, synthetic or synthetic_bank.")
]
TableFile = Annotated[Path | None, Option(metavar="FILE", help="A new .csv, .xlsx or .parquet file.")]
Seed = Annotated[int | None, Option(help="Seed of all random numbers (default 0).")]
Json = Annotated[bool, Option("--json", help="Print the answer as JSON.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an earlier output.")]
# Scripts may pass --no-mlflow to every command, also to those that log nothing.
NeverLogs = Annotated[bool, Option("--no-mlflow", hidden=True)]

CONFIG = flag_group(None, config=(Path, "FILE.yaml", "Settings from a file. Flags win."))
TO_FILE = {"out": TableFile, "overwrite": Overwrite, "no_mlflow": NeverLogs}
RECORDING = flag_group(
    None,
    out=(Path, "DIR", "A new folder for the results."),
    experiment=(str, "NAME", "The experiment in MLflow (default: MLFLOW_EXPERIMENT_NAME, or cashcast)."),
) | {
    "overwrite": Overwrite,
    "no_mlflow": Annotated[bool, Option("--no-mlflow", help="Do not log to MLflow.")],
}
READING = flag_group(
    "Reading the data",
    atm=(str, "COL", "The column of ATM ids."),
    date=(str, "COL", "The column of dates."),
    amount=(str, "COL", "The column of amounts."),
    where=(list[str], "COL=VALUE", "Keep only these rows."),
    sheet=(str, "NAME", "The workbook's sheet."),
    date_order=(str, "dmy|mdy|ymd", "The order of day, month and year."),
    decimal=(str, ".|,", "The decimal mark in amounts."),
    encoding=(str, "NAME", "The text encoding, such as cp1254."),
    timezone=(str, "ZONE", "The zone in which days begin, such as Europe/Berlin."),
    missing=(str, "unobserved|zero", "What a day without a row means."),
)
FLEET = flag_group(
    "More about the fleet",
    country=(str, "CODE", "Holidays: ISO country and optional subdivision, as in GB-ENG."),
    count=(str, "COL", "The column of withdrawal counts; rows if each row is one; or none."),
    censored=(str, "COL", "The column that marks stock-outs, or gives uptime or downtime; or none."),
    foreign=(str, "COL", "The column of amounts on other banks' cards, or none."),
    event_columns=(str, "COL,COL", "The columns that mark events, or none."),
    regressors=(
        str,
        "COL,COL",
        "Numeric columns known in advance. Rows without an amount give their future.",
    ),
    attributes=(str, "FILE", "A table with one row for each ATM."),
    events=(str, "FILE", "A table of past and future events: date, name."),
    paydays=(str, "DAY,DAY", "Paydays, as days of the month (default 1,15)."),
    week_start=(str, "WEEKDAY", "The week's first day (default monday)."),
)
_CASH = "Deposits and the bank's own records"
FLEET |= flag_group(
    _CASH,
    deposits=(str, "COL", "The column of cash paid in."),
    recorded_loads=(str, "COL", "The column of the cash that was really delivered."),
    recorded_balance=(str, "COL", "The column of each day's closing cash. It makes recorded the baseline."),
    attribute_columns=(str, "COL,COL", "Columns with one value for each ATM, such as its type."),
) | {"net": _switch("--net", "The amounts are withdrawals less deposits.", _CASH)}
FORECASTING = flag_group(
    "Forecasting",
    models=(
        str,
        "A,B",
        "fleet, boosted, blend, seasonal_naive, ets, arima, lagged_ols, compound_poisson, "
        "cluster_regression, mlforecast, sktime, "
        "calibrated_NAME, or an import path.",
    ),
    until=(str, "DATE", "Ignore the amounts after this day. Later events stay known."),
    freq=(str, "D|W", "Days or weeks (default W; D with daily policies)."),
    horizon=(int, "N", "Periods to forecast (default four weeks; three with daily policies)."),
    gap=(int, "N", "Periods of lead time before the first one that counts (default 0)."),
    level=(float, "PERCENT", "Of the prediction interval (default 95)."),
    levels=(str, "P,P", "Further intervals to give and to score, as 50,80."),
    history=(int, "N", "Fit on a sliding window of so many periods (default: all history)."),
    min_history=(int, "DAYS", "Observed days that an ATM needs (default 63 in a backtest, else 1)."),
    paths=(int, "N", "Sample paths for each forecast (default 1000; 256 with daily policies)."),
) | {"seed": Seed}
FORECASTING |= flag_group(
    "Forecasts made elsewhere",
    forecasts=(str, "FILE", "Forecasts made elsewhere, such as a library's backtest or predictions."),
    forecast_columns=(
        str,
        "COL=ROLE,…",
        "What columns of --forecasts hold: atm, date, cutoff, fold, horizon, actual, model, path, point or "
        "ignore; or a name to read one by, such as M-q0.9 or M-hi-80.",
    ),
    forecast_level=(str, "PERCENT", "The level of bounds in --forecasts that name none; none skips them."),
    forecast_cutoffs=(
        str,
        "DATE,DATE|N",
        "If --forecasts has no cutoffs: the last days seen, or the periods from one forecast to the next.",
    ),
    forecast_dates=(
        str,
        "KIND",
        "What a date in --forecasts is: day, week_start, week_end, after_week or before_week.",
    ),
)


def totals(purpose: str) -> dict[str, Any]:
    return {"total": _switch("--total", purpose, "Totals")} | flag_group(
        "Totals", total_by=(str, "ATTRIBUTE", "The same for each value of this attribute.")
    )


ORIGINS = flag_group(
    "Origins",
    windows=(int, "N", "Origins (default up to 10; 24 weeks of them in a replay)."),
    step=(int, "N", "Periods between origins (default: the horizon; 1 in a replay)."),
    cutoffs=(str, "DATE,DATE", "Each origin's last day seen, in place of --windows and --step."),
    refit=(int, "N", "Fit anew at every Nth origin (default: as each model prefers)."),
    score_every=(
        int,
        "N",
        "A replay keeps every Nth origin's forecasts (default: all, up to 4 million rows).",
    ),
    baseline=(str, "MODEL/POLICY", "What savings are measured against."),
)
DECIDING = flag_group(
    "Policies and costs",
    policies=(
        str,
        "A,B",
        "Loads: expected_cost, robust, upper_bound, mean, service_level, spare_boxes. "
        "Daily: lookahead, reorder_point, schedule, fixed_cycle, emergency, hindsight, recorded.",
    ),
    holding=(str, "RATE", "Cost of idle cash, as 5.2%/year or 0.001/week (default). No unit: for a period."),
    penalty=(str, "h", "Cost of a stock-out, in money or as a share of mean weekly demand (default 0.01%)."),
    shortage=(str, "g,g", "Cost of a unit of unmet demand, as 0.005 (the default) or 0.5%."),
    capacity=(float, "CASH", "The most that an ATM holds."),
    bundle=(float, "CASH", "Load in multiples of this."),
    margin=(str, "SHARE", "Safety margin of mean, fixed_cycle and schedule; 0.2 adds 20%."),
    budget=(float, "CASH", "For expected_cost: the most cash in the fleet in a period."),
    stockout_risk=(str, "SHARE", "Highest chance of running out in a period: service_level, daily policies."),
    fill_rate=(str, "SHARE", "For service_level: the least share of demand to meet."),
) | flag_group(
    "Daily policies",
    visit_cost=(str, "K", "Cost of a visit, in money or as a share of mean weekly demand (default 0.05%)."),
    insurance=(str, "RATE", "Fee on a unit of cash delivered or picked up (default 0)."),
    min_gap=(int, "DAYS", "The least days between fills."),
    max_gap=(int, "DAYS", "The most days between fills."),
    no_service=(str, "DAY,DAY", "Weekdays, ISO dates or holidays without deliveries."),
    min_balance=(str, "CASH", "The cash to stay above, in money or as a share of capacity, such as 20%."),
    breach_cost=(str, "CASH", "Cost of a day below it (default: like a stock-out)."),
    refill=(str, "add|swap", "Add cash (default), or exchange the cassettes and pay the fee on all of it."),
    bin_capacity=(float, "CASH", "The most that a bin for deposits holds."),
)
DECIDING |= {"recycling": _switch("--recycling", "Deposits are paid out again.", "Daily policies")}
DECIDING |= flag_group(
    "Orders in notes",
    denominations=(str, "20,50", "The value of the notes in each cassette."),
    cassettes=(str, "N,N", "The notes that each holds, or that all do."),
    note_bundle=(str, "N,N", "The notes that are packed together (default 1)."),
    note_mix=(str, "N,N", "The numbers of notes paid out, in proportion (default: from the data)."),
)
RUNNING = CONFIG | flag_group(
    "Running",
    jobs=(int, "N", "Processes; -1 for one on each core (default 1)."),
    cluster=(str, "ADDRESS", "Run on this Dask scheduler."),
    chunk_size=(int, "N", "ATMs in one task, for policies and for models that treat each ATM alone."),
    cache=(Path, "DIR", "Where finished work is kept (a backtest's default: .cashcast/pieces)."),
    cache_limit=(float, "GB", "The cache drops its oldest entries beyond this size (default 5)."),
)
DATA_AND_RUNNING = READING, FLEET, RUNNING


def with_flags(*groups: Mapping[str, Any]) -> Callable[[Callable], Callable]:
    """Replaces a command's `**flags` with these options in the signature that typer reads."""

    def decorate(command: Callable) -> Callable:
        own = [p for p in signature(command).parameters.values() if p.kind != p.VAR_KEYWORD]
        added = {name: kind for group in groups for name, kind in group.items()}
        for name, kind in added.items():
            default = False if kind.__origin__ is bool else None
            own.append(Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=kind))
        command.__signature__ = Signature(own)  # type: ignore[attr-defined]
        command.__annotations__ |= added
        return command

    return decorate


def settings_from(flags: dict[str, Any], kind: "type[AnyConfig]") -> "AnyConfig":
    """A switch that is off leaves the config's value alone."""
    from cashcast.config.loading import load_config

    given = {name: value for name, value in flags.items() if value is not False and value != []}
    given |= {name: False for name in ("mlflow", "cache") if given.pop(f"no_{name}", False)}
    return load_config(kind, given.pop("config"), **given)


def table_target(settings: "Settings", ending: str = "") -> Path:
    """The checked file that a job's table goes to. A second table's name has an `ending`."""
    from cashcast.output import check_file
    from forecasting.errors import InputError

    if settings.data is None:
        raise InputError("There is no data. Name a file of withdrawals, or synthetic for a made-up fleet.")
    if settings.out is None:
        raise InputError("There is no output file. Give --out FILE.csv.")
    inputs = (
        getattr(settings, name)
        for name in ("data", "attributes", "events", "balances", "pending", "forecasts")
    )
    target = settings.out.with_stem(settings.out.stem + ending) if ending else settings.out
    check_file(target, settings.overwrite, *inputs)
    return target


def announce(table: "pd.DataFrame", what: str, target: Path) -> None:
    from cashcast.reading.notes import counted

    span = f"{table['date'].min():%Y-%m-%d} to {table['date'].max():%Y-%m-%d}"
    if "atm" not in table:
        print(f"Wrote {counted(len(table), 'row')} of {what}, {span}, to {target}.")
        return
    print(f"Wrote {len(table):,} {what} for {counted(table['atm'].nunique(), 'ATM')}, {span}, to {target}.")
    if fallen := table.loc[table["fallback"] != "", "atm"].nunique():
        print(f"{counted(fallen, 'ATM')} fell back to a simple model. The column fallback says why.")
