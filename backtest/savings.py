"""How much less one choice costs than another, and whether that is more than noise."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

CONFIDENCE = 0.95
_RESAMPLES = 2000
LEAST_BLOCKS = 3


class Saving(NamedTuple):
    """In percent of the baseline's cost. The ends are NaN where there are too few periods to tell."""

    percent: float
    low: float
    high: float


def saving(cost: pd.Series, baseline: pd.Series, block: int, seed: int = 0) -> Saving:
    """A paired circular block bootstrap of the fleet's total cost on each date.

    ATMs share holidays and paydays, so a date is resampled with all its ATMs, and in runs of `block` dates,
    since neighbouring dates share a forecast. With few blocks percentiles cover too little, so the interval
    is the bootstrap's standard error times Student's t.
    """
    ours, theirs = (series.sort_index().to_numpy() for series in cost.align(baseline, join="inner"))
    if not theirs.sum() > 0:
        return Saving(np.nan, np.nan, np.nan)
    ratio, n_dates = ours.sum() / theirs.sum(), len(ours)
    percent, blocks = float(100 * (1 - ratio)), n_dates / block
    if blocks < LEAST_BLOCKS:
        return Saving(percent, np.nan, np.nan)
    starts = np.random.default_rng(seed).integers(n_dates, size=(_RESAMPLES, int(np.ceil(blocks)), 1))
    drawn = ((starts + np.arange(block)) % n_dates).reshape(_RESAMPLES, -1)[:, :n_dates]
    error = (ours - ratio * theirs)[drawn].sum(axis=1).std() / theirs.sum() * np.sqrt(blocks / (blocks - 1))
    margin = float(100 * error * stdtrit(blocks - 1, (1 + CONFIDENCE) / 2))
    return Saving(percent, percent - margin, percent + margin)


def cost_by_date(decisions: pd.DataFrame) -> pd.DataFrame:
    """Dates × (model, policy, shortage), without the dates on which nothing was scored."""
    totals = decisions.groupby(["model", "policy", "shortage", "date"], sort=False)["cost"].sum(min_count=1)
    return totals.dropna().unstack(["model", "policy", "shortage"]).sort_index(axis=1)
