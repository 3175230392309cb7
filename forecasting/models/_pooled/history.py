"""The part of a panel that the model learns from."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from forecasting.calendar import DAY
from forecasting.panel import Panel

# The weeks ahead whose errors are kept: the usual horizon.
RECORD_WEEKS = 4


@dataclass(frozen=True, eq=False)
class History:
    """Mean daily amounts, ATMs × steps. A step is a day, or a week if the source has weekly totals only."""

    start: pd.Timestamp
    step_days: int
    amounts: np.ndarray
    censored: np.ndarray

    @classmethod
    def of(cls, panel: Panel, days: int) -> "History":
        """The last `days` at most, without any before the fleet's first withdrawal."""
        step = 7 if panel.weekly_source else 1
        # A week's total is not known before its last day, so a cutoff in midweek leaves that week out.
        stop = panel.n_days // step * step
        first = max(0, stop - days // step * step)
        active = np.flatnonzero((panel.amounts[:, first:stop:step] > 0).any(axis=0))
        first += step * int(active[0]) if len(active) else 0
        amounts = panel.least_demand[:, first:stop:step]
        censored = np.zeros(amounts.shape, dtype=bool)
        if panel.censored is not None:
            censored[:] = panel.censored[:, first:stop].reshape(*amounts.shape, step).any(axis=2)
        return cls(panel.start + first * DAY, step, amounts, censored)

    @property
    def n_atms(self) -> int:
        return self.amounts.shape[0]

    @property
    def n_steps(self) -> int:
        return self.amounts.shape[1]

    @property
    def per_week(self) -> int:
        return 7 // self.step_days

    @property
    def next_day(self) -> pd.Timestamp:
        return self.start + self.n_steps * self.step_days * DAY

    @property
    def demand(self) -> np.ndarray:
        return np.where(self.censored, np.nan, self.amounts) if self.censored.any() else self.amounts

    @property
    def log_demand(self) -> np.ndarray:
        """NaN for zero too."""
        demand = self.demand
        return np.log(np.where(demand > 0, demand, np.nan))

    @property
    def origins(self) -> np.ndarray:
        """How many steps are known at the cutoff and at each whole number of weeks before it."""
        return np.arange(self.n_steps, 0, -self.per_week)[::-1]

    def by_week(self, values: np.ndarray, padding: float) -> np.ndarray:
        """… × steps as … × weeks × steps. The last week ends with the history, and the first is padded."""
        widths = [(0, 0)] * (values.ndim - 1) + [(-self.n_steps % self.per_week, 0)]
        return np.pad(values, widths, constant_values=padding).reshape(*values.shape[:-1], -1, self.per_week)

    def take(self, rows: np.ndarray) -> "History":
        return replace(self, amounts=self.amounts[rows], censored=self.censored[rows])

    def without(self, factors: np.ndarray) -> "History":
        """With known effects divided out. `factors` may reach past the history."""
        return replace(self, amounts=self.amounts / factors[..., : self.n_steps])

    def sample(self, most: int) -> np.ndarray:
        """The rows of up to `most` ATMs with withdrawals, the same on every call."""
        rows = np.flatnonzero((self.demand > 0).any(axis=1))
        return rows if len(rows) <= most else np.sort(np.random.default_rng(0).permutation(rows)[:most])


def sum_over_last(values: np.ndarray) -> np.ndarray:
    """For a short last axis, such as the days of a week, on which NumPy's own sum is slow."""
    total = values[..., 0] + np.float32(0)
    for position in range(1, values.shape[-1]):
        total += values[..., position]
    return total


def running_total(values: np.ndarray, half_life: float) -> np.ndarray:
    """Sums along the first axis up to each position, in which older values fade."""
    totals = np.array(values, dtype=np.float32)
    keep = 0.5 ** (1 / half_life)
    for position in range(1, len(totals)):
        totals[position] += keep * totals[position - 1]
    return totals


def running_mean(values: np.ndarray, half_life: float, prior: float, prior_weight: float) -> np.ndarray:
    """Like `running_total`, but a mean that skips NaN and starts from a prior."""
    known = np.isfinite(values)
    total = running_total(np.where(known, values, 0), half_life) + prior * prior_weight
    return total / (running_total(known, half_life) + prior_weight)
