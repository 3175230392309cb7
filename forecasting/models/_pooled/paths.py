"""Joint sample paths, from mean forecasts and the errors of earlier ones."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from forecasting.base import Failed
from forecasting.forecast import Forecast
from forecasting.models._pooled.calibration import Calibration
from forecasting.models._pooled.disruptions import Disruptions, spell_means, still_idle
from forecasting.models._pooled.sampler import BootstrapSampler
from forecasting.models._pooled.spread import mean_ratio
from forecasting.request import Request

_NO_WITHDRAWALS = "no withdrawals to learn from"
# The quantiles from which the mean is taken, whatever the number of paths.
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


def sampler_of(
    request: Request, ahead: WeeksAhead, calibration: Calibration, disruptions: Disruptions, idle: np.ndarray
) -> BootstrapSampler:
    """For the ATMs of the `request`, whose rows are those of the last two records.

    `idle` are the days of zero that each one's history ends with.
    """
    _, weeks, per_week = ahead.mean.shape
    step_days = 7 // per_week
    rows = request.rows
    residuals = calibration.residuals
    shocks = calibration.shocks
    age = disruptions.age[rows]
    depth = disruptions.depth[rows]

    week_factors = mean_ratio(ahead.centre, ahead.scale, residuals.errors(_MEAN_POINTS))
    week_factors = week_factors * spell_means(age, depth, weeks)
    expected = (ahead.mean * step_days * week_factors[..., None]).reshape(len(rows), -1)
    expected = expected * (1 - still_idle(idle, weeks * per_week, step_days))
    return BootstrapSampler(
        seeds=_seeds(request, request.atms),
        expected=expected,
        mean=(ahead.mean * step_days).astype(np.float32),
        is_open=ahead.is_open.astype(np.float32),
        step_sd=ahead.step_sd.astype(np.float32),
        centre=ahead.centre.astype(np.float32),
        scale=ahead.scale.astype(np.float32),
        alike=ahead.alike.astype(np.float32),
        shocks=shocks.weeks[rows],
        unknown=shocks.unknown[rows],
        age=age,
        depth=depth,
        idle=idle,
        fleet_seed=_seeds(request, [""]),
        fleet_elapsed=np.array([ahead.elapsed]),
        fleet_errors=residuals.errors(request.n_paths),
        fleet_shapes=residuals.shapes,
        fleet_steps=shocks.steps,
        fleet_variances=shocks.made_up_variances,
    )


def _seeds(request: Request, atms: Sequence[str]) -> np.ndarray:
    evening = f"{request.seed}/{request.cutoff:%Y-%m-%d}/"
    keys = b"".join(hashlib.sha256((evening + atm).encode()).digest()[:8] for atm in atms)
    return np.frombuffer(keys, dtype="<u8")


def joint_forecast(request: Request, start: pd.Timestamp, sampler: BootstrapSampler) -> Forecast:
    is_unknown = np.isnan(sampler.expected[:, 0])
    return Forecast(
        atms=request.atms,
        cutoff=request.cutoff,
        start=start,
        paths=sampler.paths(np.arange(len(request.atms)), sampler.expected.shape[1]),
        period_days=7 // sampler.mean.shape[2],
        expected=sampler.expected,
        fallback=tuple(_NO_WITHDRAWALS if unknown else "" for unknown in is_unknown),
        method="errors at earlier origins",
    )
