"""Where the rolling origins fall, and which ATMs take part at each."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from forecasting.calendar import DAY, Calendar
from forecasting.errors import InputError
from forecasting.panel import PERIOD_DAYS, Freq, Panel

SILENT_DAYS = 28


@dataclass(frozen=True)
class Fold:
    """One origin, and what is forecast from it.

    Args:
        history_days: the length of a sliding window; None for an expanding one.
        path_days: a replay needs this many days of paths. With 0, quantiles are kept for load policies.
        total_by, min_history: the groups whose totals are kept, and the observed days that their ATMs need.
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

    def first_day(self, calendar: Calendar) -> pd.Timestamp:
        """That of the first period forecast."""
        first = self.cutoff + DAY if self.freq == "D" else calendar.next_week_start(self.cutoff + DAY)
        return first + self.gap * PERIOD_DAYS[self.freq] * DAY


def rolling_origins(
    panel: Panel, freq: Freq, span: int, step: int, windows: int | None, most: int, min_history: int
) -> list[pd.Timestamp]:
    """Each origin's last day seen, oldest first, `step` periods apart.

    Args:
        span: the periods from the last origin to the end of the last whole period.
        windows: the number of origins; None for as many as there is history for, up to `most`.
    """
    period = PERIOD_DAYS[freq]
    end = panel.end if freq == "D" else panel.calendar.next_week_start(panel.end - 5 * DAY) - DAY
    earliest = int(np.searchsorted(np.isfinite(panel.amounts).cumsum(axis=1).max(axis=0), min_history))
    last = panel.column(end) - span * period
    possible = max((last - earliest) // (step * period) + 1, 0)
    if possible < (windows or 1):
        fewer = f"Use --windows {possible}, or lower" if possible else "Give more data, or lower"
        raise InputError(
            f"The data has room for {possible} windows: it covers {panel.n_days} days, and an ATM needs "
            f"{min_history} observed days before the first. {fewer} --horizon, --step or --min-history."
        )
    backs = reversed(range(windows or min(possible, most)))
    return [panel.start + (last - back * step * period) * DAY for back in backs]


def reasons_to_skip(panel: Panel, cutoff: pd.Timestamp, min_history: int) -> np.ndarray:
    """For each ATM, why it cannot be forecast from this cutoff, or ''."""
    seen = np.isfinite(panel.amounts[:, : panel.column(cutoff) + 1])
    count = seen.sum(axis=1)
    return np.select(
        [count == 0, count < min_history, ~seen[:, -SILENT_DAYS:].any(axis=1)],
        ["not started", f"fewer than {min_history} observed days", f"silent for {SILENT_DAYS} days"],
        "",
    ).astype(object)


def skipped_table(panel: Panel, reasons: dict[pd.Timestamp, np.ndarray]) -> pd.DataFrame:
    """`atm, cutoff, reason` for every ATM that an origin left out."""
    tables = [
        pd.DataFrame({"atm": panel.atms, "cutoff": cutoff, "reason": why}) for cutoff, why in reasons.items()
    ]
    return pd.concat([table[table["reason"] != ""] for table in tables], ignore_index=True)
