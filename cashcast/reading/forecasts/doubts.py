"""Warnings of forecasts that are too good, too far off or too sure to be what they seem."""

import numpy as np
from scipy.special import ndtr

from cashcast.reading.forecasts.periods import demand_in
from cashcast.reading.forecasts.values import Values
from cashcast.reading.notes import Notes
from forecasting.panel import Panel

_LEAST_ROWS = 8
_TOO_GOOD = 1 / 3
_OTHER_UNIT = 2.5
_MOST_ROWS = 200_000
# Coverage is low if it falls short by this much, and by this many standard errors.
_SHORTFALL = 0.1
_STANDARD_ERRORS = 3


def warn_of_doubts(
    name: str, values: Values, chosen: np.ndarray, rows: np.ndarray, days: int, panel: Panel, notes: Notes
) -> None:
    """Of the model's values at the positions `chosen`. `rows` holds each one's ATM and first day."""
    chosen = chosen[:: 1 + len(chosen) // _MOST_ROWS]
    atms, firsts = rows[chosen].astype(int).T
    actual = demand_in(panel, panel.demand, atms, firsts, days)
    # The yardstick sees the two weeks on either side of each period, which no true forecast does.
    around = [demand_in(panel, panel.demand, atms, firsts + shift, days) for shift in (-14, -7, 7, 14)]
    counts = np.isfinite(around).sum(axis=0)
    yardstick = np.nansum(around, axis=0) / np.where(counts > 1, counts, np.nan)
    points = values.point[chosen]
    _warn_of_unit(name, points, yardstick, days, notes)
    _warn_of_leak(name, points, yardstick, actual, notes)
    if values.spread is not None and values.scores is not None:
        _warn_of_coverage(name, values.spread[chosen], values.scores, actual, notes)


def _warn_of_unit(name: str, points: np.ndarray, yardstick: np.ndarray, days: int, notes: Notes) -> None:
    known = np.isfinite(points + yardstick)
    if yardstick[known].sum() <= 0:
        return
    ratio = points[known].sum() / yardstick[known].sum()
    if not 1 / _OTHER_UNIT < ratio < _OTHER_UNIT:
        notes.warn(
            f"The forecasts of {name} are {ratio:.3g} times the demand around their dates. Check their unit, "
            f"and that each is for {'a day' if days == 1 else 'a week'}. If a column holds no forecasts, "
            "give --forecast-columns COLUMN=ignore."
        )


def _warn_of_leak(
    name: str, points: np.ndarray, yardstick: np.ndarray, actual: np.ndarray, notes: Notes
) -> None:
    known = np.isfinite(points + yardstick + actual)
    error = np.abs(points - actual)[known].sum()
    least = np.abs(yardstick - actual)[known].sum()
    demand = actual[known].sum()
    if known.sum() >= _LEAST_ROWS and demand > 0 and error < _TOO_GOOD * least:
        notes.warn(
            f"The forecasts of {name} look too good to be true: they miss by {error / demand:.1%} of demand, "
            f"and the mean of the weeks before and after by {least / demand:.1%}. Check that the model saw "
            "nothing after each cutoff. If a column holds the outcome, give --forecast-columns COLUMN=actual."
        )


def _warn_of_coverage(
    name: str, quantiles: np.ndarray, scores: np.ndarray, actual: np.ndarray, notes: Notes
) -> None:
    lower = quantiles[:, 0]
    upper = quantiles[:, -1]
    known = np.isfinite(actual + lower + upper)
    if known.sum() < _LEAST_ROWS:
        return
    promised = ndtr(scores[-1]) - ndtr(scores[0])
    held = ((lower <= actual) & (actual <= upper))[known].mean()
    standard_error = np.sqrt(promised * (1 - promised) / known.sum())
    if promised - held > max(_SHORTFALL, _STANDARD_ERRORS * standard_error):
        notes.warn(
            f"The {promised:.0%} interval of {name} holds only {held:.0%} of the outcomes, so loads that "
            "trust it run short. Check its level. Conformal bounds need many windows. Without its bounds, "
            "a model gets the spread of its own errors."
        )
