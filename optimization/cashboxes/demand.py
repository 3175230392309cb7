"""A day's demand, as the two functions that the cost needs: P(X > x) and its integral."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import integrate, stats

from optimization.errors import ParameterError, require_non_negative

_SMALL_CHANCES = np.logspace(-14, -1, 27)
_KNOT_CHANCES = np.concatenate([_SMALL_CHANCES, np.linspace(0.15, 0.85, 15), 1 - _SMALL_CHANCES])
_MOST_VALUES = 5_000_000
FAMILIES = {
    "exponential": stats.expon,
    "normal": stats.norm,
    "gamma": stats.gamma,
    "lognormal": stats.lognorm,
}


class DayDemand(ABC):
    """Both functions take amounts of zero or more. Chance below zero counts as a day without demand."""

    @abstractmethod
    def survival(self, amounts: np.ndarray) -> np.ndarray:
        """P(X > amount), the paper's F̄."""

    @abstractmethod
    def excess(self, amounts: np.ndarray) -> np.ndarray:
        """E[max(X − amount, 0)], the integral of F̄ from the amount on."""

    @property
    def bounded(self) -> bool:
        return False


@dataclass(frozen=True, eq=False)
class Steps(DayDemand):
    """Ascending `values` and their `chances`. Chance left over lies beyond them, in the shape of `tail`."""

    values: np.ndarray
    chances: np.ndarray
    tail: DayDemand | None = None

    @property
    def bounded(self) -> bool:
        return self.tail is None

    def survival(self, amounts: np.ndarray) -> np.ndarray:
        first_above = np.searchsorted(self.values, amounts, side="right")
        in_steps = _sums_from(self.chances)[first_above]
        if self.tail is None:
            return in_steps
        tail_start = np.maximum(amounts, self.values[-1])
        return in_steps + self._weight(self.tail) * self.tail.survival(tail_start)

    def excess(self, amounts: np.ndarray) -> np.ndarray:
        first_above = np.searchsorted(self.values, amounts, side="right")
        chance_above = _sums_from(self.chances)[first_above]
        demand_above = _sums_from(self.chances * self.values)[first_above]
        in_steps = np.maximum(demand_above - amounts * chance_above, 0)
        if self.tail is None:
            return in_steps
        tail_start = np.maximum(amounts, self.values[-1])
        in_tail = self.tail.excess(tail_start) + (tail_start - amounts) * self.tail.survival(tail_start)
        return in_steps + self._weight(self.tail) * in_tail

    def _weight(self, tail: DayDemand) -> float:
        """The factor that gives the tail, beyond the last value, just the chance that is left over."""
        left_over = 1 - self.chances.sum()
        return float(left_over / tail.survival(self.values[-1:])[0])


class Smooth(DayDemand):
    """A continuous SciPy distribution that applies on a `share` of days; the others have no demand."""

    def __init__(self, distribution: Any, share: float = 1.0) -> None:
        # SciPy's classic distributions and its newer classes have different names for these.
        is_classic = hasattr(distribution, "sf")
        self._survival = distribution.sf if is_classic else distribution.ccdf
        inverse = distribution.isf if is_classic else distribution.iccdf
        self._share = share
        self._bounded = bool(np.isfinite(distribution.support()[1]))
        # Cutting at quantiles lets the quadrature find a narrow hump at any scale of money.
        knots = inverse(_KNOT_CHANCES)
        self._knots = np.maximum(knots[np.isfinite(knots)], 0)

    @property
    def bounded(self) -> bool:
        return self._bounded

    def survival(self, amounts: np.ndarray) -> np.ndarray:
        return self._share * self._survival(amounts)

    def excess(self, amounts: np.ndarray) -> np.ndarray:
        knots = np.union1d(self._knots, amounts)
        if knots[-1] == 0:
            return np.zeros(np.shape(amounts))
        from_each_knot = _sums_from(self._integrals_between(knots)) + self._integral_beyond(knots[-1])
        return self._share * from_each_knot[np.searchsorted(knots, amounts)]

    def _integrals_between(self, knots: np.ndarray) -> np.ndarray:
        """Of the survival function, from each knot to the next. All are mapped to [0, 1] and done at once."""
        starts = knots[:-1]
        widths = np.diff(knots)

        def integrand(part: float) -> np.ndarray:
            return widths * self._survival(starts + part * widths)

        return integrate.quad_vec(integrand, 0, 1, epsrel=1e-10, norm="max")[0]

    def _integral_beyond(self, last: float) -> float:
        """The survival is tiny beyond the last knot, yet a heavy tail can still hold much of the mean."""

        def integrand(multiple: float) -> float:
            return self._survival(last * multiple)

        return last * integrate.quad(integrand, 1, np.inf, epsabs=1e-18, full_output=1)[0]


def as_demand(source: Any) -> DayDemand:
    """From a SciPy distribution with its parameters set, or from a sample of daily amounts."""
    if isinstance(source, DayDemand):
        return source
    if not hasattr(source, "support"):
        return _from_sample(source)
    try:
        mean = float(source.mean())
    except TypeError:
        raise ParameterError(
            "demand must be one distribution with its parameters set, such as scipy.stats.expon(scale=25)."
        ) from None
    if not np.isfinite(mean):
        raise ParameterError("demand has no finite mean. Check the distribution's parameters.")
    return _from_discrete(source) if _is_discrete(source) else Smooth(source)


def named_distribution(name: str, mean: float, sd: float | None = None) -> Any:
    """The SciPy distribution of that family with this mean and standard deviation."""
    if name not in FAMILIES:
        raise ParameterError(f"dist is {name!r}. With a typed mean, choose from: {', '.join(FAMILIES)}.")
    if not 0 < mean < np.inf:
        raise ParameterError(f"mean is {mean:g}. Give a day's mean demand, above zero.")
    if name == "exponential":
        if sd is not None and sd != mean:
            raise ParameterError("An exponential's sd equals its mean. Leave sd out, or choose another dist.")
        return stats.expon(scale=mean)
    if sd is None or not 0 < sd < np.inf:
        raise ParameterError(f"The {name} distribution needs sd, its standard deviation, above zero.")
    relative_variance = (sd / mean) ** 2
    if name == "gamma":
        return stats.gamma(1 / relative_variance, scale=mean * relative_variance)
    if name == "lognormal":
        sigma = np.sqrt(np.log1p(relative_variance))
        median = mean / np.sqrt(1 + relative_variance)
        return stats.lognorm(sigma, scale=median)
    return stats.norm(mean, sd)


def _from_sample(source: Any) -> Steps:
    try:
        sample = np.asarray(source, dtype=float)
    except (TypeError, ValueError):
        raise ParameterError("demand must be a SciPy distribution or a sample of daily amounts.") from None
    if sample.ndim != 1 or np.isnan(sample).all():
        raise ParameterError("A sample of demand must be one list of daily amounts, with at least one known.")
    sample = np.sort(sample[~np.isnan(sample)])
    require_non_negative(demand=sample)
    return Steps(sample, np.full(len(sample), 1 / len(sample)))


def _is_discrete(distribution: Any) -> bool:
    # SciPy's newer classes all have a pmf, which is zero for the continuous ones.
    return hasattr(distribution, "pmf") and bool(distribution.pmf(distribution.median()) > 0)


def _from_discrete(distribution: Any) -> Steps:
    family = getattr(distribution, "dist", distribution)
    if hasattr(family, "xk"):
        # It was made from a list of values and their chances, and `loc` may have moved them.
        shift = distribution.support()[0] - family.xk[0]
        return Steps(family.xk + shift, family.pk)
    inverse = distribution.ppf if hasattr(distribution, "ppf") else distribution.icdf
    low = inverse(1e-13)
    high = inverse(1 - 1e-13)
    if not high - low < _MOST_VALUES:
        raise ParameterError("demand takes too many values to add up. Give a continuous one, or a sample.")
    values = np.arange(low, high + 1)
    return Steps(values, distribution.pmf(values))


def _sums_from(terms: np.ndarray) -> np.ndarray:
    """The sum of terms[i:] for each i, and a closing zero."""
    return np.append(np.cumsum(terms[::-1])[::-1], 0.0)
