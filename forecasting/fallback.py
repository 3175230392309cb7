"""The simple model that stands in wherever another gives no usable forecast."""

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
    days = np.zeros(len(rows), dtype=int)
    quiet = ~(panel.amounts[rows, -1] > 0)
    paid = panel.amounts[rows[quiet]] > 0
    zero = panel.demand[rows[quiet]] == 0
    run = (zero & ~np.logical_or.accumulate(paid[:, ::-1], axis=1)[:, ::-1]).sum(axis=1)
    earlier = (zero & np.logical_or.accumulate(paid, axis=1)).sum(axis=1) - run
    days_paid = paid.sum(axis=1)
    days[quiet] = run * ((days_paid > 0) & (run * days_paid >= _TELLING_WAITS * (days_paid + earlier)))
    return days


def with_fallback(forecast: Forecast, panel: Panel, request: Request, is_final: bool = False) -> Forecast:
    """Replaces the paths of every ATM that is dead, or has any that are not finite, and records why."""
    dead = (idle_days(panel, request.rows) >= _DEAD_DAYS) & (not is_final)
    failed = np.flatnonzero(dead | ~np.isfinite(forecast.paths.sum(axis=(1, 2))))
    if not failed.size:
        return forecast
    paths = forecast.paths.copy(order="K")
    reasons = list(forecast.fallback)
    skipped = (forecast.start - request.cutoff).days - 1
    for position in failed:
        if dead[position]:
            paths[position] = 0
            reasons[position] = DEAD
            continue
        days = _recent_mean_paths(panel, request.rows[position], request)[:, skipped:]
        paths[position] = days.reshape(request.n_paths, forecast.horizon, forecast.period_days).sum(axis=2)
        reasons[position] = reasons[position] or "the model's forecast was not finite"

    def without_failed(values: np.ndarray | None) -> np.ndarray | None:
        return (
            None if values is None else np.where(np.isin(range(len(paths)), failed)[:, None], np.nan, values)
        )

    loc = without_failed(forecast.loc)
    expected = without_failed(forecast.expected)
    knots = forecast.knots and forecast.knots.without(failed)
    return replace(forecast, paths=paths, fallback=tuple(reasons), loc=loc, expected=expected, knots=knots)


def _recent_mean_paths(panel: Panel, row: int, request: Request) -> np.ndarray:
    """Gamma noise around the weekday means of the last observed days, paths × days."""
    history = panel.demand[row] if np.isfinite(panel.demand[row]).any() else panel.amounts[row]
    seen = np.flatnonzero(np.isfinite(history))[-_RECENT_DAYS:]
    amounts = history[seen]
    n_days = (request.end - request.cutoff).days
    if not amounts.any():
        return np.zeros((request.n_paths, n_days))
    level = amounts.mean()
    by_weekday = (np.bincount(seen % 7, amounts, 7) + level) / (np.bincount(seen % 7, minlength=7) + 1)
    squares = ((amounts / by_weekday[seen % 7] - 1) ** 2).sum()
    variance = (squares + _PRIOR_DAYS * _PRIOR_VARIATION**2) / (len(seen) + _PRIOR_DAYS)
    # The level is uncertain too, and that error is shared by all days of a path.
    level_variance = variance * (1 / len(seen) + 1 / 7)
    rng = request.rng(panel.atms[row], _FALLBACK_STREAM)
    drift = rng.gamma(1 / level_variance, level_variance, (request.n_paths, 1))
    noise = rng.gamma(1 / variance, variance, (request.n_paths, n_days))
    return by_weekday[(panel.n_days + np.arange(n_days)) % 7] * drift * noise
