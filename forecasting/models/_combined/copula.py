"""Which days and which ATMs err together, for models that do not say: a Gaussian copula."""

import numpy as np

from forecasting.request import Request

# The shares of a day's variance that last for the whole forecast, for a week, and for that day alone.
# Two days of a week then have a correlation of 0.2, and the totals of two weeks one of 0.45.
_LASTING, _WEEKLY, _DAILY = 0.14, 0.06, 0.8
_WEEKS_CORRELATION = 0.45
_COPULA_STREAM = 104


def normal_scores(request: Request, periods: int, period_days: int, correlation: float) -> np.ndarray:
    """ATMs × periods × paths of standard normals. `correlation` is that of any two ATMs."""

    def draw(atm: str) -> np.ndarray:
        return _one_series(request.rng(atm, _COPULA_STREAM), periods, period_days, request.n_paths)

    scores = np.empty((len(request.atms), periods, request.n_paths))
    of_fleet = draw("")
    for position, atm in enumerate(request.atms):
        scores[position] = correlation**0.5 * of_fleet + (1 - correlation) ** 0.5 * draw(atm)
    return scores


def _one_series(rng: np.random.Generator, periods: int, period_days: int, n_paths: int) -> np.ndarray:
    """Periods × paths. They are drawn week by week, so that a longer forecast begins as a shorter one."""
    lasting = rng.standard_normal(n_paths)
    if period_days == 7:
        weeks = rng.standard_normal((periods, n_paths))
        return _WEEKS_CORRELATION**0.5 * lasting + (1 - _WEEKS_CORRELATION) ** 0.5 * weeks
    draws = rng.standard_normal((-(-periods // 7), 1 + 7, n_paths))
    days = _LASTING**0.5 * lasting + _WEEKLY**0.5 * draws[:, :1] + _DAILY**0.5 * draws[:, 1:]
    return days.reshape(-1, n_paths)[:periods]
