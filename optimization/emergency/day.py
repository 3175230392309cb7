"""Emergency orders against a day's real total, which flows out over the hours."""

from typing import NamedTuple

import numpy as np

from optimization.compiled import compiled, inlined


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
    share_done = 0.0
    unmet = 0.0
    delivered = 0.0
    n_orders = 0
    n_visits = 0
    # Each round places an order if one is needed, and then runs to its arrival or to the end of the day.
    while True:
        may_order = due == np.inf and Q > 0 and n_orders < len(luck)
        falls_to_alarm = stock - demand * (1 - share_done) <= r
        if may_order and falls_to_alarm:
            if stock > r:
                share_done = min(share_done + (stock - r) / demand, 1.0)
                stock = r
                now = _hour_at(drawn_by, share_done)
            due = now + dispatch.min_delay + luck[n_orders] * (dispatch.max_delay - dispatch.min_delay)
            n_orders += 1

        arrives_today = is_open and due < 24
        share = _share_by(drawn_by, due) if arrives_today else 1.0
        wanted = demand * max(share - share_done, 0.0)
        unmet += max(wanted - stock, 0.0)
        stock = max(stock - wanted, 0.0)
        share_done = share
        if not arrives_today:
            return max(demand - unmet, 0.0), delivered, n_visits, max(due - 24, 0.0)

        loaded = max(min(Q, capacity - stock), 0.0)
        bundle = dispatch.bundle[atm]
        if bundle > 0:
            loaded = np.floor(loaded / bundle + 1e-9) * bundle
        stock += loaded
        delivered += loaded
        n_visits += 1
        now = due
        due = np.inf


@inlined
def _hour_at(drawn_by: np.ndarray, share: float) -> float:
    """The time by which this share of the day's demand has come."""
    hour = max(int(np.searchsorted(drawn_by, share)) - 1, 0)
    return hour + (share - drawn_by[hour]) / max(drawn_by[hour + 1] - drawn_by[hour], 1e-300)


@inlined
def _share_by(drawn_by: np.ndarray, time: float) -> float:
    hour = int(time)
    return drawn_by[hour] + (time - hour) * (drawn_by[hour + 1] - drawn_by[hour])
