"""Sums of paths over the fleet, and over the ATMs that share an attribute."""

import numpy as np
import pandas as pd

from backtest.folds import Fold
from forecasting.errors import InputError, suggest
from forecasting.panel import PERIOD_DAYS, Panel

WHOLE_FLEET = ""
NO_VALUE = "unknown"


def groups_of(panel: Panel, attribute: str | None) -> np.ndarray | None:
    """Each ATM's value of the attribute, as text."""
    if attribute is None:
        return None
    if panel.attributes is None:
        raise InputError(
            f"total_by is '{attribute}', but the ATMs have no attributes. Give --attributes FILE."
        )
    columns = {str(name): values for name, values in panel.attributes.items()}
    if attribute not in columns:
        raise InputError(f"total_by is '{attribute}', which is no attribute. {suggest(attribute, columns)}")
    # Whole numbers become floats once one is missing.
    values = columns[attribute].convert_dtypes().astype(object)
    return np.array([NO_VALUE if pd.isna(value) else str(value) or NO_VALUE for value in values])


def counted(panel: Panel, fold: Fold) -> np.ndarray:
    """ATMs × periods: those in a total. Of past periods, only ATMs whose demand is known."""
    days = PERIOD_DAYS[fold.freq]
    first = fold.first_day(panel.calendar)
    is_coming = panel.column(first) + days * np.arange(1, fold.horizon + 1) > panel.n_days
    takes_part = ~np.any(list(fold.faults(panel).values()), axis=0)
    return takes_part[:, None] & (is_coming | np.isfinite(panel.totals(first, fold.horizon, days)))


def by_group(values: np.ndarray, groups: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The names of the whole fleet and of its groups, and the sum of the ATMs' `values` for each."""
    whole = values.sum(axis=0, dtype=float)[None]
    if groups is None:
        return np.array([WHOLE_FLEET]), whole
    names, sums = merged(groups, values)
    return np.r_[[WHOLE_FLEET], names], np.concatenate([whole, sums])


def merged(names: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct names in order, and the sum of the values of each."""
    distinct, which = np.unique(names, return_inverse=True)
    sums = np.zeros((len(distinct), *values.shape[1:]))
    for position, value in zip(which, values, strict=True):
        sums[position] += value
    return distinct, sums
