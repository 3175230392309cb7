"""Distributions of a day's demand from past days, some of which may be censored.

Nakamura, Nakagawa and Sandoh (1997) leave open how to learn from days on which the ATM ran empty. Here they
count as right-censored: in the estimate of Kaplan and Meier (1958), and in each family's likelihood.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from optimization.cashboxes.demand import FAMILIES, DayDemand, Smooth, Steps, as_demand
from optimization.errors import ParameterError, require_non_negative

FEWEST_DAYS = 5


class TooFewDays(ParameterError):
    """There is not enough history to estimate a distribution."""


@dataclass(frozen=True, eq=False)
class Fit:
    """One distribution fitted to the days.

    Args:
        name: `empirical` or a family.
        demand: the distribution.
        aic: Akaike's criterion, lower is better; NaN for `empirical`.
        distance: the largest gap to the empirical survival function, as in the Kolmogorov–Smirnov test.
    """

    name: str
    demand: DayDemand
    aic: float = np.nan
    distance: float = 0.0


def fit_demand(amounts: np.ndarray, censored: np.ndarray | None = None) -> dict[str, Fit]:
    """`empirical`, which is Kaplan–Meier if any day is censored, and each family by maximum likelihood.

    Args:
        amounts: the cash paid out on each day; NaN where unknown.
        censored: days on which demand was more than the amount.
    """
    amounts = np.asarray(amounts, dtype=float)
    censored = np.zeros(amounts.shape, dtype=bool) if censored is None else np.asarray(censored, dtype=bool)
    # A day that was out of service throughout says nothing about demand.
    never_open = censored & (amounts == 0)
    usable = ~np.isnan(amounts) & ~never_open
    amounts = amounts[usable]
    censored = censored[usable]
    require_non_negative(amounts=amounts)
    known = int((~censored).sum())
    if known < FEWEST_DAYS:
        raise TooFewDays(f"Only {known} days have a known, uncensored amount. Give {FEWEST_DAYS} or more.")

    values, survival = _kaplan_meier(amounts, censored)
    fits = {}
    distinct_amounts = np.unique(amounts[~censored & (amounts > 0)])
    if len(distinct_amounts) > 1:
        fits = {name: _fit_family(name, amounts, censored, values, survival) for name in FAMILIES}

    empirical: DayDemand
    if censored.any():
        chances = -np.diff(survival, prepend=1.0)
        tail = _tail(fits, values[-1:]) if survival[-1] > 0 else None
        empirical = Steps(values, chances, tail)
    else:
        empirical = as_demand(amounts)
    return {"empirical": Fit("empirical", empirical), **fits}


def _kaplan_meier(amounts: np.ndarray, censored: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct amounts, and the chance that demand exceeds each."""
    estimate = stats.ecdf(stats.CensoredData.right_censored(amounts, censored)).sf
    return estimate.quantiles, estimate.probabilities


def _tail(fits: dict[str, Fit], largest: np.ndarray) -> DayDemand:
    """Kaplan–Meier says nothing beyond a censored largest day: the best family that reaches it does."""
    reaching = [fit for fit in fits.values() if fit.demand.survival(largest)[0] > 1e-9]
    if not reaching:
        return Smooth(stats.expon(scale=largest[0]))
    return min(reaching, key=lambda fit: fit.aic).demand


def _fit_family(
    name: str, amounts: np.ndarray, censored: np.ndarray, values: np.ndarray, survival: np.ndarray
) -> Fit:
    """Days of zero get their own chance, as gamma and lognormal cannot give them. All families do alike."""
    positive = amounts > 0
    share = positive.mean()
    fitted, n_parameters = _maximum_likelihood(name, amounts[positive], censored[positive])
    if share < 1:
        n_parameters += 1
    log_likelihood = (
        fitted.logpdf(amounts[positive & ~censored]).sum()
        + fitted.logsf(amounts[censored]).sum()
        + stats.bernoulli.logpmf(positive, share).sum()
    )
    aic = float(2 * n_parameters - 2 * log_likelihood)
    demand = Smooth(fitted, share)
    return Fit(name, demand, aic, _distance(demand, values, survival))


def _maximum_likelihood(name: str, amounts: np.ndarray, censored: np.ndarray) -> tuple[Any, int]:
    """The family's SciPy distribution for amounts above zero, and the number of parameters fitted."""
    family = FAMILIES[name]
    # SciPy's optimizer has absolute tolerances, so it is given amounts near 1.
    unit = amounts.mean()
    scaled = amounts / unit
    starts_at_zero = name != "normal"
    fixed = {"floc": 0} if starts_at_zero else {}
    *shapes, loc, scale = family.fit(scaled, **fixed)
    if censored.any():
        # The fit that ignores censoring is the first guess.
        guess = {"scale": scale} if starts_at_zero else {"loc": loc, "scale": scale}
        data = stats.CensoredData.right_censored(scaled, censored)
        *shapes, loc, scale = family.fit(data, *shapes, **guess, **fixed)
    n_parameters = len(shapes) + (1 if starts_at_zero else 2)
    return family(*shapes, loc=loc * unit, scale=scale * unit), n_parameters


def _distance(demand: DayDemand, values: np.ndarray, survival: np.ndarray) -> float:
    """The largest gap to the steps of the empirical survival function, on either side of each step."""
    fitted = demand.survival(values)
    just_before = np.append(1.0, survival[:-1])
    gap_after = np.abs(fitted - survival).max()
    # Both functions have a step at zero.
    gap_before = np.abs(fitted - just_before)[values > 0].max()
    return float(max(gap_after, gap_before))
