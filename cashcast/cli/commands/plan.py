from typing import TYPE_CHECKING, Any

from cashcast.cli import flags as groups
from cashcast.cli.console import load, plain

if TYPE_CHECKING:
    import pandas as pd

_TONIGHT = groups.named("balances", "pending")
_TOTALS = groups.totals("Also write the cash needed on each day, to OUT_totals.")


@groups.with_flags(
    groups.TO_FILE,
    _TONIGHT,
    groups.FORECASTING,
    groups.STEP,
    groups.DECIDING,
    _TOTALS,
    *groups.DATA_AND_RUNNING,
)
def command(data: groups.Data = None, **flags: Any) -> None:
    """Write the order list: how much to load in each ATM, and when.

    Example: cashcast plan withdrawals.csv --balances tonight.csv --visit-cost 60 --out orders.xlsx
    """
    from cashcast.cli.table_files import announce, table_target
    from cashcast.config.settings import Settings
    from cashcast.jobs.planning import plan_job
    from cashcast.output import write_table
    from cashcast.reading.notes import counted

    settings = groups.settings_from(flags | {"data": data}, Settings)
    target = table_target(settings)
    totals_target = table_target(settings, "_totals") if settings.total or settings.total_by else None
    packing_target = table_target(settings, "_packing") if settings.denominations else None
    plan = plan_job(settings, load)

    write_table(plan.orders, target)
    print(plan.costs)
    announce(plan.orders, "rows of orders", target)
    if totals_target and plan.cash_needs is not None:
        write_table(plan.cash_needs, totals_target)
        announce(plan.cash_needs, "cash needed", totals_target)
    if packing_target:
        packing = plan.packing
        write_table(packing, packing_target)
        print(f"Wrote the notes to pack on {counted(len(packing), 'day')} to {packing_target}.")

    _print_first_day(plan.orders)
    if plan.terms.limits.bundle is None and not settings.denominations:
        print("Loads are not rounded. For whole bundles of notes, give --bundle or --denominations.")
    print(plain("\n".join(plan.remarks())) or "No alerts, and no ATM left out.")


def _print_first_day(orders: "pd.DataFrame") -> None:
    from cashcast.reading.notes import counted

    day = orders["date"].iloc[0]
    amounts = orders.loc[orders["date"] == day, "load"]
    loads = amounts[amounts > 0]
    pick_ups = amounts[amounts < 0]
    print(f"On {day:%Y-%m-%d}, load {loads.sum():,.0f} in {counted(len(loads), 'ATM')}.")
    if len(pick_ups):
        print(f"Take {-pick_ups.sum():,.0f} out of {counted(len(pick_ups), 'ATM')}.")
