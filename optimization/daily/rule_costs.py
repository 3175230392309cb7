"""What (s, S) rules would have cost on past days, settled as the replay's ledger settles them.

All the rules go through the days side by side, so that the loops over them use vector instructions.
"""

from typing import NamedTuple

import numpy as np

from optimization.compiled import compiled, helper, inlined, local_copy
from optimization.daily.compiled_day import AtmTerms, cost_of_day, highest_trip_cost
from optimization.daily.windows import VisitWindow
from optimization.day_step import bin_after_visit, close, pay_out, visit
from optimization.elementwise import Values, maximum, minimum
from optimization.emergency.day import Dispatch, serve_day

# The replay empties a bin in time by the forecast. Here, so many usual days of deposits stand in for it.
_BIN_MARGIN = 1.5


class Rules(NamedTuple):
    """Levels of cash in days of an ATM's `Flow`. Each has an entry for every rule, or for every ATM.

    Args:
        point, top: s and S, beyond the lead time.
        upper: U − S. A recycler that reaches U has cash taken away, down to S.
        alarm, lot: r and Q of an emergency order. A lot of 0 is none.
    """

    point: np.ndarray
    top: np.ndarray
    upper: np.ndarray
    alarm: np.ndarray
    lot: np.ndarray


class Flow(NamedTuple):
    """For each ATM, the mean daily cash that goes `out`, and that comes `back` on days when it gains."""

    out: Values
    back: Values


class Trial(NamedTuple):
    """The days on which one trip's rules are tried.

    Args:
        atms: the trip's ATMs.
        demand, deposits: those ATMs × days. The deposits are 0 if there are none.
        flow: the unit of their rules.
        gap: the days of lead time.
        closed_after: for each day, how many days without service follow it; −1 if it has none itself.
        windows: for a visit on each day, the window of the next.
    """

    atms: np.ndarray
    demand: np.ndarray
    deposits: np.ndarray
    flow: Flow
    gap: int
    closed_after: np.ndarray
    windows: VisitWindow


class _Cash(NamedTuple):
    """The state under each rule.

    Args:
        balance, bin: ATMs × rules.
        loads: ATMs × slots × rules. A day's slot is its number modulo the lead time plus one.
        visited: slots × rules, whether a trip brings those loads.
        emergency_due: ATMs × rules, as `due` in `serve_day`.
    """

    balance: np.ndarray
    bin: np.ndarray
    loads: np.ndarray
    visited: np.ndarray
    emergency_due: np.ndarray


@compiled
def rule_costs(
    rules: Rules,
    trial: Trial,
    terms: np.ndarray,
    review_days: int,
    dispatch: Dispatch | None,
    luck: np.ndarray,
) -> np.ndarray:
    """The cost of each rule. When it calls for a visit to one ATM of the trip, all are brought to their S.

    Args:
        terms: the records of the trip's ATMs.
        review_days: the days between the evenings on which a rule may call for a visit.
        dispatch: how emergency orders are served. With None, there are none.
        luck: for each day, as in `serve_day`.
    """
    n_atms, n_days = trial.demand.shape
    n_rules = len(rules.point)
    trip_cost = highest_trip_cost(terms)
    cash = _opening_cash(trial, terms, n_rules)
    costs = np.zeros(n_rules)
    earliest = np.zeros(n_rules, dtype=np.int64)
    latest = np.full(n_rules, terms[0].max_gap - 1)
    delivered = np.empty(n_rules)
    dispensed = np.empty(n_rules)
    next_review = 0
    for day in range(n_days):
        arrival = day + trial.gap
        going = cash.visited[arrival % (trial.gap + 1)]
        going[:] = False
        if arrival < n_days and trial.closed_after[arrival] >= 0:
            for atm in range(n_atms):
                _choose_loads(rules, trial, terms[atm], cash, atm, day, going)
            is_review = day >= next_review
            if is_review:
                next_review = (day // review_days + 1) * review_days
            _hold_to_windows(going, is_review, arrival, trial.windows, earliest, latest)
            for rule in range(n_rules):
                costs[rule] += trip_cost if going[rule] else 0.0

        for atm in range(n_atms):
            _open_day(trial, terms[atm], cash, atm, day, delivered, dispensed)
            if dispatch is not None:
                served = (delivered, dispensed, costs)
                _serve_emergencies(
                    rules, trial, terms[atm], cash, atm, day, dispatch, luck[day], trip_cost, served
                )
            _close_day(trial, terms[atm], cash, atm, day, delivered, dispensed, costs)
    return costs


@inlined
def band(
    point: Values, top: Values, upper: Values, flow: Flow, terms: AtmTerms, ahead: int, blocked: int
) -> tuple[Values, Values, Values]:
    """A rule's s, S and U in money.

    Args:
        ahead: the days of lead time, with those that follow without service.
        blocked: the days of lead time, with those that follow until `min_gap` allows another visit.
    """
    swing = flow.out + flow.back
    s = terms.min_balance + flow.out * (ahead + point)
    lasts_while_blocked = terms.min_balance + flow.out * (blocked + point)
    S = maximum(s + swing * (top - point), lasts_while_blocked)
    leaves_room = terms.capacity - flow.back * (ahead + 1 + point)
    U = maximum(minimum(S + swing * upper, leaves_room), S)
    return s, S, U


@inlined
def loadable(wanted: float, room: float, bundle: float) -> float:
    """Whole bundles that cover what is `wanted`, as far as there is `room`. A `bundle` of 0 is none."""
    if bundle > 0:
        bundles = min(np.ceil(wanted / bundle - 1e-9), np.floor(room / bundle + 1e-9))
        return max(bundles, 0.0) * bundle
    return max(min(wanted, room), 0.0)


@helper
def _opening_cash(trial: Trial, terms: np.ndarray, n_rules: int) -> _Cash:
    """Each ATM starts with enough for the lead time and two days more."""
    n_atms = len(terms)
    balance = np.empty((n_atms, n_rules))
    for atm in range(n_atms):
        enough = terms[atm].min_balance + (trial.flow.out[atm] + trial.flow.back[atm]) * (trial.gap + 2)
        balance[atm] = min(enough, terms[atm].capacity)
    return _Cash(
        balance=balance,
        bin=np.zeros((n_atms, n_rules)),
        loads=np.zeros((n_atms, trial.gap + 1, n_rules)),
        visited=np.zeros((trial.gap + 1, n_rules), dtype=np.bool_),
        emergency_due=np.full((n_atms, n_rules), np.inf),
    )


@helper
def _choose_loads(
    rules: Rules, trial: Trial, terms: AtmTerms, cash: _Cash, atm: int, day: int, going: np.ndarray
) -> None:
    """Sets the loads of a trip that is ordered tonight, and marks `going` where the ATM calls for one."""
    terms = local_copy(terms)
    arrival = day + trial.gap
    ahead = trial.gap + trial.closed_after[arrival]
    blocked = trial.windows.earliest[arrival] - day - 1
    flow = Flow(trial.flow.out[atm], trial.flow.back[atm])
    positions, bins = _after_pending_visits(terms, cash, atm, day, trial.gap)
    loads = cash.loads[atm, arrival % (trial.gap + 1)]
    for rule in range(len(loads)):
        position = positions[rule]
        s, S, U = band(rules.point[rule], rules.top[rule], rules.upper[rule], flow, terms, ahead, blocked)
        on_arrival = max(position - trial.gap * (flow.out - flow.back), 0.0)
        load = _load_for(S - position, on_arrival, terms)
        change = load - on_arrival if terms.swap else load
        is_low = (position <= s) & (change > 0)
        is_high = terms.recycling & (position >= U) & (change < 0)
        loads[rule] = load
        going[rule] |= is_low | is_high

    if terms.binning:
        expected = _BIN_MARGIN * (ahead + 1) * trial.deposits[atm].mean()
        for rule in range(len(bins)):
            going[rule] |= (bins[rule] > 0) & (bins[rule] + expected > terms.bin_capacity)


@helper
def _after_pending_visits(
    terms: AtmTerms, cash: _Cash, atm: int, day: int, gap: int
) -> tuple[np.ndarray, np.ndarray]:
    """Under each rule, the balance and the bin if the trips on their way came now."""
    terms = local_copy(terms)
    if gap == 0:
        return cash.balance[atm], cash.bin[atm]
    positions = cash.balance[atm].copy()
    bins = cash.bin[atm].copy()
    for arrival in range(day, day + gap):
        visited = cash.visited[arrival % (gap + 1)]
        loads = cash.loads[atm, arrival % (gap + 1)]
        for rule in range(len(positions)):
            refilled = loads[rule] if terms.swap else positions[rule] + loads[rule]
            positions[rule] = refilled if visited[rule] else positions[rule]
            bins[rule] = bin_after_visit(bins[rule], visited[rule])
    return positions, bins


@inlined
def _load_for(change: float, on_arrival: float, terms: AtmTerms) -> float:
    if terms.swap:
        return loadable(on_arrival + change, terms.capacity, terms.bundle)
    if terms.recycling and change < 0:
        return -loadable(-change, on_arrival, terms.bundle)
    return loadable(change, terms.capacity - on_arrival, terms.bundle)


@helper
def _hold_to_windows(
    going: np.ndarray,
    is_review: bool,
    arrival: int,
    windows: VisitWindow,
    earliest: np.ndarray,
    latest: np.ndarray,
) -> None:
    """Drops the trips that come too early and adds those that are due. Each trip opens a new window."""
    next_earliest = windows.earliest[arrival]
    next_latest = windows.latest[arrival]
    for rule in range(len(going)):
        is_allowed = is_review & (arrival >= earliest[rule])
        goes = (going[rule] & is_allowed) | (arrival >= latest[rule])
        going[rule] = goes
        earliest[rule] = next_earliest if goes else earliest[rule]
        latest[rule] = next_latest if goes else latest[rule]


@helper
def _open_day(
    trial: Trial,
    terms: AtmTerms,
    cash: _Cash,
    atm: int,
    day: int,
    delivered: np.ndarray,
    dispensed: np.ndarray,
) -> None:
    """The morning's visit. It fills `delivered`, and `dispensed` with what the ATM can then pay out."""
    terms = local_copy(terms)
    demand = trial.demand[atm, day]
    deposits = trial.deposits[atm, day]
    balance = cash.balance[atm]
    bin = cash.bin[atm]
    visited = cash.visited[day % (trial.gap + 1)]
    loads = cash.loads[atm, day % (trial.gap + 1)]
    for rule in range(len(balance)):
        load = loads[rule] if visited[rule] else 0.0
        _, held, arrived = visit(terms, balance[rule], load, visited[rule])
        if terms.bundle > 0:
            # A load that was cut is rounded down.
            arrived = np.copysign(np.floor(abs(arrived) / terms.bundle + 1e-9) * terms.bundle, arrived)
        balance[rule] = held + arrived
        bin[rule] = bin_after_visit(bin[rule], visited[rule])
        delivered[rule] = arrived
        dispensed[rule] = pay_out(terms, held + arrived, demand, deposits)


@helper
def _serve_emergencies(
    rules: Rules,
    trial: Trial,
    terms: AtmTerms,
    cash: _Cash,
    atm: int,
    day: int,
    dispatch: Dispatch,
    luck: np.ndarray,
    trip_cost: float,
    served: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Under the rules that raise an alarm today, or wait for an order, the day is served hour by hour."""
    delivered, dispensed, costs = served
    demand = trial.demand[atm, day]
    daily = trial.flow.out[atm]
    is_open = trial.closed_after[day] >= 0
    balance = cash.balance[atm]
    due = cash.emergency_due[atm]
    for rule in range(len(balance)):
        r = min(daily * rules.alarm[rule], terms.capacity / 2)
        raises_alarm = rules.lot[rule] > 0 and balance[rule] - demand <= r
        if raises_alarm or due[rule] < np.inf:
            Q = loadable(daily * rules.lot[rule], terms.capacity, terms.bundle)
            paid, extra, visits, due[rule] = serve_day(
                balance[rule],
                demand,
                r,
                Q,
                due[rule],
                is_open,
                luck,
                terms.capacity,
                dispatch,
                trial.atms[atm],
            )
            balance[rule] += extra
            delivered[rule] += extra
            dispensed[rule] = paid
            costs[rule] += visits * dispatch.price * trip_cost


@helper
def _close_day(
    trial: Trial,
    terms: AtmTerms,
    cash: _Cash,
    atm: int,
    day: int,
    delivered: np.ndarray,
    dispensed: np.ndarray,
    costs: np.ndarray,
) -> None:
    terms = local_copy(terms)
    demand = trial.demand[atm, day]
    deposits = trial.deposits[atm, day]
    balance = cash.balance[atm]
    bin = cash.bin[atm]
    for rule in range(len(balance)):
        closed = close(terms, balance[rule], bin[rule], demand, deposits, dispensed[rule])
        balance[rule] = closed.closing
        bin[rule] = closed.bin
        costs[rule] += cost_of_day(terms, closed, delivered[rule])
