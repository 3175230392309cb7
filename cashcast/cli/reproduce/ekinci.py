from pathlib import Path
from typing import Annotated

from typer import Option

from cashcast.cli.flags import NeverLogs, Overwrite


def command(
    out: Annotated[Path, Option(metavar="DIR", help="A new folder for the tables.")],
    overwrite: Overwrite = False,
    no_mlflow: NeverLogs = False,
) -> None:
    """Ekinci, Serban and Duman (2019): the realized costs of scenarios 1 and 2, Tables 1 to 3.

    Example: cashcast reproduce ekinci --out runs/ekinci
    """
    from cashcast.cli.console import print_table
    from cashcast.output import new_folder, write_table
    from cashcast.papers.ekinci import ekinci_tables

    with new_folder(out, overwrite) as draft:
        tables = ekinci_tables()
        for name, table in tables.items():
            write_table(table, draft / f"{name}.csv")
    for number in (1, 2):
        cells = tables[f"table{number}"]
        both = cells.assign(
            cell=cells["computed"].map("{:.0f}".format) + " (" + cells["printed"].astype(str) + ")"
        )
        wide = both.astype({"atm": int}).pivot(index=["atm", "week"], columns="shortage", values="cell")
        wide = wide.add_prefix("g=").reset_index()
        gap = (cells["computed"] - cells["printed"]).abs().max()
        print_table(
            wide, f"Table {number}, scenario {number}: computed (printed). They differ by {gap:.2f} at most."
        )
    totals = tables["table3"]
    formats = {name: ".2f" if "percent" in name else ".0f" for name in totals.columns[1:-1]}
    print_table(totals, "Table 3: total costs", formats)
    print(
        "\nThe figures for g = 0.005 are inputs: the bank's data is private, so each cell's interval and "
        f"demand were recovered from them. The other five rates are predictions.\nTables: {out}"
    )
