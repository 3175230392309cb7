"""Learns how much each part of the covariance matters, by maximizing the marginal likelihood."""

import numpy as np
from scipy.linalg import lapack

from forecasting.models.fleet.kernels import combine


def learn(
    parts: np.ndarray,
    series: np.ndarray,
    prior: np.ndarray,
    weights: np.ndarray,
    rounds: int,
    cap: float = 1e9,
) -> np.ndarray:
    """`series` is rows × days, NaN before each row's start."""
    known = np.isfinite(series[:, ::-1]).T
    values = np.nan_to_num(series[:, ::-1]).T
    counts = known.sum(axis=1)
    flat = parts.reshape(len(parts), -1)
    share = min(1, cap / len(series))
    strength = 2
    for _ in range(rounds):
        factor, _ = lapack.dpotrf(combine(weights, parts)[::-1, ::-1], lower=True)
        whiten, _ = lapack.dtrtri(factor, lower=True)
        whiten = np.ascontiguousarray(whiten[:, ::-1], dtype=np.float32)
        alpha = whiten.T @ ((whiten @ values.astype(np.float32)) * known)
        scaled = whiten * np.sqrt(counts, dtype=np.float32)[:, None]
        seen = share * weights * (flat @ (alpha @ alpha.T).ravel())
        expected = share * weights * (flat @ (scaled.T @ scaled).ravel())
        ratio = (np.maximum(seen, 0) + strength * np.sqrt(prior / weights)) / (
            np.maximum(expected, 0) + strength * np.sqrt(weights / prior)
        )
        weights = weights * np.clip(ratio, 0.2, 5) ** 1.0
    return weights
