"""Tables 1 to 4 of Broda and others (2014): how amounts follow from fill days."""

import numpy as np
import pandas as pd

from optimization.schedule import best_schedule, price_schedule

_FORECAST = np.array([6000, 9000, 3000, 1000, 10000])
_PRINTED = {
    "Table 1": (6000, 9000, 3000, 1000, 10000),
    "Table 2": (6000, 9000, 3000, 11000, 0),
    "Table 3": (6000, 9000, 4000, 0, 10000),
    "Table 4": (15000, 0, 4000, 0, 10000),
}
# The paper states no costs. With these, three visits are best, as in its Table 4.
_VISIT_COST = 6.0
_HOLDING = 0.001


def schedule_tables() -> pd.DataFrame:
    """A row for each table and day. The printed fill days are the input; the optimum follows them."""
    schedules = {
        name: price_schedule(_FORECAST, np.flatnonzero(printed), visit_cost=_VISIT_COST, holding=_HOLDING)
        for name, printed in _PRINTED.items()
    }
    schedules["optimum"] = best_schedule(_FORECAST, visit_cost=_VISIT_COST, holding=_HOLDING)
    dates = pd.date_range("2013-01-01", periods=len(_FORECAST)).strftime("%Y-%m-%d")
    tables = []
    for name, schedule in schedules.items():
        columns = {
            "table": name,
            "date": dates,
            "forecast": _FORECAST,
            "printed": _PRINTED.get(name, np.nan),
            "computed": schedule.amounts,
            "closing": schedule.closing,
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def schedule_finding(tables: pd.DataFrame) -> str:
    printed = tables.dropna(subset="printed")
    totals = tables.assign(visits=tables["computed"] > 0).groupby("table")[["visits", "closing"]].sum()
    ours = totals.loc["optimum"]
    theirs = totals.loc["Table 4"]
    matching = (printed["printed"] == printed["computed"]).sum()
    return (
        f"{matching} of {len(printed)} printed amounts follow from their fill days. "
        f"Table 4 makes {theirs['visits']:.0f} visits and holds {theirs['closing']:,.0f} overnight. "
        f"At a visit cost of {_VISIT_COST:g} and a holding rate of {_HOLDING:g}, the optimum makes "
        f"{ours['visits']:.0f} and holds {ours['closing']:,.0f}."
    )
