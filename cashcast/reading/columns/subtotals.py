"""Series that are sums of others, as a region's is of its ATMs, at any level of a hierarchy.

Ids, algebra and the order of the source each propose groups. Only the amounts confirm one.
"""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from forecasting.threads import one_thread

#: For the row of each subtotal, the rows of the ATMs that it adds up.
Groups = dict[int, np.ndarray]

_PATH_SEPARATOR = re.compile(r"\s*[/\\|>:]+\s*")
_DAYS_COMPARED = 200
# Least squares needs more days than ATMs, and its time grows with the cube of their number.
_SPARE_DAYS = 5
_MOST_SOLVED = 1000
# What other series leave unexplained of a sum, through rounding, as a share of its size.
_ROUNDING_SHARE = 0.002
_LARGEST_TRIED = 300
_RUNS_TRIED = 5


def under_paths(labels: Sequence[str]) -> Groups:
    """For ids such as 'UK/N', the ids at the ends of the paths that go on from it, such as 'UK/N/A1'."""
    paths = [tuple(filter(None, _PATH_SEPARATOR.split(label))) for label in labels]
    beginnings = {path[:length] for path in paths for length in range(1, len(path))}
    ends_under = defaultdict(list)
    for row, path in enumerate(paths):
        if path not in beginnings:
            for length in range(1, len(path)):
                ends_under[path[:length]].append(row)
    return {row: np.array(ends_under[path]) for row, path in enumerate(paths) if path in beginnings}


def sums_of_others(amounts: np.ndarray) -> Groups:
    """The subtotals that the amounts show without the ids. The rows are in the source's order."""
    totals = np.nansum(amounts, axis=1)
    with one_thread():
        return _sums_of_neighbours(amounts, totals) | _sums_of_any(amounts, totals)


def summarises(amounts: np.ndarray, row: int, group: np.ndarray, least_parts: int = 2) -> bool:
    """Whether the row is the group's total or average, but for rounding. `group` is rows, or a mask."""
    days = np.flatnonzero(amounts[row] > 0)
    days = days[:: len(days) // _DAYS_COMPARED + 1]
    own = amounts[row, days]
    parts = amounts[np.ix_(group, days)]
    n_parts = (np.nansum(parts, axis=1) > 0).sum()
    # Constant or very short series agree by chance.
    if len(np.unique(own)) < 3 or n_parts < least_parts:
        return False
    total = np.nansum(parts, axis=0)
    present = np.maximum((~np.isnan(parts)).sum(axis=0), 1)
    unit = 0.1 if (own % 1).any() else 1
    # Each part was rounded, and so was the sum.
    tolerance = np.minimum(3 * unit * _rounding_sd(present + 1), 0.005 * own)
    # An average may leave out the ATMs that have no amount, or count them as zero.
    guesses = (total, total / present, total / len(parts))
    return any(np.mean(np.abs(own - guess) <= tolerance) >= 0.9 for guess in guesses)


def _rounding_sd(terms: np.ndarray) -> np.ndarray:
    """The standard deviation of the error in a sum of so many terms, each rounded to a whole number."""
    return np.sqrt(terms / 12)


def _sums_of_any(amounts: np.ndarray, totals: np.ndarray) -> Groups:
    """Regresses each series on the smaller ones. A sum fits exactly, with weights of 0 and 1."""
    rows = np.argsort(totals, kind="stable")
    rows = rows[totals[rows] > 0]
    days_needed = len(rows) + _SPARE_DAYS
    if not 3 <= len(rows) <= _MOST_SOLVED or amounts.shape[1] < days_needed:
        return {}
    series = amounts[rows].T
    # Where an ATM has no amount, its subtotal may either lack one too or leave it out.
    is_complete = ~np.isnan(series).any(axis=1)
    series = series[is_complete] if is_complete.sum() >= 2 * days_needed else np.nan_to_num(series)
    # The diagonal of R holds what the columns before leave unexplained of each.
    unexplained = np.abs(np.diag(np.linalg.qr(series, mode="r")))
    is_explained = unexplained <= _ROUNDING_SHARE * np.linalg.norm(series, axis=0)
    if not is_explained.any():
        return {}
    weights = np.linalg.lstsq(series[:, ~is_explained], series[:, is_explained], rcond=None)[0]
    found = {}
    for row, own_weights in zip(rows[is_explained], weights.T, strict=True):
        group = rows[~is_explained][own_weights > 0.5]
        if _is_subtotal(amounts, row, group):
            found[int(row)] = group
    return found


def _sums_of_neighbours(amounts: np.ndarray, totals: np.ndarray) -> Groups:
    """Looks for a run of rows that adds up to each large one. This works with more ATMs than days."""
    totals = totals.copy()
    found = {}
    # Smaller ones first, so that a run no longer counts the subtotals inside it.
    for row in np.argsort(totals, kind="stable")[-_LARGEST_TRIED:]:
        own_total = totals[row]
        totals[row] = 0
        for group in _runs_adding_up_to(own_total, totals, amounts.shape[1]):
            if _is_subtotal(amounts, row, group):
                found[int(row)] = group
                break
        else:
            totals[row] = own_total
    return found


def _runs_adding_up_to(target: float, totals: np.ndarray, days: int) -> list[np.ndarray]:
    """The runs of neighbouring rows whose totals come nearest to it. Rows without any are passed over."""
    rows = np.flatnonzero(totals > 0)
    if len(rows) < 2:
        return []
    running = np.concatenate([[0], np.cumsum(totals[rows])])
    # From each start, the first stop at which the run is large enough.
    stops = np.searchsorted(running, running + (1 - _ROUNDING_SHARE) * target)
    stops = np.minimum(stops, len(rows))
    lengths = stops - np.arange(len(stops))
    misses = np.abs(running[stops] - running - target)
    is_near = misses <= 5 * _rounding_sd((lengths + 1) * days)
    starts = np.flatnonzero(is_near & (lengths >= 2))
    nearest = starts[np.argsort(misses[starts])[:_RUNS_TRIED]]
    return [rows[start : stops[start]] for start in nearest]


def _is_subtotal(amounts: np.ndarray, row: int, group: np.ndarray) -> bool:
    if not summarises(amounts, row, group):
        return False
    # Made-up fleets are often multiples of one series, and then some add up to others by chance.
    parts = np.nan_to_num(amounts[group])
    shapes = parts / parts.sum(axis=1, keepdims=True)
    return not np.allclose(shapes, shapes[0], rtol=0.01)
