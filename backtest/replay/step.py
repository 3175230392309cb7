"""The evening step, which every replay and every plan takes: a policy's orders, held to the limits."""

from typing import NamedTuple

import numpy as np

from forecasting.errors import InputError
from optimization.policy import DailyPolicy, Evening

# An order this small beside the balance is a rounding error, and not worth a visit.
_ROUNDING = 1e-9


class Orders(NamedTuple):
    """For each ATM. A visit that `max_gap` requires may bring no cash."""

    loads: np.ndarray
    visits: np.ndarray


def tonights_orders(policy: DailyPolicy, evening: Evening) -> Orders:
    limits, wanted = evening.limits, np.asarray(policy.order(evening), dtype=float)
    if wanted.shape != evening.balance.shape or not np.isfinite(wanted).all():
        raise InputError(
            f"{type(policy).__name__}.order gave unusable orders. Return one number for each ATM."
        )
    wanted = np.where(wanted > _ROUNDING * evening.balance, wanted, 0.0)
    if policy.clairvoyant:
        return Orders(wanted, wanted > 0)
    loads = limits.round_up(wanted, evening.balance_on_arrival()) * evening.may_visit
    visits = (loads > 0) | evening.must_visit
    if limits.max_gap is not None:
        # An ATM that needs no cash joins its group's trip, rather than force one of its own soon after.
        trip = limits.trips(len(loads))
        going = np.bincount(trip, visits)[trip] > 0
        visits |= going & evening.may_visit & (2 * evening.waited > limits.max_gap)
    least = evening.least_order(evening.days_to_service(limits.min_gap)) if visits.any() else 0.0
    return Orders(np.maximum(loads, least) * visits, visits)
