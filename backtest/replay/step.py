"""The evening step, which every replay and every plan takes: a policy's orders, held to the limits."""

import numpy as np

from forecasting.errors import InputError
from optimization.policy import DailyPolicy, Evening, Orders

# An order this small beside the balance is a rounding error, and not worth a visit.
_ROUNDING = 1e-9


def tonights_orders(policy: DailyPolicy, evening: Evening) -> Orders:
    limits = evening.limits
    wanted = _asked_for(policy, evening)
    if policy.clairvoyant:
        return wanted
    arrival = evening.balance_on_arrival()
    # The load that would leave the cash as it is.
    unchanged = arrival * limits.swap
    loads = _whole(wanted.loads, evening, arrival)
    changes = (loads - unchanged) * (wanted.loads - unchanged) > 0
    visits = (wanted.visits & evening.may_visit & (changes | evening.has_bin_to_empty)) | evening.must_visit
    if limits.max_gap is not None:
        # An ATM that needs no cash joins its group's trip, rather than force one of its own soon after.
        trip = limits.trips(len(loads))
        going = np.bincount(trip, visits)[trip] > 0
        visits |= going & evening.may_visit & (2 * evening.waited > limits.max_gap)
    if limits.stockout_risk is not None and visits.any():
        least = evening.least_change(evening.days_to_service(limits.min_gap))
        loads = np.maximum(loads, _whole(least + unchanged, evening, arrival))
    return Orders(np.where(visits, loads, 0.0), visits)


def _asked_for(policy: DailyPolicy, evening: Evening) -> Orders:
    answer = policy.order(evening)
    amounts = np.asarray(answer.loads if isinstance(answer, Orders) else answer, dtype=float)
    if amounts.shape != evening.balance.shape or not np.isfinite(amounts).all():
        raise InputError(
            f"{type(policy).__name__}.order gave unusable orders. Return one number for each ATM."
        )
    if not isinstance(answer, Orders):
        return evening.orders(amounts, amounts > _ROUNDING * evening.balance)
    if policy.clairvoyant:
        return answer
    return Orders(np.where(np.abs(amounts) > _ROUNDING * evening.balance, amounts, 0.0), answer.visits)


def _whole(loads: np.ndarray, evening: Evening, arrival: np.ndarray) -> np.ndarray:
    """Rounded up as far as they fit. Only a recycler gives cash up, and that is rounded down."""
    limits = evening.limits
    whole = limits.round_up(loads, arrival * ~evening.own("swap"))
    if (picked := (loads < 0) & evening.own("recycling") & ~evening.own("swap")).any():
        whole -= limits.round_down(np.minimum(-loads, arrival) * picked)
    return whole
