"""What cash costs: held, missing and delivered."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from optimization.errors import require_non_negative

PerAtm = float | np.ndarray
COST_PARTS = ("holding_cost", "penalty_cost", "shortage_cost", "visit_cost", "insurance_cost")
# Only a ledger with a `min_balance`, or with deposits, has these.
LEDGER_PARTS = ("breach_cost", "overflow_cost")
# A load that is a sum of demands must not count as short through rounding.
_ROUNDING = 1e-9


def per_atm(value: PerAtm, like: np.ndarray) -> np.ndarray:
    """One value for all ATMs, or one for each, shaped to broadcast along the first axis of `like`."""
    values = np.asarray(value, dtype=float)
    return values.reshape(values.shape + (1,) * (np.ndim(like) - values.ndim))


def own_values(terms: Any, rows: np.ndarray | slice) -> dict[str, Any]:
    """The fields of a dataclass that have a value for each ATM, cut to these rows."""
    values = {field.name: getattr(terms, field.name) for field in fields(terms)}
    return {name: np.asarray(value)[rows] for name, value in values.items() if np.ndim(value)}


def lacking(wanted: np.ndarray, met: np.ndarray) -> np.ndarray:
    return np.where(wanted - met <= _ROUNDING * wanted, 0.0, wanted - met)


@dataclass(frozen=True, eq=False)
class Outcome:
    """What happened in each period, and its cost by part. All arrays have one shape."""

    dispensed: np.ndarray
    unmet: np.ndarray
    idle: np.ndarray
    holding_cost: np.ndarray
    penalty_cost: np.ndarray
    shortage_cost: np.ndarray
    visit_cost: np.ndarray
    insurance_cost: np.ndarray

    @property
    def cost(self) -> np.ndarray:
        return np.sum([getattr(self, part) for part in COST_PARTS], axis=0)

    def columns(self) -> dict[str, np.ndarray]:
        return {
            "cost": self.cost,
            **{name: getattr(self, name) for name in (*COST_PARTS, "dispensed", "unmet", "idle")},
        }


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
        """For a day below `min_balance`, and for each unit of cash that it lacks."""
        unset = np.isnan(self.breach)
        return np.where(unset, self.penalty, self.breach), np.where(unset, self.shortage, 0.0)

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
        unmet = lacking(demand, dispensed)
        zero = 0 * unmet
        return Outcome(
            dispensed=dispensed,
            unmet=unmet,
            idle=idle,
            holding_cost=per_atm(self.holding, unmet) * idle,
            penalty_cost=per_atm(self.penalty, unmet) * np.sign(unmet),
            shortage_cost=per_atm(self.shortage, unmet) * unmet,
            visit_cost=per_atm(self.visit, unmet) * trips + zero,
            insurance_cost=per_atm(self.insurance, unmet) * np.abs(delivered) + zero,
        )

    def price_days(self, days: Mapping[str, np.ndarray], min_balance: PerAtm) -> dict[str, np.ndarray]:
        """The priced columns of a ledger. A refused deposit costs what a refused withdrawal does."""
        closing = days["closing"]
        idle = closing + days.get("bin", 0)
        priced = self.price(days["demand"], days["dispensed"], idle, days["trips"], days["load"]).columns()
        faults = {}
        if np.any(min_balance):
            faults["breach"] = lacking(per_atm(min_balance, closing), closing), *self.breach_rates
        if "deposits" in days:
            rates = np.asarray(self.penalty), np.asarray(self.shortage)
            faults["overflow"] = lacking(days["deposits"], days["deposited"]), *rates
        for name, (amount, fixed, rate) in faults.items():
            cost = per_atm(fixed, amount) * np.sign(amount) + per_atm(rate, amount) * amount
            priced |= {"cost": priced["cost"] + cost, name: amount, f"{name}_cost": cost}
        return priced
