"""The day-by-day loop: order in the evening, deliver in the morning, pay out during the day."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import NamedTuple, Protocol

import numpy as np

from backtest.replay.step import tonights_orders
from optimization.costs import Costs, PerAtm
from optimization.daily.cash_flow import close, recycled, visit
from optimization.daily.evening import Deposits
from optimization.daily.windows import next_service
from optimization.limits import Limits
from optimization.policy import DailyPolicy, Evening, Future, Paths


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

    @property
    def bins(self) -> np.ndarray:
        return np.zeros(len(self.balance)) if self.bin is None else self.bin

    @classmethod
    def of(cls, balance: np.ndarray, gap: int) -> "CashState":
        """With no visit known, and none ordered."""
        return cls(balance, np.full(len(balance), np.nan), np.full((len(balance), gap), np.nan))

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
    """

    demand: np.ndarray
    history: np.ndarray
    lead_in: int
    opening: CashState
    service_days: np.ndarray
    forecast_on: NightlyForecast
    day_number: int = 0
    deposits: DepositDays | None = None


@dataclass(frozen=True, eq=False)
class Ledger:
    """ATMs × days. The first three are as in `CashState` that morning. `trips` are shares of the `visits`.

    `others` are the columns that only some terms have, such as `deposited`.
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

    def priced(self, costs: Costs, min_balance: PerAtm = 0.0) -> dict[str, np.ndarray]:
        names = ("demand", "dispensed", "closing", "trips")
        days = {name: getattr(self, name) for name in names} | {"load": self.delivered}
        return costs.price_days(days | self.others, min_balance)

    def as_arrays(self) -> dict[str, np.ndarray]:
        return {one.name: getattr(self, one.name) for one in fields(self)[:-1]} | self.others

    @classmethod
    def of_arrays(cls, arrays: dict[str, np.ndarray]) -> "Ledger":
        others = dict(arrays)
        return cls(**{one.name: others.pop(one.name) for one in fields(cls)[:-1]}, others=others)

    @classmethod
    def joined(cls, parts: Sequence["Ledger"], order: np.ndarray) -> "Ledger":
        """The parts' ATMs, one part after another, are taken in this `order`."""
        if len(parts) == 1:
            return parts[0]
        names = max((part.others for part in parts), key=len)
        columns = {
            one.name: np.concatenate([getattr(part, one.name) for part in parts])[order]
            for one in fields(cls)[:-1]
        }
        others = {
            name: np.concatenate([part.others.get(name, 0 * part.closing) for part in parts])[order]
            for name in names
        }
        return cls(**columns, others=others)


def shared_trips(visited: np.ndarray, limits: Limits) -> np.ndarray:
    """ATMs × days: the ATMs of a group that are visited on one day pay equal parts of one trip."""
    trip = limits.trips(len(visited))
    counts = np.zeros(visited.shape)
    np.add.at(counts, trip, visited)
    return visited / np.maximum(counts, 1)[trip]


def deposit_columns(
    offered: np.ndarray, accepted: np.ndarray, bins: np.ndarray, visited: np.ndarray
) -> dict[str, np.ndarray]:
    """`bins` begin with the evening before the first day."""
    in_bins = {"opening_bin": bins[:, :-1], "collected": bins[:, :-1] * visited, "bin": bins[:, 1:]}
    return {"deposits": offered, "deposited": accepted} | in_bins


def no_visit_known(last_visit: np.ndarray, pending: np.ndarray) -> np.ndarray:
    """For each ATM: it has neither a last visit nor one on its way."""
    return np.isnan(last_visit) & np.isnan(pending).all(axis=1)


def simulate(
    days: ReplayDays, policy: DailyPolicy, each_evening: Callable[[int], None] = lambda _: None
) -> Ledger:
    """Runs a policy that has been started. Demand that is not met is lost. `ordered` is NaN for no visit."""
    gap = policy.past_.gap
    (n_atms, n_days) = days.demand.shape
    paid_in = days.deposits
    opening, delivered, dispensed, closing, extra_visits, last_visits = np.zeros((6, n_atms, n_days))
    returned, deposited, bins = np.zeros((3, n_atms, n_days))
    ordered = np.hstack([days.opening.pending, np.full((n_atms, n_days), np.nan)])
    balance = 1.0 * days.opening.balance
    last_visit = days.opening.last_visit
    bin = days.opening.bins
    deposits = np.zeros((n_atms, n_days)) if paid_in is None else paid_in.amounts
    service = days.service_days[days.lead_in :]
    notes: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(ordered.shape, dtype=int))
    if policy.clairvoyant:
        policy.future_ = Future(paid_in and paid_in.amounts, days.opening.pending, bin)  # type: ignore[arg-type]
        policy.foresee(days.demand, balance, service[:n_days])
    for day in range(n_days):
        each_evening(day)
        limits = policy.past_.limits
        pending = ordered[:, day : day + gap]
        if day and limits.max_gap and next_service(service, day + gap + 1) >= limits.max_gap:
            # An ATM that has not been visited yet must not escape `max_gap`: it counts from the start.
            last_visit = np.where(no_visit_known(last_visit, pending), -1, last_visit)
        orders = tonights_orders(
            policy, _evening(days, day, CashState(balance, last_visit, pending, bin), limits)
        )
        ordered[orders.visits, day + gap] = orders.loads[orders.visits]
        for name, counts in limits.cassettes.notes(orders.loads).items() if limits.cassettes else ():
            notes[name][:, day + gap] = counts
        visited = np.isfinite(ordered[:, day])
        last_visits[:, day], last_visit = last_visit, np.where(visited, day, last_visit)
        arrived, returned[:, day] = visit(limits, balance, ordered[:, day])
        held = balance - returned[:, day]
        if not policy.clairvoyant and (cut := visited & (arrived != ordered[:, day])).any():
            whole = np.where(arrived > 0, limits.round_down(arrived, held), -limits.round_down(-arrived))
            arrived = np.where(cut, whole + 0.0, arrived)
        served = policy.serve(held + arrived + recycled(limits, deposits[:, day]), days.demand[:, day], day)
        opening[:, day], delivered[:, day] = balance, arrived + served.delivered
        deposited[:, day], balance, bin = close(
            limits, held + delivered[:, day], bin * ~visited, served.dispensed, deposits[:, day]
        )
        dispensed[:, day] = served.dispensed
        closing[:, day] = balance
        bins[:, day] = bin
        extra_visits[:, day] = served.visits
    visited = np.isfinite(ordered[:, :n_days])
    others = {name: one[:, :n_days] for name, one in notes.items()}
    shares = np.reshape(policy.trip_shares_, (-1, 1))
    trips = np.where(np.isnan(shares), shared_trips(visited, limits), visited * shares) + extra_visits
    if np.any(limits.swap):
        others["returned"] = returned
    if paid_in is not None:
        others |= deposit_columns(deposits, deposited, np.column_stack([days.opening.bins, bins]), visited)
    return Ledger(
        opening, last_visits, ordered[:, :n_days], delivered, days.demand, dispensed, closing,
        visited + extra_visits, trips, others,
    )  # fmt: skip


def _evening(days: ReplayDays, day: int, state: CashState, limits: Limits) -> Evening:
    """The days of `state` count from the start of the replay."""
    pending = state.pending
    gap = state.pending.shape[1]
    seen = np.s_[:, : days.lead_in + day]
    newest = np.fmax.reduce(np.column_stack([state.last_visit, 0 * pending + day + np.arange(gap)]), axis=1)
    (mean, paths) = days.forecast_on(day)
    deposits = None
    if days.deposits is not None:
        deposits = Deposits(days.deposits.history[seen], *days.deposits.forecast_on(day), state.bins.copy())
        if np.any(limits.recycling):
            mean, paths = (
                mean - recycled(limits, deposits.mean),
                _net(paths, deposits.paths, limits, len(mean)),
            )
    return Evening(
        day, days.day_number + day, state.balance.copy(), np.nan_to_num(pending),
        np.nan_to_num(day + gap - newest).astype(np.int64), days.service_days, days.history[seen],
        mean, paths, limits, np.isfinite(pending), deposits,
    )  # fmt: skip


def _net(withdrawals: Paths, deposits: Paths, limits: Limits, n_atms: int) -> Paths:
    recycling = np.broadcast_to(limits.recycling, n_atms)[:, None, None]
    return lambda atms, days=None: withdrawals(atms, days) - deposits(atms, days) * recycling[atms]
