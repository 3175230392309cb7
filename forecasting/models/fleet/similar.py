"""The weekly and monthly habits that an ATM's attributes foretell, so that a new one starts like its kind."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from forecasting.models._pooled.history import History
from forecasting.models.fleet.customs import Months, day_of_month

_LEAST_DAYS, _LEAST_ATMS, _MOST_KINDS = 91, 8, 30
# An attribute is used if it cuts the leave-one-out error to this share.
_NEEDED_CUT, _RIDGE, _LARGEST_SCORE = 0.9, 0.5, 3


@dataclass(frozen=True, eq=False)
class Habits:
    """Log effects, ATMs × weekdays and ATMs × days of the month."""

    weekday: np.ndarray
    payday: np.ndarray
    months: Months

    @classmethod
    def learn(
        cls, attributes: pd.DataFrame, rows: np.ndarray, sample: History, common: np.ndarray, months: Months
    ) -> "Habits | None":
        """From the `sample` of the ATMs at `rows`, and the fleet's `common` log demand."""
        is_old = (sample.demand > 0).sum(axis=1) >= _LEAST_DAYS
        if sample.step_days > 1 or is_old.sum() < _LEAST_ATMS:
            return None
        dates, demand = pd.date_range(sample.start, periods=sample.n_steps), sample.demand[is_old]
        own = pd.DataFrame((np.log(np.where(demand > 0, demand, np.nan)) - common).T)
        own = (own - own.rolling(_LEAST_DAYS, center=True, min_periods=1).mean()).clip(-2, 2)
        by_weekday = own.groupby(dates.weekday).mean().fillna(0)
        own -= by_weekday.to_numpy()[dates.weekday]
        by_day = own.groupby(day_of_month(dates, months) - 1).mean().reindex(range(31)).fillna(0)
        blocks = [_columns(values, rows[is_old]) for _, values in attributes.items()]
        weekday, payday = (
            _foretold(blocks, rows[is_old], table.to_numpy().T) for table in (by_weekday, by_day)
        )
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
    profiles, count = profiles - profiles.mean(axis=0), len(rows)

    def fit(columns: np.ndarray) -> tuple[float, np.ndarray]:
        known = columns[rows]
        solved = np.linalg.solve(known.T @ known + _RIDGE * np.eye(known.shape[1]), known.T)
        leverage = np.minimum((known * solved.T).sum(axis=1) + 1 / count, 0.99)
        weights = solved @ profiles
        return float((((profiles - known @ weights) / (1 - leverage[:, None])) ** 2).sum()), weights

    chosen = np.zeros((len(blocks[0]), 0))
    while True:
        best = min((np.hstack([chosen, block]) for block in blocks), key=lambda columns: fit(columns)[0])
        error, weights = fit(chosen)
        if not fit(best)[0] < _NEEDED_CUT * error:
            return (chosen @ weights).astype(np.float32)
        chosen = best
