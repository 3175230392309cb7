"""The compiled event loop. Cash is counted in whole notes and time in hours."""

from functools import partial
from typing import NamedTuple

import numpy as np

from optimization.compiled import compiled
from optimization.emergency.streams import Streams

# What one replication adds up. Pairs of orders and notes are in the order regular, emergency.
ORDERS = 0
ORDERED = 2
NOTE_HOURS, RETURNED, REFUSED, REFUSED_NOTES, ASKED, ASKED_NOTES = range(4, 10)
_TOTALS = 10
_REGULAR = 0
_EMERGENCY = 1
EVENTS = (
    "regular order",
    "emergency order",
    "regular delivery",
    "emergency delivery",
    "withdrawal",
    "refusal",
    "opening",
)
_ORDER = 0
_DELIVERY = 2
_WITHDRAWAL = 4
_REFUSAL = 5
_OPENING = 6


class RunConstants(NamedTuple):
    """What stays the same from rule to rule. An `opening` below zero asks for a random one."""

    capacity: int
    opening: int
    review_hours: float
    first_review: float
    min_delays: tuple[float, float]
    max_delays: tuple[float, float]
    warm_up_hours: int


@compiled
def run(streams: Streams, constants: RunConstants, rules: np.ndarray, trace: np.ndarray) -> np.ndarray:
    """Rules × replications × totals. Each row of `rules` is s, S, r, Q.

    If `trace` has rows, they are filled with (hour, stock, event) for as long as they last.
    """
    totals = np.zeros((len(rules), len(streams.first_in_hour), _TOTALS))
    # In this order a replication's customers stay in the processor's cache for all the rules.
    for replication in range(totals.shape[1]):
        for rule in range(len(rules)):
            _replicate(streams, replication, constants, rules[rule], totals[rule, replication], trace)
    return totals


@compiled
def _replicate(
    streams: Streams,
    replication: int,
    constants: RunConstants,
    levels: np.ndarray,
    totals: np.ndarray,
    trace: np.ndarray,
) -> None:
    s = levels[0]
    S = levels[1]
    r = levels[2]
    Q = levels[3]
    times = streams.times
    notes_before = streams.notes_before
    note_hours_before = streams.note_hours_before
    first_in_hour = streams.first_in_hour[replication]
    delays = streams.delays[replication]
    end = len(first_in_hour) - 1
    # Slot 0 is the one emergency order. The others are a ring of regular orders, long enough for all.
    slots = int(min(constants.max_delays[_REGULAR], end) / constants.review_hours) + 3
    due = np.full(slots, np.inf)
    coming = np.zeros(slots, dtype=np.int64)
    last_day = np.full(2, -1)
    placed_today = np.zeros(2, dtype=np.int64)

    stock = constants.opening
    if stock < 0:
        # Starting anywhere in the rule's cycle keeps a search from timing its orders to miss the run's ends.
        low, high = (s, S) if Q == 0 or (S > 0 and s > r) else (r, r + Q)
        stock = min(low + int(streams.phases[replication] * (high - low + 1)), constants.capacity)
    now = 0.0
    customer = first_in_hour[0]
    reviews = 0
    on_order = 0
    counted_from = 0
    checkpoint = constants.warm_up_hours if constants.warm_up_hours else end
    traced = _record(trace, 0, now, stock, _OPENING)
    # The area under the stock is its closing value × the end, less each change × its time.
    change_hours = 0.0
    order = 0
    slot = 0
    while True:
        if order == 0 and Q > 0 and stock <= r and coming[0] == 0:
            order = Q
            slot = 0
        if order > 0:
            kind = _EMERGENCY if slot == 0 else _REGULAR
            day = min(int(now / 24), end // 24 - 1)
            placed_today[kind] = placed_today[kind] + 1 if last_day[kind] == day else 0
            last_day[kind] = day
            luck = delays[kind, day, placed_today[kind] % delays.shape[2]]
            due[slot] = (
                now
                + constants.min_delays[kind]
                + luck * (constants.max_delays[kind] - constants.min_delays[kind])
            )
            coming[slot] = order
            on_order += order
            totals[ORDERS + kind] += 1
            totals[ORDERED + kind] += order
            traced = _record(trace, traced, now, stock, _ORDER + kind)
            order = 0
            continue

        slot = 0
        for other in range(1, slots):
            if due[other] < due[slot]:
                slot = other
        review = constants.first_review + reviews * constants.review_hours
        until = min(float(checkpoint), due[slot], review)
        stop = max(first_in_hour[int(until)], customer)
        while stop < first_in_hour[end] and times[stop] < until:
            stop += 1
        alarm = r if Q > 0 and coming[0] == 0 else -1

        if len(trace) == 0:
            # Customers who are paid and set off no order only lower the stock, so running sums serve them.
            paid = _last_within(notes_before, customer, stop, notes_before[customer] + stock - alarm - 1)
            stock -= notes_before[paid] - notes_before[customer]
            change_hours -= note_hours_before[paid] - note_hours_before[customer]
            customer = paid
        while customer < stop and stock > alarm:
            if stock == 0 and len(trace) == 0:
                totals[REFUSED] += stop - customer
                totals[REFUSED_NOTES] += notes_before[stop] - notes_before[customer]
                customer = stop
                break
            now = times[customer]
            notes = notes_before[customer + 1] - notes_before[customer]
            if notes <= stock:
                stock -= notes
                change_hours -= notes * now
                traced = _record(trace, traced, now, stock, _WITHDRAWAL)
            else:
                totals[REFUSED] += 1
                totals[REFUSED_NOTES] += notes
                traced = _record(trace, traced, now, stock, _REFUSAL)
            customer += 1
        if stock <= alarm:
            continue

        now = until
        if now == checkpoint:
            if checkpoint == end:
                break
            totals[:] = 0
            change_hours = stock * now
            counted_from = checkpoint
            checkpoint = end
        elif now == due[slot]:
            loaded = min(coming[slot], constants.capacity - stock)
            stock += loaded
            change_hours += loaded * now
            totals[RETURNED] += coming[slot] - loaded
            on_order -= coming[slot]
            due[slot] = np.inf
            coming[slot] = 0
            traced = _record(trace, traced, now, stock, _DELIVERY + (_EMERGENCY if slot == 0 else _REGULAR))
        else:
            if stock + on_order <= s:
                order = S - stock - on_order
                slot = 1 + reviews % (slots - 1)
            reviews += 1

    totals[NOTE_HOURS] = stock * end - change_hours
    totals[ASKED] = first_in_hour[end] - first_in_hour[counted_from]
    totals[ASKED_NOTES] = notes_before[first_in_hour[end]] - notes_before[first_in_hour[counted_from]]


@partial(compiled, inline="always")
def _last_within(ascending: np.ndarray, low: int, high: int, limit: int) -> int:
    """The last position from low to high whose value is `limit` or less."""
    if ascending[high] <= limit:
        return high
    while high - low > 1:
        middle = (low + high) // 2
        if ascending[middle] <= limit:
            low = middle
        else:
            high = middle
    return low


@partial(compiled, inline="always")
def _record(trace: np.ndarray, row: int, hour: float, stock: int, event: int) -> int:
    if row < len(trace):
        trace[row, 0] = hour
        trace[row, 1] = stock
        trace[row, 2] = event
    return row + 1
