"""Totals and averages that sit among the ATMs."""

import re
from collections.abc import Sequence

import numpy as np

from cashcast.reading.cells.names import understand
from cashcast.reading.cells.table import Column
from cashcast.reading.columns.subtotals import summarises, sums_of_others, under_paths

# The meanings that may stand beside 'total' in the label of one.
_BESIDE_TOTAL = ("amount", "withdrawal", "atm", "day", "week", "month", "year")
# A sum that holds on this many days is no chance, even if its id looks like an ATM's.
_CONVINCING_DAYS = 28


def is_total_label(text: str) -> bool:
    """True of 'Grand total' and 'Average', but not of 'Total station, Lyon'."""
    says = understand(text)
    return says.has("total", "average") and says.only("total", "average", *_BESIDE_TOTAL)


def total_rows(column: Column) -> np.ndarray:
    """Whether each row's cell is the label of a total or an average."""
    is_total = np.array([is_total_label(text) for text in column.text.to_pylist()])
    return is_total[column.codes]


def find_aggregates(labels: Sequence[str], amounts: np.ndarray) -> tuple[list[int], list[int]]:
    """The rows that total or average others, and those that may. `labels` are in the source's order."""
    sure: set[int] = set()
    doubtful: set[int] = set()
    for row, group in under_paths(labels).items():
        if summarises(amounts, row, group, least_parts=1):
            sure.add(row)
        elif np.nansum(amounts[row]) >= np.nansum(amounts[group]) > 0:
            # The source may lack some of its ATMs.
            doubtful.add(row)

    rest, rest_amounts = _without(sure, amounts)
    for place in sums_of_others(rest_amounts):
        row = rest[place]
        is_long = np.count_nonzero(amounts[row] > 0) >= _CONVINCING_DAYS
        if is_long or _is_hinted(labels[row]) or not _looks_like_the_rest(labels, row):
            sure.add(row)
        else:
            doubtful.add(row)

    rest, rest_amounts = _without(sure, amounts)
    sure_places, doubtful_places = _named_or_at_the_ends([labels[row] for row in rest], rest_amounts)
    sure.update(rest[place] for place in sure_places)
    doubtful.update(rest[place] for place in doubtful_places)
    return sorted(sure), sorted(doubtful - sure)


def _without(rows: set[int], amounts: np.ndarray) -> tuple[list[int], np.ndarray]:
    """The other rows, and their amounts. Those of a large fleet are not copied for nothing."""
    rest = [row for row in range(len(amounts)) if row not in rows]
    return rest, amounts[rest] if rows else amounts


def _is_hinted(label: str) -> bool:
    return understand(label).has("total", "average")


def _named_or_at_the_ends(labels: Sequence[str], amounts: np.ndarray) -> tuple[list[int], list[int]]:
    """As `find_aggregates`, among the rows where a report puts its totals and averages."""
    last = len(labels) - 1
    if last < 2:
        return [], []
    hinted = {row for row, label in enumerate(labels) if _is_hinted(label)}
    sure: list[int] = []
    doubtful: list[int] = []
    position = np.arange(len(labels))
    for row in sorted(hinted | {0, 1, last - 1, last})[:200]:
        others = ~np.isin(position, [*sure, row])
        # A total and an average often stand side by side, before or after the ATMs.
        groups = [others, others & (position < last - 1), others & (position > 1)]
        if row in hinted:
            # A subtotal sums the rows since the total before it, or those up to the next.
            previous = max(sure, default=-1)
            following = min((hint for hint in hinted if hint > row), default=last + 1)
            groups.append((position > previous) & (position < row))
            groups.append((position > row) & (position < following))
        if any(summarises(amounts, row, group) for group in groups):
            if row in hinted or not _looks_like_the_rest(labels, row):
                sure.append(row)
            else:
                doubtful.append(row)
        elif row in hinted and len(labels) > 5:
            is_too_large_for_an_atm = np.nansum(amounts[row]) > 0.3 * np.nansum(amounts)
            if is_too_large_for_an_atm:
                doubtful.append(row)
    return sure, doubtful


def _looks_like_the_rest(labels: Sequence[str], row: int) -> bool:
    """Whether another label differs from this one only in its numbers, or is as short."""

    def pattern(label: str) -> str:
        return "short" if len(label) <= 2 else re.sub(r"\d+", "0", label)

    patterns = [pattern(label) for label in labels]
    return patterns.count(patterns[row]) > 1
