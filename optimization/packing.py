"""Packs a load by adding one bundle at a time to the cassette that would empty first.

`units` are the values of a bundle of each denomination, and `step` is their greatest common divisor.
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
    units: np.ndarray,
    step: float,
    shares: np.ndarray,
    space: np.ndarray,
    up: bool,
) -> np.ndarray:
    """The first four are ATMs × periods. With a `bundle` of cash, loads are multiples of it, and stay so."""
    found = loads.copy()
    counts = np.zeros(len(units))
    slack = 1e-6 * step
    for atm, period in np.ndindex(loads.shape):
        wanted = loads[atm, period]
        most = room[atm, period]
        size = bundle[atm, period]
        mix = shares[atm]
        if not 0 < wanted < np.inf:
            continue
        if size > 0:
            total = wanted
            while up and total + size <= most and not _pack_exactly(total, units, step, mix, counts):
                total += size
        else:
            total = _pack(wanted + slack, units, mix, counts)
            more = total + units[_first_empty(units, mix, counts)]
            if up and total < wanted - slack and more <= most + slack:
                total = more
        while total > slack and not (
            _pack_exactly(total, units, step, mix, counts)
            and (counts * units + held[atm, period] * mix <= space[atm] + slack).all()
        ):
            total = total - size if size > 0 else _pack(total - step / 2, units, mix, counts)
        found[atm, period] = total
    return found


@compiled
def packings(loads: np.ndarray, units: np.ndarray, step: float, shares: np.ndarray) -> np.ndarray:
    """The bundles of each denomination, for loads of ATMs × periods."""
    counts = np.zeros((*loads.shape, len(units)))
    for atm, period in np.ndindex(loads.shape):
        _pack_exactly(loads[atm, period], units, step, shares[atm], counts[atm, period])
    return counts


@compiled
def _first_empty(units: np.ndarray, shares: np.ndarray, counts: np.ndarray) -> int:
    first = int(shares.argmax())
    for kind in range(len(units)):
        if counts[kind] * units[kind] * shares[first] < counts[first] * units[first] * shares[kind]:
            first = kind
    return first


@compiled
def _pack(most: float, units: np.ndarray, shares: np.ndarray, counts: np.ndarray) -> float:
    """Fills `counts` until the next bundle would pass `most`, and gives the total."""
    total = 0.0
    start = max(most - 2 * units.sum(), 0.0)
    for kind in range(len(units)):
        counts[kind] = np.ceil(start * shares[kind] / units[kind])
        total += counts[kind] * units[kind]
    while True:
        first = _first_empty(units, shares, counts)
        if total + units[first] > most:
            return total
        counts[first] += 1
        total += units[first]


@compiled
def _pack_exactly(
    load: float, units: np.ndarray, step: float, shares: np.ndarray, counts: np.ndarray
) -> bool:
    """Whether `counts` could be made to add up to the load."""
    most = load + step / 2
    for _ in range(_MOST_UNPACKED):
        total = _pack(most, units, shares, counts)
        rest = int(np.rint((load - total) / step))
        # For each amount of change, a denomination whose bundle completes it.
        last = np.full(rest + 1, -1)
        for amount in range(1, rest + 1):
            for kind in range(len(units)):
                before = amount - int(np.rint(units[kind] / step))
                if shares[kind] > 0 and (before == 0 or (before > 0 and last[before] >= 0)):
                    last[amount] = kind
        while last[rest] >= 0:
            counts[last[rest]] += 1
            rest -= int(np.rint(units[last[rest]] / step))
        if rest == 0 or total == 0:
            return rest == 0
        most = total - step / 2
    return False
