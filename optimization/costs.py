"""The rates at which cash costs money: held, missing and delivered. `day_price.py` applies them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, make_dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from optimization.day_price import Bill, PricedDay, price_day
from optimization.day_step import Day
from optimization.errors import require_non_negative

PerAtm = float | np.ndarray
# Only a ledger with a `min_balance`, or with deposits, has these columns.
LEDGER_PARTS = ("breach_cost", "overflow_cost")
# Every table of decisions has the others.
COST_PARTS = tuple(part for part in Bill._fields if part not in LEDGER_PARTS)
_AMOUNTS = ("dispensed", "unmet", "idle")


def per_atm(value: PerAtm, like: Any, dtype: type = float) -> np.ndarray:
    """One value for all ATMs, or one for each, shaped to broadcast along the first axis of `like`."""
    values: np.ndarray = np.asarray(value, dtype=dtype)
    return values.reshape(values.shape + (1,) * (np.ndim(like) - values.ndim))


def own_values(terms: Any, rows: np.ndarray | slice) -> dict[str, Any]:
    """The fields of a dataclass that have a value for each ATM, cut to these rows."""
    values = {field.name: getattr(terms, field.name) for field in fields(terms)}
    return {name: np.asarray(value)[rows] for name, value in values.items() if np.ndim(value)}


_OutcomeFields: Any = make_dataclass(
    "_OutcomeFields", [(name, np.ndarray) for name in (*_AMOUNTS, *COST_PARTS)], frozen=True, eq=False
)


@dataclass(frozen=True, eq=False)
class Outcome(_OutcomeFields):
    """The cash `dispensed`, `unmet` and `idle` in each period, and each of the `COST_PARTS`.

    All arrays have one shape.
    """

    @property
    def cost(self) -> np.ndarray:
        first, *others = (getattr(self, part) for part in COST_PARTS)
        return sum(others, start=first)

    def columns(self) -> dict[str, np.ndarray]:
        return {"cost": self.cost} | {name: getattr(self, name) for name in (*COST_PARTS, *_AMOUNTS)}


@dataclass(frozen=True, eq=False)
class Costs:
    """Rates, each one number or one for each ATM. Symbols are those of Ekinci et al. (2019).

    Args:
        holding: c, for a unit of cash left at the end of a period.
        penalty: h, in money, for a period with a stock-out.
        shortage: g, for a unit of demand not met.
        visit: in money, for a delivery. Only schedules and replays have visits to choose.
        insurance: for a unit of cash delivered or picked up, in schedules and replays.
        breach: in money, for a day that closes below `min_balance`. NaN prices it like a stock-out.
    """

    holding: PerAtm = 0.001
    penalty: PerAtm = 0.0
    shortage: PerAtm = 0.005
    visit: PerAtm = 0.0
    insurance: PerAtm = 0.0
    breach: PerAtm = np.nan

    def __post_init__(self) -> None:
        require_non_negative(**vars(self) | {"breach": np.nan_to_num(self.breach)})

    def take(self, rows: np.ndarray | slice) -> "Costs":
        return replace(self, **own_values(self, rows))

    @property
    def breach_rates(self) -> tuple[np.ndarray, np.ndarray]:
        """The cost of a day below `min_balance`, and that of each unit of cash that it lacks."""
        is_unset = np.isnan(self.breach)
        return np.where(is_unset, self.penalty, self.breach), np.where(is_unset, self.shortage, 0.0)

    def settle(self, load: np.ndarray, demand: np.ndarray) -> Outcome:
        """Equation (1): c(x − Y) if x ≥ Y, else h + g(Y − x), for load x and demand Y. NaN stays NaN."""
        dispensed = np.minimum(load, demand)
        return self.price(demand, dispensed, idle=load - dispensed)

    def price(
        self,
        demand: np.ndarray,
        dispensed: np.ndarray,
        idle: np.ndarray,
        trips: PerAtm = 0,
        delivered: PerAtm = 0,
    ) -> Outcome:
        """The cost of what happened. `trips` is each ATM's share of the visits made."""
        day = Day(demand, dispensed, deposits=0.0, deposited=0.0, closing=idle, bin=0.0)
        # Adding this gives a number a value for each period, and NaN where the demand is not known.
        zero = 0.0 * (demand - dispensed)
        return _outcome(dispensed, price_day(rates_along(self, zero), day, trips + zero, delivered + zero))

    def price_days(self, days: Mapping[str, np.ndarray], min_balance: PerAtm) -> dict[str, np.ndarray]:
        """The priced columns of a ledger. A refused deposit costs what a refused withdrawal does."""
        without_deposits = {"deposits": 0.0, "deposited": 0.0, "bin": 0.0}
        known = {**without_deposits, **days}
        day = Day._make(known[name] for name in Day._fields)
        priced = price_day(rates_along(self, day.closing, min_balance), day, days["trips"], days["load"])

        columns = _outcome(day.dispensed, priced).columns()
        if np.any(min_balance):
            columns |= {"breach": priced.below, "breach_cost": priced.bill.breach_cost}
        if "deposits" in days:
            columns |= {"overflow": priced.refused, "overflow_cost": priced.bill.overflow_cost}
        for part in LEDGER_PARTS:
            if part in columns:
                columns["cost"] = columns["cost"] + columns[part]
        return columns


def rates_of(costs: Costs) -> dict[str, PerAtm]:
    """The rates that `day_price.price` takes: the fields of `costs`, with those of a breach made explicit."""
    breach, breach_rate = costs.breach_rates
    return vars(costs) | {"breach": breach, "breach_rate": breach_rate}


def rates_along(costs: Costs, like: Any, min_balance: PerAtm = 0.0) -> SimpleNamespace:
    """The same with a `min_balance`, for pricing arrays that have the ATMs on their first axis."""
    rates = rates_of(costs) | {"min_balance": min_balance}
    return SimpleNamespace(**{name: per_atm(rate, like) for name, rate in rates.items()})


def _outcome(dispensed: np.ndarray, priced: PricedDay) -> Outcome:
    shape = priced.unmet.shape
    parts = {}
    for name in COST_PARTS:
        part = getattr(priced.bill, name)
        parts[name] = part if part.shape == shape else part + np.zeros(shape)
    return Outcome(dispensed=dispensed, unmet=priced.unmet, idle=priced.idle, **parts)
