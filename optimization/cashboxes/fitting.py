"""Distributions of a day's demand from past days, some of which may be censored."""

from dataclasses import dataclass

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
    usable = ~np.isnan(amounts) & ~(censored & (amounts == 0))
    amounts = amounts[usable]
    censored = censored[usable]
    require_non_negative(amounts=amounts)
    if (known := int((~censored).sum())) < FEWEST_DAYS:
        raise TooFewDays(f"Only {known} days have a known, uncensored amount. Give {FEWEST_DAYS} or more.")

    values, survival = _kaplan_meier(amounts, censored)
    fits = {}
    if len(np.unique(amounts[~censored & (amounts > 0)])) > 1:
        fits = {name: _fit_family(name, amounts, censored, values, survival) for name in FAMILIES}
    if not censored.any():
        return {"empirical": Fit("empirical", as_demand(amounts)), **fits}
    tail = _tail(fits, values[-1:]) if survival[-1] > 0 else None
    return {"empirical": Fit("empirical", Steps(values, -np.diff(survival, prepend=1.0), tail)), **fits}


def _kaplan_meier(amounts: np.ndarray, censored: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
    family = FAMILIES[name]
    positive = amounts > 0
    share = positive.mean()
    # SciPy's optimizer has absolute tolerances, so it is given amounts near 1.
    unit = amounts[positive].mean()
    scaled = amounts[positive] / unit
    cut = censored[positive]
    fixed = {} if name == "normal" else {"floc": 0}
    *shapes, loc, scale = family.fit(scaled, **fixed)
    if cut.any():
        guess = {"scale": scale} if fixed else {"loc": loc, "scale": scale}
        data = stats.CensoredData.right_censored(scaled, cut)
        *shapes, loc, scale = family.fit(data, *shapes, **guess, **fixed)
    fitted = family(*shapes, loc=loc * unit, scale=scale * unit)
    likelihood = (
        fitted.logpdf(amounts[positive & ~censored]).sum()
        + fitted.logsf(amounts[censored]).sum()
        + stats.bernoulli.logpmf(positive, share).sum()
    )
    parameters = len(shapes) + 2 - len(fixed) + (share < 1)
    demand = Smooth(fitted, share)
    smooth = demand.survival(values)
    before = np.append(1.0, survival[:-1])
    distance = max(np.abs(smooth - survival).max(), np.abs(smooth - before)[values > 0].max())
    return Fit(name, demand, float(2 * parameters - 2 * likelihood), float(distance))
