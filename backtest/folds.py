"""Where the rolling origins fall, and which ATMs take part at each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from forecasting.calendar import DAY, Calendar
from forecasting.errors import InputError
from forecasting.panel import PERIOD_DAYS, Freq, Panel

SILENT_DAYS = 28
NOT_GIVEN = "not in the given forecasts"


@dataclass(frozen=True)
class Fold:
    """One origin, and what is forecast from it.

    Args:
        history_days: the length of a sliding window; None for an expanding one.
        path_days: a replay needs this many days of paths. With 0, quantiles are kept for load policies.
        total_by, min_history: the groups whose totals are kept, and the observed days that their ATMs need.
        levels: those of further intervals.
        not_given: the ATMs that a file of forecasts lacks. No model is scored on them.
    """

    cutoff: pd.Timestamp
    freq: Freq
    horizon: int
    gap: int
    level: float
    n_paths: int
    seed: int
    history_days: int | None = None
    path_days: int = 0
    total_by: str | None = None
    min_history: int = 1
    levels: tuple[float, ...] = ()
    not_given: tuple[str, ...] = ()

    @property
    def period_days(self) -> int:
        return PERIOD_DAYS[self.freq]

    @property
    def is_nightly(self) -> bool:
        """Whether it serves a policy that chooses visits each evening."""
        return self.path_days > 0

    @property
    def gap_days(self) -> int:
        """The days of lead time."""
        return self.gap * self.period_days

    @property
    def reach_days(self) -> int:
        """The days that a policy sees ahead."""
        return (self.gap + self.horizon) * self.period_days

    def first_day(self, calendar: Calendar) -> pd.Timestamp:
        """That of the first period forecast."""
        return first_period(self.cutoff, self.freq, calendar) + self.gap_days * DAY

    def reasons_to_skip(self, panel: Panel) -> np.ndarray:
        """For each ATM, why it takes no part at this origin, or ''."""
        reasons = self.faults(panel)
        return np.select(list(reasons.values()), list(reasons), "").astype(object)

    def faults(self, panel: Panel) -> dict[str, np.ndarray]:
        """For each of those reasons, the ATMs that it holds for."""
        seen = np.isfinite(panel.amounts[:, : panel.column(self.cutoff) + 1])
        count = seen.sum(axis=1, dtype=np.int32)
        return {
            "not started": count == 0,
            f"fewer than {self.min_history} observed days": count < self.min_history,
            f"silent for {SILENT_DAYS} days": ~seen[:, -SILENT_DAYS:].any(axis=1),
            NOT_GIVEN: panel.ids.isin(self.not_given),
        }


def first_period(cutoff: pd.Timestamp, freq: Freq, calendar: Calendar) -> pd.Timestamp:
    """The first day of the first whole period after the cutoff."""
    return cutoff + DAY if freq == "D" else calendar.next_week_start(cutoff + DAY)


def chosen_origins(panel: Panel, freq: Freq, gap: int, cutoffs: Sequence[str]) -> list[pd.Timestamp]:
    origins = sorted({pd.Timestamp(cutoff).as_unit("ns") for cutoff in cutoffs})
    for origin in origins:
        first = first_period(origin, freq, panel.calendar) + gap * PERIOD_DAYS[freq] * DAY
        if origin < panel.start or first > panel.end:
            raise InputError(
                f"The cutoff {origin:%Y-%m-%d} has no history or no outcome in the data, which runs from "
                f"{panel.start:%Y-%m-%d} to {panel.end:%Y-%m-%d}. Remove it from --cutoffs."
            )
        if panel.weekly_source and (panel.column(origin) + 1) % 7:
            raise InputError(
                f"The cutoff {origin:%Y-%m-%d} is inside a week, and the data has weekly totals only. Give "
                f"the last day seen, such as {panel.calendar.next_week_start(origin) - DAY:%Y-%m-%d}."
            )
    return origins


def rolling_origins(
    panel: Panel, freq: Freq, span: int, step: int, windows: int | None, most: int, min_history: int
) -> list[pd.Timestamp]:
    """Each origin's last day seen, oldest first, `step` periods apart.

    Args:
        span: the periods from the last origin to the end of the last whole period.
        windows: the number of origins; None for as many as there is history for, up to `most`.
    """
    period = PERIOD_DAYS[freq]
    last_day = panel.end
    if freq == "W":
        last_day = panel.calendar.next_week_start(panel.end - 5 * DAY) - DAY
    most_days_observed = np.isfinite(panel.amounts).cumsum(axis=1).max(axis=0)
    # Both are columns of the panel.
    earliest = int(np.searchsorted(most_days_observed, min_history))
    last = panel.column(last_day) - span * period
    possible = max((last - earliest) // (step * period) + 1, 0)
    if possible < (windows or 1):
        fewer = f"Use --windows {possible}, or lower" if possible else "Give more data, or lower"
        raise InputError(
            f"The data has room for {possible} windows: it covers {panel.n_days} days, and an ATM needs "
            f"{min_history} observed days before the first. {fewer} --horizon, --step or --min-history."
        )
    count = windows or min(possible, most)
    columns = last - step * period * np.arange(count)[::-1]
    return [panel.start + int(column) * DAY for column in columns]
