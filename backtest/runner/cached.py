"""One model's finished forecasts, read back whole or for some ATMs."""

import copy
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from backtest.runner.cache import ForecastCache, digest
from backtest.runner.daily_paths import CODED, CODES, FIRST_DAYS, SAMPLER, SHARED, Arrays, Outlook
from backtest.runner.fold_forecast import FoldForecast, join
from forecasting.sampler import PathSampler


@dataclass(frozen=True, eq=False)
class CachedForecasts:
    """By cutoff, the `keys` of the entries that hold consecutive runs of `size` ATMs.

    `sampler_type` is the model's, and `deposits` are its forecasts of cash paid in.
    """

    cache: ForecastCache
    keys: Mapping[pd.Timestamp, Sequence[str]]
    size: int
    sampler_type: type[PathSampler] | None
    deposits: "CachedForecasts | None" = None

    @property
    def cutoffs(self) -> list[pd.Timestamp]:
        return sorted(self.keys)

    @cached_property
    def fingerprint(self) -> str:
        """Of what is stored, which a model that failed once may replace under the same key."""
        checksums = [(key, self.cache.checksum(key)) for keys in self.keys.values() for key in keys]
        return digest(checksums, self.deposits and self.deposits.fingerprint)

    def only(self, cutoff: pd.Timestamp) -> "CachedForecasts":
        deposits = self.deposits.only(cutoff) if self.deposits else None
        return replace(self, keys={cutoff: self.keys[cutoff]}, deposits=deposits)

    def read(self, cutoff: pd.Timestamp, names: Iterable[str]) -> FoldForecast:
        return join([self.cache.read(key, names) for key in self.keys[cutoff]])

    def seconds(self) -> float:
        """The time that the model took to fit and forecast, also where an earlier run did that work."""
        own = sum(self.read(cutoff, ["seconds"])["seconds"].sum() for cutoff in self.keys)
        return float(own) + (self.deposits.seconds() if self.deposits else 0)

    def tables(self) -> dict[str, pd.DataFrame]:
        """What the model tells of its fit at the last origin."""
        key = self.keys[max(self.keys)][0]
        found = self.cache.read(key, [name for name in self.cache.names(key) if name.startswith("table_")])
        return {
            name.removeprefix("table_"): pd.read_parquet(io.BytesIO(raw.tobytes()))
            for name, raw in found.items()
        }

    def outlook(self, cutoff: pd.Timestamp, rows: np.ndarray) -> Outlook:
        """The daily forecast of these ATMs. `rows` must rise."""
        keys = self.keys[cutoff]
        entries = rows // self.size
        rows_in = {entry: rows[entries == entry] % self.size for entry in np.unique(entries).tolist()}
        names = ("daily_mean", "daily_fallback")
        found = join([self.cache.read(keys[entry], names, own) for entry, own in rows_in.items()])

        def read_paths() -> dict[int, Arrays]:
            return {entry: self._path_arrays(keys[entry], own) for entry, own in rows_in.items()}

        return Outlook(found["daily_mean"], found["daily_fallback"], entries, read_paths, self.sampler_type)

    def _path_arrays(self, key: str, rows: np.ndarray) -> Arrays:
        """All that the paths of these rows of an entry come from."""
        of_sampler = [name for name in self.cache.names(key) if name.startswith((SAMPLER, FIRST_DAYS))]
        shared = [name for name in of_sampler if name.startswith(SHARED)]
        by_atm = [name for name in of_sampler if name not in shared]
        arrays = self.cache.read(key, ["source", *shared])
        is_coded = arrays["source"] == CODED
        row_in_codes = is_coded.cumsum() - 1
        coded_rows = rows[is_coded[rows]]
        arrays |= self.cache.read(key, CODES, row_in_codes[coded_rows])
        arrays |= self.cache.read(key, ["source", *by_atm], rows)
        return arrays

    def carried(self, rows: np.ndarray) -> "CarriedForecasts":
        """Those of some ATMs, read into memory."""
        outlooks = {}
        day_before: Mapping[int, Arrays] = {}
        for cutoff in self.cutoffs:
            outlook = self.outlook(cutoff, rows)
            entries = outlook.read()
            # Much of a sampler stays the same for a week. Equal arrays become one, which is sent once.
            for number, earlier in day_before.items():
                for name, values in earlier.items():
                    if np.array_equal(values, entries[number].get(name, ())):
                        entries[number][name] = values
            outlooks[cutoff] = replace(outlook, read=partial(dict, entries))
            day_before = entries
        return CarriedForecasts(outlooks, self.deposits.carried(rows) if self.deposits else None)


@dataclass(frozen=True, eq=False)
class CarriedForecasts:
    """The daily forecasts of one chunk of ATMs, in memory, for a worker that cannot read the cache."""

    outlooks: Mapping[pd.Timestamp, Outlook]
    deposits: "CarriedForecasts | None"

    @property
    def cutoffs(self) -> list[pd.Timestamp]:
        return sorted(self.outlooks)

    def outlook(self, cutoff: pd.Timestamp, rows: np.ndarray) -> Outlook:
        # A copy, so that the paths drawn from it are dropped when its evening has passed.
        return copy.copy(self.outlooks[cutoff])
