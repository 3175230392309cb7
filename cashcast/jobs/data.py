"""Reading a job's data, and checking it before the long work."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from backtest.folds import Fold
from cashcast.config.job import Job, require_service
from cashcast.config.no_effect import warn
from cashcast.config.settings import ReadingSettings, Settings
from cashcast.jobs.extrapolation import warn_of_extrapolation
from cashcast.jobs.memory import require_memory
from cashcast.jobs.models_check import library_models, warn_of_unrepeatable
from cashcast.reading.checks.last_days import LastDays, check_last_days
from cashcast.tracking.autologging import without_autologging
from forecasting.base import Forecaster
from forecasting.calendar import DAY
from forecasting.errors import InputError
from forecasting.library import try_out
from forecasting.panel import Panel

# Reads as `read` does. The command line's also says what it found.
Loader = Callable[..., Panel]
# Models round a horizon up to whole weeks, and a replay looks past its last origin.
_MARGIN_DAYS = 366


def already_read(panel: Panel) -> Loader:
    """A loader that gives this panel, whatever it is asked for."""
    return lambda *_, **__: panel


@without_autologging()
def read_fleet(job: Job, load: Loader, forward: bool = True) -> tuple[Panel, LastDays]:
    """The job's data, checked against its models, and what was found of its last days.

    A forecast or a plan looks `forward` from the data's end. A backtest does not.
    """
    settings = job.settings
    require_memory(job)
    panel = load(settings.data, **settings.reading())
    panel, last_days = whole_days(settings, job.replay, panel, forward)
    if job.replay:
        # A replay needs daily data, whatever the models' periods. The base class checks just that.
        any_model = next(iter(job.models.values()))
        Forecaster.check(any_model, panel, "D")
        require_service(panel, settings.no_service or [])
    for model in job.models.values():
        model.check(panel, settings.freq or "W")
    panel = _with_regressors_checked(job, panel, forward)
    _try_library_models(job, panel, forward)
    if not forward:
        warn_of_unrepeatable(job)
    return panel, last_days


def _folds(job: Job, panel: Panel, forward: bool) -> list[Fold]:
    experiment = job.experiment(panel)
    origins = [panel.end] if forward else experiment.origins(job.replay)
    return [experiment.fold(origin) for origin in origins]


def _try_library_models(job: Job, panel: Panel, forward: bool) -> None:
    """At the last origin, which has the most history: a model that fails there would fail at all."""
    adapters = library_models(job)
    if not adapters:
        return
    fold = _folds(job, panel, forward)[-1]
    known = panel.until(fold.cutoff, fold.history_days)
    for name, adapter in adapters:
        try_out(name, adapter, known, fold.freq)


def whole_days(settings: Settings, replay: bool, panel: Panel, forward: bool) -> tuple[Panel, LastDays]:
    """The data up to `until`, with stray rows and a part period set aside."""
    panel, last_days = _checked_end(panel, settings.until)
    if last_days.whole_until >= panel.end:
        return panel, last_days
    # After a part period, tomorrow stays tomorrow. But a weekly plan gives up no coming week for that,
    # and stray rows say nothing of today's date.
    periods_follow_the_end = replay or settings.freq == "D" or panel.weekly_source
    end_is_today = last_days.kind != "stray rows" or settings.until is not None
    if forward and periods_follow_the_end and end_is_today:
        return panel.unobserved_after(last_days.whole_until), last_days
    return panel.until(last_days.whole_until), last_days


def _with_regressors_checked(job: Job, panel: Panel, forward: bool) -> Panel:
    """They must cover every day that is planned or scored. Beyond those, their last values go on."""
    if panel.regressors is None:
        return panel
    others = [name for name, model in job.models.items() if not model.uses_regressors]
    if others:
        warn(f"The regressors have no effect on the forecasts of {', '.join(others)}.")
    if len(others) == len(job.models):
        return panel
    experiment = job.experiment(panel)
    fold = experiment.fold(panel.end)
    days_skipped = (fold.first_day(panel.calendar) - panel.end).days - 1
    days = days_skipped + fold.horizon * experiment.period_days
    atms = np.array(panel.atms)
    if forward:
        takes_part = fold.reasons_to_skip(panel) == ""
        panel.regressors.require(atms, panel.end + DAY, np.repeat(takes_part[:, None], days, axis=1))
    else:
        panel.regressors.require(atms, panel.start, np.isfinite(panel.amounts))
    warn_of_extrapolation(panel, _folds(job, panel, forward), forward)
    return replace(panel, regressors=panel.regressors.held_for(days + _MARGIN_DAYS))


def _checked_end(panel: Panel, until: str | None) -> tuple[Panel, LastDays]:
    """The data up to `until`, with a warning if its last days look incomplete or old."""
    last = pd.Timestamp(until or panel.end)
    if last < panel.start:
        raise InputError(f"until is {until}, before the data starts on {panel.start:%Y-%m-%d}. Move it.")
    panel = panel.until(last)
    days_of_last_week = panel.n_days % 7
    if panel.weekly_source and days_of_last_week and panel.n_days > 7:
        # A week's total is not known before its last day.
        panel = panel.unobserved_after(panel.end - days_of_last_week * DAY)
    found = check_last_days(panel.of_activity())
    if not found.kind and last > panel.end:
        found = LastDays("old data", panel.end, f"it ends on {panel.end:%Y-%m-%d}, and not on {until}")
    if found.kind:
        action = ", so they were set aside" if found.whole_until < panel.end else ""
        warn(f"{found.kind.capitalize()}: {found.finding}{action}. Check the export.")
    return panel, found


def read_if_named(
    settings: ReadingSettings, data: str | None, load: Loader, needing_data: Sequence[str]
) -> Panel | None:
    """None if there is no data; then no setting may be given that only data would use."""
    if data is not None:
        return load(data, **settings.reading())
    for name in (*needing_data, *settings.reading()):
        if getattr(settings, name) is not None:
            raise InputError(
                f"{name} is given, but there is no data. Name a file of withdrawals, or drop it."
            )
    return None
