"""The days that every policy faces in a replay, the cash in each ATM, and the ledger of what happened."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import NamedTuple, Protocol

import numpy as np

from optimization.costs import Costs, PerAtm
from optimization.daily.evening import Paths
from optimization.limits import Limits


class NightlyForecast(Protocol):
    """The forecast known on an evening, counted from zero: its mean, and its paths."""

    def __call__(self, day: int) -> tuple[np.ndarray, Paths]: ...


@dataclass(frozen=True, eq=False)
class CashState:
    """All that is carried from one evening to the next, and that an operator gives a plan.

    Args:
        balance: tonight's cash in each ATM.
        last_visit: the day of each ATM's last visit, where tomorrow is 0 and today −1; NaN if unknown.
        pending: the orders on their way, ATMs × the days of lead time; NaN where no visit is ordered.
        bin: the deposits in each ATM's bin; None for none.
    """

    balance: np.ndarray
    last_visit: np.ndarray
    pending: np.ndarray
    bin: np.ndarray | None = None

    @classmethod
    def of(cls, balance: np.ndarray, gap: int) -> "CashState":
        """With no visit known, and none ordered."""
        return cls(balance, np.full(len(balance), np.nan), np.full((len(balance), gap), np.nan))

    @property
    def bins(self) -> np.ndarray:
        return np.zeros(len(self.balance)) if self.bin is None else self.bin

    @property
    def no_visit_known(self) -> np.ndarray:
        """For each ATM: it has neither a last visit nor one on its way."""
        return np.isnan(self.last_visit) & np.isnan(self.pending).all(axis=1)

    def take(self, rows: np.ndarray) -> "CashState":
        return CashState(self.balance[rows], self.last_visit[rows], self.pending[rows], self.bins[rows])


class DepositDays(NamedTuple):
    """Cash paid in, as `ReplayDays` has `demand`, `history` and `forecast_on`."""

    amounts: np.ndarray
    history: np.ndarray
    forecast_on: NightlyForecast


@dataclass(frozen=True, eq=False)
class ReplayDays:
    """The days of a replay, the same for every policy.

    Args:
        demand: ATMs × days, with 0 where unobserved.
        history: what policies may see of demand, NaN where unobserved. It starts `lead_in` days earlier.
        service_days: whether a delivery is possible, from the start of `history` to past the last forecast.
        day_number: that of the first day, as in `Evening`.
        group_share: for each ATM, the share of its group that is here. Days of service may split a group.
        recorded: gives the ledger of what the bank really did, if the data has its records.
    """

    demand: np.ndarray
    history: np.ndarray
    lead_in: int
    opening: CashState
    service_days: np.ndarray
    forecast_on: NightlyForecast
    day_number: int = 0
    deposits: DepositDays | None = None
    group_share: PerAtm = 1.0
    recorded: Callable[[], "Ledger"] | None = None

    @property
    def n_days(self) -> int:
        return self.demand.shape[1]

    @property
    def gap(self) -> int:
        """The days of lead time."""
        return self.opening.pending.shape[1]

    @property
    def service(self) -> np.ndarray:
        """`service_days` from the first day of the replay."""
        return self.service_days[self.lead_in :]


@dataclass(frozen=True, eq=False)
class Ledger:
    """What happened, as ATMs × days.

    Args:
        opening, last_visit: as in `CashState` on that morning, with days counted from the replay's first.
        ordered: the load that was due that day; NaN for no visit.
        trips: the ATM's share of the `visits`, where a group shares one.
        others: the columns that only some terms have, such as `deposited`.
    """

    opening: np.ndarray
    last_visit: np.ndarray
    ordered: np.ndarray
    delivered: np.ndarray
    demand: np.ndarray
    dispensed: np.ndarray
    closing: np.ndarray
    visits: np.ndarray
    trips: np.ndarray
    others: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def visited(self) -> np.ndarray:
        """Where an order was due. An emergency delivery is none."""
        return np.isfinite(self.ordered)

    def priced(self, costs: Costs, min_balance: PerAtm = 0.0) -> dict[str, np.ndarray]:
        return costs.price_days(self.as_arrays() | {"load": self.delivered}, min_balance)

    def take(self, rows: np.ndarray) -> "Ledger":
        return Ledger.of_arrays({name: values[rows] for name, values in self.as_arrays().items()})

    def as_arrays(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in _COLUMNS} | self.others

    @classmethod
    def of_arrays(cls, arrays: dict[str, np.ndarray]) -> "Ledger":
        others = {name: values for name, values in arrays.items() if name not in _COLUMNS}
        return cls(**{name: arrays[name] for name in _COLUMNS}, others=others)

    @classmethod
    def joined(cls, parts: Sequence["Ledger"], order: np.ndarray) -> "Ledger":
        """The parts' ATMs, one after another, are taken in this `order`. A column that a part lacks is 0."""
        if len(parts) == 1:
            return parts[0]
        tables = [part.as_arrays() for part in parts]
        columns = {}
        for name in max(tables, key=len):
            pieces = [table.get(name, 0 * table["closing"]) for table in tables]
            columns[name] = np.concatenate(pieces)[order]
        return cls.of_arrays(columns)


_COLUMNS = [column.name for column in fields(Ledger) if column.name != "others"]


def shared_trips(visited: np.ndarray, limits: Limits) -> np.ndarray:
    """ATMs × days: the ATMs of a group that are visited on one day pay equal parts of one trip."""
    trip = limits.trips(len(visited))
    counts = np.zeros(visited.shape)
    np.add.at(counts, trip, visited)
    return np.where(visited, 1 / np.maximum(counts, 1)[trip], 0.0)


def deposit_columns(
    offered: np.ndarray, accepted: np.ndarray, bins: np.ndarray, visited: np.ndarray
) -> dict[str, np.ndarray]:
    """`bins` begin with the evening before the first day."""
    return {
        "deposits": offered,
        "deposited": accepted,
        "opening_bin": bins[:, :-1],
        "collected": np.where(visited, bins[:, :-1], 0.0),
        "bin": bins[:, 1:],
    }
