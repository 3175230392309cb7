from typing import Annotated, Any

from typer import Option

from cashcast.cli import flags as groups
from cashcast.cli.console import load, note, plain
from forecasting.errors import InputError

Trials = Annotated[int | None, Option(metavar="N", help="Trials in all (default 30). Run it again to go on.")]
Holdout = Annotated[
    int | None,
    Option(metavar="N", help="The last origins, which the search never sees (default two in five)."),
]
_ORIGINS = {name: flag for name, flag in groups.ORIGINS.items() if name != "baseline"}


@groups.with_flags(groups.RECORDING, groups.FORECASTING, _ORIGINS, groups.DECIDING, *groups.DATA_AND_RUNNING)
def command(data: groups.Data = None, trials: Trials = None, holdout: Holdout = None, **flags: Any) -> None:
    """Search a config's parameters for the least realized cost, and test the winner on later origins.

    Example: cashcast tune withdrawals.csv --config configs/tune.yaml --trials 40 --out runs/tuned
    """
    from cashcast.config.settings import Settings
    from cashcast.jobs.tuning import tune_job

    settings = groups.settings_from(flags | {"data": data}, Settings)
    if settings.out is None:
        raise InputError("There is no output folder. Give --out DIR.")
    tuning = tune_job(settings, trials, holdout, load, note)
    print(plain(tuning))
    print(f"The winner's settings, for backtest and plan: {settings.out / 'best.yaml'}")
    print(f"Report on the later origins: {settings.out / 'holdout' / 'report.html'}")
    if tuning.run_id:
        print("Browse the trials with: cashcast ui")
