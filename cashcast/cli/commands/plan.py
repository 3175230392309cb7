from pathlib import Path
from typing import Any

from cashcast.cli import flags as groups
from cashcast.cli.console import load, plain

_TONIGHT = groups.flag_group(
    None,
    balances=(Path, "FILE", "Tonight's cash in each ATM, and its last_visit. With it, visits are planned."),
    pending=(Path, "FILE", "Orders on their way: atm, date, load. Yesterday's list will do."),
)
_TOTALS = groups.totals("Also write the cash needed on each day, to OUT_totals.")


@groups.with_flags(
    groups.TO_FILE, _TONIGHT, groups.FORECASTING, groups.DECIDING, _TOTALS, *groups.DATA_AND_RUNNING
)
def command(data: groups.Data = None, **flags: Any) -> None:
    """Write the order list: how much to load in each ATM, and when.

    Example: cashcast plan withdrawals.csv --balances tonight.csv --visit-cost 60 --out orders.xlsx
    """
    from cashcast.config.settings import Settings
    from cashcast.jobs.planning import plan_job
    from cashcast.output import write_table
    from cashcast.reading.notes import counted

    settings = groups.settings_from(flags | {"data": data}, Settings)
    target = groups.table_target(settings)
    totals_target = groups.table_target(settings, "_totals") if settings.total or settings.total_by else None
    packing_target = groups.table_target(settings, "_packing") if settings.denominations else None
    plan = plan_job(settings, load)
    orders = plan.orders
    write_table(orders, target)
    print(plan.costs)
    groups.announce(orders, "rows of orders", target)
    if totals_target and plan.cash_needs is not None:
        write_table(plan.cash_needs, totals_target)
        groups.announce(plan.cash_needs, "cash needed", totals_target)
    if packing_target:
        write_table(packing := plan.packing, packing_target)
        print(f"Wrote the notes to pack on {counted(len(packing), 'day')} to {packing_target}.")
    day = orders["date"].iloc[0]
    loads = orders.loc[(orders["date"] == day) & (orders["load"] > 0), "load"]
    print(f"On {day:%Y-%m-%d}, load {loads.sum():,.0f} in {counted(len(loads), 'ATM')}.")
    if len(pick_ups := orders.loc[(orders["date"] == day) & (orders["load"] < 0), "load"]):
        print(f"Take {-pick_ups.sum():,.0f} out of {counted(len(pick_ups), 'ATM')}.")
    if plan.terms.limits.bundle is None and not settings.denominations:
        print("Loads are not rounded. For whole bundles of notes, give --bundle or --denominations.")
    print(plain("\n".join(plan.remarks())) or "No alerts, and no ATM left out.")
