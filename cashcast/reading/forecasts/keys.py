"""The columns that say what a forecast is for: its ATM, date, cutoff, model and path."""

from collections.abc import Collection, Mapping
from fnmatch import fnmatchcase

from cashcast.reading.cells.dates import date_kind
from cashcast.reading.cells.numbers import holds_numbers
from cashcast.reading.cells.table import Column, Table, names_of
from cashcast.reading.files.header import is_unnamed
from cashcast.reading.options import Options
from forecasting.errors import InputError

ROLES = {
    # fable numbers its folds in `.id`, which must not pass for `id`.
    "fold": ("fold", ".id", "window", "split"),
    "atm": ("unique_id", "atm", "atm_id", "item_id", "series_id", "id"),
    "date": ("ds", "date", "timestamp", "time"),
    "cutoff": ("cutoff", "cutoff_date", "origin", "train_end"),
    "horizon": ("horizon", "h"),
    "actual": ("y", "actual", "target", "actuals", "y_true", "observed"),
    "model": ("model",),
    "path": ("path", "sample", "sample_id", "draw", ".rep"),
}
# A plan's file lacks these columns, though it may share the settings of a backtest.
_MAY_BE_ABSENT = ("actual", "cutoff", "fold", "horizon", "ignore")


def has_forecasts(table: Table) -> bool:
    """Picks the sheet of a workbook."""
    is_named = any(table.find(name) for name in ROLES["date"])
    return is_named or any(date_kind(column) == "date" for column in table.columns)


def stated_columns(table: Table, stated: Mapping[str, str]) -> dict[str, str]:
    """By a column's name in the table, the role or the other name that the user gave it."""
    found: dict[str, str] = {}
    for pattern, meaning in stated.items():
        names = _matching_names(table, pattern)
        role = next((role for role, usual in ROLES.items() if meaning in (role, usual[0])), meaning)
        if not names:
            message = f"{table.name} has no column '{pattern}', which --forecast-columns names."
            if role not in _MAY_BE_ABSENT:
                raise InputError(f"{message} Choose from: {names_of(table.columns, 30)}.")
            table.notes.warn(message)
        found |= dict.fromkeys(names, role)
    return found


def _matching_names(table: Table, pattern: str) -> list[str]:
    if "*" in pattern:
        return [column.name for column in table.columns if fnmatchcase(column.name, pattern)]
    column = table.find(pattern)
    return [column.name] if column else []


def key_columns(
    table: Table, stated: Mapping[str, str], options: Options, atms: Collection[str]
) -> dict[str, Column]:
    """By role. Those that are neither stated nor have a usual name are known by their cells."""
    keys: dict[str, Column] = {}
    for column in table.columns:
        role = stated.get(column.name)
        if role in keys:
            raise InputError(f"--forecast-columns gives the role {role} to several columns. Give it to one.")
        if role in ROLES:
            keys[role] = column

    def is_free(column: Column | None) -> bool:
        return column is not None and column.name not in stated and column not in keys.values()

    as_in_data = {"atm": options.atm, "date": options.date, "actual": options.amount}
    for role, usual in ROLES.items():
        for name in filter(None, (*usual, as_in_data.get(role))):
            named = _named(table, name)
            if role not in keys and named and is_free(named):
                keys[role] = named

    # fable keeps a whole distribution, as text, under the name of the series.
    if "actual" in keys and keys["actual"].name not in stated and not holds_numbers(keys["actual"]):
        del keys["actual"]

    free = list(filter(is_free, table.columns))
    by_cells = {
        "date": [column for column in free if date_kind(column) == "date"],
        "atm": [column for column in free if _holds_ids(column, atms)],
    }
    for role, columns in by_cells.items():
        if role not in keys and len(columns) == 1:
            keys[role] = columns[0]
    if "date" not in keys:
        raise InputError(
            f"{table.name} has no column of dates among {names_of(table.columns)}. Name the columns "
            "unique_id, ds and cutoff, with one more for each model, or give --forecast-columns COLUMN=date."
        )
    return keys


def _named(table: Table, name: str) -> Column | None:
    if name.startswith("."):
        return next((column for column in table.columns if column.name == name), None)
    return table.find(name)


def _holds_ids(column: Column, atms: Collection[str]) -> bool:
    """skforecast's ids are in `level`. Any other named column of numbers is more likely a forecast."""
    if holds_numbers(column) and column.name != "level" and not is_unnamed(column):
        return False
    cells = column.sample()
    return 2 * sum(cell in atms for cell in cells) > len(cells)
