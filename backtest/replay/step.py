"""The evening step, which every replay and every plan takes: a policy's orders, held to the limits."""

import numpy as np

from forecasting.errors import InputError
from optimization.policy import DailyPolicy, Evening, Orders

# An order this small beside the balance is a rounding error, and not worth a visit.
_ROUNDING = 1e-9


def tonights_orders(policy: DailyPolicy, evening: Evening) -> Orders:
    """What the policy asks for, in whole bundles that fit, on the days that the limits allow or demand."""
    limits = evening.limits
    wanted = _without_crumbs(asked_for(policy, evening), evening)
    loads = _in_whole_bundles(wanted.loads, evening)

    # In a swap, the load that changes nothing is the cash that is there.
    neutral_load = np.where(limits.swap, evening.balance_on_arrival(), 0.0)
    # Rounding may have left nothing of the change that was asked for.
    changes_cash = (loads - neutral_load) * (wanted.loads - neutral_load) > 0
    has_purpose = changes_cash | evening.has_bin_to_empty
    visits = (wanted.visits & evening.may_visit & has_purpose) | evening.must_visit

    if limits.max_gap is not None:
        # An ATM that needs no cash joins its group's trip, rather than force one of its own soon after.
        trip = limits.trips(len(loads))
        group_is_visited = np.bincount(trip, visits)[trip] > 0
        is_due_soon = evening.waited > limits.max_gap / 2
        visits |= group_is_visited & evening.may_visit & is_due_soon

    if limits.stockout_risk is not None and visits.any():
        # A load must keep within the risk until another visit is allowed.
        least_change = evening.least_change(evening.days_to_service(limits.min_gap))
        loads = np.maximum(loads, _in_whole_bundles(least_change + neutral_load, evening))

    return Orders(np.where(visits, loads, 0.0), visits)


def asked_for(policy: DailyPolicy, evening: Evening) -> Orders:
    """The policy's answer, checked. A plain array is the cash to add."""
    answer = policy.order(evening)
    amounts = np.asarray(answer.loads if isinstance(answer, Orders) else answer, dtype=float)
    if amounts.shape != evening.balance.shape or not np.isfinite(amounts).all():
        raise InputError(
            f"{type(policy).__name__}.order gave unusable orders. Return one number for each ATM."
        )
    if isinstance(answer, Orders):
        return Orders(amounts, answer.visits)
    return evening.orders(amounts, visits=amounts > _ROUNDING * evening.balance)


def _without_crumbs(orders: Orders, evening: Evening) -> Orders:
    is_real = np.abs(orders.loads) > _ROUNDING * evening.balance
    return Orders(np.where(is_real, orders.loads, 0.0), orders.visits)


def _in_whole_bundles(loads: np.ndarray, evening: Evening) -> np.ndarray:
    """Rounded up as far as they fit. Only a recycler gives cash up, and that is rounded down."""
    limits = evening.limits
    on_arrival = evening.balance_on_arrival()
    swaps = evening.own("swap")
    whole = limits.round_up(loads, held=np.where(swaps, 0.0, on_arrival))
    is_pick_up = (loads < 0) & evening.own("recycling") & ~swaps
    if is_pick_up.any():
        whole -= limits.round_down(np.where(is_pick_up, np.minimum(-loads, on_arrival), 0.0))
    return whole
