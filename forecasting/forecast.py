"""A forecast: the joint distribution of each ATM's demand over the coming periods."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from forecasting.calendar import DAY
from forecasting.errors import InputError
from forecasting.knots import Knots

DECILES = tuple(decile / 10 for decile in range(1, 10))


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Sample paths, with closed forms beside them where the model has any.

    Args:
        atms: the ids.
        cutoff: the last day seen.
        start: the first period's first day.
        paths: ATMs × paths × periods. Negative values are raised to zero.
        period_days: 1 for days, 7 for weeks.
        loc, scale: ATMs × periods. Where finite, demand is exactly max(0, Normal(loc, scale)).
        expected: ATMs × periods. Where finite, the exact mean.
        fallback: for each ATM, why its model gave no forecast, or ''.
        method: how the spread was obtained.
        knots: where finite, the exact quantiles.
    """

    atms: tuple[str, ...]
    cutoff: pd.Timestamp
    start: pd.Timestamp
    paths: np.ndarray
    period_days: int = 1
    loc: np.ndarray | None = None
    scale: np.ndarray | None = None
    expected: np.ndarray | None = None
    fallback: tuple[str, ...] = ()
    method: str = "paths"
    knots: Knots | None = None

    def __post_init__(self) -> None:
        if np.ndim(self.paths) != 3 or len(self.paths) != len(self.atms):
            raise InputError(f"paths has shape {np.shape(self.paths)}. Give ATMs × paths × periods.")
        paths = np.asarray(self.paths)
        # Paths are large, so they are copied only when they must change.
        if paths.dtype.kind != "f" or np.fmin.reduce(paths, axis=None, initial=0) < 0:
            paths = np.maximum(paths, 0.0)
        object.__setattr__(self, "paths", paths)
        object.__setattr__(self, "fallback", tuple(self.fallback) or ("",) * len(self.atms))

    def __repr__(self) -> str:
        periods = f"{self.horizon} × {self.period_days} days from {self.start:%Y-%m-%d}"
        return f"Forecast({len(self.atms)} ATMs, {periods}, {self.method})"

    @property
    def horizon(self) -> int:
        return self.paths.shape[2]

    @property
    def dates(self) -> pd.DatetimeIndex:
        """Each period's first day."""
        return pd.date_range(self.start, periods=self.horizon, freq=f"{self.period_days}D")

    @property
    def mean(self) -> np.ndarray:
        """ATMs × periods."""
        if self.expected is not None and np.isfinite(self.expected).all():
            return np.maximum(self.expected, 0.0)
        mean = self.paths.mean(axis=1, dtype=np.float64)
        if self.loc is not None and self.scale is not None:
            mean = _prefer(_mean_above_zero(self.loc, self.scale), mean)
        if self.expected is not None:
            mean = _prefer(self.expected, mean)
        return mean

    def quantile(self, levels: Sequence[float] | np.ndarray) -> np.ndarray:
        """ATMs × periods × levels."""
        levels = np.asarray(levels, dtype=float)
        if not ((levels > 0) & (levels < 1)).all():
            raise InputError("Quantile levels must lie between 0 and 1, such as 0.9.")
        quantiles = _sample_quantiles(self.paths, levels)
        if self.knots is not None:
            quantiles = _prefer(self.knots.at(ndtri(levels)), quantiles)
        if self.loc is not None and self.scale is not None:
            normal = self.loc[..., None] + self.scale[..., None] * ndtri(levels)
            quantiles = _prefer(normal, quantiles)
        return quantiles

    def interval(self, level: float = 95) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper ends of the central interval that holds `level` percent."""
        bounds = self.quantile(interval_levels(level))
        return bounds[..., 0], bounds[..., 1]

    def totals(
        self, days: int, first: pd.Timestamp | str | None = None, periods: int | None = None
    ) -> "Forecast":
        """The distribution of totals over consecutive spans of `days`, found by adding up each path."""
        first = self.start if first is None else pd.Timestamp(first)
        # Both are in periods of this forecast: how many come before the first span, and how many make one.
        offset, days_into_period = divmod((first - self.start).days, self.period_days)
        width, days_left_over = divmod(days, self.period_days)
        if periods is None:
            periods = (self.horizon - offset) // max(width, 1)
        stop = offset + periods * width
        is_whole_periods = width >= 1 and days_into_period == 0 and days_left_over == 0
        if not (is_whole_periods and 0 <= offset < stop <= self.horizon):
            raise InputError(
                f"{self!r} does not divide into spans of {days} days from {first:%Y-%m-%d}. "
                "Ask for whole periods inside the horizon."
            )

        def add_up(values: np.ndarray) -> np.ndarray:
            inside = values[..., offset:stop]
            if width == 1:
                return inside
            return inside.reshape(*values.shape[:-1], periods, width).sum(axis=-1)

        # Means add up, but the closed forms of a period say nothing of a sum of several.
        keeps_closed_forms = width == 1
        return replace(
            self,
            start=first,
            period_days=days,
            paths=add_up(self.paths),
            loc=add_up(self.loc) if keeps_closed_forms and self.loc is not None else None,
            scale=add_up(self.scale) if keeps_closed_forms and self.scale is not None else None,
            expected=None if self.expected is None else add_up(self.expected),
            knots=self.knots.during(offset, periods) if keeps_closed_forms and self.knots else None,
        )

    @property
    def end(self) -> pd.Timestamp:
        """The last period's last day."""
        return self.start + (self.horizon * self.period_days - 1) * DAY

    def to_frame(self, level: float = 95) -> pd.DataFrame:
        """One row for each ATM and period: `atm, cutoff, date, mean, lower, upper, q0.1 … q0.9, fallback`."""
        names = ["lower", "upper", *(f"q{decile}" for decile in DECILES)]
        quantiles = self.quantile([*interval_levels(level), *DECILES]).reshape(-1, len(names))
        return pd.DataFrame(
            {
                "atm": np.repeat(np.array(self.atms, dtype=object), self.horizon),
                "cutoff": self.cutoff,
                "date": np.tile(self.dates, len(self.atms)),
                "mean": self.mean.ravel(),
                **dict(zip(names, quantiles.T, strict=True)),
                "fallback": np.repeat(np.array(self.fallback, dtype=object), self.horizon),
            }
        )


def interval_levels(level: float) -> tuple[float, float]:
    """The quantile levels at the ends of the central interval that holds `level` percent."""
    if not 1 < level < 100:
        raise InputError(f"level is {level:g}. Give a percentage between 1 and 100, such as 95.")
    tail = (100 - level) / 200
    return tail, 1 - tail


def _mean_above_zero(loc: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The mean of max(0, Normal(loc, scale)), which is loc·Φ(z) + scale·φ(z) at z = loc / scale."""
    z = np.clip(loc / np.maximum(scale, 1e-150), -40, 40)
    return loc * ndtr(z) + scale * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def _sample_quantiles(paths: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """ATMs × periods × levels. The kth smallest of n paths stands at the level (k − ½) / n."""
    ordered = np.sort(paths.transpose(0, 2, 1), axis=2)
    count = ordered.shape[2]
    position = np.clip(levels * count - 0.5, 0, count - 1)
    below = position.astype(int)
    above = np.minimum(below + 1, count - 1)
    low = ordered[..., below].astype(float)
    high = ordered[..., above]
    return low + (position - below) * (high - low)


def _prefer(exact: np.ndarray, sampled: np.ndarray) -> np.ndarray:
    """The exact value, raised to zero, wherever there is one."""
    return np.where(np.isfinite(exact), np.maximum(exact, 0.0), sampled)
