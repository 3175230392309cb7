"""A seeded, made-up bank's export, with the loads and balances of a plain rule of thumb."""

import numpy as np
import pandas as pd

from forecasting.panel import Panel
from forecasting.synthetic import synthetic_fleet

NAME = "synthetic bank"
# By type of ATM. Weekdays count from Monday as 0.
_SERVICE_WEEKDAYS = {"A": (0, 1, 4), "B": (0, 2, 3)}
_CAPACITY = {"A": 1_000_000, "B": 1_300_000}
# The rule of thumb, in shares of the capacity.
_ORDER_BELOW = 0.65
_FILL_TO = 0.9
_BUNDLE = 10_000


def synthetic_export(atms: int = 12, days: int = 546, seed: int = 0) -> pd.DataFrame:
    """Synthetic rows of `atm, type, date, opening, demand, load, closing`. Demand is net of deposits.

    An ATM that closed below 65% of its capacity two days before a day of service is then filled towards 90%.
    """
    fleet = synthetic_fleet(atms, days, seed)
    types = np.resize(list(_CAPACITY), atms)
    capacity = np.array([_CAPACITY[kind] for kind in types], dtype=float)
    has_service = np.array([fleet.dates.weekday.isin(_SERVICE_WEEKDAYS[kind]) for kind in types])
    net_demand = _net_demand(fleet, capacity, np.random.default_rng([seed, 1]))
    loads, balances = _rule_of_thumb(net_demand, capacity, has_service)
    opening = balances[:, :-1]
    closing = balances[:, 1:]
    # An empty ATM pays out less than was wanted, and a full one takes in less.
    served = opening + loads - closing
    return pd.DataFrame(
        {
            "atm": np.repeat(fleet.atms, days),
            "type": types.repeat(days),
            "date": np.tile(fleet.dates, atms),
            "opening": opening.ravel(),
            "demand": served.ravel(),
            "load": loads.ravel(),
            "closing": closing.ravel(),
        }
    )


def _net_demand(fleet: Panel, capacity: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """ATMs × days: the fleet's withdrawals, scaled to suit each capacity, less random deposits."""
    pattern = pd.DataFrame(fleet.demand.T).ffill().bfill().to_numpy().T
    usual_withdrawals = capacity * rng.uniform(0.05, 0.13, fleet.n_atms)
    usual_deposits = usual_withdrawals * rng.uniform(0.05, 0.5, fleet.n_atms)
    withdrawals = pattern * (usual_withdrawals / pattern.mean(axis=1))[:, None]
    deposits = usual_deposits[:, None] * rng.gamma(4, 1 / 4, pattern.shape)
    return (withdrawals - deposits).round(-1)


def _rule_of_thumb(
    net_demand: np.ndarray, capacity: np.ndarray, has_service: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The loads, ATMs × days, and the balances: each day's opening one, and then the last closing one."""
    atms, days = net_demand.shape
    loads = np.zeros((atms, days))
    balances = np.zeros((atms, days + 1))
    balances[:, 0] = _FILL_TO * capacity
    for day in range(days):
        opening = balances[:, day]
        loads[:, day] = np.minimum(loads[:, day], _whole_bundles(capacity - opening))
        closing = np.clip(opening + loads[:, day] - net_demand[:, day], 0, capacity)
        balances[:, day + 1] = closing

        delivery_day = day + 2
        if delivery_day < days:
            with_tomorrows_load = closing + loads[:, day + 1]
            is_due = has_service[:, delivery_day] & (with_tomorrows_load < _ORDER_BELOW * capacity)
            order = _whole_bundles(_FILL_TO * capacity - with_tomorrows_load)
            loads[is_due, delivery_day] = order[is_due]
    return loads, balances


def _whole_bundles(amounts: np.ndarray) -> np.ndarray:
    return amounts // _BUNDLE * _BUNDLE
