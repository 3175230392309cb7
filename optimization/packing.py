"""Packs a load by adding one bundle at a time to the cassette that would empty first.

These arguments mean the same throughout:
    bundle_values: for each denomination, the cash in one bundle of its notes.
    step: the greatest common divisor of `bundle_values`.
    shares: each denomination's share of the cash paid out; in the public functions, a row for each ATM.
    counts: the bundles of each denomination. The helpers write their packing into it.
"""

import numpy as np

from optimization.compiled import compiled

# To make exact change, so many bundles at most are taken back out.
_MOST_UNPACKED = 50


@compiled
def packable(
    loads: np.ndarray,
    room: np.ndarray,
    held: np.ndarray,
    bundle: np.ndarray,
    bundle_values: np.ndarray,
    step: float,
    shares: np.ndarray,
    space: np.ndarray,
    up: bool,
) -> np.ndarray:
    """Rounds each load to an amount that whole bundles make up, and that fits every cassette.

    Args:
        loads, room, held: ATMs × periods: the cash wanted, the most that may be loaded, and the cash inside.
        bundle: ATMs × periods. Where it is above zero, loads are multiples of it, and stay so.
        space: ATMs × denominations, the cash that each cassette holds.
        up: round up where there is room, and not down.
    """
    rounded = loads.copy()
    counts = np.zeros(len(bundle_values))
    slack = 1e-6 * step
    for atm, period in np.ndindex(loads.shape):
        wanted = loads[atm, period]
        if not 0 < wanted < np.inf:
            continue
        most = room[atm, period]
        multiple = bundle[atm, period]
        mix = shares[atm]

        if multiple > 0:
            total = wanted
            while up and total + multiple <= most:
                if _pack_exactly(total, bundle_values, step, mix, counts):
                    break
                total += multiple
        else:
            total = _pack(wanted + slack, bundle_values, mix, counts)
            with_one_more = total + bundle_values[_first_empty(bundle_values, mix, counts)]
            if up and total < wanted - slack and with_one_more <= most + slack:
                total = with_one_more

        # Step down until the load can be packed and no cassette overflows.
        while total > slack:
            if _pack_exactly(total, bundle_values, step, mix, counts):
                in_cassettes = counts * bundle_values + held[atm, period] * mix
                if (in_cassettes <= space[atm] + slack).all():
                    break
            if multiple > 0:
                total -= multiple
            else:
                total = _pack(total - step / 2, bundle_values, mix, counts)
        rounded[atm, period] = total
    return rounded


@compiled
def packings(loads: np.ndarray, bundle_values: np.ndarray, step: float, shares: np.ndarray) -> np.ndarray:
    """The bundles of each denomination, for loads of ATMs × periods."""
    counts = np.zeros((*loads.shape, len(bundle_values)))
    for atm, period in np.ndindex(loads.shape):
        _pack_exactly(loads[atm, period], bundle_values, step, shares[atm], counts[atm, period])
    return counts


@compiled
def _first_empty(bundle_values: np.ndarray, shares: np.ndarray, counts: np.ndarray) -> int:
    """The denomination with the least cash for its share."""
    first = int(shares.argmax())
    for kind in range(len(bundle_values)):
        cash = counts[kind] * bundle_values[kind]
        cash_of_first = counts[first] * bundle_values[first]
        # The two ratios of cash to share are multiplied out, since a share may be zero.
        if cash * shares[first] < cash_of_first * shares[kind]:
            first = kind
    return first


@compiled
def _pack(most: float, bundle_values: np.ndarray, shares: np.ndarray, counts: np.ndarray) -> float:
    """Fills `counts` until the next bundle would pass `most`, and gives the total."""
    # The bulk is split by the shares at once, and only the last few bundles are added singly.
    bulk = max(most - 2 * bundle_values.sum(), 0.0)
    total = 0.0
    for kind in range(len(bundle_values)):
        counts[kind] = np.ceil(bulk * shares[kind] / bundle_values[kind])
        total += counts[kind] * bundle_values[kind]
    while True:
        first = _first_empty(bundle_values, shares, counts)
        if total + bundle_values[first] > most:
            return total
        counts[first] += 1
        total += bundle_values[first]


@compiled
def _pack_exactly(
    load: float, bundle_values: np.ndarray, step: float, shares: np.ndarray, counts: np.ndarray
) -> bool:
    """Whether `counts` could be made to add up to the load.

    It packs in the mix and makes change for the rest. Where no change exists, it tries with a bundle less.
    """
    most = load + step / 2
    for _ in range(_MOST_UNPACKED):
        total = _pack(most, bundle_values, shares, counts)
        missing_steps = int(np.rint((load - total) / step))

        # Change-making by dynamic programming: for each amount in steps, a denomination whose bundle
        # completes it, or -1 if none does.
        completed_by = np.full(missing_steps + 1, -1)
        for amount in range(1, missing_steps + 1):
            for kind in range(len(bundle_values)):
                rest = amount - int(np.rint(bundle_values[kind] / step))
                if shares[kind] > 0 and (rest == 0 or (rest > 0 and completed_by[rest] >= 0)):
                    completed_by[amount] = kind
        while completed_by[missing_steps] >= 0:
            kind = completed_by[missing_steps]
            counts[kind] += 1
            missing_steps -= int(np.rint(bundle_values[kind] / step))

        if missing_steps == 0 or total == 0:
            return missing_steps == 0
        most = total - step / 2
    return False
