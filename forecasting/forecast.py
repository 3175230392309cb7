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
            z = np.clip(self.loc / np.maximum(self.scale, 1e-150), -40, 40)
            mean = _prefer(self.loc * ndtr(z) + self.scale * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), mean)
        return mean if self.expected is None else _prefer(self.expected, mean)

    def quantile(self, levels: Sequence[float] | np.ndarray) -> np.ndarray:
        """ATMs × periods × levels."""
        levels = np.asarray(levels, dtype=float)
        if not ((levels > 0) & (levels < 1)).all():
            raise InputError("Quantile levels must lie between 0 and 1, such as 0.9.")
        ordered = np.sort(self.paths.transpose(0, 2, 1), axis=2)
        count = ordered.shape[2]
        position = np.clip(levels * count - 0.5, 0, count - 1)
        below = position.astype(int)
        low = ordered[..., below].astype(float)
        high = ordered[..., np.minimum(below + 1, count - 1)]
        quantiles = low + (position - below) * (high - low)
        if self.knots is not None:
            quantiles = _prefer(self.knots.at(ndtri(levels)), quantiles)
        if self.loc is None or self.scale is None:
            return quantiles
        return _prefer(self.loc[..., None] + self.scale[..., None] * ndtri(levels), quantiles)

    def interval(self, level: float = 95) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper ends of the central interval that holds `level` percent."""
        bounds = self.quantile(interval_levels(level))
        return bounds[..., 0], bounds[..., 1]

    def totals(
        self, days: int, first: pd.Timestamp | str | None = None, periods: int | None = None
    ) -> "Forecast":
        """The distribution of totals over consecutive spans of `days`, found by adding up each path."""
        first = self.start if first is None else pd.Timestamp(first)
        offset, misaligned = divmod((first - self.start).days, self.period_days)
        width, uneven = divmod(days, self.period_days)
        if periods is None:
            periods = (self.horizon - offset) // max(width, 1)
        if (
            misaligned
            or uneven
            or offset < 0
            or width < 1
            or not 0 < periods * width <= self.horizon - offset
        ):
            raise InputError(
                f"{self!r} does not divide into spans of {days} days from {first:%Y-%m-%d}. "
                "Ask for whole periods inside the horizon."
            )

        def add_up(values: np.ndarray) -> np.ndarray:
            inside = values[..., offset : offset + periods * width]
            return inside if width == 1 else inside.reshape(*values.shape[:-1], periods, width).sum(axis=-1)

        return replace(
            self,
            start=first,
            period_days=days,
            paths=add_up(self.paths),
            loc=add_up(self.loc) if self.loc is not None and width == 1 else None,
            scale=add_up(self.scale) if self.scale is not None and width == 1 else None,
            expected=None if self.expected is None else add_up(self.expected),
            knots=self.knots.during(offset, periods) if self.knots and width == 1 else None,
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
    if not 1 < level < 100:
        raise InputError(f"level is {level:g}. Give a percentage between 1 and 100, such as 95.")
    tail = (100 - level) / 200
    return tail, 1 - tail


def _prefer(exact: np.ndarray, sampled: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(exact), np.maximum(exact, 0.0), sampled)
