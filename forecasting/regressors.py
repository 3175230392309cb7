"""Numbers that are known in advance for each ATM and day, such as a temperature forecast or opening hours."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from forecasting.calendar import DAY
from forecasting.errors import InputError


@dataclass(frozen=True, eq=False)
class Regressors:
    """`values` are ATMs × days from `start` × names, NaN where not given. They go on past the amounts."""

    names: tuple[str, ...]
    start: pd.Timestamp
    values: np.ndarray

    def __eq__(self, other: object) -> bool:
        if other is self:
            return True
        return (
            isinstance(other, Regressors)
            and (self.names, self.start) == (other.names, other.start)
            and np.array_equal(self.values, other.values, equal_nan=True)
        )

    def take(self, rows: np.ndarray) -> "Regressors":
        return replace(self, values=self.values[rows])

    def given(self, first: pd.Timestamp, days: int) -> np.ndarray:
        """ATMs × days × names, NaN where not given."""
        columns = (first - self.start).days + np.arange(days)
        inside = (columns >= 0) & (columns < self.values.shape[1])
        found = np.full((len(self.values), days, len(self.names)), np.nan)
        found[:, inside] = self.values[:, columns[inside]]
        return found

    def on(self, first: pd.Timestamp, days: int) -> np.ndarray:
        """The same without gaps: each takes the value before it, or the first one, or 0 if there is none."""
        earliest = min(first, self.start)
        skipped = (first - earliest).days
        by_day = self.given(earliest, skipped + days).transpose(1, 0, 2)
        # A column for each ATM and name.
        table = pd.DataFrame(by_day.reshape(len(by_day), -1))
        filled = table.ffill().bfill().fillna(0).to_numpy().reshape(by_day.shape)
        return filled[skipped:].transpose(1, 0, 2)

    def require(self, atms: np.ndarray, first: pd.Timestamp, needed: np.ndarray) -> None:
        """Refuses a forecast of the `needed` ATMs × days from `first`, if one lies after the last value."""
        n_days = needed.shape[1]
        is_given = np.isfinite(self.given(first, max(n_days, self.values.shape[1])))
        is_given_then_or_later = np.logical_or.accumulate(is_given[:, ::-1], axis=1)[:, ::-1]
        lacking = np.argwhere(needed[..., None] & ~is_given_then_or_later[:, :n_days])
        if not len(lacking):
            return
        earliest = lacking[:, 1].argmin()
        row, day, name = lacking[earliest]
        first_lacking = first + int(day) * DAY
        last_needed = first + int(np.flatnonzero(needed.any(axis=0))[-1]) * DAY
        raise InputError(
            f"The regressor '{self.names[name]}' has no value for ATM {atms[row]} from "
            f"{first_lacking:%Y-%m-%d} on, and is needed until {last_needed:%Y-%m-%d}. Add rows for "
            "those days with its values and no amount, or leave it out of --regressors."
        )

    def held_for(self, days: int) -> "Regressors":
        """With the last values repeated, for forecasts that reach past all that can be scored."""
        return replace(self, values=self.on(self.start, self.values.shape[1] + days))
