"""The comparisons in a verdict: the cheapest choice against its nearest rivals and the baseline."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import pandas as pd

from backtest.best_set import best_set
from backtest.savings import Saving
from cashcast.results.tables import Pair, ResultTables, block_of, costs_of_pairs

# Days are counted in whole weeks if there are this many, since a day's cost hangs on whether a van came.
_LEAST_WEEKS = 2
_ROUNDING = 1e-9


class Wins(NamedTuple):
    """In how many of the weeks, days or ATMs the winner was cheaper, and in how many it was dearer."""

    won: int
    lost: int
    total: int
    unit: str


@dataclass(frozen=True, eq=False)
class Contest:
    """Two choices at the first shortage rate.

    Args:
        among: what was compared: the models under one policy, the policies under one model, or all pairs.
        in_best_set: for each pair that was compared, whether it cannot be told from the winner.
    """

    result: ResultTables
    among: Literal["models", "policies", "pairs"]
    winner: Pair
    loser: Pair
    in_best_set: pd.Series

    @cached_property
    def saving(self) -> Saving:
        return self.result.saving(self.winner, self.loser)

    @property
    def is_real(self) -> bool | None:
        """Whether the winner's lead is more than noise. None with too few periods to tell."""
        stays = self.in_best_set[self.loser]
        return None if pd.isna(stays) else not stays

    @property
    def undecided(self) -> list[Pair]:
        """The other choices that cannot be told from the winner."""
        kept = self.in_best_set[self.in_best_set.fillna(False)]
        return [pair for pair in kept.index if pair not in (self.winner, self.loser)]

    @property
    def wins_in_time(self) -> Wins:
        costs = costs_of_pairs(self.result)[[self.winner, self.loser]]
        if self.result.config["freq"] == "W" and not self.result.about["replay"]:
            return _wins(costs, "week")
        if len(costs) < 7 * _LEAST_WEEKS:
            return _wins(costs, "day")
        week = (costs.index - costs.index[0]).days // 7
        return _wins(costs.groupby(week).sum(), "week")

    @property
    def wins_by_atm(self) -> Wins:
        return _wins(pd.concat(self.by_atm("cost"), axis=1).dropna(), "ATM")

    def by_atm(self, column: str) -> tuple[pd.Series, pd.Series]:
        """A column of `Result.costs` for each ATM: the winner's and the loser's."""
        table = self.result._costs_by_atm
        rows = table[table["shortage"] == self.result.config["shortage"][0]]
        winners, losers = (
            _of_pair(rows, pair).set_index("atm")[column] for pair in (self.winner, self.loser)
        )
        return winners, losers

    def rows(self) -> tuple[pd.Series, pd.Series]:
        """The winner's and the loser's row of the summary."""
        table = self.result.summary
        rows = table[table["shortage"] == self.result.config["shortage"][0]]
        return _of_pair(rows, self.winner).iloc[0], _of_pair(rows, self.loser).iloc[0]


def contests(result: ResultTables) -> list[Contest]:
    """That of the models, that of the policies, and that with the baseline unless it is one of those."""
    found = [one for one in (contest_of_models(result), _contest_of_policies(result)) if one is not None]
    best = (result.best["model"], result.best["policy"])
    is_told = any((one.winner, one.loser) == (best, result.baseline) for one in found)
    is_real_choice = result.baseline in costs_of_pairs(result).columns
    if is_real_choice and result.baseline != best and not is_told:
        rows = result.summary[result.summary["shortage"] == result.best["shortage"]]
        in_best_set = rows.set_index(["model", "policy"])["in_best_set"]
        found.append(Contest(result, "pairs", best, result.baseline, in_best_set))
    return found


def contest_of_models(result: ResultTables) -> Contest | None:
    """Under the cheapest policy that tells them apart. One that uses no forecast does not."""
    costs = costs_of_pairs(result)
    if costs.columns.get_level_values("model").nunique() < 2:
        return None
    policies = costs.columns.get_level_values("policy")
    cheapest_first = costs.sum().sort_values(kind="stable").index.get_level_values("policy").unique()
    under_each = [costs.loc[:, policies == policy] for policy in cheapest_first]
    telling = [rivals for rivals in under_each if rivals.sum().max() > rivals.sum().min() * (1 + _ROUNDING)]
    return _of_cheapest_two(result, "models", (telling or under_each)[0])


def _contest_of_policies(result: ResultTables) -> Contest | None:
    costs = costs_of_pairs(result)
    rivals = costs.loc[:, costs.columns.get_level_values("model") == result.best["model"]]
    return _of_cheapest_two(result, "policies", rivals) if rivals.shape[1] > 1 else None


def _of_cheapest_two(
    result: ResultTables, among: Literal["models", "policies"], costs: pd.DataFrame
) -> Contest:
    winner, loser = costs.sum().sort_values(kind="stable").index[:2]
    return Contest(result, among, winner, loser, best_set(costs, block_of(result)))


def _of_pair(table: pd.DataFrame, pair: Pair) -> pd.DataFrame:
    model, policy = pair
    return table[(table["model"] == model) & (table["policy"] == policy)]


def _wins(costs: pd.DataFrame, unit: str) -> Wins:
    """`costs` has the winner's column, and then the loser's."""
    winners, losers = costs.to_numpy().T
    won = winners < losers * (1 - _ROUNDING)
    lost = losers < winners * (1 - _ROUNDING)
    return Wins(int(won.sum()), int(lost.sum()), len(costs), unit)
