"""ATMs with one and the same series, as when an export repeats a column under another id."""

from collections import defaultdict

import numpy as np

# With fewer different amounts, as in unused ATMs or a few days of data, two series may agree by chance.
_LEAST_DISTINCT = 10


def find_twins(amounts: np.ndarray) -> list[list[int]]:
    """Groups of rows that agree on every day. A zero in one may be a gap in another."""
    by_series = defaultdict(list)
    totals = np.nansum(amounts, axis=1)
    _, which, counts = np.unique(totals, return_inverse=True, return_counts=True)
    # Only rows that share their total can be the same, and those are few.
    for row in np.flatnonzero(counts[which] > 1):
        series = np.where(amounts[row] > 0, amounts[row], 0)
        by_series[series.tobytes()].append(int(row))
    groups = [rows for rows in by_series.values() if len(rows) > 1]
    return [rows for rows in groups if _is_varied(amounts[rows[0]])]


def _is_varied(series: np.ndarray) -> bool:
    return len(np.unique(series[series > 0])) >= _LEAST_DISTINCT
