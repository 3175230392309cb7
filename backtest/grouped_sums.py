"""Sums by group, as `groupby` gives them, for tables too large to add many columns to."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csc_array

_ROWS_AT_ONCE = 32_768


class _Codes(NamedTuple):
    """A number from zero for each row, and how many numbers there are."""

    of_rows: np.ndarray
    n_distinct: int


class _Groups(NamedTuple):
    """Each row's group, and the groups' labels in order of appearance."""

    of_rows: np.ndarray
    labels: pd.Index


def sums_by(
    facts: Callable[[pd.DataFrame], dict], table: pd.DataFrame, groupings: Sequence[Sequence[str]]
) -> list[pd.DataFrame]:
    """For each grouping, the sums of the `facts` of its rows, without NaN. A few rows are taken at a time."""
    columns = {column for grouping in groupings for column in grouping}
    codes = {column: _codes(table[column].to_numpy()) for column in columns}
    all_groups = [_groups(table, grouping, codes) for grouping in groupings]
    names = list(facts(table.iloc[:0]))
    all_sums = [np.zeros((len(names), len(groups.labels))) for groups in all_groups]
    for first in range(0, len(table), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        values = np.array(list(facts(table.iloc[rows]).values()), dtype=float)
        values[np.isnan(values)] = 0
        for sums, groups in zip(all_sums, all_groups, strict=True):
            membership = _membership(groups.of_rows[rows], len(groups.labels))
            sums += (membership @ values.T).T
    return [
        pd.DataFrame(sums.T, groups.labels, names) for sums, groups in zip(all_sums, all_groups, strict=True)
    ]


def _membership(group_of_rows: np.ndarray, n_groups: int) -> csc_array:
    """Groups × rows, with a 1 where the row is in the group."""
    n_rows = len(group_of_rows)
    return csc_array((np.ones(n_rows), group_of_rows, np.arange(n_rows + 1)), shape=(n_groups, n_rows))


def _codes(values: np.ndarray) -> _Codes:
    """Values come in runs, so only the first of each run is hashed."""
    begins_run = np.append(True, values[1:] != values[:-1])[: len(values)]
    starts = np.flatnonzero(begins_run)
    codes, distinct = pd.factorize(values[starts], use_na_sentinel=False)
    run_lengths = np.diff(starts, append=len(values))
    return _Codes(codes.astype(np.int32).repeat(run_lengths), len(distinct))


def _groups(table: pd.DataFrame, by: Sequence[str], codes: dict[str, _Codes]) -> _Groups:
    combined = np.zeros(len(table), dtype=np.int64)
    for column in by:
        combined = combined * codes[column].n_distinct + codes[column].of_rows
    group_of_rows, distinct = pd.factorize(combined)
    # Groups are numbered as they appear, so each begins where the highest number so far first reaches it.
    first_rows = np.maximum.accumulate(group_of_rows).searchsorted(np.arange(len(distinct)))
    labels = table.iloc[first_rows].set_index(list(by)).index
    return _Groups(group_of_rows.astype(np.int32), labels)
