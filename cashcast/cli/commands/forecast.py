from typing import Any

from cashcast.cli import flags as groups
from cashcast.cli.console import load

_TOTALS = groups.totals("Forecast the whole fleet's total instead of each ATM.")


@groups.with_flags(groups.TO_FILE, groups.FORECASTING, groups.STEP, _TOTALS, *groups.DATA_AND_RUNNING)
def command(data: groups.Data = None, **flags: Any) -> None:
    """Forecast the periods after the data ends.

    Example: cashcast forecast withdrawals.csv --country GB-ENG --horizon 4 --out forecasts.csv
    """
    from cashcast.cli.table_files import announce, table_target
    from cashcast.config.settings import Settings
    from cashcast.jobs.planning import forecast_job
    from cashcast.output import write_table

    settings = groups.settings_from(flags | {"data": data}, Settings)
    target = table_target(settings)
    table = forecast_job(settings, load)
    write_table(table, target)
    announce(table, "forecasts" if "atm" in table else "totals", target)
