"""What a rule of Miranda and Muñoz (2005) costs and whom it serves, from independent replications."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import Literal

import numpy as np
import pandas as pd
from scipy import stats

from optimization.emergency import events
from optimization.emergency.customers import Customers
from optimization.emergency.model import Atm, OrderRule
from optimization.emergency.streams import Streams, draw_streams
from optimization.errors import ParameterError

ServiceBy = Literal["customers", "cash"]
WARM_UP_DAYS = 28
_BATCH_CUSTOMERS = 250_000
_MOST_CUSTOMERS = 4_000_000
# Each day keeps 24 hours' positions and delays, which take as much memory as so many customers.
_DAY_AS_CUSTOMERS = 20
_TRAJECTORY_DAYS = 28
_NO_TRACE = np.empty((0, 3))


@dataclass(frozen=True)
class Estimate:
    """A mean and its 95% confidence interval."""

    mean: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Performance:
    """A rule's figures. Costs, orders and `returned`, the cash that did not fit, are for one day.

    `service` is the share of customers who were paid, and `cash_service` the share of the cash asked for.
    `trajectory` has the `hour`, `stock` and `event` of up to four weeks of one more replication.
    """

    rule: OrderRule
    cost: Estimate
    holding_cost: Estimate
    regular_fixed_cost: Estimate
    regular_variable_cost: Estimate
    emergency_fixed_cost: Estimate
    emergency_variable_cost: Estimate
    shortage_cost: Estimate
    service: Estimate
    cash_service: Estimate
    regular_orders: Estimate
    emergency_orders: Estimate
    stock: Estimate
    returned: Estimate
    trajectory: pd.DataFrame = field(repr=False)

    def served(self, by: ServiceBy) -> Estimate:
        return self.service if by == "customers" else self.cash_service

    def to_frame(self) -> pd.DataFrame:
        """One row for each figure: `measure, mean, low, high`."""
        figures = {item.name: getattr(self, item.name) for item in fields(self) if item.type is Estimate}
        return pd.DataFrame([{"measure": name, **vars(figure)} for name, figure in figures.items()])


class Simulator:
    """Runs rules, given as whole notes, for one ATM and its customers.

    `limits` holds the highest valid s, S, r and Q. `size` is one replication's memory, in customers.
    """

    def __init__(self, atm: Atm, customers: Customers, days: int) -> None:
        if days != int(days) or days < 1:
            raise ParameterError(f"days is {days:g}. Give the whole days of one replication, 1 or more.")
        self.atm = atm
        self.customers = customers
        self.days = int(days)
        self.warm_up = WARM_UP_DAYS if atm.opening is None else 0
        self.capacity = self.notes(atm.capacity)
        if self.capacity < 1:
            raise ParameterError(f"capacity ({atm.capacity:g}) is less than one note. Raise it.")
        highest_regular = np.inf if atm.overfill else self.capacity
        self.limits = np.array([highest_regular, highest_regular, self.capacity - 1, self.capacity])
        self.size = (customers.per_day.mean() + _DAY_AS_CUSTOMERS) * (self.days + self.warm_up)
        if self.size > _MOST_CUSTOMERS:
            raise ParameterError(
                f"One replication would have {self.size:,.0f} customers. Lower days, and check that the "
                "number of customers a day is a count and not an amount."
            )
        regular = atm.regular
        emergency = atm.emergency
        self._constants = events.RunConstants(
            capacity=self.capacity,
            opening=events.RANDOM_OPENING if atm.opening is None else self.notes(atm.opening),
            review_hours=math.nan,  # Each run sets its own.
            first_review=float(atm.first_review),
            min_delays=(float(regular.min_delay), float(emergency.min_delay)),
            max_delays=(float(regular.max_delay), float(emergency.max_delay)),
            warm_up_hours=24 * self.warm_up,
        )
        note = customers.note
        # For each part of the cost: the column of the totals that it is paid on, and the price of a unit.
        self._prices = {
            "holding_cost": (events.NOTE_HOURS, atm.holding * note / 24),
            "regular_fixed_cost": (events.ORDERS + events.REGULAR, regular.fixed),
            "regular_variable_cost": (events.ORDERED + events.REGULAR, regular.variable * note),
            "emergency_fixed_cost": (events.ORDERS + events.EMERGENCY, emergency.fixed),
            "emergency_variable_cost": (events.ORDERED + events.EMERGENCY, emergency.variable * note),
            "shortage_cost": (events.REFUSED_NOTES, atm.shortage * note),
        }

    def notes(self, amount: float) -> int:
        """The whole notes in an amount of money."""
        return math.floor(amount / self.customers.note + 1e-9)

    def levels(self, rule: OrderRule) -> np.ndarray:
        """The rule's s, S, r and Q in notes."""
        if not self.atm.overfill:
            self.atm.require_room(S=rule.S)
        self.atm.require_room(r=rule.r, Q=rule.Q)
        for name, amount in (("S", rule.S), ("Q", rule.Q)):
            if not math.isclose(amount, self.notes(amount) * self.customers.note):
                raise ParameterError(f"{name} is {amount:.10g}. Give whole notes of {self.customers.note:g}.")
        if rule.Q > 0 and self.notes(rule.r) >= self.capacity:
            raise ParameterError(f"r ({rule.r:,.10g}) would order for a full ATM. Give r below capacity.")
        return np.array([self.notes(amount) for amount in (rule.s, rule.S, rule.r, rule.Q)])

    def draw(self, replications: int, rng: np.random.Generator) -> Streams:
        return draw_streams(self.customers, self.days + self.warm_up, replications, rng)

    def batches(self, replications: int, rng: np.random.Generator) -> Iterator[Streams]:
        """The replications a few at a time, so that memory does not grow with their number."""
        step = max(1, int(_BATCH_CUSTOMERS / self.size))
        for done in range(0, replications, step):
            yield self.draw(min(step, replications - done), rng)

    def run(self, streams: Streams, levels: np.ndarray, review_hours: float) -> np.ndarray:
        """Rules × replications × the totals named in `events`. Each row of `levels` is a rule."""
        constants = self._constants._replace(review_hours=float(review_hours))
        return events.run(streams, constants, np.atleast_2d(levels), _NO_TRACE)

    def daily_cost(self, totals: np.ndarray) -> np.ndarray:
        """The mean cost of a day in each replication, from one rule's totals."""
        columns, prices = zip(*self._prices.values(), strict=True)
        return totals[:, columns] @ prices / self.days

    def measure(self, rule: OrderRule, replications: int, rng: np.random.Generator) -> Performance:
        levels = self.levels(rule)
        by_batch = [
            self.run(batch, levels, rule.review_hours)[0] for batch in self.batches(replications, rng)
        ]
        totals = np.vstack(by_batch)
        daily = totals / self.days
        note = self.customers.note
        cost_parts = {
            name: _estimate(daily[:, column] * price) for name, (column, price) in self._prices.items()
        }
        return Performance(
            rule,
            cost=_estimate(self.daily_cost(totals)),
            **cost_parts,
            service=_estimate(service_sample(totals, "customers"), most=1.0),
            cash_service=_estimate(service_sample(totals, "cash"), most=1.0),
            regular_orders=_estimate(daily[:, events.ORDERS + events.REGULAR]),
            emergency_orders=_estimate(daily[:, events.ORDERS + events.EMERGENCY]),
            stock=_estimate(daily[:, events.NOTE_HOURS] * note / 24),
            returned=_estimate(daily[:, events.RETURNED] * note),
            trajectory=self._trajectory(rule, rng),
        )

    def _trajectory(self, rule: OrderRule, rng: np.random.Generator) -> pd.DataFrame:
        """Every event of one short replication, without a warm-up."""
        streams = draw_streams(self.customers, min(self.days, _TRAJECTORY_DAYS), 1, rng)
        constants = self._constants._replace(review_hours=float(rule.review_hours), warm_up_hours=0)
        levels = np.atleast_2d(self.levels(rule))
        # A first run counts the orders. The trace needs a row for the opening, one for each customer, and
        # two for each order.
        totals = events.run(streams, constants, levels, _NO_TRACE)[0, 0]
        orders = int(totals[events.ORDERS + events.REGULAR] + totals[events.ORDERS + events.EMERGENCY])
        trace = np.full((1 + len(streams.times) + 2 * orders, 3), np.nan)
        events.run(streams, constants, levels, trace)
        is_written = ~np.isnan(trace[:, 0])
        hour, stock, event = trace[is_written].T
        names = np.array(events.EVENTS, dtype=object)[event.astype(int)]
        return pd.DataFrame({"hour": hour, "stock": stock * self.customers.note, "event": names})


def simulate_orders(
    atm: Atm,
    customers: Customers,
    rule: OrderRule,
    *,
    days: int = 364,
    replications: int = 400,
    seed: int = 0,
) -> Performance:
    """Simulates the rule, customer by customer, for `replications` independent runs of `days` days."""
    check_effort(replications, seed)
    return Simulator(atm, customers, days).measure(rule, replications, np.random.default_rng(seed))


def check_effort(replications: int, seed: int) -> None:
    if replications < 2:
        raise ParameterError(f"replications is {replications}. Confidence intervals need 2 or more.")
    if seed < 0:
        raise ParameterError(f"seed is {seed}. Give a whole number of zero or more.")


def service_sample(totals: np.ndarray, by: ServiceBy) -> np.ndarray:
    """One value for each replication, whose mean is the share served and whose spread gives its error.

    The share is a ratio of totals. A plain mean of each replication's share would overweight the quiet
    ones, which are the well served. These are the ratio's linear terms (the delta method).
    """
    if by == "customers":
        refused = totals[:, events.REFUSED]
        asked = totals[:, events.ASKED]
    else:
        refused = totals[:, events.REFUSED_NOTES]
        asked = totals[:, events.ASKED_NOTES]
    if not asked.any():
        return np.ones(len(totals))
    share_lost = refused.sum() / asked.sum()
    residuals = refused - share_lost * asked
    return 1 - share_lost - residuals / asked.mean()


def standard_error(sample: np.ndarray) -> float:
    return float(sample.std(ddof=1) / math.sqrt(len(sample)))


def _estimate(sample: np.ndarray, most: float = math.inf) -> Estimate:
    """Student's interval of the mean, kept between zero and `most`."""
    mean = float(sample.mean())
    margin = float(stats.t.ppf(0.975, len(sample) - 1)) * standard_error(sample)
    return Estimate(mean, max(mean - margin, 0.0), min(mean + margin, most))
