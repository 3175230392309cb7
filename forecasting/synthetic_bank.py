"""A seeded, made-up bank's export, with the loads and balances of a plain rule of thumb."""

import numpy as np
import pandas as pd

from forecasting.synthetic import synthetic_fleet

NAME = "synthetic bank"
# For each type of ATM: its weekdays of service, from Monday as 0, and its capacity.
_TYPES = {"A": ((0, 1, 4), 1_000_000), "B": ((0, 2, 3), 1_300_000)}
_ORDER_BELOW = 0.65
_FILL_TO = 0.9
_BUNDLE = 10_000


def synthetic_export(atms: int = 12, days: int = 546, seed: int = 0) -> pd.DataFrame:
    """Synthetic rows of `atm, type, date, opening, demand, load, closing`. Demand is net of deposits.

    An ATM that closed below 65% of its capacity two days before a day of service is then filled towards 90%.
    """
    fleet = synthetic_fleet(atms, days, seed)
    rng = np.random.default_rng([seed, 1])
    types = np.resize(list(_TYPES), atms)
    capacity = np.array([_TYPES[kind][1] for kind in types], dtype=float)
    service = np.array([fleet.dates.weekday.isin(_TYPES[kind][0]) for kind in types])
    wanted = pd.DataFrame(fleet.demand.T).ffill().bfill().to_numpy().T
    usual = capacity * rng.uniform(0.05, 0.13, atms)
    deposits = (usual * rng.uniform(0.05, 0.5, atms))[:, None] * rng.gamma(4, 1 / 4, wanted.shape)
    net = (wanted * (usual / wanted.mean(axis=1))[:, None] - deposits).round(-1)
    loads = np.zeros((atms, days + 2))
    closing = np.zeros((atms, days + 1))
    closing[:, 0] = _FILL_TO * capacity
    for day in range(days):
        loads[:, day] = np.minimum(loads[:, day], (capacity - closing[:, day]) // _BUNDLE * _BUNDLE)
        closing[:, day + 1] = np.clip(closing[:, day] + loads[:, day] - net[:, day], 0, capacity)
        position = closing[:, day + 1] + loads[:, day + 1]
        if day + 2 < days:
            is_due = service[:, day + 2] & (position < _ORDER_BELOW * capacity)
            loads[:, day + 2] = is_due * ((_FILL_TO * capacity - position) // _BUNDLE * _BUNDLE)
    opening = closing[:, :-1]
    loads = loads[:, :days]
    closing = closing[:, 1:]
    amounts = {"opening": opening, "demand": opening + loads - closing, "load": loads, "closing": closing}
    where = {
        "atm": np.repeat(fleet.atms, days),
        "type": types.repeat(days),
        "date": np.tile(fleet.dates, atms),
    }
    return pd.DataFrame(where | {name: values.ravel() for name, values in amounts.items()})
