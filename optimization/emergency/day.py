"""Emergency orders against a day's real total, which flows out over the hours."""

from typing import NamedTuple

import numpy as np

from optimization.compiled import compiled


class Dispatch(NamedTuple):
    """How emergency orders are served.

    Args:
        drawn_by: ATMs × 25, the share of a day's demand that has come by each full hour.
        bundle: for each ATM, deliveries are multiples of this, or of anything if it is 0.
        price: the cost of one, in regular visits.
    """

    drawn_by: np.ndarray
    min_delay: float
    max_delay: float
    bundle: np.ndarray
    price: float


@compiled
def serve_day(
    stock: float,
    demand: float,
    r: float,
    Q: float,
    due: float,
    is_open: bool,
    luck: np.ndarray,
    capacity: float,
    dispatch: Dispatch,
    atm: int,
) -> tuple[float, float, int, float]:
    """The cash paid out, the cash delivered, the deliveries, and tomorrow's `due`.

    Args:
        due: the hour at which the emergency order on its way arrives; infinite if there is none.
        is_open: whether deliveries are possible today. If not, one that is due waits for the next such day.
        luck: a uniform number for the delay of each order, which also limits a day's orders.
    """
    drawn_by = dispatch.drawn_by[atm]
    if stock > r:
        # The morning's regular delivery has made an order that was on its way needless.
        due = np.inf
    now = 0.0
    done = 0.0
    unmet = 0.0
    delivered = 0.0
    orders = 0
    visits = 0
    while True:
        if due == np.inf and Q > 0 and orders < len(luck) and stock - demand * (1 - done) <= r:
            if stock > r:
                done = min(done + (stock - r) / demand, 1.0)
                stock = r
                hour = max(int(np.searchsorted(drawn_by, done)) - 1, 0)
                now = hour + (done - drawn_by[hour]) / max(drawn_by[hour + 1] - drawn_by[hour], 1e-300)
            due = now + dispatch.min_delay + luck[orders] * (dispatch.max_delay - dispatch.min_delay)
            orders += 1
        arrives = is_open and due < 24
        share = 1.0
        if arrives:
            now = due
            hour = int(due)
            share = drawn_by[hour] + (now - hour) * (drawn_by[hour + 1] - drawn_by[hour])
        wanted = demand * max(share - done, 0.0)
        unmet += max(wanted - stock, 0.0)
        stock = max(stock - wanted, 0.0)
        done = share
        if not arrives:
            return max(demand - unmet, 0.0), delivered, visits, max(due - 24, 0.0)
        loaded = max(min(Q, capacity - stock), 0.0)
        bundle = dispatch.bundle[atm]
        if bundle > 0:
            loaded = np.floor(loaded / bundle + 1e-9) * bundle
        stock = stock + loaded
        delivered = delivered + loaded
        visits = visits + 1
        due = np.inf
