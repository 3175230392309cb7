"""What each column of a table of forecasts holds."""

import re
from dataclasses import dataclass, field
from pathlib import PurePath

from cashcast.reading.cells.numbers import holds_numbers
from cashcast.reading.cells.table import Column, Table, names_of
from cashcast.reading.files.header import is_unnamed
from cashcast.reading.options import Options
from forecasting.errors import InputError

_KEYS = {
    "atm": ("unique_id", "atm", "atm_id", "item_id", "series_id", "id"),
    "date": ("ds", "date", "timestamp", "time"),
    "cutoff": ("cutoff", "cutoff_date", "origin"),
    "actual": ("y", "actual", "target"),
    "model": ("model",),
    "path": ("path", "sample", "sample_id", "draw"),
}
_NO_FORECASTS = ("index", "level_0", "horizon", "h", "step", "fold", "scale", "fallback", "method")
_OF_MODEL = r"(?:(?P<model>.+?)[-_ ])??"
_BOUND = re.compile(_OF_MODEL + r"(?P<side>lo|hi|lower|upper)(?:[-_ ]?(?P<level>\d+(?:\.\d+)?))?", re.I)
_QUANTILE = re.compile(rf"(?:{_OF_MODEL}(?:q|ql|p|quantile)[-_ ]?|(?=0?\.))(?P<level>\d*\.?\d+)", re.I)
_PATH = re.compile(_OF_MODEL + r"(?:path|sample|draw)[-_ ]?\d+", re.I)
_CENTRE = re.compile(_OF_MODEL + r"(?P<kind>mean|median)|forecast|prediction|point|value", re.I)


@dataclass
class ModelColumns:
    """`quantiles` are by their level, and `intervals` are the percentages that it has bounds for."""

    point: Column | None = None
    quantiles: dict[float, Column] = field(default_factory=dict)
    paths: list[Column] = field(default_factory=list)
    intervals: set[float] = field(default_factory=set)


def has_forecasts(table: Table) -> bool:
    return any(map(table.find, _KEYS["date"]))


def key_columns(table: Table, options: Options) -> dict[str, Column]:
    own = {"atm": options.atm, "date": options.date}
    keys = {}
    for role, names in _KEYS.items():
        if found := next(filter(None, map(table.find, filter(None, (*names, own.get(role))))), None):
            keys[role] = found
    if "date" not in keys:
        raise InputError(
            f"{table.name} has no column of dates among {names_of(table.columns)}. Name the columns "
            "unique_id, ds and cutoff, with one more for each model."
        )
    return keys


def model_columns(
    table: Table, keys: dict[str, Column], options: Options, level: float
) -> dict[str, ModelColumns]:
    """By the model's name, which is '' where the columns name none. `level` is that of bare bounds."""
    skipped = [*keys.values(), *map(table.find, (*_NO_FORECASTS, *options.regressors))]
    columns = [column for column in table.besides(*skipped) if not is_unnamed(column)]
    if others := [column for column in columns if not holds_numbers(column) or not column.distinct]:
        table.notes.warn(f"{table.name} has no numbers in {names_of(others)}, which was not used.")
    models: dict[str, ModelColumns] = {}
    names = {column.name for column in columns}
    for column in (column for column in columns if column not in others):
        patterns = (pattern.fullmatch(column.name) for pattern in (_BOUND, _QUANTILE, _PATH, _CENTRE))
        found = next(filter(None, patterns), None)
        # 'Window_mean' is a model's own name, unless other columns begin as it does.
        if found and found["model"] and found.re is not _BOUND:
            found = found if sum(name.startswith(found["model"]) for name in names) > 1 else None
        own = models.setdefault((found["model"] or "") if found else column.name, ModelColumns())
        if found and found.re is _PATH:
            own.paths.append(column)
        elif found and (share := _level(table, found, own, level)) is not None:
            if not 0 < share < 1:
                raise InputError(
                    f"Column '{column.name}' of {table.name} names no level below 100%. Rename it."
                )
            own.quantiles.setdefault(round(share, 9), column)
        elif own.point is None:
            own.point = column
        else:
            raise InputError(
                f"'{own.point.name}' and '{column.name}' are both one model's forecast. Rename one."
            )
    if not models:
        raise InputError(f"{table.name} has no forecasts. Add a column of numbers for each model.")
    return models


def default_name(table: Table) -> str:
    return PurePath(table.name).name.partition(".")[0] or "forecasts"


def _level(table: Table, found: re.Match, model: ModelColumns, bare: float) -> float | None:
    if found.re is _CENTRE:
        return 0.5 if (found["kind"] or "").lower() == "median" else None
    if found.re is _QUANTILE:
        return float(found["level"]) / (1 if float(found["level"]) < 1 and "." in found["level"] else 100)
    is_upper, percent = found["side"].lower() in ("hi", "upper"), float(found["level"] or bare)
    if is_upper and not found["level"]:
        table.notes.warn(
            f"'{found[0]}' names no level, and was taken as the end of a {bare:g}% interval. "
            "If it is not, give --level."
        )
    model.intervals.add(percent)
    return 0.5 + percent / 200 * (1 if is_upper else -1)
