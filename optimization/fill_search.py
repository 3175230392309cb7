"""The cheapest fill days for known demand (Broda and others, 2014, section 3), by dynamic programming.

The paper prices all 2ⁿ schedules. Here a schedule is a path from one fill day to the next, and a label is one
way to reach the morning of a fill: its cost so far, and the cash left in each ATM. The margin leaves cash
behind that a visit does not take away, so the cheapest label alone is not enough. A day keeps every label
that no other dominates, by having no more cost and no more cash. Insurance would spoil that order, so it is
left until the end: between two schedules, it differs only by their closing balances.
"""

import numpy as np

from optimization.compiled import compiled
from optimization.daily.windows import VisitWindow

_SLACK = 1 + 1e-12
# The columns of a label: its cost, and then a balance for each ATM.
_COST = 0
_BALANCES = 1
# The columns of a label's link: the day that it reaches, and the label that it extends.
_DAY = 0
_PARENT = 1


@compiled
def best_fill_days(
    demand: np.ndarray,
    serviceable: np.ndarray,
    visit: float,
    holding: np.ndarray,
    insurance: np.ndarray,
    capacity: np.ndarray,
    opening: np.ndarray,
    margin: float,
    windows: VisitWindow,
    shortfall_price: np.ndarray,
) -> tuple[np.ndarray, int]:
    """A mask of the cheapest fill days for ATMs × days, and how many days any schedule can cover.

    Args:
        visit: the cost of one trip.
        windows: that of the first fill, and then that of the next one after a fill on each day.
        shortfall_price: for a unit of cash that is needed and does not fit. Infinity forbids a shortfall.
    """
    n_atms, n_days = demand.shape
    # For each ATM, the demand before each day, and the sum of that over the days so far.
    before = np.zeros((n_atms, n_days + 1))
    area = np.zeros((n_atms, n_days + 1))
    for day in range(n_days):
        for atm in range(n_atms):
            before[atm, day + 1] = before[atm, day] + demand[atm, day]
            area[atm, day + 1] = area[atm, day] + before[atm, day + 1]

    # Label 0 is the opening state, and no fill. Both tables double when they are full.
    labels = np.zeros((4 * n_days + 16, _BALANCES + n_atms))
    links = np.full((len(labels), 2), -1)
    for atm in range(n_atms):
        labels[0, _BALANCES + atm] = opening[atm]
    n_labels = 1
    covered = 0
    new = np.zeros(_BALANCES + n_atms)

    # `stop` is the day of the next fill, or the end. Every earlier label is extended to its morning.
    for stop in range(n_days + 1):
        is_end = stop == n_days
        may_stop = is_end or serviceable[stop]
        first_of_day = n_labels
        for parent in range(first_of_day - 1, -1, -1):
            is_fill = parent > 0
            day = links[parent, _DAY] if is_fill else 0
            window = day + 1 if is_fill else 0
            if stop > windows.latest[window]:
                continue
            earliest = windows.earliest[window]
            length = stop - day

            new[_COST] = labels[parent, _COST] + (visit if is_fill else 0.0)
            for atm in range(n_atms):
                drawn = before[atm, stop] - before[atm, day]
                needed = drawn * (1 + margin)
                most = capacity[atm] if is_fill else opening[atm]
                if is_fill and stop < earliest and shortfall_price[atm] < np.inf:
                    # The last load must also serve the days past the end, or putting visits off looks free.
                    most *= max(length, 1) / (earliest - day)
                level = max(labels[parent, _BALANCES + atm], needed)
                if needed > most * _SLACK:
                    new[_COST] += shortfall_price[atm] * (needed - most)
                    level = max(most, drawn)
                sum_of_closings = length * (level + before[atm, day]) - area[atm, stop] + area[atm, day]
                new[_COST] += holding[atm] * sum_of_closings
                new[_BALANCES + atm] = level - drawn
            if new[_COST] == np.inf:
                continue
            covered = max(covered, stop)

            if not may_stop or stop < min(earliest, n_days):
                continue
            if is_end:
                # With the balances priced and gone, the cheapest label dominates all the others.
                for atm in range(n_atms):
                    new[_COST] += insurance[atm] * new[_BALANCES + atm]
                    new[_BALANCES + atm] = 0.0
            if _is_dominated(labels, first_of_day, n_labels, new):
                continue
            n_labels = _drop_dominated(labels, links, first_of_day, n_labels, new)
            if n_labels == len(labels):
                labels = np.concatenate((labels, labels))
                links = np.concatenate((links, links))
            _copy(new, labels[n_labels])
            links[n_labels, _DAY] = stop
            links[n_labels, _PARENT] = parent
            n_labels += 1

    fills = np.zeros(n_days, dtype=np.bool_)
    if covered == n_days:
        # The last label is the cheapest at the end, and its ancestors are the fills.
        label = links[n_labels - 1, _PARENT]
        while label > 0:
            fills[links[label, _DAY]] = True
            label = links[label, _PARENT]
    return fills, covered


@compiled
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    # Assigning a whole row would take numba seconds to compile.
    for column in range(len(source)):
        target[column] = source[column]


@compiled
def _no_worse(one: np.ndarray, other: np.ndarray) -> bool:
    for column in range(len(one)):  # noqa: SIM110, as numba has no all() over a generator
        if one[column] > other[column]:
            return False
    return True


@compiled
def _is_dominated(labels: np.ndarray, first: int, stop: int, new: np.ndarray) -> bool:
    for label in range(first, stop):  # noqa: SIM110
        if _no_worse(labels[label], new):
            return True
    return False


@compiled
def _drop_dominated(labels: np.ndarray, links: np.ndarray, first: int, stop: int, new: np.ndarray) -> int:
    """Removes the labels from `first` to `stop` that `new` dominates, and gives the end of those left."""
    kept = first
    for label in range(first, stop):
        if not _no_worse(new, labels[label]):
            _copy(labels[label], labels[kept])
            links[kept, _DAY] = links[label, _DAY]
            links[kept, _PARENT] = links[label, _PARENT]
            kept += 1
    return kept
