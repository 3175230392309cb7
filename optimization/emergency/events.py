"""The discrete-event simulation of Miranda and Muñoz (2005), compiled.

Customers withdraw one by one. At each review, a regular order follows (s, S). As soon as the stock falls to
r, an emergency order of Q is placed. The paper leaves three cases open, and here they go so: cash on order
counts at a review, a request above the stock is refused whole, and cash that does not fit is returned.

Cash is counted in whole notes and time in hours.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from optimization.compiled import compiled
from optimization.emergency.streams import Streams

# The two kinds of order. Whatever exists for both is indexed by these, or has them added to its code.
REGULAR = 0
EMERGENCY = 1

# The columns of a replication's totals. The orders placed, and the notes ordered, have one for each kind.
ORDERS = 0
ORDERED = 2
NOTE_HOURS = 4
RETURNED = 5
REFUSED = 6
REFUSED_NOTES = 7
ASKED = 8
ASKED_NOTES = 9
_N_TOTALS = 10

# A trace holds each event as its position in EVENTS.
EVENTS = (
    "regular order",
    "emergency order",
    "regular delivery",
    "emergency delivery",
    "withdrawal",
    "refusal",
    "opening",
)
_ORDER = EVENTS.index("regular order")
_DELIVERY = EVENTS.index("regular delivery")
_WITHDRAWAL = EVENTS.index("withdrawal")
_REFUSAL = EVENTS.index("refusal")
_OPENING = EVENTS.index("opening")

RANDOM_OPENING = -1
# Orders on their way are kept in slots. There is one for the emergency order, and a ring of regular ones.
_EMERGENCY_SLOT = 0


class RunConstants(NamedTuple):
    """What stays the same from rule to rule. `opening` is a number of notes, or `RANDOM_OPENING`."""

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
    totals = np.zeros((len(rules), len(streams.first_in_hour), _N_TOTALS))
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
    """Runs one rule through one replication, and adds up `totals`.

    Each turn of the loop places an order; or else it serves the customers until the next scheduled event,
    and then handles that event.
    """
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
    is_tracing = len(trace) > 0

    # The ring is long enough for all the regular orders that can be on their way together.
    n_slots = int(min(constants.max_delays[REGULAR], end) / constants.review_hours) + 3
    due = np.full(n_slots, np.inf)
    coming = np.zeros(n_slots, dtype=np.int64)
    on_order = 0
    # For each kind: the day of its last order, and that order's number within the day. They pick its delay.
    last_order_day = np.full(2, -1)
    number_in_day = np.zeros(2, dtype=np.int64)

    stock = constants.opening
    if stock == RANDOM_OPENING:
        stock = min(_stock_in_cycle(s, S, r, Q, streams.phases[replication]), constants.capacity)
    now = 0.0
    customer = first_in_hour[0]
    reviews = 0
    counted_from = 0
    # The end of the warm-up, and after that the end of the run.
    checkpoint = constants.warm_up_hours if constants.warm_up_hours else end
    trace_row = _record(trace, 0, now, stock, _OPENING)
    # The area under the stock is its closing value × the end, less each change × its time.
    change_hours = 0.0
    # The notes of an order that is decided and not yet placed, and its slot.
    order = 0
    slot = _EMERGENCY_SLOT

    while True:
        # 1. Place the order of a review, or an emergency order.
        may_order_emergency = Q > 0 and coming[_EMERGENCY_SLOT] == 0
        if order == 0 and may_order_emergency and stock <= r:
            order = Q
            slot = _EMERGENCY_SLOT
        if order > 0:
            kind = EMERGENCY if slot == _EMERGENCY_SLOT else REGULAR
            day = min(int(now / 24), end // 24 - 1)
            if last_order_day[kind] == day:
                number_in_day[kind] += 1
            else:
                number_in_day[kind] = 0
            last_order_day[kind] = day
            uniform = delays[kind, day, number_in_day[kind] % delays.shape[2]]
            delay_range = constants.max_delays[kind] - constants.min_delays[kind]
            due[slot] = now + constants.min_delays[kind] + uniform * delay_range
            coming[slot] = order
            on_order += order
            totals[ORDERS + kind] += 1
            totals[ORDERED + kind] += order
            trace_row = _record(trace, trace_row, now, stock, _ORDER + kind)
            order = 0
            continue

        # 2. Find the next scheduled event, and the first customer who comes after it.
        slot = 0
        for other in range(1, n_slots):
            if due[other] < due[slot]:
                slot = other
        next_review = constants.first_review + reviews * constants.review_hours
        next_event = min(float(checkpoint), due[slot], next_review)
        stop = max(first_in_hour[int(next_event)], customer)
        while stop < first_in_hour[end] and times[stop] < next_event:
            stop += 1

        # 3. Serve the customers before it, unless the stock falls to the emergency point first.
        emergency_point = r if may_order_emergency else -1
        if not is_tracing:
            # Customers who are paid and set off no order only lower the stock, so running sums serve them.
            notes_to_spare = stock - emergency_point - 1
            first_left = _last_within(notes_before, customer, stop, notes_before[customer] + notes_to_spare)
            stock -= notes_before[first_left] - notes_before[customer]
            change_hours -= note_hours_before[first_left] - note_hours_before[customer]
            customer = first_left
        while customer < stop and stock > emergency_point:
            if stock == 0 and not is_tracing:
                totals[REFUSED] += stop - customer
                totals[REFUSED_NOTES] += notes_before[stop] - notes_before[customer]
                customer = stop
                break
            now = times[customer]
            notes = notes_before[customer + 1] - notes_before[customer]
            if notes <= stock:
                stock -= notes
                change_hours -= notes * now
                trace_row = _record(trace, trace_row, now, stock, _WITHDRAWAL)
            else:
                totals[REFUSED] += 1
                totals[REFUSED_NOTES] += notes
                trace_row = _record(trace, trace_row, now, stock, _REFUSAL)
            customer += 1
        if stock <= emergency_point:
            continue

        # 4. Handle the event: a checkpoint, a delivery or a review.
        now = next_event
        if now == checkpoint:
            if checkpoint == end:
                break
            # The warm-up is over, and counting starts afresh.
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
            kind = EMERGENCY if slot == _EMERGENCY_SLOT else REGULAR
            trace_row = _record(trace, trace_row, now, stock, _DELIVERY + kind)
        else:
            inventory_position = stock + on_order
            if inventory_position <= s:
                order = S - inventory_position
                slot = 1 + reviews % (n_slots - 1)
            reviews += 1

    totals[NOTE_HOURS] = stock * end - change_hours
    totals[ASKED] = first_in_hour[end] - first_in_hour[counted_from]
    totals[ASKED_NOTES] = notes_before[first_in_hour[end]] - notes_before[first_in_hour[counted_from]]


@partial(compiled, inline="always")
def _stock_in_cycle(s: int, S: int, r: int, Q: int, phase: float) -> int:
    """An opening stock anywhere in the rule's cycle, so that no search can time orders to the run's ends."""
    regular_comes_first = Q == 0 or (S > 0 and s > r)
    if regular_comes_first:
        return s + int(phase * (S - s + 1))
    return r + int(phase * (Q + 1))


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
    """Writes an event into the trace if it has room, and gives the next row."""
    if row < len(trace):
        trace[row, 0] = hour
        trace[row, 1] = stock
        trace[row, 2] = event
    return row + 1
