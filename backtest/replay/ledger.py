"""The day-by-day loop: order in the evening, deliver in the morning, pay out during the day."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from forecasting.errors import InputError
from optimization.costs import Costs, Outcome
from optimization.policy import DailyPolicy, Evening, Paths


class Outlook(Protocol):
    """The forecast known on an evening, counted from zero: its mean, and its paths."""

    def __call__(self, day: int) -> tuple[np.ndarray, Paths]: ...


@dataclass(frozen=True, eq=False)
class Stage:
    """The days of a replay, the same for every policy.

    Args:
        demand: ATMs × days, with 0 where unobserved.
        history: what policies may see of demand, NaN where unobserved. It starts `lead_in` days earlier.
        serviceable: whether a delivery is possible, for each day and as far beyond as forecasts reach.
        just_filled: whether the opening balance counts as a fill for the least and most days between fills.
    """

    demand: np.ndarray
    history: np.ndarray
    lead_in: int
    opening: np.ndarray
    serviceable: np.ndarray
    outlook: Outlook
    just_filled: bool = True


@dataclass(frozen=True, eq=False)
class Ledger:
    """ATMs × days. `trips` is an ATM's share of the cost of the `visits` that reached it."""

    opening: np.ndarray
    delivered: np.ndarray
    demand: np.ndarray
    dispensed: np.ndarray
    closing: np.ndarray
    visits: np.ndarray
    trips: np.ndarray

    def priced(self, costs: Costs) -> Outcome:
        return costs.price(self.demand, self.dispensed, self.closing, self.trips, self.delivered)


def simulate(stage: Stage, policy: DailyPolicy, each_day: Callable[[int], None] = lambda _: None) -> Ledger:
    """Runs a policy that has been started. Demand that is not met is lost."""
    limits, gap = policy.past_.limits, policy.past_.gap
    n_atms, n_days = stage.demand.shape
    opening, delivered, dispensed, closing, visits, trips = np.zeros((6, n_atms, n_days))
    ordered, visited = np.zeros((n_atms, n_days + gap)), np.zeros((n_atms, n_days + gap), dtype=bool)
    balance, trip = stage.opening.astype(float), limits.trips(n_atms)
    last_fill = np.full(n_atms, -1.0 if stage.just_filled else np.nan)
    if policy.clairvoyant:
        policy.foresee(stage.demand, balance, stage.serviceable[:n_days])
    for day in range(n_days):
        mean, paths = stage.outlook(day)
        since_fill = np.nan_to_num(day + gap - last_fill).astype(np.int64)
        evening = Evening(
            day,
            balance.copy(),
            ordered[:, day : day + gap].copy(),
            since_fill,
            stage.serviceable[day : day + mean.shape[1]].copy(),
            stage.history[:, : stage.lead_in + day],
            mean,
            paths,
        )
        orders, going = _admit(policy, evening)
        ordered[:, day + gap], visited[:, day + gap] = orders, going
        last_fill[going] = day + gap
        # What does not fit goes back with the van.
        arrived = np.minimum(ordered[:, day], np.maximum(limits.capacity - balance, 0))
        if not policy.clairvoyant:
            arrived = limits.round_down(arrived, balance)
        served = policy.serve(balance + arrived, stage.demand[:, day], day)
        opening[:, day], delivered[:, day], dispensed[:, day] = (
            balance,
            arrived + served.delivered,
            served.dispensed,
        )
        balance = np.maximum(balance + delivered[:, day] - served.dispensed, 0.0)
        closing[:, day], visits[:, day] = balance, visited[:, day] + np.asarray(served.visits, dtype=float)
        trips[:, day] = (
            visited[:, day] / np.maximum(np.bincount(trip, visited[:, day]), 1)[trip] + served.visits
        )
        each_day(day)
    return Ledger(opening, delivered, stage.demand, dispensed, closing, visits, trips)


def _admit(policy: DailyPolicy, evening: Evening) -> tuple[np.ndarray, np.ndarray]:
    """The policy's orders within the limits, and which ATMs are visited."""
    limits, orders = policy.past_.limits, np.asarray(policy.order(evening), dtype=float)
    if orders.shape != evening.balance.shape or not np.isfinite(orders).all():
        raise InputError(
            f"{type(policy).__name__}.order gave unusable orders. Return one number for each ATM."
        )
    # An order as small as a rounding error is not worth a visit.
    orders = np.where(orders > 1e-9 * evening.balance, orders, 0.0)
    if policy.clairvoyant:
        return orders, orders > 0
    since = evening.since_fill
    allowed = evening.serviceable[evening.gap] & ((since == 0) | (since >= limits.min_gap))
    orders = np.where(allowed, limits.round_up(orders, evening.balance_on_arrival()), 0.0)
    return orders, (orders > 0) | (allowed & (since >= (limits.max_gap or np.inf)))
