"""Fixed deliveries, held against every path of a forecast."""

import numpy as np

from optimization.costs import Costs, per_atm
from optimization.daily.cash_flow import close, recycled
from optimization.daily.ledger import CashState, Ledger
from optimization.limits import Limits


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
    paid_in = np.zeros(demand.shape) if deposits is None else deposits
    reusable = recycled(limits, paid_in)
    visited = planned.visited[:, :, None]
    keeps_cash = ~(visited & (per_atm(limits.swap, demand) > 0))
    loads = planned.delivered[:, :, None]
    stock, dispensed, deposited, closing, bins = np.zeros((5, *demand.shape))
    balance = tonight.balance[:, None]
    bin = tonight.bins[:, None]
    for number in range(demand.shape[1]):
        day = np.s_[:, number]
        stock[day] = np.maximum(balance * keeps_cash[day] + loads[day], 0)
        dispensed[day] = np.minimum(stock[day] + reusable[day], demand[day])
        if deposits is None:
            balance = stock[day] - dispensed[day]
        else:
            morning_bin = bin * ~visited[day]
            deposited[day], balance, bin = close(
                limits, stock[day], morning_bin, dispensed[day], paid_in[day]
            )
            bins[day] = bin
        closing[day] = balance
    days = {"demand": demand, "dispensed": dispensed, "closing": closing, "load": loads}
    days["trips"] = planned.trips[:, :, None]
    if deposits is not None:
        days |= {"deposits": deposits, "deposited": deposited, "bin": bins}
    priced = costs.price_days(days, limits.min_balance)
    return priced | {"demand": demand, "net": demand - reusable, "stock": stock}
