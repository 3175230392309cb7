"""Reading a job's data, and checking it before the long work."""

from collections.abc import Callable, Sequence

import pandas as pd

from backtest.replay.replay import serviceable_days
from cashcast.config.job import Job
from cashcast.config.no_effect import warn
from cashcast.config.settings import ReadingSettings
from cashcast.reading.checks.last_days import LastDays, check_last_days
from forecasting.base import Forecaster
from forecasting.calendar import DAY
from forecasting.errors import InputError
from forecasting.panel import Panel

# Reads as `read` does. The command line's also says what it found.
Loader = Callable[..., Panel]


def read_fleet(job: Job, load: Loader, forward: bool = True) -> tuple[Panel, LastDays]:
    """The data up to `until`, with stray rows and a part period set aside. A backtest is not `forward`."""
    settings = job.settings
    panel, found = _checked_end(load(settings.data, **settings.reading()), settings.until)
    # Tomorrow stays tomorrow after a part period. Stray rows date nothing, and no coming week is given up.
    in_step = job.replay or settings.freq == "D" or panel.weekly_source
    if found.whole_until < panel.end:
        keeps_date = forward and in_step and (found.kind != "stray rows" or settings.until)
        panel = (panel.unobserved_after if keeps_date else panel.until)(found.whole_until)
    if job.replay:
        Forecaster.check(next(iter(job.models.values())), panel, "D")
        if not serviceable_days(panel, pd.date_range(panel.end, periods=28), settings.no_service or []).any():
            raise InputError("no_service leaves no day for deliveries. Remove a weekday from it.")
    for model in job.models.values():
        model.check(panel, settings.freq or "W")
    return panel, found


def _checked_end(panel: Panel, until: str | None) -> tuple[Panel, LastDays]:
    if (last := pd.Timestamp(until or panel.end)) < panel.start:
        raise InputError(f"until is {until}, before the data starts on {panel.start:%Y-%m-%d}. Move it.")
    panel = panel.until(last)
    if panel.weekly_source and panel.n_days % 7 and panel.n_days > 7:
        # A week's total is not known before its last day.
        panel = panel.unobserved_after(panel.end - panel.n_days % 7 * DAY)
    found = check_last_days(panel)
    if not found.kind and last > panel.end:
        found = LastDays("old data", panel.end, f"it ends on {panel.end:%Y-%m-%d}, and not on {until}")
    if found.kind:
        action = ", so they were set aside" * (found.whole_until < panel.end)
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
