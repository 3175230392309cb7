from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from cashcast.cli.flags import READING, NeverLogs, Overwrite, with_flags


@with_flags(READING)
def command(
    out: Annotated[Path, Option(metavar="DIR", help="A new folder for the tables.")],
    data: Annotated[
        str | None, Argument(metavar="[DATA]", help="Daily withdrawals. Without it: the synthetic fleet.")
    ] = None,
    atms: Annotated[
        int, Option(metavar="N", help="How many ATMs get the ARIMA and ETS experiment, at seconds each.")
    ] = 3,
    overwrite: Overwrite = False,
    no_mlflow: NeverLogs = False,
    **reading: Any,
) -> None:
    """Broda and others (2014): Tables 1 to 4, and which of the forecasting findings hold on your data.

    Example: cashcast reproduce broda withdrawals.csv --out runs/broda
    """
    from cashcast.cli.console import load, print_table
    from cashcast.output import check_folder, new_folder, write_table
    from cashcast.papers.broda import forecasting_tables
    from cashcast.papers.broda_schedule import schedule_finding, schedule_tables
    from forecasting.errors import InputError
    from forecasting.synthetic import synthetic_fleet

    check_folder(out, overwrite)
    if data is None and any(reading.values()):
        raise InputError("The flags for reading data need a DATA file. Name one, or leave them out.")
    panel = synthetic_fleet() if data is None else load(data, **reading)
    tables = {"schedules": schedule_tables(), **forecasting_tables(panel, atms)}
    with new_folder(out, overwrite) as draft:
        for name, table in tables.items():
            write_table(table, draft / f"{name}.csv")
    amounts = dict.fromkeys(("forecast", "printed", "computed", "closing"), ",.0f")
    print_table(tables["schedules"], "Tables 1 to 4: the amounts that follow from the fill days", amounts)
    print(f"\n{schedule_finding(tables['schedules'])}")
    print_table(
        tables["intervals"],
        f"Daily 95% intervals, 1 to 28 days ahead, on {min(atms, panel.n_atms)} ATMs of {panel.name}",
        {"coverage": ".3f", "wql": ".4f", "width_over_forecast": ".2f"},
    )
    grid = tables["r2_grid"]
    if len(grid):
        shown = grid.query("l1 in (1, 7, 21, 30) and l2 in (1, 4, 21, 52) and l3 in (1, 6, 12)")
        wide = shown.pivot(index=["l1", "l2"], columns="l3", values="r2").add_prefix("l3=")
        print_table(wide.reset_index(), "Part of the R² grid, mean over ATMs", dict.fromkeys(wide, ".3f"))
    print_table(tables["findings"], f"The paper's findings on {panel.name}")
    print(f"\nTables: {out}")
