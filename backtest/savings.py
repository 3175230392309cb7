"""How much less one choice costs than another, and how sure that is."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from backtest.sign_flips import LEAST_BLOCKS, TEST_LEVEL, block_totals, subsets


class Saving(NamedTuple):
    """In percent of the baseline's cost. The ends are NaN where there are too few periods to tell."""

    percent: float
    low: float
    high: float


def saving(cost: pd.Series, baseline: pd.Series, block: int) -> Saving:
    """From the fleet's total cost on each date, with a 95% interval.

    ATMs share holidays and paydays, so a date counts once with all its ATMs. Neighbouring dates share a
    forecast, so they count once in runs of `block` dates.
    """
    both = pd.concat([cost, baseline], axis=1, join="inner").sort_index().to_numpy()
    our_total, their_total = both.sum(axis=0)
    if not their_total > 0:
        return Saving(np.nan, np.nan, np.nan)
    least_ratio, greatest_ratio = ratio_interval(*block_totals(both, block).T)
    return Saving(
        percent=float(100 * (1 - our_total / their_total)),
        low=100 * (1 - greatest_ratio),
        high=100 * (1 - least_ratio),
    )


def ratio_interval(ours: np.ndarray, theirs: np.ndarray) -> tuple[float, float]:
    """The ratios of our cost to theirs that flipping the signs of these blocks does not rule out.

    To test a ratio r, the signs of `ours - r * theirs` are flipped. Flipping a subset lowers the total just
    when that subset's own ratio is above r. So the interval's ends are percentiles of the subsets' ratios.
    """
    has_cost = (ours > 0) | (theirs > 0)
    if has_cost.sum() < LEAST_BLOCKS:
        return np.nan, np.nan
    chosen = subsets(int(has_cost.sum()))
    in_each_tail = int(len(chosen) * TEST_LEVEL / 2)
    # An empty subset has no ratio. It flips nothing, so it counts against a verdict in both tails.
    is_empty = ~chosen.any(axis=1)
    in_each_tail -= int(is_empty.sum())
    with np.errstate(divide="ignore"):
        ratios = (chosen[~is_empty] @ ours[has_cost]) / (chosen[~is_empty] @ theirs[has_cost])
    ratios.sort()
    least = ratios[in_each_tail]
    greatest = ratios[-1 - in_each_tail]
    if np.isinf(greatest):
        # The baseline cost nothing in too many blocks.
        return np.nan, np.nan
    return float(least), float(greatest)


def cost_by_date(decisions: pd.DataFrame) -> pd.DataFrame:
    """Dates × (model, policy, shortage), without the dates on which nothing was scored."""
    totals = decisions.groupby(["model", "policy", "shortage", "date"], sort=False)["cost"].sum(min_count=1)
    return totals.dropna().unstack(["model", "policy", "shortage"]).sort_index(axis=1)
