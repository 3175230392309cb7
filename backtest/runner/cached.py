"""One model's finished forecasts, read back whole or for some ATMs."""

import copy
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from backtest.runner.cache import ForecastCache, digest
from backtest.runner.daily_paths import CODED, CODES, FIRST_DAYS, RECIPE, SHARED, Arrays, Outlook
from backtest.runner.fold_forecast import FoldForecast, join


@dataclass(frozen=True, eq=False)
class CachedForecasts:
    """Also those of any `deposits`. By cutoff, the `keys` of consecutive chunks of `size` ATMs."""

    cache: ForecastCache
    keys: Mapping[pd.Timestamp, Sequence[str]]
    size: int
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
        return replace(
            self, keys={cutoff: self.keys[cutoff]}, deposits=self.deposits and self.deposits.only(cutoff)
        )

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
        """`rows` must rise."""
        entries = rows // self.size
        keys = self.keys[cutoff]
        inside = {entry: rows[entries == entry] % self.size for entry in np.unique(entries).tolist()}
        found = join(
            [
                self.cache.read(keys[entry], ("daily_mean", "daily_fallback"), own)
                for entry, own in inside.items()
            ]
        )

        def read() -> dict[int, Arrays]:
            return {entry: self._paths(keys[entry], own) for entry, own in inside.items()}

        return Outlook(found["daily_mean"], found["daily_fallback"], entries, read)

    def _paths(self, key: str, rows: np.ndarray) -> Arrays:
        recipe = [name for name in self.cache.names(key) if name.startswith((RECIPE, FIRST_DAYS))]
        arrays = self.cache.read(key, ["source", *(name for name in recipe if name.startswith(SHARED))])
        is_coded = arrays["source"] == CODED
        arrays |= self.cache.read(key, CODES, (is_coded.cumsum() - 1)[rows[is_coded[rows]]])
        return arrays | self.cache.read(
            key, ["source", *(name for name in recipe if name not in arrays)], rows
        )

    def carried(self, rows: np.ndarray) -> "CarriedForecasts":
        outlooks: dict[pd.Timestamp, Outlook] = {}
        before: Mapping[int, Arrays] = {}
        for cutoff in self.cutoffs:
            outlook = outlooks[cutoff] = self.outlook(cutoff, rows)
            pieces = outlook.read()
            # Much of a recipe stays the same for a week, and is then sent once.
            for entry, arrays in before.items():
                now = pieces[entry]
                now |= {name: one for name, one in arrays.items() if np.array_equal(one, now.get(name, ()))}
            outlook.read = partial(dict, pieces)
            before = pieces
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
