"""The whole fleet's data, and what any chunk of a replay learns from all of it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from backtest.note_mix import learnt_shares, mix_day
from forecasting.panel import Panel


class FleetRecords:
    """`daily` is the panel without its log, which is slow to cut. What the log tells is worked out once."""

    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self.daily = panel if panel.transactions is None else replace(panel, transactions=None)
        self._hourly: dict[pd.Timestamp, np.ndarray | None] = {}
        self._notes: dict[pd.Timestamp, np.ndarray | None] = {}

    def hourly_shares(self, evening: pd.Timestamp) -> np.ndarray | None:
        """ATMs × 24, as known then."""
        if evening not in self._hourly:
            self._hourly[evening] = _hourly_shares(self._panel.until(evening))
        return self._hourly[evening]

    def note_shares(self, denominations: np.ndarray, evening: pd.Timestamp) -> np.ndarray | None:
        """ATMs × denominations, as last learnt by then."""
        day = mix_day(self._panel, evening)
        if day not in self._notes:
            self._notes[day] = learnt_shares(self._panel, denominations, evening)
        return self._notes[day]


def _hourly_shares(panel: Panel) -> np.ndarray | None:
    log = panel.transactions
    if log is None or log.empty:
        return None
    counts = np.zeros((panel.n_atms, 24))
    np.add.at(counts, (panel.ids.get_indexer(log["atm"]), log["time"].dt.hour), 1)
    # An ATM with few withdrawals leans on the fleet's profile.
    counts += 24 * counts.sum(axis=0) / counts.sum()
    return counts / counts.sum(axis=1, keepdims=True)
