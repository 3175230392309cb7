"""One model's numbers in each row of the table."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from cashcast.reading.cells.numbers import parse_numbers
from cashcast.reading.cells.table import Column, Table, names_of
from cashcast.reading.forecasts.columns import ModelColumns, ambiguity
from cashcast.reading.notes import counted
from forecasting.errors import InputError
from forecasting.knots import Knots

_EVEN_SCORES = ndtri((np.arange(200) + 0.5) / 200)
# Quantiles that were fitted one by one cross now and then. Separate models cross all the time.
_MOST_CROSSING = 0.2
# As a share of the forecast. No interval of 50% or more is so narrow, and one of 0.95% is narrower.
_NARROWEST_INTERVAL = 0.03


@dataclass(frozen=True, eq=False)
class Values:
    """`spread` is rows × quantiles at `scores`, or rows × paths. `detail` adds the levels to the `kind`."""

    kind: str
    point: np.ndarray
    spread: np.ndarray | None = None
    scores: np.ndarray | None = None
    detail: str = ""

    def take(self, wanted: np.ndarray) -> "Values":
        if wanted.all():
            return self
        spread = None if self.spread is None else self.spread[wanted]
        return replace(self, point=self.point[wanted], spread=spread)

    def as_given_in(self, chosen: np.ndarray) -> "Values":
        """In a long table, a model of points leaves the other models' bounds empty."""
        if self.spread is not None and np.isnan(self.spread[chosen]).all():
            return Values("points", self.point)
        return self


@dataclass(frozen=True, eq=False)
class NumberReader:
    """`usual_day` is the mean daily demand of each row's ATM."""

    table: Table
    usual_day: np.ndarray

    def read(self, column: Column) -> np.ndarray:
        """7,563 may be seven or seven thousand. If no cell settles that, the size of the demand does."""
        fractions = parse_numbers(self.table, column, None, if_open="fractions")
        if not column.is_text or (np.abs(fractions) >= 1000).any():
            return fractions
        whole = parse_numbers(self.table, column, None, if_open="whole")
        is_open = (np.abs(whole) > np.abs(fractions)) & (self.usual_day > 0)
        if not is_open.any():
            return fractions
        # The readings differ a thousandfold. A tenth of a day's demand lies well between them.
        sizes = np.abs(fractions[is_open]) / self.usual_day[is_open]
        return fractions if np.median(sizes) > 0.1 else whole

    def values(self, own: ModelColumns, has_path_rows: bool) -> Values:
        point = None if own.point is None else self.read(own.point)
        if has_path_rows and point is not None:
            return Values("paths", point, point[:, None])
        if len(own.paths) > 1:
            paths = np.column_stack([self.read(column) for column in own.paths])
            mean = np.maximum(paths, 0).mean(axis=1) if point is None else point
            return Values("paths", mean, paths)
        levels = sorted(own.quantiles)
        if point is not None and levels in ([], [0.5]):
            return Values("points", point)
        if levels == [0.5]:
            return Values("points", self.read(own.quantiles[0.5]))
        if point is None and len(levels) < 2:
            column = [*own.quantiles.values(), *own.paths][0]
            raise InputError(
                f"'{column.name}' alone is no forecast. Add the model's mean, or more such columns."
            )
        return self._with_quantiles(own, point)

    def _with_quantiles(self, own: ModelColumns, point: np.ndarray | None) -> Values:
        levels = sorted(own.quantiles)
        quantiles = np.column_stack([self.read(own.quantiles[level]) for level in levels])
        if own.doubtful and _cross_like_models(levels, quantiles, point):
            raise ambiguity(self.table, own.doubtful, "quantiles", "M-q0.1")
        if levels[-1] <= 0.5:
            self.table.notes.warn(
                f"{self.table.name} has '{own.quantiles[levels[0]].name}', and no bound or quantile above "
                "the median. Loads depend on the upper side, which was taken to mirror the lower. Add it."
            )
        self._sort_crossed(own, quantiles)
        self._refuse_tiny_intervals(own, quantiles)
        scores = ndtri(levels)
        if point is None:
            point = _mean_of(scores, quantiles)
        elif 0.5 not in levels:
            scores, quantiles = _with_median(scores, quantiles, point)
        if 2 * len(own.intervals) >= len(set(levels) - {0.5}):
            percents = " and ".join(f"{percent:g}%" for percent in sorted(own.intervals))
            return Values("bounds", point, quantiles, scores, percents)
        detail = f"{len(levels)} from {levels[0]:g} to {levels[-1]:g}"
        return Values("quantiles", point, quantiles, scores, detail)

    def _sort_crossed(self, own: ModelColumns, quantiles: np.ndarray) -> None:
        crossed = (np.diff(quantiles) < 0).any(axis=1)
        if not crossed.any():
            return
        lowest = own.quantiles[min(own.quantiles)]
        self.table.notes.warn(
            f"The quantiles from '{lowest.name}' up cross in {counted(crossed.sum(), 'row')}, "
            f"first on {self.table.at(crossed.argmax())}, and were sorted."
        )
        quantiles[crossed] = np.sort(quantiles[crossed])

    def _refuse_tiny_intervals(self, own: ModelColumns, quantiles: np.ndarray) -> None:
        """Nixtla's libraries take `level=[0.95]` for 0.95%, and name their columns so."""
        width = np.nansum(quantiles[:, -1] - quantiles[:, 0])
        is_tiny = width < _NARROWEST_INTERVAL * np.nansum(np.abs(quantiles[:, -1]))
        if len(own.in_fractions) > 1 and is_tiny:
            raise InputError(
                f"{names_of(own.in_fractions)} in {self.table.name} are so close together that their level "
                "must be under 1%. Forecast again with a level in percent, such as level=[95]."
            )


def _cross_like_models(levels: list[float], quantiles: np.ndarray, point: np.ndarray | None) -> bool:
    crossed = (np.diff(quantiles) < 0).any(axis=1)
    if point is not None and levels[-1] > 0.5:
        crossed |= point > quantiles[:, -1]
    return bool(crossed.mean() > _MOST_CROSSING)


def _mean_of(scores: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    knots = Knots(scores, quantiles[None])
    total = np.zeros(len(quantiles))
    # In parts, since a large file's rows × scores would not fit.
    for part in _EVEN_SCORES.reshape(-1, 10):
        total += knots.at(part)[0].clip(0).sum(axis=1)
    return total / len(_EVEN_SCORES)


def _with_median(
    scores: np.ndarray, quantiles: np.ndarray, point: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The point stands for the median, as far as the quantiles beside it allow."""
    place = int(scores.searchsorted(0))
    padded = np.pad(quantiles, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    median = np.clip(point, padded[:, place], padded[:, place + 1])
    return np.insert(scores, place, 0), np.insert(quantiles, place, median, axis=1)
