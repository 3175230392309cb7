"""Columns that the user gives by their number, as in `--amount 7`."""

from dataclasses import replace
from typing import Any

from cashcast.reading.cells.table import Table
from cashcast.reading.options import ONE_COLUMN, Options

_MANY_COLUMNS = ("event_columns", "regressors", "attribute_columns")


def with_names_for_numbers(table: Table, options: Options) -> tuple[Table, Options]:
    """The options with each column's number replaced by its name, and the table with that name unique.

    A heading that is itself that number comes first. Numbers hold for this table, not for side files.
    """
    columns = list(table.columns)
    headings = [column.name for column in table.columns]

    def name_of(given: str) -> str:
        if not given.isdecimal() or table.find(given):
            return given
        for place, column in enumerate(table.columns):
            if column.number != int(given):
                continue
            if headings.count(column.name) > 1:
                columns[place] = replace(column, name=f"{column.name} ({given})")
            return columns[place].name
        return given

    named: dict[str, Any] = {"where": {name_of(given): values for given, values in options.where.items()}}
    for option in ONE_COLUMN:
        if given := getattr(options, option):
            named[option] = name_of(given)
    for option in _MANY_COLUMNS:
        if given := getattr(options, option):
            named[option] = tuple(map(name_of, given))
    return replace(table, columns=columns), replace(options, **named)
