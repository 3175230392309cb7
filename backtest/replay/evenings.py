"""The loop over evenings: order in the evening, deliver in the morning, pay out during the day."""

from collections.abc import Callable

import numpy as np

from backtest.replay.step import tonights_orders
from optimization.daily.books import Books
from optimization.daily.cash_flow import recycled
from optimization.daily.evening import Deposits
from optimization.daily.ledger import CashState, Ledger, ReplayDays
from optimization.daily.windows import next_service
from optimization.daily.yardsticks import Yardstick
from optimization.limits import Limits
from optimization.policy import DailyPolicy, Evening, Paths


def run_evenings(
    days: ReplayDays, policy: DailyPolicy, retune_if_due: Callable[[int], None] = lambda day: None
) -> Ledger:
    """Runs a policy that has been started, and gives the ledger of what happened."""
    if isinstance(policy, Yardstick):
        return policy.ledger(days)
    books = Books(days, policy.past_.limits)
    for day in range(days.n_days):
        retune_if_due(day)
        # A retuning may have brought a new mix of notes.
        books.limits = policy.past_.limits
        evening = next_evening(days, books)
        orders = tonights_orders(policy, evening)
        books.place(orders)
        books.settle_day(policy.serve)
    return books.ledger()


def next_evening(days: ReplayDays, books: Books) -> Evening:
    """All that a policy may know on the evening that the books have reached, and nothing later."""
    _hold_unvisited_to_max_gap(days, books)
    day = books.day
    tonight = books.tonight
    days_seen = days.lead_in + day
    mean, paths = days.forecast_on(day)

    deposits = None
    if days.deposits is not None:
        deposits_mean, deposits_paths = days.deposits.forecast_on(day)
        deposits_history = days.deposits.history[:, :days_seen]
        deposits = Deposits(deposits_history, deposits_mean, deposits_paths, tonight.bins.copy())
        if np.any(books.limits.recycling):
            mean = mean - recycled(books.limits, deposits_mean)
            paths = _net_paths(paths, deposits_paths, books.limits, len(mean))

    return Evening(
        day=day,
        day_number=days.day_number + day,
        balance=tonight.balance.copy(),
        pending=np.nan_to_num(tonight.pending),
        since_fill=_since_fill(tonight),
        service_days=days.service_days,
        history=days.history[:, :days_seen],
        mean=mean,
        paths=paths,
        limits=books.limits,
        visiting=np.isfinite(tonight.pending),
        deposits=deposits,
    )


def _hold_unvisited_to_max_gap(days: ReplayDays, books: Books) -> None:
    """A replay does not know when each ATM was last filled. It counts `max_gap` from its own first day."""
    max_gap = books.limits.max_gap
    if books.day == 0 or max_gap is None:
        return
    next_chance = next_service(days.service, books.day + days.gap + 1)
    if next_chance >= max_gap:
        books.count_from_the_start(books.tonight.no_visit_known)


def _since_fill(tonight: CashState) -> np.ndarray:
    """The days from the last visit, made or ordered, to the arrival of tonight's order; 0 if unknown."""
    gap = tonight.pending.shape[1]
    ordered_for = np.where(np.isfinite(tonight.pending), np.arange(gap), np.nan)
    newest = np.fmax.reduce(np.column_stack([tonight.last_visit, ordered_for]), axis=1)
    return np.nan_to_num(gap - newest).astype(np.int64)


def _net_paths(withdrawals: Paths, deposits: Paths, limits: Limits, n_atms: int) -> Paths:
    """A recycler pays its deposits out again, so they lower its demand."""
    recycling = np.broadcast_to(limits.recycling, n_atms)[:, None, None]

    def paths(atms: slice | np.ndarray, days: int | None = None) -> np.ndarray:
        return withdrawals(atms, days) - deposits(atms, days) * recycling[atms]

    return paths
