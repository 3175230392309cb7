"""The random numbers of a batch of replications, drawn once so that every rule meets the same customers.

As in Miranda and Muñoz (2005), customers arrive by a Poisson process whose rate changes with the hour.
"""

import math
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
    """A seed's results depend on the order of the draws in here."""
    expected = _expected_customers(customers, days, replications, rng)
    chances = _note_chances(customers, replications, rng)
    # The running sums of the chances of 1 … M notes. The last is the chance of asking for any.
    cumulative = chances[:, :, 1:].cumsum(axis=2)
    row_of_day = np.arange(days) % cumulative.shape[1]
    counts = rng.poisson(expected * cumulative[:, row_of_day, -1])

    total = int(counts.sum())
    streams = Streams(
        times=np.empty(total),
        notes_before=np.zeros(total + 1, dtype=np.int64),
        note_hours_before=np.zeros(total + 1),
        first_in_hour=np.empty((replications, days * 24 + 1), dtype=np.int64),
        delays=rng.random((replications, 2, days, _DELAYS_A_DAY), dtype=np.float32),
        phases=rng.random(replications),
    )
    # Two of the arrays first hold the random numbers that they are made from: the gaps between customers,
    # and a uniform for each one's notes. That saves memory, and is faster than single draws.
    rng.standard_exponential(out=streams.times)
    rng.random(out=streams.note_hours_before[1:])
    closing_gaps = rng.standard_exponential(counts.shape)

    share_by_hour = np.append(0.0, customers.hourly.cumsum())
    _place_in_time(streams, counts, closing_gaps, share_by_hour)
    _choose_notes(streams, cumulative / np.maximum(cumulative[:, :, -1:], 1e-300))
    return streams


def _expected_customers(
    customers: Customers, days: int, replications: int, rng: np.random.Generator
) -> np.ndarray:
    """Replications × days: cycles drawn one after another, and a gamma factor of mean 1 on each day."""
    n_cycles, cycle_days = customers.per_day.shape
    picks = rng.integers(n_cycles, size=(replications, math.ceil(days / cycle_days)))
    expected = customers.per_day[picks].reshape(replications, -1)[:, :days]
    if customers.variation > 0:
        return expected * rng.gamma(customers.variation**-2, customers.variation**2, expected.shape)
    return expected


def _note_chances(customers: Customers, replications: int, rng: np.random.Generator) -> np.ndarray:
    """The chances of asking for 0 … M notes: replications × the rows of `customers.notes` × (M + 1)."""
    if customers.dirichlet:
        return np.stack([rng.dirichlet(row, replications) for row in customers.notes], axis=1)
    chances = customers.notes / customers.notes.sum(axis=1, keepdims=True)
    return np.tile(chances, (replications, 1, 1))


@compiled
def _place_in_time(
    streams: Streams, counts: np.ndarray, closing_gaps: np.ndarray, share_by_hour: np.ndarray
) -> None:
    """Turns the exponential gaps in `streams.times` into hours, and fills `streams.first_in_hour`.

    Running sums of exponential gaps, scaled to end at 1, are sorted uniforms, so no sort is needed. Each
    hour then takes its share of that range. `closing_gaps` holds the gap after each day's last customer.
    """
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
                if share_by_hour[hour + 1] <= share_by_hour[hour]:
                    continue
                low = share_by_hour[hour] * total
                # The shares may add up to just under 1, and the last hour must take everyone who is left.
                high = share_by_hour[hour + 1] / share_by_hour[24] * total
                pace = 1 / (high - low)
                while customer < stop and times[customer] <= high:
                    times[customer] = day * 24 + hour + (times[customer] - low) * pace
                    customer += 1
        streams.first_in_hour[replication, -1] = customer


@compiled
def _choose_notes(streams: Streams, cumulative: np.ndarray) -> None:
    """Turns the uniforms in `streams.note_hours_before` into notes, and fills the two running sums.

    It inverts `cumulative`, the distribution of 1 … M notes. A guide table gives the position at which to
    start looking for each small range of uniforms, and that is nearly always the answer.
    """
    _, n_rows, max_notes = cumulative.shape
    guide = np.empty((n_rows, _GUIDE_CELLS), dtype=np.int64)
    notes_so_far = 0
    note_hours_so_far = 0.0
    for replication, first_in_hour in enumerate(streams.first_in_hour):
        for row in range(n_rows):
            position = 0
            for cell in range(_GUIDE_CELLS):
                cell_start = cell / _GUIDE_CELLS
                while position + 1 < max_notes and cumulative[replication, row, position] <= cell_start:
                    position += 1
                guide[row, cell] = position

        for day in range(len(first_in_hour) // 24):
            row = day % n_rows
            for customer in range(first_in_hour[day * 24], first_in_hour[day * 24 + 24]):
                uniform = streams.note_hours_before[customer + 1]
                position = guide[row, int(uniform * _GUIDE_CELLS)]
                while position + 1 < max_notes and cumulative[replication, row, position] <= uniform:
                    position += 1
                notes = position + 1
                notes_so_far += notes
                note_hours_so_far += notes * streams.times[customer]
                streams.notes_before[customer + 1] = notes_so_far
                streams.note_hours_before[customer + 1] = note_hours_so_far
