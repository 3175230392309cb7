"""The random numbers of a batch of replications, drawn once so that every rule meets the same customers."""

from typing import NamedTuple

import numpy as np

from optimization.compiled import compiled
from optimization.emergency.customers import Customers

_DELAYS_A_DAY = 24
_GUIDE_CELLS = 256


class Streams(NamedTuple):
    """The customers of all replications, end to end. Those who ask for no notes are left out.

    Args:
        times: each customer's hour, counted from the start of the replication.
        notes_before: the notes asked for by all earlier customers, with one more entry for the total.
        note_hours_before: the like sum of notes × time, from which the holding cost follows.
        first_in_hour: replications × (hours + 1), the position of the first customer from that hour on.
        delays: replications × (regular, emergency) × days × the day's orders, uniform on [0, 1).
            Tying them to days keeps two rules in step after one of them has placed an extra order.
        phases: a uniform number for each replication, for a random opening stock.
    """

    times: np.ndarray
    notes_before: np.ndarray
    note_hours_before: np.ndarray
    first_in_hour: np.ndarray
    delays: np.ndarray
    phases: np.ndarray


def draw_streams(customers: Customers, days: int, replications: int, rng: np.random.Generator) -> Streams:
    cycles, cycle_days = customers.per_day.shape
    picks = rng.integers(cycles, size=(replications, -(-days // cycle_days)))
    expected = customers.per_day[picks].reshape(replications, -1)[:, :days]
    if customers.variation > 0:
        expected = expected * rng.gamma(customers.variation**-2, customers.variation**2, expected.shape)

    chances = _note_chances(customers, replications, rng)
    asking = chances[:, :, 1:].cumsum(axis=2)
    expected = expected * asking[:, np.arange(days) % asking.shape[1], -1]
    counts = rng.poisson(expected)
    total = int(counts.sum())
    streams = Streams(
        times=np.empty(total),
        notes_before=np.zeros(total + 1, dtype=np.int64),
        note_hours_before=np.zeros(total + 1),
        first_in_hour=np.empty((replications, days * 24 + 1), dtype=np.int64),
        delays=rng.random((replications, 2, days, _DELAYS_A_DAY), dtype=np.float32),
        phases=rng.random(replications),
    )
    # The two arrays hold their own raw material, which saves memory and is faster than single draws.
    rng.standard_exponential(out=streams.times)
    rng.random(out=streams.note_hours_before[1:])
    closing_gaps = rng.standard_exponential(counts.shape)
    _place_in_time(streams, counts, closing_gaps, np.append(0.0, customers.hourly.cumsum()))
    _choose_notes(streams, asking / np.maximum(asking[:, :, -1:], 1e-300))
    return streams


def _note_chances(customers: Customers, replications: int, rng: np.random.Generator) -> np.ndarray:
    """Replications × rows × (M + 1)."""
    if customers.dirichlet:
        return np.stack([rng.dirichlet(row, replications) for row in customers.notes], axis=1)
    chances = customers.notes / customers.notes.sum(axis=1, keepdims=True)
    return np.tile(chances, (replications, 1, 1))


@compiled
def _place_in_time(
    streams: Streams, counts: np.ndarray, closing_gaps: np.ndarray, shares: np.ndarray
) -> None:
    """Running sums of exponential gaps, scaled to end at 1, are sorted uniforms: no sort is needed."""
    times = streams.times
    customer = 0
    for replication in range(counts.shape[0]):
        for day in range(counts.shape[1]):
            stop = customer + counts[replication, day]
            total = 0.0
            for later in range(customer, stop):
                total += times[later]
                times[later] = total
            total += closing_gaps[replication, day]
            for hour in range(24):
                streams.first_in_hour[replication, day * 24 + hour] = customer
                low = shares[hour] * total
                high = shares[hour + 1] / shares[24] * total
                if shares[hour + 1] > shares[hour]:
                    pace = 1 / (high - low)
                    while customer < stop and times[customer] <= high:
                        times[customer] = day * 24 + hour + (times[customer] - low) * pace
                        customer += 1
        streams.first_in_hour[replication, -1] = customer


@compiled
def _choose_notes(streams: Streams, cumulative: np.ndarray) -> None:
    """Inverts the distribution of 1 … M notes, starting from a table that is nearly always right."""
    _, rows, most = cumulative.shape
    guide = np.empty((rows, _GUIDE_CELLS), dtype=np.int64)
    notes_so_far = 0
    note_hours = 0.0
    for replication, first_in_hour in enumerate(streams.first_in_hour):
        for row in range(rows):
            size = 0
            for cell in range(_GUIDE_CELLS):
                while size + 1 < most and cumulative[replication, row, size] <= cell / _GUIDE_CELLS:
                    size += 1
                guide[row, cell] = size
        for day in range(len(first_in_hour) // 24):
            row = day % rows
            for customer in range(first_in_hour[day * 24], first_in_hour[day * 24 + 24]):
                uniform = streams.note_hours_before[customer + 1]
                size = guide[row, int(uniform * _GUIDE_CELLS)]
                while size + 1 < most and cumulative[replication, row, size] <= uniform:
                    size += 1
                notes_so_far += size + 1
                note_hours += (size + 1) * streams.times[customer]
                streams.notes_before[customer + 1] = notes_so_far
                streams.note_hours_before[customer + 1] = note_hours
