"""The covariance of log demand between days, as a weighted sum of simple kernels."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, lapack, toeplitz

from forecasting.models.fleet.days import DayFeatures

_YEAR = 365.24
_DRIFT_DAYS, _PASSING_DAYS, _QUIET_POWER, _PAY_FADE = 200, 30, 0.4, 0.7


@dataclass(frozen=True, eq=False)
class Kernel:
    """Effects on `columns` whose sizes, on two days, are correlated as `by_lag` says.

    Args:
        effect: the factor of an explanation that it counts towards.
        sizes: the standard deviations expected before any data is seen: of the fleet's common effect, and
            of an ATM's departure from it.
        lent: another effect, and the share of `columns` that an explanation counts towards that one.
    """

    effect: str
    sizes: tuple[float, float]
    by_lag: np.ndarray | None = None
    columns: np.ndarray | None = None
    lent: tuple[str, np.ndarray] | None = None


class KernelSum:
    """The kernels for a span of days, in steps of one day or seven."""

    def __init__(self, days: DayFeatures, step_days: int) -> None:
        self.kernels = _kernels(days)
        self._count, self._step_days = days.count, step_days
        self._each: np.ndarray | None = None

    def priors(self, n_atms: int) -> np.ndarray:
        """The prior weights, 2 × kernels: for the fleet's mean, which holds some of each ATM's, and ATMs."""
        fleet, atm = np.array([kernel.sizes for kernel in self.kernels.values()]).T ** 2
        return np.array([fleet + atm / n_atms, atm])

    def of_effect(self, effect: str) -> np.ndarray:
        return np.array([kernel.effect == effect for kernel in self.kernels.values()])

    def named(self, name: str) -> np.ndarray:
        return np.array([name == own for own in self.kernels])

    def total(self, weights: np.ndarray) -> np.ndarray:
        """Steps × steps."""
        by_lag = np.zeros(self._count, dtype=np.float32)
        # Kernels that share a correlation are multiplied out together, which saves most of the work.
        groups: dict[int, tuple[np.ndarray | None, list[np.ndarray]]] = {}
        for weight, kernel in zip(weights, self.kernels.values(), strict=True):
            if weight and kernel.columns is not None:
                groups.setdefault(id(kernel.by_lag), (kernel.by_lag, []))[1].append(
                    weight**0.5 * kernel.columns
                )
            elif weight:
                by_lag += weight * kernel.by_lag
        matrix = toeplitz(by_lag)
        for correlation, blocks in groups.values():
            columns = np.hstack(blocks, dtype=np.float32)
            products = np.dot(columns, columns.T.copy())
            if correlation is not None:
                products *= toeplitz(correlation.astype(np.float32))
            matrix += products
        return block_means(matrix, self._step_days)

    def share(self, weights: np.ndarray, effect: str) -> np.ndarray:
        """The covariance between one effect (rows) and log demand (columns)."""
        matrix = self.total(weights * self.of_effect(effect))
        for weight, kernel in zip(weights, self.kernels.values(), strict=True):
            if kernel.lent is None or kernel.columns is None:
                continue
            other, columns = kernel.lent
            if sign := (effect == other) - (effect == kernel.effect):
                products = (
                    columns @ kernel.columns.T * (1 if kernel.by_lag is None else toeplitz(kernel.by_lag))
                )
                matrix += sign * weight * block_means(products, self._step_days)
        return matrix

    def each(self, n_steps: int) -> np.ndarray:
        """Kernels × steps × steps."""
        if self._each is None:
            self._each = np.empty((len(self.kernels), n_steps, n_steps), dtype=np.float32)
            for matrix, weights in zip(self._each, np.eye(len(self.kernels)), strict=True):
                matrix[:] = self.total(weights)[:n_steps, :n_steps]
        return self._each


def block_means(matrix: np.ndarray, size: int) -> np.ndarray:
    """The covariance of means over consecutive blocks."""
    count = len(matrix) // size
    if size == 1:
        return matrix
    rows = matrix[: count * size, : count * size].reshape(count, size, count * size).mean(axis=1)
    return rows.reshape(count, count, size).mean(axis=2)


def _kernels(days: DayFeatures) -> dict[str, Kernel]:
    lag = np.arange(days.count)
    today, drifting = (lag == 0).astype(float), np.exp(-lag / _DRIFT_DAYS)
    passing, fleeting = np.exp(-lag / _PASSING_DAYS), np.exp(-lag / 10)
    weekly = (lag % 7 == 0) - 1 / 7
    years_apart = np.abs((lag + _YEAR / 2) % _YEAR - _YEAR / 2)
    rest = np.where(days.rest, 1, -0.4)[:, None]
    as_on_weekends = ("holiday", 1.4 * days.day_off[:, None])
    # Quiet days vary more, in proportion, than busy ones.
    quiet = np.exp(-_QUIET_POWER * days.busy)
    month, sharp_month = days.month_days(2), days.month_days(1)
    early, late = days.paydays(True, 0), days.paydays(False, 0)
    tails = np.hstack([days.paydays(is_early, _PAY_FADE) for is_early in (True, False)]) / 2**0.5

    def closeness(columns: np.ndarray) -> np.ndarray:
        return np.linalg.norm(columns, axis=1, keepdims=True)

    near_peaks = np.convolve(np.abs(days.peaks[:, 0]), np.ones(5) / 5, "same")[:, None]
    unusual = np.hstack([days.holiday[:, None], closeness(days.around_feasts(7, 7, 0, 4))])
    return {
        "noise": Kernel("noise", (0.05, 0.17), today, quiet),
        "noise on days of rest": Kernel("noise", (0.035, 0.08), today, days.rest[:, None]),
        "noise near holidays": Kernel("noise", (0.14, 0.15), today, closeness(days.around_days_off(3, 2, 2))),
        "size": Kernel("level", (0.3, 0.25), np.ones(days.count)),
        "days": Kernel("level", (0.05, 0.06), np.exp(-lag / 2.5)),
        "weeks": Kernel("level", (0.03, 0.05), fleeting, quiet**0.75),
        "months": Kernel("level", (0.1, 0.2), np.exp(-lag / 700)),
        "weekday": Kernel("weekday", (0.22, 0.12), weekly),
        "weekday drift": Kernel("weekday", (0.03, 0.04), weekly * drifting),
        "rest": Kernel("weekday", (0.1, 0.1), None, rest, as_on_weekends),
        "rest drift": Kernel("weekday", (0.03, 0.05), drifting, rest, as_on_weekends),
        "time of month": Kernel("payday", (0.08, 0.04), None, month),
        "time of month drift": Kernel("payday", (0.02, 0.02), drifting, np.hstack([month, tails]) / 2**0.5),
        "day of month": Kernel("payday", (0.03, 0.02), None, days.month_days(0)),
        "day of month by weekday": Kernel("payday", (0.02, 0.02), (lag % 7 == 0) * 1.0, sharp_month),
        "paid early": Kernel("payday", (0.03, 0.02), None, early),
        "paid late": Kernel("payday", (0.03, 0.02), None, late),
        "paid early or late this time": Kernel("payday", (0.05, 0.05), fleeting, early - late),
        "days after pay": Kernel("payday", (0.04, 0.03), None, tails),
        "strength of pattern": Kernel("payday", (0.1, 0.15), drifting, days.busy, ("weekday", days.week)),
        "any day off": Kernel("holiday", (0.2, 0.1), None, days.around_days_off(5, 3, 2)),
        "lost days": Kernel("holiday", (0.08, 0.03), None, days.lost_days()),
        "any feast": Kernel("holiday", (0.2, 0.06), None, days.around_feasts(10, 7, 1, 5)),
        "pay before a feast": Kernel("holiday", (0.6, 0.2), None, days.early_pay),
        "each name": Kernel("holiday", (0.13, 0.07), None, days.around_each_name(7, 5, 0, 3)),
        "weeks around each name": Kernel("holiday", (0.06, 0.03), None, days.around_each_name(21, 10, 2, 12)),
        "each feast": Kernel("holiday", (0.2, 0.08), None, days.around_each_feast(12, 12, 1, 6)),
        "weeks around each feast": Kernel(
            "holiday", (0.1, 0.05), None, days.around_each_feast(35, 28, 3, 25)
        ),
        "weekdays blur": Kernel("holiday", (0.5, 0.2), None, days.week * unusual),
        "strength of holidays this time": Kernel("holiday", (0.15, 0.1), passing, days.usual_logs[:, None]),
        "pay before this feast": Kernel("holiday", (0.4, 0.2), passing, days.early_pay),
        "season": Kernel("yearly", (0.03, 0.05), np.exp(-2 * (np.sin(np.pi * lag / _YEAR) / 0.6) ** 2)),
        "time of year": Kernel("yearly", (0.02, 0.03), np.exp(-years_apart / 15)),
        "day of year": Kernel("yearly", (0.02, 0.02), np.exp(-years_apart)),
        "strength of peaks": Kernel("yearly", (0.1, 0.25), None, days.peaks),
        "strength of peaks this time": Kernel("yearly", (0.25, 0.15), passing, days.peaks),
        "days of peaks": Kernel("yearly", (0.2, 0.1), np.exp(-years_apart / 3), near_peaks),
    }


def lower_factor(covariance: np.ndarray) -> np.ndarray:
    """The lower factor. The small ridge covers the rounding of single precision."""
    matrix = covariance.astype(float)
    matrix[np.diag_indices_from(matrix)] *= 1 + 1e-4
    return cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)


def inverse(covariance: np.ndarray) -> np.ndarray:
    lower, _ = lapack.dpotri(lower_factor(covariance), lower=True)
    return lower + np.tril(lower, -1).T
