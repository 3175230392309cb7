"""A replay's daily paths as they are stored: a recipe to draw them from, or else a byte for each value."""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from forecasting.forecast import Forecast
from forecasting.models._pooled.recipe import Recipe

Arrays = dict[str, np.ndarray]
# For each ATM, where its paths come from.
CODED, DRAWN, ZERO = range(3)
CODES = ("codes", "low", "step")
RECIPE = "recipe_"
SHARED = "recipe_fleet_"
FIRST_DAYS = "first_days"
_LEVELS = 255
_MOST_KEPT_VALUES = 8_000_000


def as_codes(daily: Forecast) -> Arrays:
    """A byte for each value, between that ATM's and day's extremes: an error of about 1% of a deviation."""
    high = daily.paths.max(axis=1)[..., None]
    paying = high.any(axis=(1, 2))
    paths = daily.paths[paying].transpose(0, 2, 1)
    low = paths.min(axis=2, keepdims=True).astype(float)
    step = (high[paying] - low) / _LEVELS
    codes = np.rint((paths - low) / np.where(step > 0, step, 1)).astype(np.uint8, order="C")
    return {"source": np.where(paying, CODED, ZERO).astype(np.int8), "codes": codes, "low": low, "step": step}


class _Piece:
    """The paths of those ATMs that one entry of the cache holds."""

    def __init__(self, arrays: Arrays) -> None:
        self.arrays = arrays
        self._source = arrays["source"]
        self._coded_at = np.cumsum(self._source == CODED) - 1
        parts = {name.removeprefix(RECIPE): one for name, one in arrays.items() if name.startswith(RECIPE)}
        self._recipe = Recipe(**parts) if parts else None

    def fill(self, paths: np.ndarray, at: np.ndarray, rows: np.ndarray, days: np.ndarray) -> None:
        """Sets `paths[at]`, which are ATMs × days × paths, to those of these `rows`."""
        paths[at[self._source[rows] == ZERO]] = 0
        if self._recipe and (drawn := self._source[rows] == DRAWN).any():
            if (count := days.max(initial=-1) + 1) <= self.arrays[FIRST_DAYS].shape[1]:
                found = self.arrays[FIRST_DAYS][rows[drawn]]
            else:
                found = self._recipe.paths(rows[drawn], count).transpose(0, 2, 1)
            paths[at[drawn]] = found if np.array_equal(days, range(found.shape[1])) else found[:, days]
        if (coded := self._source[rows] == CODED).any():
            cells = np.ix_(self._coded_at[rows[coded]], days)
            codes, low, step = (self.arrays[name][cells] for name in CODES)
            paths[at[coded]] = low + step * codes


class Outlook:
    """One evening's forecast for some ATMs.

    Args:
        mean: ATMs × days.
        entries: for each ATM, the number of the entry of the cache that holds it, in rising order.
        read: gives each of those entries' arrays, for these ATMs alone. It is called when paths are needed.
    """

    def __init__(
        self,
        mean: np.ndarray,
        fallback: np.ndarray,
        entries: np.ndarray,
        read: Callable[[], Mapping[int, Arrays]],
    ) -> None:
        self.mean = mean
        self.fallback = fallback
        self._entries = entries
        self.read = read
        self._kept: np.ndarray | None = None

    @cached_property
    def _pieces(self) -> dict[int, _Piece]:
        return {entry: _Piece(arrays) for entry, arrays in self.read().items()}

    @cached_property
    def _places(self) -> np.ndarray:
        """Each ATM's row in its piece."""
        return np.arange(len(self._entries)) - self._entries.searchsorted(self._entries)

    def paths(self, atms: slice | np.ndarray, days: np.ndarray, keep: bool = False) -> np.ndarray:
        """ATMs × paths × `days`. With `keep`, a few ATMs' paths are drawn once for all later calls."""
        everyone = np.arange(len(self.mean))
        n_paths = next(iter(self._pieces.values())).arrays["codes"].shape[2]
        if keep and self._kept is None and self.mean.size * n_paths <= _MOST_KEPT_VALUES:
            self._kept = self.paths(everyone, np.arange(self.mean.shape[1])).transpose(0, 2, 1)
        rows = everyone[atms]
        if self._kept is not None:
            return self._kept[np.ix_(rows, days)].transpose(0, 2, 1)
        paths = np.empty((len(rows), len(days), n_paths))
        for entry in np.unique(self._entries[rows]).tolist():
            at = np.flatnonzero(self._entries[rows] == entry)
            self._pieces[entry].fill(paths, at, self._places[rows[at]], days)
        return paths.transpose(0, 2, 1)
