"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

_READING = "Reading the data"
Atm = Annotated[str | None, Option(metavar="COL", help="The column of ATM ids.", rich_help_panel=_READING)]
Date = Annotated[str | None, Option(metavar="COL", help="The column of dates.", rich_help_panel=_READING)]
Amount = Annotated[str | None, Option(metavar="COL", help="The column of amounts.", rich_help_panel=_READING)]
Where = Annotated[
    list[str] | None, Option(metavar="COL=VALUE", help="Keep only these rows.", rich_help_panel=_READING)
]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The workbook's sheet.", rich_help_panel=_READING)]

Config = Annotated[Path | None, Option(metavar="FILE.yaml", help="Settings from a file. Flags win.")]
Country = Annotated[str | None, Option(help="Holidays: ISO country and optional subdivision, as in GB-ENG.")]
Seed = Annotated[int | None, Option(help="Seed of all random numbers.", show_default="0")]
Json = Annotated[bool, Option("--json", help="Print the answer as JSON.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an earlier output.")]
NoMlflow = Annotated[bool, Option("--no-mlflow", help="Do not log the run to MLflow.")]
