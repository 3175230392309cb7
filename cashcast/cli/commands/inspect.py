from typing import Annotated, Any

from typer import Argument

from cashcast.cli import flags as groups
from cashcast.cli.console import note, plain


@groups.with_flags(groups.READING, groups.FLEET)
def command(
    data: Annotated[str, Argument(metavar="DATA", help="A file of withdrawals, nn5 or synthetic.")],
    out: groups.TableFile = None,
    overwrite: groups.Overwrite = False,
    no_mlflow: groups.NeverLogs = False,
    **options: Any,
) -> None:
    """Say how a file is read and what is in it: gaps, zeros, outliers, late starters and silent ATMs.

    Example: cashcast inspect withdrawals.xlsx --where currency=EUR --out clean.csv
    """
    from cashcast.output import check_file, write_table
    from cashcast.reading import inspect

    if out is not None:
        check_file(out, overwrite, data, options["attributes"], options["events"])
    inspection = inspect(data, **options)
    print(plain(inspection))
    if out is not None:
        rows = inspection.panel.to_frame()
        write_table(rows, out)
        note(f"Wrote {len(rows):,} rows to {out}.")
