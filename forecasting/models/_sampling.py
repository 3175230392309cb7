"""Ways of drawing and arranging paths that several models need."""

import numpy as np


def mirrored_normals(rng: np.random.Generator, n_paths: int, horizon: int) -> np.ndarray:
    """Paths × periods of standard normals in opposite pairs, which steadies sampled means and medians."""
    half = rng.standard_normal(((n_paths + 1) // 2, horizon))
    return np.concatenate([half, -half])[:n_paths]


def even_levels(count: int) -> np.ndarray:
    """The quantile levels for which `count` sorted paths stand: the middles of equal parts of 0 to 1."""
    return (np.arange(count) + 0.5) / count


def in_order_of(current: np.ndarray, rising: np.ndarray) -> np.ndarray:
    """The values of `rising`, arranged in each row so that their ranks are those of `current`."""
    arranged = np.empty(current.shape)
    np.put_along_axis(arranged, np.argsort(current, axis=1), rising, axis=1)
    return arranged


def with_totals(periods: np.ndarray, rising_totals: np.ndarray) -> np.ndarray:
    """Periods × paths, scaled within each week so that the weeks have these totals and keep their ranks."""
    n_weeks, n_paths = rising_totals.shape
    weeks = periods.reshape(n_weeks, -1, n_paths)
    totals = in_order_of(weeks.sum(axis=1), rising_totals)
    # A week of zeros gets its total in equal parts.
    parts = np.where(weeks.any(axis=1, keepdims=True), weeks, 1)
    parts *= (totals / parts.sum(axis=1))[:, None]
    return parts.reshape(-1, n_paths)
