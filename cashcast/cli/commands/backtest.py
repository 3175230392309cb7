from typing import Annotated, Any

from typer import Argument, Option

from cashcast.cli import flags as groups
from cashcast.cli.console import load
from forecasting.errors import InputError

NoCache = Annotated[bool, Option("--no-cache", help="Neither reuse nor keep finished forecasts.")]
Data = Annotated[str | None, Argument(help="A file of withdrawals, or nn5. Without it: a synthetic fleet.")]


_TOTALS = groups.totals("With daily policies, also check the cash that plans expect to need. Slow.")


@groups.with_flags(
    groups.RECORDING, groups.FORECASTING, groups.ORIGINS, groups.DECIDING, _TOTALS, *groups.DATA_AND_RUNNING
)
def command(data: Data = None, no_cache: NoCache = False, **flags: Any) -> None:
    """Show what each model and policy would have cost on a fleet's own history.

    Example: cashcast backtest withdrawals.csv --country GB-ENG --models fleet,ets --out runs/first
    """
    from cashcast.cli.findings import print_findings
    from cashcast.config.settings import Settings
    from cashcast.jobs.backtesting import backtest

    settings = groups.settings_from(flags | {"data": data, "no_cache": no_cache}, Settings)
    if settings.out is None:
        raise InputError("There is no output folder. Give --out DIR.")
    print_findings(backtest(settings, load), settings.out)
