"""A replay's daily paths as they are stored: a sampler to draw them from, or else a byte for each value."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from forecasting.forecast import Forecast
from forecasting.sampler import PathSampler

Arrays = dict[str, np.ndarray]
# The array `source` says for each ATM where its paths come from.
CODED, DRAWN, ZERO = range(3)
# The names of the arrays that hold coded paths, and of the first days of drawn ones.
CODES = ("codes", "low", "step")
FIRST_DAYS = "first_days"
# How the names of a sampler's arrays begin, and of those that all its ATMs share.
SAMPLER = "sampler_"
SHARED = "sampler_fleet_"
_HIGHEST_CODE = 255
_MOST_KEPT_VALUES = 8_000_000


def as_codes(daily: Forecast) -> Arrays:
    """A byte for each value, between that ATM's and day's extremes: an error of about 1% of a deviation."""
    high = daily.paths.max(axis=1)[..., None]
    has_demand = high.any(axis=(1, 2))
    paths = daily.paths[has_demand].transpose(0, 2, 1)
    low = paths.min(axis=2, keepdims=True).astype(float)
    step = (high[has_demand] - low) / _HIGHEST_CODE
    codes = np.rint((paths - low) / np.where(step > 0, step, 1)).astype(np.uint8, order="C")
    source = np.where(has_demand, CODED, ZERO).astype(np.int8)
    return {"source": source, "codes": codes, "low": low, "step": step}


def as_arrays(sampler: Any) -> Arrays:
    """The fields of a `PathSampler`."""
    return {SAMPLER + one.name: np.asarray(getattr(sampler, one.name)) for one in fields(sampler)}


class _StoredPaths:
    """The paths of those ATMs that one entry of the cache holds."""

    def __init__(self, arrays: Arrays, sampler_type: type[PathSampler] | None) -> None:
        self._arrays = arrays
        self._source = arrays["source"]
        # Only coded ATMs have a row among the codes.
        self._row_in_codes = np.cumsum(self._source == CODED) - 1
        own = {name.removeprefix(SAMPLER): one for name, one in arrays.items() if name.startswith(SAMPLER)}
        self._sampler = sampler_type(**own) if sampler_type and own else None

    @property
    def n_paths(self) -> int:
        return self._arrays["codes"].shape[2]

    def fill(self, paths: np.ndarray, places: np.ndarray, rows: np.ndarray, days: np.ndarray) -> None:
        """Sets `paths[places]`, which are ATMs × days × paths, to those of these `rows`."""
        source = self._source[rows]
        paths[places[source == ZERO]] = 0
        is_drawn = source == DRAWN
        if is_drawn.any():
            paths[places[is_drawn]] = self._drawn(rows[is_drawn], days)
        is_coded = source == CODED
        if is_coded.any():
            cells = np.ix_(self._row_in_codes[rows[is_coded]], days)
            codes, low, step = (self._arrays[name][cells] for name in CODES)
            paths[places[is_coded]] = low + step * codes

    def _drawn(self, rows: np.ndarray, days: np.ndarray) -> np.ndarray:
        assert self._sampler is not None
        n_days = days.max(initial=-1) + 1
        first_days = self._arrays[FIRST_DAYS]
        if n_days <= first_days.shape[1]:
            paths = first_days[rows]
        else:
            paths = self._sampler.paths(rows, n_days).transpose(0, 2, 1)
        # Picking days copies the paths, which is needless where all are wanted in order.
        wants_all = np.array_equal(days, range(paths.shape[1]))
        return paths if wants_all else paths[:, days]


@dataclass(eq=False)
class Outlook:
    """One evening's forecast for some ATMs.

    Args:
        mean: ATMs × days.
        entries: for each ATM, the number of the entry of the cache that holds it, in rising order.
        read: gives each of those entries' arrays, for these ATMs alone. It is called when paths are needed.
    """

    mean: np.ndarray
    fallback: np.ndarray
    entries: np.ndarray
    read: Callable[[], Mapping[int, Arrays]]
    sampler_type: type[PathSampler] | None
    _kept: np.ndarray | None = field(default=None, init=False)

    def paths(self, atms: slice | np.ndarray, days: np.ndarray, keep: bool = False) -> np.ndarray:
        """ATMs × paths × `days`. With `keep`, a small fleet's paths are drawn once for all later calls."""
        n_atms, n_days = self.mean.shape
        everyone = np.arange(n_atms)
        if keep and self._kept is None and self.mean.size * self._n_paths <= _MOST_KEPT_VALUES:
            self._kept = self._from_entries(everyone, np.arange(n_days))
        rows = everyone[atms]
        by_day = self._from_entries(rows, days) if self._kept is None else self._kept[np.ix_(rows, days)]
        return by_day.transpose(0, 2, 1)

    def _from_entries(self, rows: np.ndarray, days: np.ndarray) -> np.ndarray:
        """ATMs × days × paths."""
        paths = np.empty((len(rows), len(days), self._n_paths))
        for number in np.unique(self.entries[rows]).tolist():
            places = np.flatnonzero(self.entries[rows] == number)
            self._read_entries[number].fill(paths, places, self._row_in_entry[rows[places]], days)
        return paths

    @cached_property
    def _read_entries(self) -> dict[int, _StoredPaths]:
        return {number: _StoredPaths(arrays, self.sampler_type) for number, arrays in self.read().items()}

    @cached_property
    def _row_in_entry(self) -> np.ndarray:
        return np.arange(len(self.entries)) - self.entries.searchsorted(self.entries)

    @property
    def _n_paths(self) -> int:
        return next(iter(self._read_entries.values())).n_paths
