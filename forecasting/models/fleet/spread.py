"""Sample paths from the errors that earlier forecasts made."""

import numpy as np


class Spread:
    def __init__(self, demand, walk):
        self.mean = np.exp(walk.ahead[-1])
        n_days = demand.shape[1]
        use = np.flatnonzero((walk.origins + 28 <= n_days) & (walk.origins >= min(56, n_days // 3)))[-52:]
        actual = demand[:, walk.origins[use, None] + np.arange(28)].transpose(1, 0, 2)
        errors = actual / np.exp(walk.ahead[use, :, :28]) - 1
        known = np.isfinite(errors)
        errors = np.clip(np.nan_to_num(errors), -1, 3)
        size = np.abs(errors.reshape(len(use), len(demand), 4, 7).mean(axis=3)).mean(axis=2)
        full = known.mean(axis=2) > 0.85
        typical = size[full].mean() + 1e-3 if full.any() else 1
        self.scale = ((size * full).sum(axis=0) + 15 * typical) / (full.sum(axis=0) + 15)
        self.pool = (errors / self.scale[:, None])[full].astype(np.float32)
        if len(self.pool) < 5:
            self.pool = np.random.default_rng(0).normal(0, 0.35 / typical, (500, 28))

    def paths(self, row, horizon, n_paths, rng):
        errors = self.pool[rng.integers(len(self.pool), size=(n_paths, -(-horizon // 28)))].reshape(
            n_paths, -1
        )
        jitter = 0.02 * rng.standard_normal((n_paths, 1), dtype=np.float32)
        return self.mean[row, :horizon] * (1 + jitter + np.float32(self.scale[row]) * errors[:, :horizon])
