"""The columns of numbers, gathered by model: its point, and its bounds, quantiles or paths."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from cashcast.reading.cells.numbers import holds_numbers
from cashcast.reading.cells.table import Column, Table, names_of
from cashcast.reading.files.header import is_unnamed
from cashcast.reading.forecasts.names import Heading, heading_of
from cashcast.reading.forecasts.statement import Statement
from cashcast.reading.options import Options
from forecasting.errors import InputError

_NO_FORECASTS = (
    *("index", "level_0", "level", "horizon", "h", "step", "fold", "scale", "fallback", "method"),
    *("target_name", "quantile", "error", "residual"),
)
_PROPHET_COLUMNS = ("yhat", "yhat_lower", "yhat_upper")
_PROPHET_LEVEL = 80.0
_OUR_LEVEL = 95.0
# Quantiles for loading cash reach at least this high. Lower numbers are lags, orders or windows.
_LEAST_TOP_QUANTILE = 0.75
_CENTRES = ("point", "mean", "median")

Headings = dict[Column, Heading]


@dataclass
class ModelColumns:
    """`quantiles` are by their level, and `intervals` are the percentages that it has bounds for.

    `doubtful` are those of its quantiles that could be models, and `in_fractions` the bounds named as 0.95.
    """

    point: Column | None = None
    quantiles: dict[float, Column] = field(default_factory=dict)
    paths: list[Column] = field(default_factory=list)
    intervals: set[float] = field(default_factory=set)
    doubtful: list[Column] = field(default_factory=list)
    in_fractions: list[Column] = field(default_factory=list)


def is_prophet_prediction(table: Table) -> bool:
    """Prophet's `predict` gives every component of the model beside its forecast."""
    return {"yhat", "trend", "additive_terms"} <= {column.name for column in table.columns}


def number_columns(
    table: Table, keys: Mapping[str, Column], stated: Mapping[str, str], options: Options
) -> list[Column]:
    """Those that may hold forecasts."""
    skipped = [table.find(name) for name in (*_NO_FORECASTS, *options.regressors)]
    has_components = is_prophet_prediction(table)
    columns = []
    unused = []
    for column in table.besides(*keys.values()):
        if column.name in stated:
            if stated[column.name] != "ignore":
                columns.append(column)
        elif column in skipped or (has_components and column.name not in _PROPHET_COLUMNS):
            continue
        elif is_unnamed(column):
            table.notes.warn(f"{column.name.capitalize()} of {table.name} has no heading, and was not used.")
        elif holds_numbers(column) and column.distinct:
            columns.append(column)
        else:
            unused.append(column)
    if unused:
        table.notes.warn(f"{table.name} has no numbers in {names_of(unused)}, which was not used.")
    return columns


def model_columns(
    table: Table, columns: list[Column], stated: Mapping[str, str], statement: Statement
) -> tuple[dict[str, ModelColumns], float | str | None]:
    """By the model's name, which is '' where the columns name none. Also the level of bare bounds, if any."""
    names = [column.name for column in columns]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{table.name} has several columns named '{repeated[0]}'. Rename all but one.")
    headings = _headings(columns, stated)
    groups: dict[str, Headings] = {}
    for model, own in _by_model(headings).items():
        if _are_models_of_their_own(model, own, stated):
            for column in own:
                groups.setdefault(column.name, {})[column] = Heading(column.name, "point")
        else:
            groups.setdefault(model, {}).update(own)
    _give_nameless_spread_its_point(table, groups)
    level = _level_of_bare_bounds(table, groups, statement)
    models = {model: _gathered(table, own, level) for model, own in groups.items()}
    models = {model: own for model, own in models.items() if own.point or own.quantiles or own.paths}
    if not models:
        raise InputError(f"{table.name} has no forecasts. Add a column of numbers for each model.")
    return models, level


def ambiguity(table: Table, columns: list[Column], parts: str, example: str) -> InputError:
    first = columns[0].name
    return InputError(
        f"{names_of(columns)} in {table.name} could be models, or one model's {parts}. Say which for each: "
        f"--forecast-columns '{first}=point' for a model, or '{first}={example}'."
    )


def _headings(columns: list[Column], stated: Mapping[str, str]) -> Headings:
    names = {column.name for column in columns}
    headings = {column: _heading(column, stated, names) for column in columns}
    # ARIMA_p1 is a model if there is an ARIMA_p1-lo-80.
    owners = {heading.model for heading in headings.values()}
    for column in columns:
        if column.name in owners and column.name not in stated:
            headings[column] = Heading(column.name, "point")
    # A model that the user renamed keeps its bounds.
    renamed = {column.name: own.model for column, own in headings.items() if own.kind == "point"}
    return {column: own._replace(model=renamed.get(own.model, own.model)) for column, own in headings.items()}


def _heading(column: Column, stated: Mapping[str, str], names: set[str]) -> Heading:
    if column.name not in stated:
        return heading_of(column.name, names)
    if stated[column.name] == "point":
        return Heading(column.name, "point")
    return heading_of(stated[column.name])._replace(is_doubtful=False)


def _by_model(headings: Headings) -> dict[str, Headings]:
    groups: dict[str, Headings] = {}
    for column, heading in headings.items():
        groups.setdefault(heading.model, {})[column] = heading
    return groups


def _are_models_of_their_own(model: str, own: Headings, stated: Mapping[str, str]) -> bool:
    """Names that only look like parts: rolling_mean beside rolling_median, or a lone ARIMA_p1."""
    if any(column.name in stated for column in own):
        return False
    headings = list(own.values())
    if len(headings) == 1:
        return bool(model) and headings[0].kind not in ("lower", "upper")
    return all(heading.kind in _CENTRES for heading in headings)


def _give_nameless_spread_its_point(table: Table, groups: dict[str, Headings]) -> None:
    """Chronos has `predictions` beside `0.1`, and skforecast `pred` beside `lower_bound`."""
    nameless = groups.get("", {})
    if not nameless or any(heading.kind == "mean" for heading in nameless.values()):
        return
    if all(heading.kind in ("median", "parameter") for heading in nameless.values()):
        return
    points = [name for name, own in groups.items() if [one.kind for one in own.values()] == ["point"]]
    if len(points) > 1:
        column = next(iter(nameless))
        raise InputError(
            f"{names_of(nameless)} in {table.name} could belong to any of {', '.join(points)}. Name their "
            f"model, as in --forecast-columns '{column.name}={points[0]}-{_example(nameless[column])}'."
        )
    if points:
        groups[points[0]] |= groups.pop("")


def _example(heading: Heading) -> str:
    if heading.kind == "quantile":
        return f"q{heading.level:g}"
    return {"lower": "lo-80", "upper": "hi-80", "path": "path-0"}.get(heading.kind, heading.kind)


def _is_bare(heading: Heading) -> bool:
    return heading.kind in ("lower", "upper") and heading.level is None


def _level_of_bare_bounds(
    table: Table, groups: dict[str, Headings], statement: Statement
) -> float | str | None:
    """'none' if it is unknown, and None if no bound is bare."""
    bare = [column for own in groups.values() for column, heading in own.items() if _is_bare(heading)]
    if not bare:
        return None
    if statement.level is not None:
        return statement.level
    # Every stored config has a level of 95, so that one says nothing about Prophet's bounds.
    is_prophet = all(column.name in _PROPHET_COLUMNS for column in bare)
    if is_prophet and statement.job_level in (None, _OUR_LEVEL):
        level = _PROPHET_LEVEL
        source = "Prophet's default"
    elif statement.job_level is not None:
        level = statement.job_level
        source = "that of --level"
    elif table.find("fallback") and table.find("q0.9"):
        level = _OUR_LEVEL
        source = "cashcast's default"
    else:
        table.notes.warn(
            f"{names_of(bare)} in {table.name} name no level, and were not used. "
            "To use them, give their level, as in --forecast-level 80."
        )
        return "none"
    table.notes.warn(
        f"{names_of(bare)} name no level, and were taken as the ends of an interval of {level:g}%, {source}. "
        "If they are not, give --forecast-level."
    )
    return level


def _gathered(table: Table, own: Headings, bare_level: float | str | None) -> ModelColumns:
    model = ModelColumns()
    bounds: Headings = {}
    parameters = []
    for column, heading in own.items():
        if heading.kind in ("point", "mean"):
            if model.point is not None:
                raise InputError(
                    f"'{model.point.name}' and '{column.name}' are both one model's forecast. Rename one."
                )
            model.point = column
        elif heading.kind == "path":
            model.paths.append(column)
        elif heading.kind == "parameter":
            parameters.append(column)
        elif heading.kind in ("median", "quantile"):
            _add_quantile(table, model, column, 0.5 if heading.level is None else heading.level)
            if heading.is_doubtful:
                model.doubtful.append(column)
        elif heading.level is not None:
            bounds[column] = heading
        elif isinstance(bare_level, float | int):
            bounds[column] = heading._replace(level=bare_level)
    if model.doubtful and max(model.quantiles) < _LEAST_TOP_QUANTILE:
        raise ambiguity(table, model.doubtful, "quantiles", "M-q0.1")
    _check_paths(table, model.paths, own)
    _add_bounds(table, model, bounds)
    _leave_out_parameters(table, model, parameters)
    if model.point is None and not model.quantiles and any(map(_is_bare, own.values())):
        raise InputError(f"{table.name} has only bounds for a model, of no level. Give --forecast-level.")
    return model


def _add_quantile(table: Table, model: ModelColumns, column: Column, level: float) -> None:
    if not 0 < level < 1:
        raise InputError(
            f"Column '{column.name}' of {table.name} names no level between 0 and 100%. Rename it, or if it "
            f"is a model, give --forecast-columns '{column.name}=point'."
        )
    model.quantiles.setdefault(round(level, 9), column)


def _add_bounds(table: Table, model: ModelColumns, bounds: Headings) -> None:
    percents = {}
    for column, heading in bounds.items():
        assert heading.level is not None
        percents[column] = heading.level
    # Beside lower_2.5 or lo-80, a level under 1 is a percentage too.
    if all(percent < 1 for percent in percents.values()):
        model.in_fractions = list(percents)
        percents = {column: round(100 * fraction, 7) for column, fraction in percents.items()}
    lowers = {percents[column] for column in bounds if bounds[column].kind == "lower"}
    uppers = {percents[column] for column in bounds if bounds[column].kind == "upper"}
    # In lower_5 and upper_95 the numbers are percentiles, and not the widths of intervals.
    are_percentiles = lowers != uppers and {round(100 - percent, 7) for percent in lowers} == uppers
    for column, percent in percents.items():
        if are_percentiles:
            _add_quantile(table, model, column, percent / 100)
            continue
        reach = percent / 200 if bounds[column].kind == "upper" else -percent / 200
        _add_quantile(table, model, column, 0.5 + reach)
        model.intervals.add(percent)


def _check_paths(table: Table, paths: list[Column], own: Headings) -> None:
    """Samples are numbered in a row from 0. MA_s7 and MA_s28 are not."""
    doubtful = [column for column in paths if own[column].is_doubtful]
    numbers = sorted(int(re.findall(r"\d+", column.name)[-1]) for column in doubtful)
    if numbers != list(range(len(numbers))):
        raise ambiguity(table, doubtful, "sample paths", "M-path-0")


def _leave_out_parameters(table: Table, model: ModelColumns, parameters: list[Column]) -> None:
    """They do not say which distribution they belong to. Only a location can stand for a missing point."""
    locations = [column for column in parameters if column.name.lower().endswith(("loc", "mu"))]
    if model.point is None and not model.quantiles and locations:
        model.point = locations[0]
    unused = [column for column in parameters if column is not model.point]
    if unused and not model.quantiles and not model.paths:
        table.notes.warn(
            f"{names_of(unused)} in {table.name} describe a distribution, and were not used. "
            "For a model's own spread, give its bounds, quantiles or paths."
        )
