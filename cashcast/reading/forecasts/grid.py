"""From rows to arrays of cutoffs × ATMs × periods."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cashcast.reading.cells.table import Table
from cashcast.reading.forecasts.values import Values
from cashcast.reading.notes import counted
from forecasting.errors import InputError
from forecasting.given import GivenForecasts
from forecasting.panel import Panel


class Grid:
    """Where each row lies. The periods are those that most forecasts have.

    Only a period that can be scored needs a forecast. Where ATMs are served `in_step`, none can be passed
    over, so half of a forecast's periods are enough. The others are filled in from the same forecast.
    """

    def __init__(self, table: Table, rows: pd.DataFrame, days: int, panel: Panel, in_step: bool) -> None:
        self._table = table
        self._days = days
        self._panel = panel
        self._in_step = in_step
        self._paths = rows["path"].to_numpy()
        self._atms = rows["row"].to_numpy()
        cutoffs, self._which = np.unique(rows["cutoff"], return_inverse=True)
        self._cutoffs = pd.to_datetime(cutoffs, unit="D")
        self._leads = ((rows["first"] - rows["cutoff"] - 1) // days).to_numpy(dtype=int)
        starts = (rows["first"] - days * self._leads).groupby(self._which).first()
        self._starts = pd.to_datetime(starts.to_numpy(), unit="D")
        self._span = self._best_span()
        self.inside = np.isin(self._leads, self._span)
        if not self.inside.all():
            table.notes.warn(
                f"{counted((~self.inside).sum(), 'row')} of {table.name} lie outside the horizon that most "
                f"of its forecasts have, first on {table.at(self.inside.argmin())}, and were not used."
            )
        self._scorable = self._can_be_scored(self._span)

    def _best_span(self) -> range:
        """That of most forecasts, or that of all if no fewer rows can then be used."""
        spans = pd.Series(self._leads).groupby([self._which, self._atms]).agg(["min", "max"])
        usual = range(spans["min"].mode().min(), spans["max"].mode().max() + 1)
        widest = range(self._leads.min(), self._leads.max() + 1)
        if widest == usual or len(widest) > 2 * len(usual) or self._in_step:
            return usual
        return max(widest, usual, key=self._usable_rows)

    def _usable_rows(self, span: range) -> int:
        has_row = self._has_row(np.flatnonzero(np.isin(self._leads, span)), span)
        return int(has_row[self._is_present(has_row, self._can_be_scored(span))].sum())

    def _cells(self, chosen: np.ndarray, span: range) -> tuple[np.ndarray, ...]:
        return self._which[chosen], self._atms[chosen], self._leads[chosen] - span.start

    def _has_row(self, chosen: np.ndarray, span: range) -> np.ndarray:
        has_row = np.zeros((len(self._cutoffs), self._panel.n_atms, len(span)), dtype=bool)
        has_row[self._cells(chosen, span)] = True
        return has_row

    def _first_days(self, span: range) -> pd.DatetimeIndex:
        return self._starts + pd.Timedelta(days=span.start * self._days)

    def _can_be_scored(self, span: range) -> np.ndarray:
        outcomes = [self._panel.totals(first, len(span), self._days) for first in self._first_days(span)]
        return np.isfinite(outcomes)

    def _is_present(self, has_row: np.ndarray, scorable: np.ndarray) -> np.ndarray:
        """Cutoffs × ATMs."""
        if not self._in_step:
            return has_row.any(axis=2) & (has_row | ~scorable).all(axis=2)
        # A short last fold, which stops where the data does, is whole.
        is_short = has_row.any(axis=2) & scorable.any(axis=2) & (has_row | ~scorable).all(axis=2)
        return is_short | (has_row.mean(axis=2) >= 0.5)

    def forecaster(self, values: Values, chosen: np.ndarray) -> GivenForecasts:
        """From the rows at the positions `chosen`."""
        chosen = chosen[self.inside[chosen]]
        has_row = self._has_row(chosen, self._span)
        present = self._is_present(has_row, self._scorable)
        mean, spread = self._arrays(values, chosen, has_row)

        # An empty cell on a day without demand in the data is as good as no row.
        is_past = np.flip(np.logical_or.accumulate(np.flip(self._scorable, 2), axis=2), 2)
        holes = present[..., None] & (~has_row | (np.isnan(mean) & ~self._scorable & is_past))
        if holes.any():
            sources = self._stand_ins(np.isfinite(mean), holes)
            mean[holes] = mean[sources]
            if spread is not None:
                spread[holes] = spread[sources]
            if self._in_step:
                self._table.notes.warn(
                    f"The forecasts in {self._table.name} lack {counted(holes.sum(), 'period')}. Each took "
                    "the values of the nearest in the same forecast, on the same weekday if it has one."
                )
        model = GivenForecasts(self._cutoffs, self._first_days(self._span), self._days, present, mean)
        if values.scores is None:
            return replace(model, paths=spread)
        return replace(model, scores=values.scores, quantiles=spread)

    def _arrays(
        self, values: Values, chosen: np.ndarray, has_row: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The means, and the quantiles or paths if there are any."""
        cells = self._cells(chosen, self._span)
        mean = np.full(has_row.shape, np.nan)
        mean[cells] = values.point[chosen]
        if values.spread is None:
            return mean, None
        if values.spread.shape[1] > 1:
            spread = np.full((*mean.shape, values.spread.shape[1]), np.nan)
            spread[cells] = values.spread[chosen]
            return mean, spread
        # Each path has rows of its own.
        numbers = pd.factorize(self._paths[chosen])[0]
        paths = np.full((*mean.shape, numbers.max(initial=0) + 1), np.nan)
        paths[(*cells, numbers)] = values.point[chosen]
        if has_row.sum() * paths.shape[3] != len(chosen):
            raise InputError(
                f"The forecasts in {self._table.name} do not all have the same paths. Number them alike, as "
                "0, 1, 2, … for every ATM, cutoff and date."
            )
        return np.maximum(paths, 0).mean(axis=3), paths if numbers.any() else None

    def _stand_ins(self, is_known: np.ndarray, holes: np.ndarray) -> tuple[np.ndarray, ...]:
        """For each hole, the nearest known period of its forecast, on the same weekday if possible."""
        cutoffs, atms, periods = np.nonzero(holes)
        count = holes.shape[2]
        distance = np.abs(np.arange(count) - periods[:, None])
        distance = np.where(distance * self._days % 7 == 0, distance, distance + count)
        distance = np.where(is_known[cutoffs, atms], distance, 3 * count)
        return cutoffs, atms, distance.argmin(axis=1)
