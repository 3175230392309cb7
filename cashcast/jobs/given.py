"""A job with forecasts from elsewhere: they decide its origins, its periods and some of its models."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from backtest.folds import first_period
from cashcast.config.job import any_daily, policies_of
from cashcast.config.no_effect import warn
from cashcast.config.settings import Settings
from cashcast.config.specs import FROM_FORECASTS
from cashcast.jobs.data import Loader, whole_days
from cashcast.jobs.practice import has_records
from cashcast.reading import read_forecasts
from cashcast.reading.forecasts import ForecastFile
from cashcast.reading.notes import counted
from forecasting.errors import InputError
from forecasting.given import GivenForecasts
from forecasting.panel import PERIOD_DAYS, Panel

_REPLAY_DAYS = 21


def with_forecasts(
    given: Settings, load: Loader, beside: Sequence[str] = (), forward: bool = False
) -> tuple[Settings, Loader]:
    """The settings with what `forecasts` implies, and a loader that does not read the data again.

    `beside` are the models that run too, unless `models` is given. A plan or a forecast is `forward`.
    """
    if given.forecasts is None:
        return given, load
    replay = (
        forward and (given.balances is not None or (has_records(given) and not given.policies))
    ) or any_daily(policies_of(given, replay=True) if given.policies else {})
    panel = load(given.data, **given.reading())
    last = min(panel.end, pd.Timestamp(given.until or panel.end))
    file = read_forecasts(given.forecasts, panel, given.level, last if forward else None, **given.reading())
    some = next(iter(file.models.values()))
    found: dict[str, Any] = {"models": _models(given.models, file, beside, only_one=forward)}
    found["freq"] = given.freq or ("D" if replay or some.period_days == 1 else "W")
    if file.week_start != panel.calendar.week_start:
        found["week_start"] = file.week_start
        panel = replace(panel, calendar=replace(panel.calendar, week_start=file.week_start))
    if file.intervals and given.level not in file.intervals and "level" not in given.model_fields_set:
        found["level"] = max(file.intervals)
    with warnings.catch_warnings(action="ignore"):
        known = whole_days(given.model_copy(update=found), replay, panel, forward)[0]
    cutoffs = [known.end] if forward else _cutoffs(given, file, some, known)
    if forward:
        _check_newest(file, some, known)
    else:
        found |= {"cutoffs": [f"{cutoff:%Y-%m-%d}" for cutoff in cutoffs]}
    found |= _span(given, file, some, cutoffs, known, found["freq"], replay)
    for spec in found["models"]:
        if isinstance(spec, Mapping) and isinstance(model := spec.get("model"), GivenForecasts):
            _warn_of_first_spread(spec["name"], model, cutoffs[0], forward)
    return given.model_copy(update=found), lambda *_, **__: panel


def _models(specs: list[Any] | None, file: ForecastFile, beside: Sequence[str], only_one: bool) -> list[Any]:
    """A name in `specs` that is in the file means that column. With none such, all its models take part."""

    def in_file(spec: Any) -> str | None:
        is_stored = isinstance(spec, Mapping) and spec.get("model") == FROM_FORECASTS
        name = spec.get("name") if is_stored else spec
        return name if isinstance(name, str) and name in file.models else None

    if specs is None:
        specs = [
            {"model": name, "name": f"cashcast {name}"} if name in file.models else name for name in beside
        ]
    named = [name for name in map(in_file, specs) if name]
    if only_one and specs and not named:
        raise InputError(
            f"{file.name} has no model {specs[0]!r}. Leave out --models, or choose from: "
            f"{', '.join(file.models)}."
        )
    ours = [spec for spec in specs if not in_file(spec)]
    return [*({"model": file.models[name], "name": name} for name in named or file.models), *ours]


def _cutoffs(given: Settings, file: ForecastFile, model: GivenForecasts, panel: Panel) -> list[pd.Timestamp]:
    """The file's own that have an outcome, or those of them that `cutoffs` or `windows` choose."""
    usable = list(model.cutoffs[(model.cutoffs >= panel.start) & (model.starts <= panel.end)])
    span = f"{model.cutoffs[0]:%Y-%m-%d} to {model.cutoffs[-1]:%Y-%m-%d}"
    if not usable:
        raise InputError(
            f"The cutoffs of {file.name}, {span}, have no outcome in the data, {panel.start:%Y-%m-%d} to "
            f"{panel.end:%Y-%m-%d}. Give forecasts of past days, or use plan for coming ones."
        )
    if given.cutoffs:
        if lacking := [day for day in given.cutoffs if pd.Timestamp(day) not in usable]:
            raise InputError(
                f"{file.name} has no forecast with an outcome from the cutoff {lacking[0]}. A cutoff is the "
                f"last day seen, such as {usable[-1]:%Y-%m-%d}. Give some of its own, or leave out --cutoffs."
            )
        return list(map(pd.Timestamp, given.cutoffs))
    if (given.windows or 0) > len(usable):
        raise InputError(f"{file.name} has {counted(len(usable), 'cutoff')} to score. Lower --windows.")
    return usable[-(given.windows or 0) :]


def _check_newest(file: ForecastFile, model: GivenForecasts, panel: Panel) -> None:
    if (at := model.newest(panel.end)) < 0:
        raise InputError(
            f"The forecasts in {file.name} were made on {model.cutoffs[0]:%Y-%m-%d} or later, and the data's "
            f"last whole day is {panel.end:%Y-%m-%d}. Give the data that they were made from."
        )
    if model.cutoffs[at] < panel.end:
        warn(
            f"The newest forecasts in {file.name} were made on {model.cutoffs[at]:%Y-%m-%d}, and have not "
            f"seen the data up to {panel.end:%Y-%m-%d}."
        )


def _span(
    given: Settings,
    file: ForecastFile,
    model: GivenForecasts,
    cutoffs: list[pd.Timestamp],
    panel: Panel,
    freq: Any,
    replay: bool,
) -> dict[str, int]:
    """The `gap` and `horizon` that the file covers from every cutoff, unless they were given."""
    days, length = PERIOD_DAYS[freq], model.mean.shape[2] * model.period_days
    leads = [(model.starts[model.newest(at)] - first_period(at, freq, panel.calendar)).days for at in cutoffs]
    first, stop = max(-(-max(leads) // days), 0), (min(leads) + length) // days
    # In a replay, the gap is the lead time of orders.
    gap = given.gap if replay or "gap" in given.model_fields_set else first
    horizon = given.horizon or min(stop - gap, _REPLAY_DAYS // days if replay else stop)
    if horizon < 1 or gap + horizon > stop or (gap < first and not replay):
        unit = "day" if days == 1 else "week"
        covered = f"{unit}s {first + 1} to {stop}" if stop > first else f"no whole {unit}"
        raise InputError(
            f"{file.name} covers {covered} after {cutoffs[-1]:%Y-%m-%d}, and {unit}s {gap + 1} to "
            f"{gap + max(horizon, 1)} are needed. Give newer or longer forecasts, or change --horizon or "
            "--gap."
        )
    return {"gap": gap, "horizon": horizon}


def _warn_of_first_spread(name: str, model: GivenForecasts, cutoff: pd.Timestamp, forward: bool) -> None:
    if model.quantiles is None and model.paths is None and model.newest(cutoff) == 0:
        remedy = "Add its earlier forecasts" if forward else "--windows can leave the first cutoffs out"
        warn(
            f"{name} has points alone, and none from before {cutoff:%Y-%m-%d}. Until its own errors are "
            f"known, its spread is that of a recent mean. {remedy}."
        )
