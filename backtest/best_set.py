"""The choices that cannot be told from the cheapest.

A choice leaves the set only if it loses to the cheapest, head to head. Among many equal choices some would
do so by luck, so the rest must first be shown to differ at all. That is the stepwise elimination of a model
confidence set (Hansen, Lunde and Nason, 2011), with flipped signs in place of its bootstrap.
"""

import numpy as np
import pandas as pd

from backtest.sign_flips import LEAST_BLOCKS, TEST_LEVEL, block_totals, flipped_totals

# Costs that differ by less than this share of the mean cost are the same.
_ROUNDING = 1e-9


def best_set(costs: pd.DataFrame, block: int) -> pd.Series:
    """For each column of dates × choices, whether it stays in the set. NA with too few dates to tell."""
    blocks = block_totals(costs.dropna().to_numpy(), block)
    if costs.shape[1] == 1:
        return pd.Series(True, costs.columns, dtype="boolean")
    if len(blocks) < LEAST_BLOCKS:
        return pd.Series(pd.NA, costs.columns, dtype="boolean")
    # Twins, such as a policy that uses no forecast under two models, count once and share their fate.
    scaled = np.round(blocks / (blocks.mean() or 1) / _ROUNDING)
    distinct, twin_of = np.unique(scaled, axis=1, return_inverse=True)
    return pd.Series(_kept(distinct)[twin_of.ravel()], costs.columns, dtype="boolean")


def best_pairs(costs: pd.DataFrame, block: int) -> pd.Series:
    """The same, where the columns are pairs of model and policy.

    Under the cheapest pair's policy, models are judged among themselves, so that their verdict does not
    hang on which other policies ran. So are the policies under its model.
    """
    best_model, best_policy = costs.sum().idxmin()
    in_set = best_set(costs, block)
    if in_set.isna().any():
        return in_set
    for level, name in ((0, best_model), (1, best_policy)):
        is_alike = costs.columns.get_level_values(level) == name
        in_set[is_alike] = best_set(costs.loc[:, is_alike], block)
    return in_set


def _kept(blocks: np.ndarray) -> np.ndarray:
    """From blocks × choices."""
    totals = blocks.sum(axis=0)
    loses = _loses_to(blocks[:, totals.argmin()], blocks)
    if loses.sum() == len(loses) - 1:
        # One choice beats every other. Luck does that no more often among many choices than among two.
        return ~loses
    kept = np.ones(len(totals), dtype=bool)
    dearest_first = np.argsort(-totals)
    for loser in dearest_first[loses[dearest_first]]:
        if not _differ(blocks[:, kept]):
            break
        kept[loser] = False
    return kept


def _loses_to(winner: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """For each choice, whether the winner's saving against it has an interval above zero."""
    totals = flipped_totals(blocks - winner[:, None])
    observed = totals[0]
    # The winner was picked after the costs were seen, so only half of the level is left for its side.
    return (totals >= observed).mean(axis=0) <= TEST_LEVEL / 2


def _differ(blocks: np.ndarray) -> bool:
    """Whether some choice stands out from the mean of all, allowing for how many there are."""
    excess = blocks - blocks.mean(axis=1, keepdims=True)
    # Dividing by a size that no flip changes gives a steady choice as much say as an erratic one.
    sizes = np.maximum(np.linalg.norm(excess, axis=0), _ROUNDING)
    largest = np.abs(flipped_totals(excess / sizes)).max(axis=1)
    observed = largest[0]
    return bool((largest >= observed * (1 - _ROUNDING)).mean() <= TEST_LEVEL)
