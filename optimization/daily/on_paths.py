"""Fixed deliveries, held against every path of a forecast."""

import numpy as np

from optimization.costs import Costs
from optimization.daily.ledger import CashState, Ledger
from optimization.day_step import bin_after_visit, reusable, settle, visit
from optimization.limits import Limits, limits_along


def ledger_on_paths(
    planned: Ledger,
    tonight: CashState,
    demand: np.ndarray,
    deposits: np.ndarray | None,
    costs: Costs,
    limits: Limits,
) -> dict[str, np.ndarray]:
    """The priced columns of a ledger with the `planned` deliveries. All are ATMs × days × paths.

    They also hold each morning's `stock`, the `demand`, and the demand `net` of recycled deposits.
    """
    balance = tonight.balance[:, None]
    bin = tonight.bins[:, None]
    visited = planned.visited[:, :, None]
    loads = planned.delivered[:, :, None]
    terms = limits_along(limits, balance)
    # The plan has cut each load to what is expected to fit, and it then counts in full on every path.
    uncut = limits_along(limits, balance)
    uncut.capacity = np.inf

    stock, dispensed, deposited, closing, bins = np.zeros((5, *demand.shape))
    for number in range(demand.shape[1]):
        today = np.s_[:, number]
        arrival = visit(uncut, balance, loads[today], visited[today])
        stock[today] = arrival.held + arrival.delivered
        paid_in = 0.0 if deposits is None else deposits[today]
        day = settle(terms, stock[today], bin_after_visit(bin, visited[today]), demand[today], paid_in)
        balance = day.closing
        bin = day.bin
        dispensed[today] = day.dispensed
        closing[today] = day.closing
        if deposits is not None:
            deposited[today] = day.deposited
            bins[today] = day.bin

    trips = planned.trips[:, :, None]
    days = {"demand": demand, "dispensed": dispensed, "closing": closing, "load": loads, "trips": trips}
    net = demand.astype(float)
    if deposits is not None:
        days |= {"deposits": deposits, "deposited": deposited, "bin": bins}
        net -= reusable(limits_along(limits, deposits), deposits)
    return costs.price_days(days, limits.min_balance) | {"demand": demand, "net": net, "stock": stock}
