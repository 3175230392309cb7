"""Where the rolling origins fall, and which ATMs take part at each."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from forecasting.calendar import DAY
from forecasting.errors import InputError
from forecasting.panel import PERIOD_DAYS, Freq, Panel

SILENT_DAYS = 28


@dataclass(frozen=True)
class Windows:
    """Rolling origins. All lengths but `min_history` are in periods of `freq`.

    Args:
        span: the periods that each origin is judged on. The last span ends with the last whole period.
        gap: the lead time between a cutoff and its span.
        count: the number of origins; None for as many as there is history for, up to `most`.
        min_history: the observed days that an ATM needs before an origin.
    """

    freq: Freq
    span: int
    step: int
    count: int | None
    most: int
    gap: int
    min_history: int

    def cutoffs(self, panel: Panel) -> list[pd.Timestamp]:
        """Each origin's last day seen, oldest first."""
        period = PERIOD_DAYS[self.freq] * DAY
        end = panel.end if self.freq == "D" else panel.calendar.next_week_start(panel.end - 5 * DAY) - DAY
        history = np.isfinite(panel.amounts).cumsum(axis=1).max(axis=0)
        earliest = int(np.searchsorted(history, self.min_history))
        last = panel.column(end) - (self.gap + self.span) * period.days
        possible = max((last - earliest) // (self.step * period.days) + 1, 0)
        if possible < (self.count or 1):
            fewer = f"Use --windows {possible}, or lower" if possible else "Give more data, or lower"
            raise InputError(
                f"The data has room for {possible} windows: it covers {panel.n_days} days, and an ATM needs "
                f"{self.min_history} observed days before the first. "
                f"{fewer} --horizon, --step or --min-history."
            )
        count = self.count or min(possible, self.most)
        return [panel.start + last * DAY - back * self.step * period for back in reversed(range(count))]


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
