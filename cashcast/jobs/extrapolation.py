"""Warning of a regressor whose value, on a day that is forecast, lies far outside its past."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from backtest.folds import Fold
from cashcast.config.no_effect import warn
from forecasting.calendar import DAY
from forecasting.panel import PERIOD_DAYS, Panel


def warn_of_extrapolation(panel: Panel, folds: Sequence[Fold], forward: bool) -> None:
    """Once for each regressor, at the first origin where it happens. A backtest is not `forward`."""
    assert panel.regressors is not None
    last_day = max(_last_day(fold, panel) for fold in folds)
    if not forward:
        last_day = min(last_day, panel.end)
    values = panel.regressors.on(panel.start, panel.column(last_day) + 1)
    for position, name in enumerate(panel.regressors.names):
        finding = _first_finding(values[..., position], panel, folds)
        if finding:
            warn(
                f"The regressor '{name}' is far outside its past: {finding}. A model can only guess its "
                "effect there, so those forecasts may be far off. Check the values, or leave it out of "
                "--regressors."
            )


def _first_finding(values: np.ndarray, panel: Panel, folds: Sequence[Fold]) -> str:
    """A value is far outside if it is further from the range of the past than that range is wide."""
    learnt_from = np.where(np.isfinite(panel.demand), values[:, : panel.n_days], np.nan)
    windows = pd.DataFrame(learnt_from.T).rolling(folds[0].history_days or panel.n_days, min_periods=1)
    lowest = windows.min().to_numpy()
    highest = windows.max().to_numpy()
    for fold in folds:
        low = lowest[panel.column(fold.cutoff), :, None]
        high = highest[panel.column(fold.cutoff), :, None]
        first_day = fold.first_day(panel.calendar)
        coming = values[:, panel.column(first_day) : panel.column(_last_day(fold, panel)) + 1]
        beyond = np.maximum(low - coming, coming - high)
        is_far = (beyond > high - low) & (beyond > 1e-9 * np.abs(coming))
        if is_far.any():
            is_far[fold.reasons_to_skip(panel) != ""] = False
        if is_far.any():
            row, day = np.argwhere(is_far)[0]
            finding = (
                f"it is {coming[row, day]:g} for ATM {panel.atms[row]} on "
                f"{first_day + int(day) * DAY:%Y-%m-%d}, and lay between {low[row, 0]:g} and "
                f"{high[row, 0]:g} up to the cutoff {fold.cutoff:%Y-%m-%d}"
            )
            atms = is_far.any(axis=1).sum()
            return finding if atms == 1 else f"{finding} ({atms:,} ATMs have such values)"
    return ""


def _last_day(fold: Fold, panel: Panel) -> pd.Timestamp:
    return fold.first_day(panel.calendar) + (fold.horizon * PERIOD_DAYS[fold.freq] - 1) * DAY
