"""Warnings of forecasts that are too good, or too far off, to be what they seem."""

import numpy as np

from cashcast.reading.forecasts.periods import demand_in
from cashcast.reading.notes import Notes
from forecasting.panel import Panel

_LEAST_ROWS, _TOO_GOOD, _OTHER_UNIT = 8, 1 / 3, 2.5


def warn_of_doubts(
    name: str, points: np.ndarray, rows: np.ndarray, firsts: np.ndarray, days: int, panel: Panel, notes: Notes
) -> None:
    """The yardstick sees the two weeks on either side of each period, which no true forecast does."""
    actual, *around = (demand_in(panel, panel.demand, rows, firsts + by, days) for by in (0, -14, -7, 7, 14))
    counts = np.isfinite(around).sum(axis=0)
    yardstick = np.nansum(around, axis=0) / np.where(counts > 1, counts, np.nan)
    if (known := np.isfinite(points + yardstick)).any() and yardstick[known].sum() > 0:
        ratio = points[known].sum() / yardstick[known].sum()
        if not 1 / _OTHER_UNIT < ratio < _OTHER_UNIT:
            notes.warn(
                f"The forecasts of {name} are {ratio:.3g} times the demand around their dates. Check their "
                f"unit, and that each is for {'a day' if days == 1 else 'a week'}."
            )
    known &= np.isfinite(actual)
    error, least = (np.abs(guess - actual)[known].sum() for guess in (points, yardstick))
    if known.sum() >= _LEAST_ROWS and error < _TOO_GOOD * least:
        notes.warn(
            f"The forecasts of {name} look too good to be true: they miss by "
            f"{error / actual[known].sum():.1%} of demand, and the mean of the weeks before and after by "
            f"{least / actual[known].sum():.1%}. Check that the model saw nothing after each cutoff."
        )
