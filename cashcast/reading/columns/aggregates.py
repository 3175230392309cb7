"""Totals and averages that sit among the ATMs."""

import re
from collections.abc import Sequence

import numpy as np

from cashcast.reading.cells.names import understand

_COMPANY = ("amount", "withdrawal", "atm", "day", "week", "month", "year")


def is_total_label(text: str) -> bool:
    """'Grand total' or 'Average', but not 'Total station, Lyon'."""
    says = understand(text)
    return says.has("total", "average") and says.only("total", "average", *_COMPANY)


def find_aggregates(labels: Sequence[str], amounts: np.ndarray) -> tuple[list[int], list[int]]:
    """The rows that total or average others, and those that may. `labels` are in the source's order."""
    last = len(labels) - 1
    if last < 2:
        return [], []
    hinted = {row for row, label in enumerate(labels) if understand(label).has("total", "average")}
    sure: list[int] = []
    doubtful: list[int] = []
    position = np.arange(len(labels))
    for row in sorted(hinted | {0, 1, last - 1, last})[:200]:
        others = ~np.isin(position, [*sure, row])
        # A total and an average often stand side by side, before or after the ATMs.
        groups = [others, others & (position < last - 1), others & (position > 1)]
        if row in hinted:
            following = min((hint for hint in hinted if hint > row), default=last + 1)
            groups.append((position < row) & (position > max(sure, default=-1)))
            groups.append((position > row) & (position < following))
        if any(_summarises(amounts, row, group) for group in groups):
            is_sure = row in hinted or not _looks_like_the_rest(labels, row)
            (sure if is_sure else doubtful).append(row)
        elif row in hinted and np.nansum(amounts[row]) > 0.3 * np.nansum(amounts) and last > 4:
            doubtful.append(row)
    return sure, doubtful


def _summarises(amounts: np.ndarray, row: int, group: np.ndarray) -> bool:
    days = np.flatnonzero(amounts[row] > 0)
    days = days[:: len(days) // 200 + 1]
    own, others = amounts[row, days], amounts[:, days][group]
    # Constant or very short series agree by chance.
    if len(np.unique(own)) < 3 or (np.nansum(others, axis=1) > 0).sum() < 2:
        return False
    total, present = np.nansum(others, axis=0), np.maximum((~np.isnan(others)).sum(axis=0), 1)
    rounding = 0.51 if not (own % 1).any() else 0.051
    tolerance = np.minimum(rounding * np.sqrt(present), 0.005 * own)
    guesses = (total, total / present, total / len(others))
    return any(np.mean(np.abs(own - guess) <= tolerance) >= 0.9 for guess in guesses)


def _looks_like_the_rest(labels: Sequence[str], row: int) -> bool:
    def pattern(label: str) -> str:
        return "short" if len(label) <= 2 else re.sub(r"\d+", "0", label)

    return sum(pattern(label) == pattern(labels[row]) for label in labels) > 1
