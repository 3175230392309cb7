"""Random numbers that several models need."""

import numpy as np


def mirrored_normals(rng: np.random.Generator, n_paths: int, horizon: int) -> np.ndarray:
    """Paths × periods of standard normals in opposite pairs, which steadies sampled means and medians."""
    half = rng.standard_normal(((n_paths + 1) // 2, horizon))
    return np.concatenate([half, -half])[:n_paths]
