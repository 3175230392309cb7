"""A forecast as a load policy sees it: plain arrays, ATMs × periods."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from optimization.costs import Costs, rates_along
from optimization.day_price import price, total

# Even steps of a normal score, from 0.05% to 99.95%: decisions are made in the tails.
LEVELS = ndtr(np.linspace(-3.3, 3.3, 101))


@dataclass(frozen=True, eq=False)
class Demand:
    """Each ATM's demand in each period.

    Args:
        mean: ATMs × periods.
        lower, upper: the prediction interval, L and U.
        quantiles: ATMs × periods × `LEVELS`. The distribution is linear between them.
    """

    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    quantiles: np.ndarray

    @classmethod
    def from_samples(cls, samples: np.ndarray, level: float = 95) -> "Demand":
        """From draws along the last axis, with a central interval of `level` percent."""
        tail = (100 - level) / 200
        found = np.quantile(samples, [tail, 1 - tail, *LEVELS], axis=-1, method="hazen")
        quantiles = np.moveaxis(found[2:], 0, -1)
        return cls(mean=samples.mean(axis=-1), lower=found[0], upper=found[1], quantiles=quantiles)

    def quantile(self, level: float | np.ndarray) -> np.ndarray:
        """At one level, or at one for each ATM and period."""
        position = np.interp(np.broadcast_to(level, self.mean.shape), LEVELS, np.arange(len(LEVELS)))
        below = np.minimum(position.astype(int), len(LEVELS) - 2)
        low = pick(self.quantiles, below)
        high = pick(self.quantiles, below + 1)
        return low + (position - below) * (high - low)

    @cached_property
    def unmet_at_quantiles(self) -> np.ndarray:
        """E(Y − q)⁺ at each quantile q: the area under the survival function beyond it."""
        strips = np.diff(self.quantiles) * (1 - (LEVELS[1:] + LEVELS[:-1]) / 2)
        beyond = strips[..., ::-1].cumsum(axis=-1)[..., ::-1]
        return np.concatenate([beyond, np.zeros_like(beyond[..., :1])], axis=-1)

    @property
    def quantile_mean(self) -> np.ndarray:
        """The mean of the distribution that the quantiles describe."""
        return self.quantiles[..., 0] + self.unmet_at_quantiles[..., 0]

    def risk(self, load: np.ndarray) -> np.ndarray:
        """P(Y > load)."""
        return self._tail(load)[0]

    def unmet(self, load: np.ndarray) -> np.ndarray:
        """E(Y − load)⁺."""
        return self._tail(load)[1]

    def expected_cost(self, load: np.ndarray, costs: Costs) -> np.ndarray:
        """The expectation of `Costs.settle`."""
        risk, unmet = self._tail(load)
        idle = load - self.quantile_mean + unmet
        return total(price(rates_along(costs, load), idle=idle, stockout=risk, unmet=unmet))

    def _tail(self, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `risk` and the `unmet` demand, from the two quantiles around the load."""
        reached = (self.quantiles <= load[..., None]).sum(axis=-1)
        is_below_all = reached == 0
        is_above_all = reached == len(LEVELS)
        below = np.maximum(reached - 1, 0)
        above = np.minimum(reached, len(LEVELS) - 1)
        low = pick(self.quantiles, below)
        high = pick(self.quantiles, above)

        part = np.divide(load - low, high - low, out=np.zeros(load.shape), where=high > low)
        risk_between = 1 - LEVELS[below] - part * (LEVELS[above] - LEVELS[below])
        risk = np.select([is_below_all, is_above_all], [1.0, 0.0], risk_between)

        # The area under the survival function: a trapezium up to the next quantile, and all beyond that.
        height = np.where(is_below_all, 1.0, (risk + 1 - LEVELS[above]) / 2)
        unmet = pick(self.unmet_at_quantiles, above) + np.maximum(high - load, 0) * height
        return risk, unmet


def safe_rank(count: int, risk: float) -> int:
    """Of `count` sorted draws, the first that a further draw exceeds with a chance within `risk`."""
    return min(int(np.ceil((1 - risk) * (count + 1))), count) - 1


def repeat_last_week(known: int, wanted: int) -> np.ndarray:
    """For `wanted` days, the columns of a forecast of `known` days whose last week goes on."""
    days = np.arange(wanted)
    week = min(known, 7)
    return np.where(days < known, days, known - week + (days - known) % week)


def pick(values: np.ndarray, index: np.ndarray) -> np.ndarray:
    """One entry along the last axis for each position of the others."""
    return np.take_along_axis(values, index[..., None], axis=-1)[..., 0].astype(float)
