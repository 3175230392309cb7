"""The cheapest fill days for the known demand in a file (Broda and others, 2014)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from backtest.service_days import serviceable_days
from forecasting.errors import InputError
from forecasting.panel import Panel
from optimization.schedule import FillSchedule, best_schedule


def schedule_fills(
    panel: Panel, no_service: Sequence[str], **terms: Any
) -> tuple[pd.DataFrame, FillSchedule]:
    """The fills as `date, amount`, with `atm` too for a group. `terms` are those of `best_schedule`."""
    if panel.weekly_source:
        raise InputError("The file has weekly totals, and a schedule needs days. Give daily demand.")
    days = panel.dates.strftime("%Y-%m-%d")
    unknown = np.argwhere(np.isnan(panel.amounts))
    if len(unknown):
        row, day = unknown[0]
        raise InputError(
            f"ATM {panel.atms[row]} has no demand for {days[day]}. Give a value for every day, even 0."
        )
    serviceable = serviceable_days(panel, panel.dates, no_service)
    best = best_schedule(panel.amounts, serviceable=serviceable, day_names=list(days), **terms)
    fills = pd.DataFrame(
        {
            "date": days[best.days].repeat(panel.n_atms),
            "atm": list(panel.atms) * len(best.days),
            "amount": best.amounts[:, best.days].T.ravel(),
        }
    )
    return fills.drop(columns="atm") if panel.n_atms == 1 else fills, best
