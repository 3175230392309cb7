from pathlib import Path
from typing import Annotated

from typer import Option

from cashcast.cli.flags import NeverLogs, Overwrite


def command(
    out: Annotated[Path, Option(metavar="DIR", help="A new folder for the tables and the plot.")],
    overwrite: Overwrite = False,
    no_mlflow: NeverLogs = False,
) -> None:
    """Nakamura, Nakagawa and Sandoh (1997, 1998): all five tables of spare cashboxes.

    Example: cashcast reproduce nakamura --out runs/nakamura
    """
    from cashcast.cli.console import print_table
    from cashcast.jobs.recording import save_files
    from cashcast.output import new_folder
    from cashcast.papers.nakamura import figure_1, nakamura_tables
    from cashcast.plots.cashboxes import box_costs

    with new_folder(out, overwrite) as draft:
        tables = nakamura_tables()
        plot = box_costs({"1997, Figure 1": figure_1()})
        save_files(draft, {name: table.cells for name, table in tables.items()}, {"1997_figure1": plot})
        verdicts = "".join(f"{table.title}\n{table.verdict}\n\n" for table in tables.values())
        (draft / "verdicts.txt").write_text(verdicts, encoding="utf-8")
    for table in tables.values():
        print_table(table.cells, table.title, {"idle_cost": ".6f", "printed_cost": ".6g", "cost": ".5f"})
        print(table.verdict)
    print(f"\nTables and plot: {out}")
