"""A job with forecasts from elsewhere: they decide its origins, its periods and some of its models."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from backtest import Experiment
from backtest.folds import Fold, first_period
from cashcast.config.job import BACKTEST_HISTORY, REPLAY_HORIZON_DAYS, any_daily, policies_of
from cashcast.config.no_effect import warn, warn_of_settings
from cashcast.config.rates import PERIOD_NAMES
from cashcast.config.settings import OF_FORECASTS, Settings
from cashcast.config.specs import FROM_FORECASTS
from cashcast.jobs import given_summary
from cashcast.jobs.data import Loader, already_read, whole_days
from cashcast.jobs.practice import has_records
from cashcast.reading import read_forecasts
from cashcast.reading.forecasts import ForecastFile, Statement
from cashcast.reading.forecasts.cutoffs import JOB_CUTOFFS
from cashcast.reading.notes import counted
from forecasting.errors import InputError
from forecasting.given import GivenForecasts
from forecasting.panel import PERIOD_DAYS, Panel


def with_forecasts(
    given: Settings, load: Loader, beside: Sequence[str] = (), forward: bool = False
) -> tuple[Settings, Loader]:
    """The settings with what `forecasts` implies, and a loader that does not read the data again.

    `beside` are the models that run too, unless `models` is given. A plan or a forecast is `forward`.
    """
    if given.forecasts is None:
        # A job that has read the file already sets it to None for the runs inside it.
        if "forecasts" not in given.model_fields_set:
            warn_of_settings(given, OF_FORECASTS, "without forecasts")
        return given, load
    replay = _is_replay(given, forward)
    panel = load(given.data, **given.reading())
    statement = _statement(given, panel, forward, replay)
    file = read_forecasts(given.forecasts, panel, statement, **given.reading())
    names, other_models = _models(given.models, file, beside, only_one=forward)
    first_model = file.models[names[0]]

    found = _settled_by(file, given)
    is_daily = replay or first_model.period_days == 1
    found["freq"] = given.freq or ("D" if is_daily else "W")
    if file.week_start != panel.calendar.week_start:
        found["week_start"] = file.week_start
        panel = replace(panel, calendar=replace(panel.calendar, week_start=file.week_start))
    # The job warns of the data's last days when it takes the data in itself.
    with warnings.catch_warnings(action="ignore"):
        known, _ = whole_days(given.model_copy(update=found), replay, panel, forward)

    if forward:
        _check_newest(file, first_model, known)
        cutoffs = [known.end]
    else:
        cutoffs = _cutoffs(given, file, first_model, known)
        found["cutoffs"] = [f"{cutoff:%Y-%m-%d}" for cutoff in cutoffs]
        if not given.cutoffs:
            # They are spent on choosing the cutoffs, of which a window may have several.
            found["windows"] = None
    found |= _span(given, file, first_model, cutoffs, known, found["freq"], replay)

    experiment = Experiment(
        known,
        {name: file.models[name] for name in names},
        freq=found["freq"],
        horizon=found["horizon"],
        gap=found["gap"],
        min_history=given.min_history or (1 if forward else BACKTEST_HISTORY),
    )
    folds = [experiment.fold(cutoff) for cutoff in cutoffs]
    file_models = _summarized_models(file, names, folds, known, forward, replay)
    found["models"] = [*file_models, *other_models]
    return given.model_copy(update=found), already_read(panel)


def _summarized_models(
    file: ForecastFile, names: list[str], folds: list[Fold], known: Panel, forward: bool, replay: bool
) -> list[dict[str, Any]]:
    """Tells the user how the file was read. Returns its models' specs, each of which carries that summary."""
    counts = given_summary.rows_by_cause(file, folds, known, forward, replay)
    given_summary.print_summary(file, counts, forward)
    given_summary.check_share(file, counts, forward)
    summary = given_summary.summary_table(file, names, folds, counts)
    specs = []
    for name, about in zip(names, summary.to_dict("records"), strict=True):
        _warn_of_first_spread(name, file.models[name], folds[0].cutoff, forward)
        specs.append({"model": replace(file.models[name], about=about), "name": name})
    return specs


def _is_replay(given: Settings, forward: bool) -> bool:
    if forward and given.balances is not None:
        return True
    if not given.policies:
        return forward and has_records(given)
    return any_daily(policies_of(given, replay=True))


def _statement(given: Settings, panel: Panel, forward: bool, replay: bool) -> Statement:
    today = min(panel.end, pd.Timestamp(given.until or panel.end))
    return Statement(
        columns=given.forecast_columns or {},
        level=given.forecast_level,
        cutoffs=given.forecast_cutoffs,
        dates=given.forecast_dates,
        job_level=given.level if "level" in given.model_fields_set else None,
        job_cutoffs=given.cutoffs,
        today=today if forward else None,
        in_step=forward or replay,
    )


def _settled_by(file: ForecastFile, given: Settings) -> dict[str, Any]:
    """What was taken from `level` and `cutoffs`. A stored config has both, and must read the file alike."""
    found: dict[str, Any] = {}
    if file.bare_level is not None:
        found["forecast_level"] = file.bare_level
    elif given.forecast_level is not None:
        warn(f"forecast_level has no effect, since {file.name} has no bounds without a level.")
    if file.cutoff_source == JOB_CUTOFFS:
        found["forecast_cutoffs"] = given.cutoffs
    return found


def _models(
    specs: list[Any] | None, file: ForecastFile, beside: Sequence[str], only_one: bool
) -> tuple[list[str], list[Any]]:
    """The names of the file's models that take part, and the other specs.

    A name in `specs` that is in the file means that column. With none such, all its models take part.
    """

    def in_file(spec: Any) -> str | None:
        is_stored = isinstance(spec, Mapping) and spec.get("model") == FROM_FORECASTS
        name = spec.get("name") if is_stored else spec
        if is_stored and name not in file.models:
            raise InputError(
                f"The config names the model {name!r}, and {file.name} has {', '.join(file.models)}. "
                "Give --models to choose anew."
            )
        return name if isinstance(name, str) and name in file.models else None

    if specs is None:
        # Our model gets another name if the file has one that is called the same.
        specs = [
            {"model": name, "name": f"cashcast {name}"} if name in file.models else name for name in beside
        ]
    named = [name for name in map(in_file, specs) if name]
    if only_one and specs and not named:
        raise InputError(
            f"{file.name} has no model {specs[0]!r}. Leave out --models, or choose from: "
            f"{', '.join(file.models)}."
        )
    others = [spec for spec in specs if not in_file(spec)]
    return named or list(file.models), others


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
        lacking = [day for day in given.cutoffs if pd.Timestamp(day) not in usable]
        if lacking:
            raise InputError(
                f"{file.name} has no forecast with an outcome from the cutoff {lacking[0]}. A cutoff is the "
                f"last day seen, such as {usable[-1]:%Y-%m-%d}. Give some of its own, or leave out --cutoffs."
            )
        return sorted(map(pd.Timestamp, given.cutoffs))
    windows = [[cutoff for cutoff in window if cutoff in usable] for window in file.windows]
    windows = [window for window in windows if window]
    wanted = given.windows or len(windows)
    if wanted > len(windows):
        raise InputError(f"{file.name} has {counted(len(windows), 'cutoff')} to score. Lower --windows.")
    return [cutoff for window in windows[-wanted:] for cutoff in window]


def _check_newest(file: ForecastFile, model: GivenForecasts, panel: Panel) -> None:
    newest = model.newest(panel.end)
    if newest < 0:
        raise InputError(
            f"The forecasts in {file.name} were made on {model.cutoffs[0]:%Y-%m-%d} or later, and the data's "
            f"last whole day is {panel.end:%Y-%m-%d}. Give the data that they were made from."
        )
    if model.cutoffs[newest] < panel.end:
        warn(
            f"The newest forecasts in {file.name} were made on {model.cutoffs[newest]:%Y-%m-%d}, and have "
            f"not seen the data up to {panel.end:%Y-%m-%d}."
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
    period_days = PERIOD_DAYS[freq]
    days_covered = model.mean.shape[2] * model.period_days
    # For each cutoff: the days from the job's first period to the start of the file's forecast.
    leads = []
    for cutoff in cutoffs:
        start = model.starts[model.newest(cutoff)]
        leads.append((start - first_period(cutoff, freq, panel.calendar)).days)
    # Every cutoff has the periods from `first` up to, but without, `stop`.
    first = max(math.ceil(max(leads) / period_days), 0)
    stop = (min(leads) + days_covered) // period_days

    # In a replay, the gap is the lead time of orders.
    gap = given.gap if replay or "gap" in given.model_fields_set else first
    longest_horizon = REPLAY_HORIZON_DAYS // period_days if replay else stop
    horizon = given.horizon or min(stop - gap, longest_horizon)
    starts_too_late = gap < first and not replay
    ends_too_soon = horizon < 1 or gap + horizon > stop
    if starts_too_late or ends_too_soon:
        unit = PERIOD_NAMES[freq]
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
