"""The day-by-day loop: order in the evening, deliver in the morning, pay out during the day."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from backtest.replay.step import tonights_orders
from optimization.costs import Costs, Outcome
from optimization.daily.windows import next_service
from optimization.policy import DailyPolicy, Evening, Paths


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
    """

    balance: np.ndarray
    last_visit: np.ndarray
    pending: np.ndarray

    @classmethod
    def of(cls, balance: np.ndarray, gap: int) -> "CashState":
        """With no visit known, and none ordered."""
        return cls(balance, np.full(len(balance), np.nan), np.full((len(balance), gap), np.nan))

    def take(self, rows: np.ndarray) -> "CashState":
        return CashState(self.balance[rows], self.last_visit[rows], self.pending[rows])


@dataclass(frozen=True, eq=False)
class ReplayDays:
    """The days of a replay, the same for every policy.

    Args:
        demand: ATMs × days, with 0 where unobserved.
        history: what policies may see of demand, NaN where unobserved. It starts `lead_in` days earlier.
        service_days: whether a delivery is possible, from the start of `history` to past the last forecast.
        day_number: that of the first day, as in `Evening`.
    """

    demand: np.ndarray
    history: np.ndarray
    lead_in: int
    opening: CashState
    service_days: np.ndarray
    forecast_on: NightlyForecast
    day_number: int = 0


@dataclass(frozen=True, eq=False)
class Ledger:
    """ATMs × days. The first three are as in `CashState` that morning. `trips` are shares of the `visits`."""

    opening: np.ndarray
    last_visit: np.ndarray
    ordered: np.ndarray
    delivered: np.ndarray
    demand: np.ndarray
    dispensed: np.ndarray
    closing: np.ndarray
    visits: np.ndarray
    trips: np.ndarray

    def priced(self, costs: Costs) -> Outcome:
        return costs.price(self.demand, self.dispensed, self.closing, self.trips, self.delivered)


def no_visit_known(last_visit: np.ndarray, pending: np.ndarray) -> np.ndarray:
    """For each ATM: it has neither a last visit nor one on its way."""
    return np.isnan(last_visit) & np.isnan(pending).all(axis=1)


def simulate(
    days: ReplayDays, policy: DailyPolicy, each_evening: Callable[[int], None] = lambda _: None
) -> Ledger:
    """Runs a policy that has been started. Demand that is not met is lost. `ordered` is NaN for no visit."""
    limits, gap, (n_atms, n_days) = policy.past_.limits, policy.past_.gap, days.demand.shape
    opening, delivered, dispensed, closing, visits, trips, last_visits = np.zeros((7, n_atms, n_days))
    ordered = np.hstack([days.opening.pending, np.full((n_atms, n_days), np.nan)])
    balance, last_visit, trip = 1.0 * days.opening.balance, days.opening.last_visit, limits.trips(n_atms)
    service = days.service_days[days.lead_in :]
    if policy.clairvoyant:
        policy.foresee(days.demand, balance, service[:n_days])
    for day in range(n_days):
        each_evening(day)
        pending = ordered[:, day : day + gap]
        if day and limits.max_gap and next_service(service, day + gap + 1) >= limits.max_gap:
            # An ATM that has not been visited yet must not escape `max_gap`: it counts from the start.
            last_visit = np.where(no_visit_known(last_visit, pending), -1, last_visit)
        newest = np.fmax.reduce(np.column_stack([last_visit, 0 * pending + day + np.arange(gap)]), axis=1)
        state = balance.copy(), np.nan_to_num(pending), np.nan_to_num(day + gap - newest).astype(np.int64)
        history, (mean, paths) = days.history[:, : days.lead_in + day], days.forecast_on(day)
        evening = Evening(day, days.day_number + day, *state, days.service_days, history, mean, paths, limits)
        orders = tonights_orders(policy, evening)
        ordered[orders.visits, day + gap] = orders.loads[orders.visits]
        visited, due = np.isfinite(ordered[:, day]), np.nan_to_num(ordered[:, day])
        last_visits[:, day], last_visit = last_visit, np.where(visited, day, last_visit)
        # What does not fit goes back with the van.
        room = np.maximum(limits.capacity - balance, 0)
        arrived = np.where(due <= room, due, room if policy.clairvoyant else limits.round_down(due, balance))
        served = policy.serve(balance + arrived, days.demand[:, day], day)
        opening[:, day], delivered[:, day] = balance, arrived + served.delivered
        balance = np.maximum(balance + delivered[:, day] - served.dispensed, 0.0)
        dispensed[:, day], closing[:, day] = served.dispensed, balance
        visits[:, day] = visited + np.asarray(served.visits, dtype=float)
        trips[:, day] = visited / np.maximum(np.bincount(trip, visited), 1)[trip] + served.visits
    return Ledger(
        opening, last_visits, ordered[:, :n_days], delivered, days.demand, dispensed, closing, visits, trips
    )
