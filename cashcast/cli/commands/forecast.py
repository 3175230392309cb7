from typing import Any

from cashcast.cli import flags as groups


@groups.with_flags(groups.FORECASTING, groups.READING, groups.FLEET, groups.RUNNING)
def command(
    data: groups.Data = None,
    out: groups.TableFile = None,
    no_mlflow: groups.NeverLogs = False,
    **flags: Any,
) -> None:
    """Forecast the periods after the data ends.

    Example: cashcast forecast withdrawals.csv --country GB-ENG --horizon 4 --out forecasts.csv
    """
    from cashcast.cli.data import load
    from cashcast.jobs.planning import forecast_job
    from cashcast.output import write_table

    job = groups.job_from(flags | {"data": data, "out": out})
    target = groups.table_target(job)
    table = forecast_job(job, load)
    write_table(table, target)
    groups.announce(table, "forecasts", target)
