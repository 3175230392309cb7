"""Joint sample paths, from mean forecasts and the errors of earlier ones."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from forecasting.base import Failed
from forecasting.forecast import Forecast
from forecasting.models._pooled.calibration import Calibration
from forecasting.models._pooled.disruptions import Disruptions, spell_means, still_idle
from forecasting.models._pooled.recipe import Recipe
from forecasting.models._pooled.spread import mean_ratio
from forecasting.request import Request

_NO_WITHDRAWALS = "no withdrawals to learn from"
_MEAN_POINTS = 1000


@dataclass(frozen=True, eq=False)
class WeeksAhead:
    """The coming weeks of some ATMs.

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

    def take(self, rows: np.ndarray) -> "WeeksAhead":
        own = {name: values[rows] for name, values in vars(self).items() if isinstance(values, np.ndarray)}
        return replace(self, **own)  # type: ignore[arg-type]


def weeks_to_cover(request: Request, start: pd.Timestamp) -> int:
    return int((request.end - start).days // 7 + 1)


def without_history(request: Request, reason: str = _NO_WITHDRAWALS) -> Forecast:
    return Failed(reason)._predict(request)


def recipe_of(
    request: Request, ahead: WeeksAhead, calibration: Calibration, disruptions: Disruptions, idle: np.ndarray
) -> Recipe:
    """For the ATMs of the `request`, whose rows are those of the last two records.

    `idle` are the days of zero that each one's history ends with.
    """
    (_, weeks, per_week), rows = ahead.mean.shape, request.rows
    residuals, shocks, step_days = calibration.residuals, calibration.shocks, 7 // per_week
    age, depth = disruptions.age[rows], disruptions.depth[rows]
    ratios = mean_ratio(ahead.centre, ahead.scale, residuals.errors(_MEAN_POINTS))
    expected = ahead.mean * step_days * (ratios * spell_means(age, depth, weeks))[..., None]
    expected = expected.reshape(len(rows), -1) * (1 - still_idle(idle, weeks * per_week, step_days))
    evening = f"{request.seed}/{request.cutoff:%Y-%m-%d}/"
    keys = b"".join(hashlib.sha256((evening + atm).encode()).digest()[:8] for atm in ("", *request.atms))
    seeds = np.frombuffer(keys, dtype="<u8")
    own = (ahead.mean * step_days, ahead.is_open, ahead.step_sd, ahead.centre, ahead.scale, ahead.alike)
    mean, is_open, step_sd, centre, scale, alike = (values.astype(np.float32) for values in own)
    return Recipe(
        seeds[1:], expected, mean, is_open, step_sd, centre, scale, alike, shocks.weeks[rows],
        shocks.unknown[rows], age, depth, idle, seeds[:1], np.array([ahead.elapsed]),
        residuals.errors(request.n_paths), residuals.shapes, shocks.steps, shocks.made_up_variances,
    )  # fmt: skip


def joint_forecast(request: Request, start: pd.Timestamp, recipe: Recipe) -> Forecast:
    reasons = tuple(_NO_WITHDRAWALS * bool(unknown) for unknown in np.isnan(recipe.expected[:, 0]))
    paths = recipe.paths(np.arange(len(request.atms)), recipe.expected.shape[1])
    return Forecast(
        request.atms, request.cutoff, start, paths, 7 // recipe.mean.shape[2],
        expected=recipe.expected, fallback=reasons, method="errors at earlier origins",
    )  # fmt: skip
