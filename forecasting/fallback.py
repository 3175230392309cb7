"""The simple model that stands in wherever another gives no usable forecast.

It draws gamma noise around the weekday means of the last eight weeks. An ATM that has paid out nothing for
four weeks counts as dead, and gets a forecast of zero.
"""

from dataclasses import replace

import numpy as np

from forecasting.forecast import Forecast
from forecasting.panel import Panel
from forecasting.request import Request

_RECENT_DAYS = 56
_FALLBACK_STREAM = 102
# Until an ATM shows its own spread, a day's standard deviation is taken as half its mean.
_PRIOR_VARIATION = 0.5
_PRIOR_DAYS = 4
_DEAD_DAYS = 28
DEAD = f"no withdrawals for {_DEAD_DAYS} days or more"
# A run of zeros is no chance once it is as long as so many of the ATM's usual waits for a day with demand.
_TELLING_WAITS = 5


def idle_days(panel: Panel, rows: np.ndarray) -> np.ndarray:
    """For each of these ATMs, its days of zero since the last withdrawal, or 0 if chance explains them."""
    quiet = ~(panel.amounts[rows, -1] > 0)
    paid = panel.amounts[rows[quiet]] > 0
    zero = panel.demand[rows[quiet]] == 0
    has_paid_before = np.logical_or.accumulate(paid, axis=1)
    pays_later = np.logical_or.accumulate(paid[:, ::-1], axis=1)[:, ::-1]
    final_zeros = (zero & ~pays_later).sum(axis=1)
    earlier_zeros = (zero & has_paid_before & pays_later).sum(axis=1)
    days_paid = paid.sum(axis=1)
    # The usual wait is (days_paid + earlier_zeros) / days_paid. Multiplying out keeps to whole numbers.
    is_long = final_zeros * days_paid >= _TELLING_WAITS * (days_paid + earlier_zeros)
    days = np.zeros(len(rows), dtype=int)
    days[quiet] = np.where((days_paid > 0) & is_long, final_zeros, 0)
    return days


def with_fallback(forecast: Forecast, panel: Panel, request: Request, is_final: bool = False) -> Forecast:
    """Replaces the paths of every ATM that is dead, or has any that are not finite, and records why.

    With `is_final`, the paths of a dead ATM stay.
    """
    is_dead = np.zeros(len(request.rows), dtype=bool)
    if not is_final:
        is_dead = idle_days(panel, request.rows) >= _DEAD_DAYS
    has_failed = is_dead | ~np.isfinite(forecast.paths.sum(axis=(1, 2)))
    if not has_failed.any():
        return forecast

    paths = forecast.paths.copy(order="K")
    reasons = list(forecast.fallback)
    gap_days = (forecast.start - request.cutoff).days - 1
    for position in np.flatnonzero(has_failed):
        if is_dead[position]:
            paths[position] = 0
            reasons[position] = DEAD
            continue
        days = _recent_mean_paths(panel, request.rows[position], request)[:, gap_days:]
        paths[position] = days.reshape(request.n_paths, forecast.horizon, forecast.period_days).sum(axis=2)
        reasons[position] = reasons[position] or "the model's forecast was not finite"

    def without_failed(values: np.ndarray | None) -> np.ndarray | None:
        if values is None:
            return None
        return np.where(has_failed[:, None], np.nan, values)

    return replace(
        forecast,
        paths=paths,
        fallback=tuple(reasons),
        loc=without_failed(forecast.loc),
        expected=without_failed(forecast.expected),
        knots=None if forecast.knots is None else forecast.knots.without(has_failed),
    )


def _recent_mean_paths(panel: Panel, row: int, request: Request) -> np.ndarray:
    """Gamma noise around the weekday means of the last observed days, paths × days."""
    history = panel.demand[row]
    if not np.isfinite(history).any():
        # Every day was censored, so the lower bounds are all that is known.
        history = panel.amounts[row]
    seen = np.flatnonzero(np.isfinite(history))[-_RECENT_DAYS:]
    amounts = history[seen]
    n_days = (request.end - request.cutoff).days
    if not amounts.any():
        return np.zeros((request.n_paths, n_days))

    # Weekdays count from the panel's first day. Each gets one average day more, so that none is empty.
    weekdays = seen % 7
    totals = np.bincount(weekdays, weights=amounts, minlength=7) + amounts.mean()
    weekday_means = totals / (np.bincount(weekdays, minlength=7) + 1)
    squares = ((amounts / weekday_means[weekdays] - 1) ** 2).sum()
    day_variance = (squares + _PRIOR_DAYS * _PRIOR_VARIATION**2) / (len(seen) + _PRIOR_DAYS)
    # The level is uncertain too, and that error is shared by all days of a path.
    level_variance = day_variance * (1 / len(seen) + 1 / 7)

    rng = request.rng(panel.atms[row], _FALLBACK_STREAM)
    level_factors = rng.gamma(1 / level_variance, level_variance, (request.n_paths, 1))
    day_factors = rng.gamma(1 / day_variance, day_variance, (request.n_paths, n_days))
    coming_weekdays = (panel.n_days + np.arange(n_days)) % 7
    return weekday_means[coming_weekdays] * level_factors * day_factors
