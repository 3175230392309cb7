from pathlib import Path
from typing import Annotated

from typer import Argument

from cashcast.cli import flags as groups
from cashcast.cli.console import print_table

Folders = Annotated[list[Path], Argument(help="The output folders of two backtests or more.")]
_SHOWN = {
    "run": "",
    "model": "",
    "policy": "",
    "shortage": "g",
    "cost_bp": ".2f",
    "saving_percent": ".1f",
    "in_best_set": "",
    "relative_cost": ".3f",
    "win_rate": ".0%",
    "cheapest_on": "",
    "in_best_set_on": "",
}


def command(folders: Folders, out: groups.TableFile = None, overwrite: groups.Overwrite = False) -> None:
    """Set backtests side by side: on their shared rows, or ranked over their fleets.

    Example: cashcast compare runs/north runs/south runs/west
    """
    from cashcast.jobs.comparing import compare
    from cashcast.output import check_file, write_table

    if out:
        check_file(out, overwrite)
    table = compare(folders)
    if "fleets" in table:
        print_table(table.filter(list(_SHOWN)), f"Over {table['fleets'].iloc[0]} fleets", _SHOWN)
    else:
        ordered = table.sort_values(["shortage", "lower_bound", "cost"])
        print_table(ordered.filter(list(_SHOWN)), "On the rows that all scored", _SHOWN)
    if out:
        write_table(table, out)
