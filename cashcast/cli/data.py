"""The finer flags for reading data, and the one way in which commands load it."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from cashcast.cli.console import note

if TYPE_CHECKING:
    from forecasting.panel import Panel


def _flag(metavar: str, purpose: str, panel: str = "Reading the data") -> Any:
    return Option(metavar=metavar, help=purpose, rich_help_panel=panel)


_EXTRA = "More about the fleet"
DateOrder = Annotated[str | None, _flag("dmy|mdy|ymd", "The order of day, month and year.")]
Decimal = Annotated[str | None, _flag(".|,", "The decimal mark in amounts.")]
Encoding = Annotated[str | None, _flag("NAME", "The text encoding, such as cp1254.")]
Count = Annotated[
    str | None, _flag("COL", "The column of withdrawal counts; rows if each row is one; or none.", _EXTRA)
]
Censored = Annotated[
    str | None, _flag("COL", "The column that marks stock-outs or downtime, or none.", _EXTRA)
]
Foreign = Annotated[str | None, _flag("COL", "The column of amounts on other banks' cards, or none.", _EXTRA)]
EventColumns = Annotated[str | None, _flag("COL,COL", "The columns that mark events, or none.", _EXTRA)]
Attributes = Annotated[str | None, _flag("FILE", "A table with one row for each ATM.", _EXTRA)]
Events = Annotated[str | None, _flag("FILE", "A table of past and future events: date, name.", _EXTRA)]
Paydays = Annotated[str | None, _flag("DAY,DAY", "Paydays, as days of the month (default 1,15).", _EXTRA)]
WeekStart = Annotated[str | None, _flag("WEEKDAY", "The week's first day (default monday).", _EXTRA)]


def load(source: Any, **options: Any) -> "Panel":
    """Reads the data as `cashcast.read` does, and says in one line what was found."""
    from cashcast.reading import inspect

    inspection = inspect(source, **options)
    note(inspection.headline)
    return inspection.panel
