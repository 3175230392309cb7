"""A panel as other forecasting libraries want it: `unique_id, ds, y` and the regressors, without gaps."""

import numpy as np
import pandas as pd

from forecasting.models._history import fill_gaps
from forecasting.panel import Panel
from forecasting.periods import current_period, first_whole_period
from forecasting.regressors import Regressors


def history_table(panel: Panel, period_days: int) -> pd.DataFrame:
    """Whole periods from each ATM's first, dated by their first day. Gaps are filled from earlier days."""
    first = first_whole_period(panel, period_days)
    periods = max((current_period(panel, period_days) - first).days // period_days, 0)
    days = fill_gaps(panel.demand)[:, panel.column(first) :][:, : periods * period_days]
    table = future_table(panel, first, periods, period_days)
    table.insert(2, "y", days.reshape(panel.n_atms, periods, period_days).sum(axis=2).ravel())
    return table.dropna(subset="y", ignore_index=True)


def future_table(panel: Panel, first: pd.Timestamp, periods: int, period_days: int) -> pd.DataFrame:
    """A row for each ATM and period, with each regressor's mean."""
    table = pd.DataFrame({"unique_id": np.array(panel.atms, dtype=object).repeat(periods)})
    table["ds"] = np.tile(pd.date_range(first, periods=periods, freq=f"{period_days}D"), panel.n_atms)
    if panel.regressors:
        taken = ("unique_id", "ds", "y", "cutoff")
        names = [f"{name}_" if name in taken else name for name in panel.regressors.names]
        means = period_means(panel.regressors, first, periods, period_days)
        table[names] = means.reshape(len(table), len(names))
    return table


def period_means(regressors: Regressors, first: pd.Timestamp, periods: int, period_days: int) -> np.ndarray:
    """ATMs × periods × names."""
    days = regressors.on(first, periods * period_days)
    return days.reshape(len(days), periods, period_days, len(regressors.names)).mean(axis=2)
