from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from cashcast.cli import flags as groups
from cashcast.cli.options import NoMlflow
from forecasting.errors import InputError


@groups.with_flags(
    groups.FORECASTING, groups.ORIGINS, groups.DECIDING, groups.READING, groups.FLEET, groups.RUNNING
)
def command(
    data: Annotated[
        str | None, Argument(help="A file of withdrawals, or nn5. Without it: a synthetic fleet.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="A new folder for the results.")] = None,
    no_mlflow: NoMlflow = False,
    no_cache: Annotated[
        bool, Option("--no-cache", help="Neither reuse nor keep finished forecasts.")
    ] = False,
    experiment: Annotated[str | None, Option(metavar="NAME", help="In MLflow (default cashcast).")] = None,
    **flags: Any,
) -> None:
    """Show what each model and policy would have cost on a fleet's own history.

    Example: cashcast backtest withdrawals.csv --country GB-ENG --models fleet,ets --out runs/first
    """
    from cashcast.cli.data import load
    from cashcast.cli.findings import print_findings
    from cashcast.jobs.backtesting import backtest

    switches = {"mlflow": False if no_mlflow else None, "cache": False if no_cache else flags["cache"]}
    job = groups.job_from(flags | switches | {"data": data, "out": out, "experiment": experiment})
    if job.out is None:
        raise InputError("There is no output folder. Give --out DIR.")
    print_findings(backtest(job, load), job.out)
