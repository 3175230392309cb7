import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cashcast.cli import data as flags
from cashcast.cli.console import note, plain
from cashcast.cli.options import Amount, Atm, Country, Date, Overwrite, Sheet, Where


def command(
    data: Annotated[str, Argument(metavar="DATA", help="A file of withdrawals, nn5 or synthetic.")],
    out: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Write the observed rows: atm, date, amount.")
    ] = None,
    overwrite: Overwrite = False,
    atm: Atm = None,
    date: Date = None,
    amount: Amount = None,
    where: Where = None,
    sheet: Sheet = None,
    date_order: flags.DateOrder = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    count: flags.Count = None,
    censored: flags.Censored = None,
    foreign: flags.Foreign = None,
    event_columns: flags.EventColumns = None,
    attributes: flags.Attributes = None,
    events: flags.Events = None,
    country: Country = None,
    paydays: flags.Paydays = None,
    week_start: flags.WeekStart = None,
) -> None:
    """Say how a file is read and what is in it: gaps, zeros, outliers, late starters and silent ATMs.

    Example: cashcast inspect withdrawals.xlsx --where currency=EUR --out clean.csv
    """
    options = {name: value for name, value in locals().items() if name not in ("data", "out", "overwrite")}
    from cashcast.output import check_file, write_table
    from cashcast.reading import inspect

    if out is not None:
        check_file(out, overwrite, data, attributes, events)
    inspection = inspect(data, **options)
    # An id in another script must not stop the report on a console that cannot show it.
    codec = sys.stdout.encoding or "utf-8"
    print(plain(inspection).encode(codec, "backslashreplace").decode(codec))
    if out is not None:
        rows = inspection.panel.to_frame()
        write_table(rows, out)
        note(f"Wrote {len(rows):,} rows to {out}.")
