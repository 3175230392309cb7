"""Printing for people. Results go to standard output; notes, warnings and errors to standard error."""

import re
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NoReturn

if TYPE_CHECKING:
    import pandas as pd

    from forecasting.panel import Panel

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def plain(text: object) -> str:
    """Text from users' files, without the characters that would steer a terminal."""
    return _CONTROL_CHARACTERS.sub("?", str(text))


def note(message: str) -> None:
    print(plain(message), file=sys.stderr)


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    note(f"Warning: {message}")


def fail(message: str, status: int = 2) -> NoReturn:
    note(f"Error: {message}")
    sys.exit(status)


def load(source: Any, **options: Any) -> "Panel":
    """Reads the data as `cashcast.read` does, and says in one line what was found."""
    from cashcast.reading import inspect

    inspection = inspect(source, **options)
    note(inspection.headline)
    return inspection.panel


def _usual_format(value: object) -> str:
    if not isinstance(value, float):
        return ""
    return ",.0f" if abs(value) >= 1000 else ".4g"


def print_table(table: "pd.DataFrame", title: str, formats: Mapping[str, str] | None = None) -> None:
    """Prints every cell whole, however narrow the terminal. `formats` maps columns to format specs."""
    import pandas as pd
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    def cell(value: object, column: str) -> Text:
        if pd.isna(value):
            return Text("")
        spec = (formats or {}).get(column, _usual_format(value))
        return Text(plain(format(value, spec)))

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column in table.columns:
        grid.add_column(Text(plain(column)), justify="left" if table[column].dtype == object else "right")
    for row in table.itertuples(index=False):
        grid.add_row(*(cell(value, column) for value, column in zip(row, table.columns, strict=True)))
    console = Console(width=10_000)
    console.print(Text(f"\n{plain(title)}", style="bold"), grid, sep="\n")
