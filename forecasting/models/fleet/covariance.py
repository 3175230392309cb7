"""The covariance of log demand between days, as a weighted sum of the kernels."""

from functools import cached_property

import numpy as np
from scipy.linalg import toeplitz

from forecasting.models.fleet.days import DayFeatures
from forecasting.models.fleet.kernels import kernels_for


class KernelSum:
    """The kernels for a span of days. Its matrices are steps × steps, for steps of one day or seven."""

    def __init__(self, days: DayFeatures, step_days: int, past_steps: int) -> None:
        self.days = days
        self.kernels = kernels_for(days)
        self._step_days = step_days
        self._past = slice(past_steps)

    def prior_weights(self, n_atms: int) -> np.ndarray:
        """2 × kernels: for the fleet's mean, which holds a little of each ATM's own, and for an ATM."""
        fleet, atm = np.array([kernel.prior_sd for kernel in self.kernels.values()]).T ** 2
        return np.array([fleet + atm / n_atms, atm])

    def marks(self, *wanted: str) -> np.ndarray:
        """For each kernel, whether its name or its effect is one of these."""
        return np.array([name in wanted or kernel.effect in wanted for name, kernel in self.kernels.items()])

    def total(self, weights: np.ndarray) -> np.ndarray:
        """Σ wₖ Kₖ."""
        by_lag = np.zeros(self.days.count, dtype=np.float32)
        # Kernels that share a correlation are multiplied out together, which saves most of the work.
        groups: dict[int, tuple[np.ndarray | None, list[np.ndarray]]] = {}
        for weight, kernel in zip(weights, self.kernels.values(), strict=True):
            if not weight:
                continue
            if kernel.features is None:
                by_lag += weight * kernel.correlation
            else:
                _, blocks = groups.setdefault(id(kernel.correlation), (kernel.correlation, []))
                blocks.append(weight**0.5 * kernel.features)
        matrix = toeplitz(by_lag)
        for correlation, blocks in groups.values():
            features = np.hstack(blocks, dtype=np.float32)
            matrix += _products(features, features, correlation)
        return block_means(matrix, self._step_days)

    def of_history(self, weights: np.ndarray) -> np.ndarray:
        """`total` for the past steps only."""
        return self.total(weights)[self._past, self._past]

    @cached_property
    def each_of_history(self) -> np.ndarray:
        """Kernels × past steps × past steps."""
        each = np.empty((len(self.kernels), self._past.stop, self._past.stop), dtype=np.float32)
        for matrix, weights in zip(each, np.eye(len(self.kernels)), strict=True):
            matrix[:] = self.of_history(weights)
        return each

    def with_effect(self, weights: np.ndarray, effect: str) -> np.ndarray:
        """The covariance between one effect (rows) and log demand (columns)."""
        matrix = self.total(weights * self.marks(effect))
        for weight, kernel in zip(weights, self.kernels.values(), strict=True):
            part = kernel.other_part
            if part is None or kernel.features is None or effect not in (kernel.effect, part.effect):
                continue
            products = _products(part.features, kernel.features, kernel.correlation)
            moved = weight * block_means(products, self._step_days)
            matrix += moved if effect == part.effect else -moved
        return matrix


def _products(left: np.ndarray, right: np.ndarray, correlation: np.ndarray | None) -> np.ndarray:
    """left(s)ᵀ right(t) ρ(|s − t|)."""
    # Without the copy, NumPy takes a way for symmetric products that is slower for so few columns.
    products = np.dot(left, right.T.copy())
    if correlation is not None:
        products *= toeplitz(correlation.astype(np.float32))
    return products


def block_means(matrix: np.ndarray, size: int) -> np.ndarray:
    """The covariance of means over consecutive blocks, of which the last ends with the matrix."""
    if size == 1:
        return matrix
    count, left_over = divmod(len(matrix), size)
    rows = matrix[left_over:, left_over:].reshape(count, size, count * size).mean(axis=1)
    return rows.reshape(count, count, size).mean(axis=2)
