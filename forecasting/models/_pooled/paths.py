"""Joint sample paths, from mean forecasts and the errors of earlier ones."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from forecasting.base import Failed
from forecasting.forecast import Forecast
from forecasting.models._pooled.calibration import Calibration
from forecasting.models._pooled.disruptions import Disruptions, still_idle
from forecasting.models._pooled.history import RECORD_WEEKS
from forecasting.models._pooled.spread import mean_ratio, to_ratio
from forecasting.request import Request

_NO_WITHDRAWALS = "no withdrawals to learn from"
_SHOCK_STREAM, _SPELL_STREAM = 104, 105
_MEAN_POINTS = 1000


@dataclass(frozen=True, eq=False)
class WeeksAhead:
    """The coming weeks of the ATMs asked for.

    Args:
        start: the first step's first day.
        elapsed: the steps since the last origin of the calibration.
        mean, is_open, step_sd: ATMs × weeks × steps.
        centre, scale: ATMs × weeks, of the errors of totals.
        alike: ATMs × weeks, the variance that the fleet shares beyond the usual, over the usual variance.
    """

    start: pd.Timestamp
    elapsed: int
    mean: np.ndarray
    is_open: np.ndarray
    step_sd: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    alike: np.ndarray


def weeks_to_cover(request: Request, start: pd.Timestamp) -> int:
    return int((request.end - start).days // 7 + 1)


def without_history(request: Request, reason: str = _NO_WITHDRAWALS) -> Forecast:
    return Failed(reason)._predict(request)


def joint_forecast(
    request: Request, ahead: WeeksAhead, calibration: Calibration, disruptions: Disruptions, idle: np.ndarray
) -> Forecast:
    """A path's week takes the quantile of the errors that the shocks give it, and a past week's shape.

    `idle` are the days of zero that each ATM's history ends with.
    """
    (n_atms, weeks, per_week), n_paths = ahead.mean.shape, request.n_paths
    residuals, shocks, step_days = calibration.residuals, calibration.shocks, 7 // per_week
    shared = request.rng("", _SHOCK_STREAM)
    draws = [shocks.shared(n_paths, shared) for _ in range(0, weeks, RECORD_WEEKS)]
    shared_steps = np.hstack([draw.steps for draw in draws])[:, :weeks]
    alike = np.pad(ahead.alike, ((0, 0), (0, -weeks % RECORD_WEEKS)))
    errors, means = residuals.errors(n_paths), (ahead.mean * step_days).astype(np.float32)
    paths = np.full((n_atms, n_paths, weeks, per_week), np.nan, dtype=np.float32)
    ranks, lasting = np.empty((weeks, n_paths), dtype=np.intp), disruptions.mean_factors(request.rows, weeks)
    ratios = mean_ratio(ahead.centre, ahead.scale, residuals.errors(_MEAN_POINTS))
    expected = ahead.mean * step_days * (ratios * lasting)[..., None]
    for at in np.flatnonzero(np.isfinite(expected[:, 0, 0])):
        row, rng = request.rows[at], request.rng(request.atms[at])
        scores = shocks.scores(row, draws, alike[at], rng).T[:weeks]
        ranks[np.arange(weeks)[:, None], scores.argsort(axis=1)] = np.arange(n_paths)
        ratios = to_ratio(ahead.centre[at] + ahead.scale[at] * errors[ranks.T]).astype(np.float32)
        if age := disruptions.age[row]:
            # Spells that began together are likely to have one cause, and to end together.
            ratios *= disruptions.factors(row, n_paths, weeks, request.rng(str(age), _SPELL_STREAM))
        shapes = residuals.shapes_at((ranks.T + rng.random((n_paths, weeks), dtype=np.float32)) / n_paths)
        shapes += shared_steps
        if ahead.elapsed % per_week:
            shapes = np.roll(shapes, -ahead.elapsed, axis=2)
        shapes *= ahead.step_sd[at]
        paths[at] = _shared_out(ratios, shapes, means[at], ahead.is_open[at], rng)
        if idle[at]:
            chances = still_idle(idle[at], weeks * per_week, step_days).reshape(weeks, per_week)
            paths[at] *= (rng.permutation(n_paths)[:, None, None] + 0.5) / n_paths > chances
            expected[at] *= 1 - chances
    reasons = tuple(_NO_WITHDRAWALS if np.isnan(mean) else "" for mean in expected[:, 0, 0])
    return Forecast(
        request.atms, request.cutoff, ahead.start, paths.reshape(n_atms, n_paths, -1), step_days,
        expected=expected.reshape(n_atms, -1), fallback=reasons, method="errors at earlier origins",
    )  # fmt: skip


def _shared_out(
    ratios: np.ndarray, shapes: np.ndarray, mean: np.ndarray, is_open: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Paths × weeks × steps: each week's total, `ratios` times its forecast, shared out over its steps.

    `mean` and `is_open` are weeks × steps; `shapes` are the paths' relative errors on top of `mean`.
    """
    shares = np.maximum(1 + shapes, 1e-6) * mean
    if (is_open < 1).any():
        shares *= (rng.random(shares.shape, dtype=np.float32) < is_open) / is_open
    totals = shares @ np.ones(mean.shape[1], dtype=np.float32)
    shares *= (ratios * mean.sum(axis=1) / np.where(totals > 0, totals, 1))[..., None]
    return shares
