"""Keeping the books of a replay, one day at a time. Demand that is not met is lost."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from optimization.daily.evening import Orders
from optimization.daily.ledger import CashState, Ledger, ReplayDays, deposit_columns, shared_trips
from optimization.day_step import bin_after_visit, close, reusable, visit
from optimization.limits import Limits, limits_along
from optimization.policy import Served

#: As `DailyPolicy.serve`.
Serve = Callable[[np.ndarray, np.ndarray, int], Served]


class Books:
    """Orders are placed in the evening, and the next day is then settled.

    Attributes:
        day: the number of the next day to settle.
        limits: those in force. A replay changes them when it learns the mix of notes anew.
    """

    def __init__(self, days: ReplayDays, limits: Limits) -> None:
        self.day = 0
        self.limits = limits
        self._days = days
        self._balance = days.opening.balance.astype(float)
        self._bin = days.opening.bins
        self._last_visit = days.opening.last_visit
        self._deposits = np.zeros(days.demand.shape) if days.deposits is None else days.deposits.amounts
        # By the day of delivery, which for the last orders lies past the replay's end.
        self._ordered = np.hstack([days.opening.pending, np.full(days.demand.shape, np.nan)])
        self._notes: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(self._ordered.shape, dtype=int))
        self._columns: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(days.demand.shape))

    @property
    def tonight(self) -> CashState:
        pending = self._ordered[:, self.day : self.day + self._days.gap]
        return CashState(self._balance, self._last_visit - self.day, pending, self._bin)

    def count_from_the_start(self, atms: np.ndarray) -> None:
        """Takes the evening before the replay as the last visit of the marked ATMs."""
        self._last_visit = np.where(atms, -1, self._last_visit)

    def place(self, orders: Orders) -> None:
        """Tonight's orders, which arrive after the lead time."""
        arrival = self.day + self._days.gap
        self._ordered[orders.visits, arrival] = orders.loads[orders.visits]
        if self.limits.cassettes:
            for name, counts in self.limits.cassettes.notes(orders.loads).items():
                self._notes[name][:, arrival] = counts

    def settle_day(self, serve: Serve) -> None:
        """The van comes in the morning, and customers during the day."""
        day = self.day
        ordered = self._ordered[:, day]
        demand = self._days.demand[:, day]
        deposits = self._deposits[:, day]
        visited = np.isfinite(ordered)
        terms = limits_along(self.limits, self._balance)

        returned, held, arrived = visit(terms, self._balance, np.where(visited, ordered, 0.0), visited)
        arrived = self._in_whole_bundles(arrived, held, was_cut=visited & (arrived != ordered))
        served = serve(held + arrived + reusable(terms, deposits), demand, day)
        delivered = arrived + served.delivered
        morning_bin = bin_after_visit(self._bin, visited)
        closed = close(terms, held + delivered, morning_bin, demand, deposits, served.dispensed)

        row = {
            "opening": self._balance,
            "last_visit": self._last_visit,
            "delivered": delivered,
            "returned": returned,
            "dispensed": closed.dispensed,
            "deposited": closed.deposited,
            "closing": closed.closing,
            "bin": closed.bin,
            "extra_visits": served.visits,
        }
        for name, values in row.items():
            self._columns[name][:, day] = values
        self._balance = closed.closing
        self._bin = closed.bin
        self._last_visit = np.where(visited, day, self._last_visit)
        self.day += 1

    def _in_whole_bundles(self, arrived: np.ndarray, held: np.ndarray, was_cut: np.ndarray) -> np.ndarray:
        """A load that did not fit, or a pick-up that found too little, is rounded down."""
        if not was_cut.any():
            return arrived
        loads = self.limits.round_down(arrived, held)
        pick_ups = self.limits.round_down(-arrived)
        whole = np.where(arrived > 0, loads, 0.0 - pick_ups)
        return np.where(was_cut, whole, arrived)

    def ledger(self) -> Ledger:
        """Once every day has been settled."""
        days = self._days
        columns = self._columns
        ordered = self._ordered[:, : days.n_days]
        visited = np.isfinite(ordered)
        others = {name: counts[:, : days.n_days] for name, counts in self._notes.items()}
        if np.any(self.limits.swap):
            others["returned"] = columns["returned"]
        if days.deposits is not None:
            bins = np.column_stack([days.opening.bins, columns["bin"]])
            others |= deposit_columns(self._deposits, columns["deposited"], bins, visited)
        return Ledger(
            opening=columns["opening"],
            last_visit=columns["last_visit"],
            ordered=ordered,
            delivered=columns["delivered"],
            demand=days.demand,
            dispensed=columns["dispensed"],
            closing=columns["closing"],
            visits=visited + columns["extra_visits"],
            trips=shared_trips(visited, self.limits) + columns["extra_visits"],
            others=others,
        )
