from pathlib import Path
from typing import Annotated, Any

from typer import Option

from cashcast.cli import flags as groups


@groups.with_flags(groups.FORECASTING, groups.DECIDING, groups.READING, groups.FLEET, groups.RUNNING)
def command(
    data: groups.Data = None,
    out: groups.TableFile = None,
    balances: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Tonight's cash in each ATM, and its last_visit. With it, visits are planned too.",
        ),
    ] = None,
    pending: Annotated[
        Path | None,
        Option(metavar="FILE", help="Orders on their way: atm, date, load. Yesterday's list will do."),
    ] = None,
    no_mlflow: groups.NeverLogs = False,
    **flags: Any,
) -> None:
    """Write the order list: how much to load in each ATM, and when.

    Example: cashcast plan withdrawals.csv --balances tonight.csv --visit-cost 60 --out orders.xlsx
    """
    from cashcast.cli.console import plain
    from cashcast.cli.data import load
    from cashcast.jobs.planning import plan_job
    from cashcast.output import write_table
    from cashcast.reading.notes import counted

    job = groups.job_from(flags | {"data": data, "out": out, "balances": balances, "pending": pending})
    target = groups.table_target(job)
    plan = plan_job(job, load)
    orders = plan.orders
    write_table(orders, target)
    print(plan.costs)
    groups.announce(orders, "rows of orders", target)
    day = orders["date"].iloc[0]
    loads = orders.loc[(orders["date"] == day) & (orders["load"] > 0), "load"]
    print(f"On {day:%Y-%m-%d}, load {loads.sum():,.0f} in {counted(len(loads), 'ATM')}.")
    if job.bundle is None:
        print("Loads are not rounded. For whole bundles of notes, give --bundle.")
    print(plain("\n".join(plan.remarks())) or "No alerts, and no ATM left out.")
