from pathlib import Path
from typing import Any

from cashcast.cli import flags as groups
from cashcast.cli.console import load
from forecasting.errors import InputError

_OUT = groups.flag_group(None, out=(Path, "DIR", "A new folder for the tables.")) | groups.named("overwrite")
_ORIGINS = groups.named(
    "until", "freq", "horizon", "gap", "history", "min_history", "windows", "step", "cutoffs"
)


@groups.with_flags(_OUT, _ORIGINS, groups.READING, groups.FLEET, groups.CONFIG)
def command(data: groups.Data = None, **flags: Any) -> None:
    """Export a backtest's origins, to run a model elsewhere and bring its forecasts back.

    Example: cashcast folds withdrawals.csv --horizon 4 --out folds
    """
    from cashcast.config.settings import Settings
    from cashcast.jobs.folds import export_folds
    from cashcast.reading.notes import counted

    settings = groups.settings_from(flags | {"data": data}, Settings)
    if settings.data is None or settings.out is None:
        raise InputError("Name a file of withdrawals, and give a folder as --out DIR.")
    future = export_folds(settings, settings.out, load)
    out = settings.out
    print(f"Wrote the history of {counted(future['cutoff'].nunique(), 'origin')} to {out}.")
    print(f"Add a column of forecasts to the {len(future):,} rows of {out / 'future.parquet'}, and run:")
    print(f"  cashcast backtest --config {out / 'config.yaml'} --forecasts FILE --out DIR")
