"""What cash costs: held, missing and delivered."""

from dataclasses import dataclass, fields

import numpy as np

from optimization.errors import require_non_negative

PerAtm = float | np.ndarray
COST_PARTS = ("holding_cost", "penalty_cost", "shortage_cost", "visit_cost", "insurance_cost")
# A load that is a sum of demands must not count as short through rounding.
_ROUNDING = 1e-9


def per_atm(value: PerAtm, like: np.ndarray) -> np.ndarray:
    """One value for all ATMs, or one for each, shaped to broadcast along the first axis of `like`."""
    values = np.asarray(value, dtype=float)
    return values.reshape(values.shape + (1,) * (np.ndim(like) - values.ndim))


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
        insurance: for a unit of cash delivered, in schedules and replays.
    """

    holding: PerAtm = 0.001
    penalty: PerAtm = 0.0
    shortage: PerAtm = 0.005
    visit: PerAtm = 0.0
    insurance: PerAtm = 0.0

    def __post_init__(self) -> None:
        require_non_negative(**vars(self))

    def take(self, rows: np.ndarray | slice) -> "Costs":
        values = (getattr(self, rate.name) for rate in fields(self))
        return Costs(*(np.asarray(value)[rows] if np.ndim(value) else value for value in values))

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
        unmet = np.where(demand - dispensed <= _ROUNDING * demand, 0.0, demand - dispensed)
        zero = 0 * unmet
        return Outcome(
            dispensed=dispensed,
            unmet=unmet,
            idle=idle,
            holding_cost=per_atm(self.holding, unmet) * idle,
            penalty_cost=per_atm(self.penalty, unmet) * np.sign(unmet),
            shortage_cost=per_atm(self.shortage, unmet) * unmet,
            visit_cost=per_atm(self.visit, unmet) * trips + zero,
            insurance_cost=per_atm(self.insurance, unmet) * delivered + zero,
        )
