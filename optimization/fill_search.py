"""The compiled dynamic program behind Broda's schedule."""

import numpy as np

from optimization.compiled import compiled
from optimization.daily.windows import VisitWindow

_SLACK = 1 + 1e-12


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

    `windows` holds that of the first fill, and then that of the next one after a fill on each day. Cash that
    is needed and does not fit costs `shortfall_price`, and is forbidden if that is infinite.

    A label is one way to reach the morning of a fill: its cost and the cash left. The margin leaves cash
    behind that a visit does not take away, so the cheapest label alone is not enough. Insurance is left out
    until the end, as it depends on the closing balance only; then less cost and less cash both dominate.
    """
    n_atms, n_days = demand.shape
    # For each ATM, the demand before each day, and the sum of that over the days so far.
    before = np.zeros((n_atms, n_days + 1))
    area = np.zeros((n_atms, n_days + 1))
    for day in range(n_days):
        for atm in range(n_atms):
            before[atm, day + 1] = before[atm, day] + demand[atm, day]
            area[atm, day + 1] = area[atm, day] + before[atm, day + 1]
    size = 4 * n_days + 16
    # Column 0 is a label's cost and the others its balances; links are its day and its parent.
    labels = np.zeros((size, n_atms + 1))
    links = np.full((size, 2), -1)
    for atm in range(n_atms):
        labels[0, atm + 1] = opening[atm]
    count = 1
    covered = 0
    new = np.zeros(n_atms + 1)
    for stop in range(n_days + 1):
        first_here = count
        may_end = stop == n_days or serviceable[stop]
        for parent in range(first_here - 1, -1, -1):
            is_fill = parent > 0
            day = links[parent, 0] if is_fill else 0
            length = stop - day
            entry = day + 1 if is_fill else 0
            if stop > windows.latest[entry]:
                continue
            new[0] = labels[parent, 0] + (visit if is_fill else 0.0)
            for atm in range(n_atms):
                total = before[atm, stop] - before[atm, day]
                most = capacity[atm] if is_fill else opening[atm]
                if is_fill and stop < windows.earliest[entry] and shortfall_price[atm] < np.inf:
                    # The last load must also serve the days past the end, or putting visits off looks free.
                    most *= max(length, 1) / (windows.earliest[entry] - day)
                level = max(labels[parent, atm + 1], total * (1 + margin))
                if total * (1 + margin) > most * _SLACK:
                    new[0] += shortfall_price[atm] * (total * (1 + margin) - most)
                    level = max(most, total)
                new[0] += holding[atm] * (
                    length * (level + before[atm, day]) - area[atm, stop] + area[atm, day]
                )
                new[atm + 1] = level - total
            if new[0] == np.inf:
                continue
            covered = max(covered, stop)
            if not may_end or stop < min(windows.earliest[entry], n_days):
                continue
            for atm in range(n_atms if stop == n_days else 0):
                new[0] += insurance[atm] * new[atm + 1]
                new[atm + 1] = 0.0
            if _is_dominated(labels, first_here, count, new):
                continue
            count = _drop_dominated(labels, links, first_here, count, new)
            if count == len(labels):
                labels = np.concatenate((labels, labels))
                links = np.concatenate((links, links))
            _copy(new, labels[count])
            links[count, 0] = stop
            links[count, 1] = parent
            count += 1
    fills = np.zeros(n_days, dtype=np.bool_)
    label = links[count - 1, 1] if covered == n_days else 0
    while label > 0:
        fills[links[label, 0]] = True
        label = links[label, 1]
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
    kept = first
    for label in range(first, stop):
        if not _no_worse(new, labels[label]):
            _copy(labels[label], labels[kept])
            links[kept, 0], links[kept, 1] = links[label, 0], links[label, 1]
            kept += 1
    return kept
