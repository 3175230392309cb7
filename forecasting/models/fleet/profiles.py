"""The weekly and monthly profile that attributes foretell, so that a new ATM starts like its kind."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from forecasting.models._pooled.history import History
from forecasting.models.fleet.kept_calendar import Months, day_of_month

# Profiles are learnt from enough ATMs that are old enough, for an attribute's commonest values.
_LEAST_DAYS = 91
_LEAST_ATMS = 8
_MOST_KINDS = 30
# An attribute is used if it cuts the leave-one-out error to this share.
_NEEDED_CUT = 0.9
# A rare kind is shrunk, and an extreme number is cut at so many standard deviations.
_RIDGE = 0.5
_LARGEST_SCORE = 3


@dataclass(frozen=True, eq=False)
class Profiles:
    """Log effects, ATMs × weekdays and ATMs × days of the month."""

    weekday: np.ndarray
    payday: np.ndarray
    months: Months

    @classmethod
    def learn(
        cls, attributes: pd.DataFrame, rows: np.ndarray, sample: History, common: np.ndarray, months: Months
    ) -> "Profiles | None":
        """From the `sample` of the ATMs at `rows`, and the fleet's `common` log demand."""
        is_old = (sample.demand > 0).sum(axis=1) >= _LEAST_DAYS
        if sample.step_days > 1 or is_old.sum() < _LEAST_ATMS:
            return None
        dates = pd.date_range(sample.start, periods=sample.n_steps)
        own = pd.DataFrame((sample.log_demand[is_old] - common).T)
        own = (own - own.rolling(_LEAST_DAYS, center=True, min_periods=1).mean()).clip(-2, 2)
        by_weekday = own.groupby(dates.weekday).mean().fillna(0)
        own -= by_weekday.to_numpy()[dates.weekday]
        by_day = own.groupby(day_of_month(dates, months) - 1).mean().reindex(range(31)).fillna(0)
        blocks = [_columns(values, rows[is_old]) for _, values in attributes.items()]
        weekday = _foretold(blocks, rows[is_old], by_weekday.to_numpy().T)
        payday = _foretold(blocks, rows[is_old], by_day.to_numpy().T)
        return cls(weekday, payday, months) if weekday.any() or payday.any() else None

    def factors(self, start: pd.Timestamp, days: int, rows: np.ndarray) -> dict[str, np.ndarray]:
        """By effect, for the ATMs at `rows` × days."""
        dates = pd.date_range(start, periods=days)
        return {
            "weekday": np.exp(self.weekday[rows])[:, dates.weekday],
            "payday": np.exp(self.payday[rows])[:, day_of_month(dates, self.months) - 1],
        }


def _columns(values: pd.Series, rows: np.ndarray) -> np.ndarray:
    """ATMs × columns, centred on those at `rows`: one for each kind, or one for a number."""
    kinds = values.iloc[rows].value_counts()
    is_number = pd.api.types.is_numeric_dtype(values)
    if is_number and len(kinds) > _LEAST_ATMS:
        numbers = values.astype(float).replace([np.inf, -np.inf], np.nan)
        scores = (numbers - numbers.iloc[rows].mean()) / numbers.iloc[rows].std()
        columns = scores.fillna(0).clip(-_LARGEST_SCORE, _LARGEST_SCORE).to_numpy()[:, None]
    else:
        codes = kinds.index[:_MOST_KINDS].get_indexer(values)
        columns = (codes[:, None] == np.arange(_MOST_KINDS)).astype(float)
    return columns - columns[rows].mean(axis=0)


def _foretold(blocks: list[np.ndarray], rows: np.ndarray, profiles: np.ndarray) -> np.ndarray:
    """Every ATM's profile by ridge regression, adding the best attribute for as long as one helps."""
    profiles = profiles - profiles.mean(axis=0)

    def fit(columns: np.ndarray) -> tuple[float, np.ndarray]:
        """The leave-one-out error, and the weights."""
        known = columns[rows]
        solved = np.linalg.solve(known.T @ known + _RIDGE * np.eye(known.shape[1]), known.T)
        leverage = np.minimum((known * solved.T).sum(axis=1) + 1 / len(rows), 0.99)
        weights = solved @ profiles
        held_out_errors = (profiles - known @ weights) / (1 - leverage[:, None])
        return float((held_out_errors**2).sum()), weights

    chosen = np.zeros((len(blocks[0]), 0))
    while True:
        best = min((np.hstack([chosen, block]) for block in blocks), key=lambda columns: fit(columns)[0])
        error, weights = fit(chosen)
        if not fit(best)[0] < _NEEDED_CUT * error:
            return (chosen @ weights).astype(np.float32)
        chosen = best
